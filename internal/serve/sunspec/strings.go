package sunspec

import "github.com/rackbms/rackbms/internal/rack"

// stringImage lays one rack out as a string: its block in model 803, its model 804, and a model 805 for each BMU.
type stringImage struct {
	figures
	s       *rack.Snapshot
	number  int
	sf      scales
	whole   summary
	modules []summary
	status  stringStatus
}

func newStringImage(s *rack.Snapshot, number int, sf scales, id identity) stringImage {
	g := stringImage{figures: figuresOf(s, sf, id), s: s, number: number, sf: sf, status: statusOf(s)}
	g.whole, g.modules = summarize(s)
	return g
}

// appendExtremes appends the highest, lowest and mean cell voltage, the first
// two with their places, and then the same of the temperatures.
func appendExtremes(m []uint16, s *summary) []uint16 {
	v, t := &s.cells, &s.sensors
	return append(m,
		cellVolts(v.high), index(v.highAt), cellVolts(v.low), index(v.lowAt), cellVolts(v.meanOfAll()),
		celsius(t.high), index(t.highAt), celsius(t.low), index(t.lowAt), celsius(t.mean()))
}

func (g *stringImage) block(m []uint16) []uint16 {
	st := g.status
	m = append(m,
		uint16(len(g.modules)), high(st.status), low(st.status), st.failure, // StrNMod, StrSt, StrConFail
		g.soc, g.soh, g.amps, // StrSoC, StrSoH, StrA
	)
	m = appendExtremes(m, &g.whole)
	m = append(m, st.disabled, high(st.contactors), low(st.contactors))     // StrDisRsn, StrConSt
	return append(appendEvents(m, g.s.Alarms), noUint, 0, padding, padding) // StrSetEna, StrSetCon
}

func (g *stringImage) model(m []uint16) []uint16 {
	st := g.status
	m = append(m,
		uint16(g.number), uint16(len(g.modules)), high(st.status), low(st.status), st.failure, // Idx, NMod, St, ConFail
		g.whole.balancing, g.soc, g.dod, high(g.cycles), low(g.cycles), // NCellBal, SoC, DoD, NCyc
		g.soh, g.amps, g.volts, // SoH, A, V
	)
	m = append(appendExtremes(m, &g.whole), padding, high(st.contactors), low(st.contactors)) // ConSt
	m = append(appendEvents(m, g.s.Alarms),
		noUint, 0, // SetEna, SetCon
		percentScale.register(), percentScale.register(), percentScale.register(), // SoC_SF, SoH_SF, DoD_SF
		g.sf.amps.register(), g.sf.volts.register(), // A_SF, V_SF
		cellScale.register(), temperatureScale.register(), // CellV_SF, ModTmp_SF
		padding, padding, padding,
	)
	for i := range g.modules {
		module := &g.modules[i]
		m = append(m, uint16(module.cells.all), noUint, percent(module.soh())) // ModNCell, ModSoC, ModSoH
		m = append(appendExtremes(m, module), padding, padding, padding)
	}
	return m
}

func (g *stringImage) module(m []uint16, i int) []uint16 {
	module := &g.modules[i]
	first, count := g.s.Topology.CellsOn(rack.BMU(i + 1))
	m = append(m,
		1, uint16(i+1), uint16(count), // StrIdx, ModIdx, NCell
		noUint, noUint, percent(module.soh()), noUint, noUint, // SoC, DoD, SoH, NCyc
		unsigned(module.voltage(), rack.Volt, g.sf.moduleVolts), // V
	)
	m = append(appendExtremes(m, module), module.balancing) // NCellBal
	m = append(appendText(m, "", 16),                       // SN
		noInt, percentScale.register(), noInt, // SoC_SF, SoH_SF, DoD_SF
		g.sf.moduleVolts.register(), cellScale.register(), temperatureScale.register(), // V_SF, CellV_SF, Tmp_SF
	)
	for n, c := range g.s.Cells[first-1:][:count] {
		var temperature rack.Maybe[rack.Temperature]
		if sensor := g.s.Topology.SensorNear(first + rack.Cell(n)); sensor != 0 {
			temperature = g.s.Sensors[sensor-1].Temperature
		}
		status := bit(c.Balancing, 0)
		if !c.Voltage.Valid && !c.Balancing {
			status = noBits
		}
		m = append(m, cellVolts(c.Voltage), celsius(temperature), high(status), low(status)) // CellV, CellTmp, CellSt
	}
	return m
}
