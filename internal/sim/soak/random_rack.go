package soak

import (
	"slices"
	"strconv"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/driver/current"
	"github.com/rackbms/rackbms/internal/driver/insulation"
	"github.com/rackbms/rackbms/internal/driver/link/chain"
	"github.com/rackbms/rackbms/internal/driver/meter"
	"github.com/rackbms/rackbms/internal/driver/monitor"
	"github.com/rackbms/rackbms/internal/driver/switchgear"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// shape draws a rack. A run's cost grows with its monitors, so most are small.
func (g *generator) shape(inBank bool) {
	link := pick(g, rack.Wireless, rack.Wireless, rack.Wireless, rack.Chain, rack.Chain, rack.Chain, rack.CAN)
	chip := bq.Monitors()[0]
	if link != rack.CAN && g.oneIn(2) {
		chip = pick(g, bq.Monitors()[1:]...)
	}
	g.s = scenario.New(map[string]string{
		"link": string(link), "chip": chip.Name, "wireless.single_command": strconv.FormatBool(link == rack.Wireless && g.oneIn(12)),
		"chemistry": pick(g, protect.LFP, protect.LFP, protect.LFP, protect.LFP, protect.NMC),
	})
	s := g.s
	fullSize := !inBank && g.oneIn(40)
	if !fullSize {
		s.BMUs = pick(g, 1, 1, 1, 1, 2, 2, 2, 3)
	}
	if link == rack.CAN {
		s.BMUs = max(s.BMUs*2/3, 1) + 3*(s.BMUs/8)
		s.Thermistors.Direct = pick(g, 0, 0, 2, 4)
	} else {
		if !fullSize {
			g.monitors(inBank)
		}
		g.board(chip)
	}
	s.Hardware.Running = link != rack.Chain && g.oneIn(3)
	g.cells()
	if s.Hardware.MonitorOnly = !inBank && g.oneIn(25); !s.Hardware.MonitorOnly {
		g.devices(inBank)
	}
	g.thresholds(inBank)
}

// monitors draws how many each BMU has, and their cells.
func (g *generator) monitors(inBank bool) {
	s := g.s
	counts := func(monitors int) []int {
		list := make([]int, monitors)
		for i := range list {
			list[i] = 6 + g.IntN(s.MonitorChip().Cells-5)
		}
		return list
	}
	monitors := pick(g, 1, 1, 2, 2, 2, 3, 4)
	switch {
	case inBank:
		s.BMUs, monitors = 1, pick(g, 2, 3)
	case s.BMUs == 1 && !s.Wireless.Single && g.oneIn(40):
		monitors = 5 + g.IntN(12)
	case s.BMUs > 1 && !g.oneIn(4):
		monitors = min(monitors, 2)
	}
	s.Cells = counts(monitors)
	if s.BMUs > 1 && g.oneIn(6) {
		s.BMUCells = []rack.BMUCells{{BMU: rack.BMU(1 + g.IntN(s.BMUs)), Cells: counts(monitors)}}
	}
}

// board draws what is around the monitors, and how they are reached.
func (g *generator) board(chip *bq.Chip) {
	s := g.s
	if g.oneIn(2) {
		s.Thermistors.Count = 1 + g.IntN(s.Thermistors.Count)
	}
	if chip.Multiplexed && g.oneIn(5) {
		s.Thermistors.Direct = 1 + g.IntN(6)
	}
	switch m := g.IntN(len(s.Cells)); {
	case s.BMUCells != nil:
	case g.oneIn(6) && s.Cells[m] < chip.Cells:
		s.BusBars = []rack.BusBar{{Monitor: m + 1, Channel: 2 + g.IntN(s.Cells[m]-1)}}
	case g.oneIn(6) && s.Cells[m] >= 10:
		s.BusBars = []rack.BusBar{{Monitor: m + 1, Channel: 7 + g.IntN(4), Shared: true}}
	}
	if c := &s.Comparators; monitor.KnowsLevels(chip) && g.oneIn(3) {
		c.Over = rack.Some(s.Alarms.CellOvervoltage.Trip.At.Value + 50*rack.Millivolt)
		c.Under = rack.Some(s.Alarms.CellUndervoltage.Trip.At.Value - 100*rack.Millivolt)
		c.Hot, c.Cold = rack.Some(65*rack.Degree), rack.Some(-5*rack.Degree)
	}
	const slow, flatOut = 100 * time.Millisecond, 0
	switch {
	case s.Wireless.Single:
	case g.oneIn(50):
		s.Poll = flatOut
	case g.oneIn(3):
		s.Poll = slow
	}
	if s.Link == rack.Chain {
		s.Chain.Wiring = pick(g, chain.Ring, chain.Ring, chain.Ring, chain.North, chain.South)
		s.Chain.Base = pick(g, chain.Bridge, chain.Bridge, chain.MonitorBase)
		s.Chain.LowPower = pick(g, chain.InShutdown, chain.InSleep)
	} else {
		s.Wireless.ReplyBase, s.Wireless.Fit = g.IntN(2), !g.oneIn(4)
	}
}

// cells draws their charge and their temperature, now and then on a taper.
func (g *generator) cells() {
	h := &g.s.Hardware
	percent := pick(g, 15+g.IntN(70), 15+g.IntN(70), 15+g.IntN(70), 4+g.IntN(6), 93+g.IntN(5))
	h.SOC = []rack.Share{rack.Share(percent) * rack.Percent}
	if g.oneIn(5) {
		h.Temperature = rack.Temperature(pick(g, 4+g.IntN(12), 30+g.IntN(19))) * rack.Degree
	}
	profile, _ := g.s.CellProfile() // it is built in
	model := profile.At(rack.In(h.Temperature, rack.Degree))
	g.rest = rack.Of(model.Rest(rack.In(h.SOC[0], rack.Whole), 0), rack.Volt) / rack.Millivolt * rack.Millivolt
}

// unbalance gives some racks cells that differ, so that one monitor's readings cannot pass for another's.
// Near empty or full, the outermost cell would have no way back from its trip.
func (g *generator) unbalance() {
	h := &g.s.Hardware
	if slices.Min(h.SOC) >= 15*rack.Percent && slices.Max(h.SOC) <= 85*rack.Percent && g.oneIn(2) {
		h.SOCSpread = rack.Share(1+g.IntN(3)) * rack.Percent
	}
}

var inputNames = []string{"emergency-stop", "smoke", "gas", "gas-warning", "water", "door", "fuse", "tilt"}

// devices draws the makes around the cells.
func (g *generator) devices(inBank bool) {
	s := g.s
	if g.oneIn(3) {
		s.Sensor.Kind = pick(g, current.Kinds()...)
	}
	if g.oneIn(2) {
		s.Contactors.Kind = pick(g, switchgear.Kinds()...)
	}
	s.Contactors.Plus.NormallyClosed = g.oneIn(8)
	if g.oneIn(4) || !s.Sensor.HasVoltageInputs() && !g.oneIn(4) {
		s.Meter.Kind = pick(g, meter.Kinds()...)
	}
	for inBank && !s.MeasuresBus() {
		s.Meter.Kind = pick(g, meter.Kinds()...)
	}
	if s.Meter.HasPort() {
		s.Meter.PackUnit, s.Meter.WordOrder = pick(g, 0, 2), pick(g, "auto", "high", "low")
	}
	const firstFreeInput, fanCoil, heaterCoil, relayCoil = 4, 3, 4, 5
	if g.oneIn(6) {
		s.Insulation.Kind = pick(g, insulation.Kinds()...)
		if inBank && !s.Insulation.CanStandBy() || g.oneIn(10) {
			s.Insulation.ConnectCoil = rack.Some(relayCoil)
		}
		s.Alarms.InsulationMonitorFault.Delay = pick(g, s.Alarms.InsulationMonitorFault.Delay, 6*time.Second)
	}
	for i, n := range g.Perm(len(inputNames))[:pick(g, 0, 0, 0, 1, 3)] {
		var in rack.SafetyInput
		in.SetDefaults(func(string) string { return inputNames[n] })
		in.Name, in.Input, in.NormallyClosed = inputNames[n], firstFreeInput+i, !g.oneIn(4)
		s.Inputs = append(s.Inputs, in)
	}
	if g.oneIn(8) {
		s.Fan.Coil = rack.Some(fanCoil)
	}
	if g.oneIn(8) {
		s.Heater.Coil = rack.Some(heaterCoil)
	}
}

func (g *generator) usual() protect.Table {
	return protect.DefaultSettings(g.s.Chemistry, g.s.Capacity).Alarms
}

// thresholds changes some settings, as an integrator might.
func (g *generator) thresholds(inBank bool) {
	const mV = rack.Millivolt
	s := g.s
	// The rack's own tapers and trips are put where the current alone can reach them.
	switch nominal := s.Rating().CellNominal; {
	case inBank || !g.oneIn(4):
	case s.Hardware.Temperature < 20*rack.Degree: // cold cells would trip on them at the rated current
	case g.rest > nominal+100*mV && g.rest+120*mV < s.Limits.CellHigh.Zero:
		s.Limits.RackHigh = protect.Taper[rack.Voltage]{Full: g.rest + 20*mV, Zero: g.rest + 100*mV}
		s.Alarms.RackOvervoltage.Trip.At.Value = g.rest + 120*mV
	case g.rest < nominal+100*mV:
		s.Limits.RackLow = protect.Taper[rack.Voltage]{Full: g.rest - 20*mV, Zero: g.rest - 100*mV}
		s.Alarms.RackUndervoltage.Trip.At.Value = g.rest - 120*mV
	}
	if g.oneIn(8) {
		s.Alarms.ThermistorFault.Level = pick(g, rack.Notify, rack.Derate)
	}
	if t := s.Topology(); g.oneIn(12) && t.Sensors() > t.Devices() {
		s.MaskedSensors = []rack.Sensor{rack.Sensor(g.upTo(t.Sensors()).Value)}
	}
	if g.oneIn(30) {
		s.Alarms.ZeroLimitCharge = protect.Threshold[rack.Charge]{}
	}
	s.AutoConnect = !g.oneIn(12)
	if !s.AutoConnect && !inBank {
		s.Events = slices.Insert(s.Events, 0, scenario.Event{At: 2500 * ms, Kind: "command", Command: rack.Some(string(rack.Connect))})
	}
}
