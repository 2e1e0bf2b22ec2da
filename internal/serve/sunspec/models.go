package sunspec

import (
	"cmp"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
)

// Addresses as they travel, counted from 0. They are the same for every rack and bank.
const (
	baseAddress = 40000
	start802    = baseAddress + 2 + 68
	start803    = start802 + 64

	deviceAddress = start802 - 2
	socRsvMax     = start802 + 9
	socRsvMin     = start802 + 10
	ctrlHb        = start802 + 19
	almRst        = start802 + 20
	setOp         = start802 + 50
	setInvState   = start802 + 51
)

// The sizes of the models' fixed and repeating blocks, and the offsets of points in a string's block of 803 and in 804.
const (
	fixed803, repeat803 = 28, 32
	fixed804, repeat804 = 48, 16
	fixed805, repeat805 = 44, 4

	strSetEna, strSetCon = 28, 29
	setEna, setCon       = 36, 37
)

// Values of Typ, and of SetOp, StrSetCon and SetCon.
const (
	lithiumIon = 4

	opConnect    = 1
	opDisconnect = 2
)

// mapSize returns how many registers a rack takes.
func mapSize(t rack.Topology) int {
	const end = 2
	return start803 - baseAddress + fixed803 + repeat803 + fixed804 + t.BMUs*(repeat804+fixed805) + repeat805*t.Cells() + end
}

// identity is what a rack's map holds beside its snapshot.
type identity struct {
	unit              uint16
	version           string
	writable          bool
	dischargePositive bool
}

// figures are the points that several models repeat.
type figures struct {
	volts, amps, soc, dod, soh uint16
	cycles                     uint32
}

func figuresOf(s *rack.Snapshot, sf scales, id identity) figures {
	depth := s.Estimate.SOC
	depth.Value = rack.Whole - depth.Value
	f := figures{
		volts: unsigned(s.Voltage, rack.Volt, sf.volts), amps: signed(directed(s.Current, id), rack.Ampere, sf.amps),
		soc: percent(s.Estimate.SOC), dod: percent(depth), soh: noUint, cycles: noBits,
	}
	if s.Condition != nil {
		f.soh = percent(s.Condition.SOH)
	}
	if s.Lifetime != nil && s.Lifetime.Cycles.Valid {
		f.cycles = uint32(s.Lifetime.Cycles.Value)
	}
	return f
}

// directed gives a current or a power the sign that the settings ask for.
func directed[Q rack.Quantity](m rack.Maybe[Q], id identity) rack.Maybe[Q] {
	if id.dischargePositive {
		m.Value = -m.Value
	}
	return m
}

// image lays out one snapshot of a rack or a bank. The comments give the names of the points, in the order of the definitions.
type image struct {
	identity
	figures
	s *rack.Snapshot
	// rating is the nameplate. sf follows from it, and stringSF from that of the strings.
	rating       rack.Rating
	sf, stringSF scales
	model        string
	strings      []stringImage
	across       acrossStrings
}

// encode returns a rack's registers from baseAddress on.
func encode(s *rack.Snapshot, id identity) []uint16 {
	sf := scalesOf(s.Topology, s.Rating)
	g := image{identity: id, figures: figuresOf(s, sf, id), s: s, rating: s.Rating, sf: sf, stringSF: sf, model: "rack controller"}
	g.strings = []stringImage{newStringImage(s, 1, sf, id)}
	only := &g.strings[0]
	g.across.add(only, id)

	m := g.appendModels(make([]uint16, 0, mapSize(s.Topology)))
	for i := range only.modules {
		m = appendModel(m, 805, func(m []uint16) []uint16 { return only.module(m, i) })
	}
	return append(m, endOfModels, 0)
}

// encodeBank returns a bank's registers. The cells, in model 805, are left to the racks' own units.
func encodeBank(b *rack.BankSnapshot, id identity) []uint16 {
	g := image{identity: id, s: part.AsRack(b), model: "bank controller"}
	var ratings []rack.Rating
	for _, m := range b.Members {
		ratings = append(ratings, m.Rack.Rating)
	}
	strongest := slices.MaxFunc(ratings, func(a, b rack.Rating) int { return cmp.Compare(ratedCurrent(a), ratedCurrent(b)) })
	g.rating = part.Nameplate(ratings...)
	g.sf, g.stringSF = scalesOf(g.s.Topology, g.rating), scalesOf(g.s.Topology, strongest)
	g.figures = figuresOf(g.s, g.sf, id)
	for i := range b.Members {
		member := &b.Members[i]
		str := newStringImage(member.Rack, i+1, g.stringSF, id)
		str.status.explainOut(member.Out)
		if part.InService(b, member) {
			g.across.add(&str, id)
		}
		g.strings = append(g.strings, str)
	}
	return append(g.appendModels(nil), endOfModels, 0)
}

const endOfModels = 0xFFFF

func appendModel(m []uint16, id uint16, body func([]uint16) []uint16) []uint16 {
	start := len(m) + 2
	m = body(append(m, id, 0))
	m[start-1] = uint16(len(m) - start)
	return m
}

func (g *image) appendModels(m []uint16) []uint16 {
	m = appendText(m, "SunS", 2)
	m = appendModel(m, 1, g.common)
	m = appendModel(m, 802, g.battery)
	m = appendModel(m, 803, g.bank)
	for i := range g.strings {
		m = appendModel(m, 804, g.strings[i].model)
	}
	return m
}

func (g *image) common(m []uint16) []uint16 {
	options := ""
	if g.s.Emulated {
		options = "emulated"
	}
	m = appendText(m, "rackbms", 16)  // Mn
	m = appendText(m, g.model, 16)    // Md
	m = appendText(m, options, 8)     // Opt
	m = appendText(m, g.version, 8)   // Vr
	m = appendText(m, g.s.Name, 16)   // SN
	return append(m, g.unit, padding) // DA, Pad
}

func (g *image) battery(m []uint16) []uint16 {
	s, sf, cells := g.s, g.sf, &g.across.cells
	nominal := float64(s.Topology.Cells()) * rack.In(g.rating.CellNominal, rack.Volt)
	energy := rack.Of(nominal*rack.In(g.rating.Capacity, rack.AmpereHour), rack.WattHour)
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
		unsigned(rack.Some(g.rating.Capacity), rack.AmpereHour, sf.charge), // AHRtg
		unsigned(rack.Some(energy), rack.WattHour, sf.energy),              // WHRtg
		rate(g.rating.MaxCharge), rate(g.rating.MaxDischarge),              // WChaRteMax, WDisChaRteMax
		noUint, noUint, noUint, noUint, noUint, // DisChaRte, SoCMax, SoCMin, SocRsvMax, SoCRsvMin
		g.soc, g.dod, g.soh, high(g.cycles), low(g.cycles), // SoC, DoD, SoH, NCyc
		chargeStatus(s), local, heartbeat, 0, 0, // ChaSt, LocRemCtl, Hb, CtrlHb, AlmRst
		lithiumIon, states[s.State].standard, states[s.State].vendor, noUint, noUint, // Typ, State, StateVnd, WarrDt
	)
	return append(appendEvents(m, s.Alarms),
		g.volts, maxVolts(s.Limits.ChargeVoltage, sf.volts), minVolts(s.Limits.DischargeVoltage, sf.volts), // V, VMax, VMin
		cellVolts(cells.high), index(cells.highString), index(cells.highModule), // CellVMax, -Str, -Mod
		cellVolts(cells.low), index(cells.lowString), index(cells.lowModule), // CellVMin, -Str, -Mod
		cellVolts(cells.meanOfAll()), g.amps, // CellVAvg, A
		limit(s.Limits.Charge, sf.amps), limit(s.Limits.Discharge, sf.amps), // AChaMax, ADisChaMax
		signed(directed(s.Power(), g.identity), rack.Watt, sf.watts), // W
		noUint, noInt, operation, noUint, // ReqInvState, ReqW, SetOp, SetInvState
		sf.charge.register(), sf.energy.register(), sf.rate.register(), // AHRtg_SF, WHRtg_SF, WChaDisChaMax_SF
		noInt,                                                                     // DisChaRte_SF
		percentScale.register(), percentScale.register(), percentScale.register(), // SoC_SF, DoD_SF, SoH_SF
		sf.volts.register(), cellScale.register(), // V_SF, CellV_SF
		sf.amps.register(), sf.amps.register(), sf.watts.register(), // A_SF, AMax_SF, W_SF
	)
}

func (g *image) bank(m []uint16) []uint16 {
	sf, t, v, a := g.stringSF, &g.across.sensors, &g.across.voltages, &g.across.currents
	volts := func(m rack.Maybe[rack.Voltage]) uint16 { return unsigned(m, rack.Volt, sf.volts) }
	amps := func(m rack.Maybe[rack.Current]) uint16 { return signed(m, rack.Ampere, sf.amps) }
	var balancing uint16
	for i := range g.strings {
		balancing += g.strings[i].whole.balancing
	}
	m = append(m,
		uint16(len(g.strings)), g.connectedStrings(), // NStr, NStrCon
		celsius(t.high), index(t.highString), index(t.highModule), // ModTmpMax, -Str, -Mod
		celsius(t.low), index(t.lowString), index(t.lowModule), celsius(t.mean()), // ModTmpMin, -Str, -Mod, ModTmpAvg
		volts(v.high), index(v.highAt), volts(v.low), index(v.lowAt), volts(v.mean()), // StrVMax, -Str, StrVMin, -Str, StrVAvg
		amps(a.high), index(a.highAt), amps(a.low), index(a.lowAt), amps(a.mean()), // StrAMax, -Str, StrAMin, -Str, StrAAvg
		balancing, cellScale.register(), temperatureScale.register(), // NCellBal, CellV_SF, ModTmp_SF
		sf.amps.register(), percentScale.register(), // A_SF, SoH_SF
		percentScale.register(), sf.volts.register(), // SoC_SF, V_SF
	)
	for i := range g.strings {
		m = g.strings[i].block(m)
	}
	return m
}

// connectedStrings is unknown unless every string's contactors are known.
func (g *image) connectedStrings() (count uint16) {
	for i := range g.strings {
		connected := g.strings[i].status.connected
		if connected == noUint {
			return noUint
		}
		count += connected
	}
	return count
}
