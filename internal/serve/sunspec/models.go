package sunspec

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
)

// Addresses as they travel, counted from 0. Those up to model 804's modules are the same for every rack.
const (
	baseAddress = 40000
	start802    = baseAddress + 2 + 68
	start803    = start802 + 64
	start804    = start803 + 60

	ctrlHb      = start802 + 19
	almRst      = start802 + 20
	setOp       = start802 + 50
	setInvState = start802 + 51
	strSetCon   = start803 + 57
	setCon      = start804 + 37
)

// Values of Typ, and of SetOp, StrSetCon and SetCon.
const (
	lithiumIon = 4

	opConnect    = 1
	opDisconnect = 2
)

// mapSize returns how many registers a rack takes.
func mapSize(t rack.Topology) int {
	return start804 - baseAddress + 48 + t.BMUs*(16+44+4*t.BMUCells()) + 2
}

// identity is what a rack's map holds beside its snapshot.
type identity struct {
	unit              uint16
	version           string
	writable          bool
	dischargePositive bool
}

// image lays one snapshot out. The comments give the names of the points, in the order of the definitions.
type image struct {
	identity
	s       *rack.Snapshot
	sf      scales
	whole   summary
	modules []summary
	status  stringStatus

	// Points that several models repeat.
	volts, amps, watts, soc, dod, soh uint16
}

// encode returns the registers from baseAddress on.
func encode(s *rack.Snapshot, id identity) []uint16 {
	g := image{identity: id, s: s, sf: scalesOf(s.Topology, s.Rating), status: statusOf(s), soh: noUint}
	g.whole, g.modules = summarize(s)
	current, power, depth := s.Current, s.Power(), s.Estimate.SOC
	if id.dischargePositive {
		current.Value, power.Value = -current.Value, -power.Value
	}
	depth.Value = rack.Whole - depth.Value
	g.volts, g.amps = unsigned(s.Voltage, rack.Volt, g.sf.volts), signed(current, rack.Ampere, g.sf.amps)
	g.watts = signed(power, rack.Watt, g.sf.watts)
	g.soc, g.dod = percent(s.Estimate.SOC), percent(depth)
	if s.Condition != nil {
		g.soh = percent(s.Condition.SOH)
	}

	m := appendText(make([]uint16, 0, mapSize(s.Topology)), "SunS", 2)
	model := func(id uint16, body func([]uint16) []uint16) {
		start := len(m) + 2
		m = body(append(m, id, 0))
		m[start-1] = uint16(len(m) - start)
	}
	model(1, g.common)
	model(802, g.battery)
	model(803, g.bank)
	model(804, g.string)
	for i := range g.modules {
		model(805, func(m []uint16) []uint16 { return g.module(m, i) })
	}
	return append(m, 0xFFFF, 0)
}

func (g *image) common(m []uint16) []uint16 {
	options := ""
	if g.s.Emulated {
		options = "emulated"
	}
	m = appendText(m, "rackbms", 16)         // Mn
	m = appendText(m, "rack controller", 16) // Md
	m = appendText(m, options, 8)            // Opt
	m = appendText(m, g.version, 8)          // Vr
	m = appendText(m, g.s.Name, 16)          // SN
	return append(m, g.unit, padding)        // DA, Pad
}

func (g *image) battery(m []uint16) []uint16 {
	s, sf, cells := g.s, g.sf, &g.whole.cells
	nominal := float64(s.Topology.Cells()) * rack.In(s.Rating.CellNominal, rack.Volt)
	energy := rack.Of(nominal*rack.In(s.Rating.Capacity, rack.AmpereHour), rack.WattHour)
	rate := func(c rack.Current) uint16 {
		return unsigned(rack.Some(rack.Of(nominal*rack.In(c, rack.Ampere), rack.Watt)), rack.Watt, sf.rate)
	}
	local := uint16(bit(!g.writable, 0))
	heartbeat := uint16(time.Duration(s.At) / time.Second % noUint)
	if part.Stopped(s) {
		heartbeat = noUint
	}
	operation := uint16(opDisconnect)
	if engaged(s) {
		operation = opConnect
	}
	m = append(m,
		unsigned(rack.Some(s.Rating.Capacity), rack.AmpereHour, sf.charge), // AHRtg
		unsigned(rack.Some(energy), rack.WattHour, sf.energy),              // WHRtg
		rate(s.Rating.MaxCharge), rate(s.Rating.MaxDischarge),              // WChaRteMax, WDisChaRteMax
		noUint, noUint, noUint, noUint, noUint, // DisChaRte, SoCMax, SoCMin, SocRsvMax, SoCRsvMin
		g.soc, g.dod, g.soh, noUint, noUint, // SoC, DoD, SoH, NCyc
		chargeStatus(s), local, heartbeat, 0, 0, // ChaSt, LocRemCtl, Hb, CtrlHb, AlmRst
		lithiumIon, states[s.State].standard, states[s.State].vendor, noUint, noUint, // Typ, State, StateVnd, WarrDt
	)
	return append(appendEvents(m, s.Alarms),
		g.volts, noUint, noUint, // V, VMax, VMin
		cellVolts(cells.high), onlyString(cells.live > 0), index(cells.highAt), // CellVMax, -Str, -Mod
		cellVolts(cells.low), onlyString(cells.live > 0), index(cells.lowAt), // CellVMin, -Str, -Mod
		cellVolts(g.whole.meanCell()), g.amps, // CellVAvg, A
		limit(s.Limits.Charge, sf.amps), limit(s.Limits.Discharge, sf.amps), // AChaMax, ADisChaMax
		g.watts, noUint, noInt, operation, noUint, // W, ReqInvState, ReqW, SetOp, SetInvState
		sf.charge.register(), sf.energy.register(), sf.rate.register(), // AHRtg_SF, WHRtg_SF, WChaDisChaMax_SF
		noInt,                                                                     // DisChaRte_SF
		percentScale.register(), percentScale.register(), percentScale.register(), // SoC_SF, DoD_SF, SoH_SF
		sf.volts.register(), cellScale.register(), // V_SF, CellV_SF
		sf.amps.register(), sf.amps.register(), sf.watts.register(), // A_SF, AMax_SF, W_SF
	)
}

// appendExtremes appends the highest, lowest and mean cell voltage, the first
// two with their places, and then the same of the temperatures.
func appendExtremes(m []uint16, s *summary) []uint16 {
	v, t := &s.cells, &s.sensors
	return append(m,
		cellVolts(v.high), index(v.highAt), cellVolts(v.low), index(v.lowAt), cellVolts(s.meanCell()),
		celsius(t.high), index(t.highAt), celsius(t.low), index(t.lowAt), celsius(t.mean()))
}

func (g *image) bank(m []uint16) []uint16 {
	t, st := &g.whole.sensors, g.status
	hasVolts, hasAmps := onlyString(g.volts != noUint), onlyString(g.amps != noInt)
	m = append(m,
		1, st.connected, // NStr, NStrCon
		celsius(t.high), onlyString(t.live > 0), index(t.highAt), // ModTmpMax, -Str, -Mod
		celsius(t.low), onlyString(t.live > 0), index(t.lowAt), celsius(t.mean()), // ModTmpMin, -Str, -Mod, ModTmpAvg
		g.volts, hasVolts, g.volts, hasVolts, g.volts, // StrVMax, -Str, StrVMin, -Str, StrVAvg
		g.amps, hasAmps, g.amps, hasAmps, g.amps, // StrAMax, -Str, StrAMin, -Str, StrAAvg
		g.whole.balancing, cellScale.register(), temperatureScale.register(), // NCellBal, CellV_SF, ModTmp_SF
		g.sf.amps.register(), percentScale.register(), // A_SF, SoH_SF
		percentScale.register(), g.sf.volts.register(), // SoC_SF, V_SF
		uint16(len(g.modules)), high(st.status), low(st.status), st.failure, // StrNMod, StrSt, StrConFail
		g.soc, g.soh, g.amps, // StrSoC, StrSoH, StrA
	)
	m = appendExtremes(m, &g.whole)
	m = append(m, st.disabled, high(st.contactors), low(st.contactors))     // StrDisRsn, StrConSt
	return append(appendEvents(m, g.s.Alarms), noUint, 0, padding, padding) // StrSetEna, StrSetCon
}

func (g *image) string(m []uint16) []uint16 {
	st := g.status
	m = append(m,
		1, uint16(len(g.modules)), high(st.status), low(st.status), st.failure, // Idx, NMod, St, ConFail
		g.whole.balancing, g.soc, g.dod, noUint, noUint, // NCellBal, SoC, DoD, NCyc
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

func (g *image) module(m []uint16, i int) []uint16 {
	module := &g.modules[i]
	count := module.cells.all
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
	for n, c := range g.s.Cells[i*count : (i+1)*count] {
		var temperature rack.Maybe[rack.Temperature]
		if sensor := g.s.Topology.SensorNear(rack.Cell(i*count + n + 1)); sensor != 0 {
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
