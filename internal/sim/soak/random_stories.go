package soak

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// stories are runs whose events have to come in an order, or to last, which chance would seldom bring about.
var stories = []func(*generator){
	(*generator).runaway, (*generator).recovery, (*generator).recovery, (*generator).drained, (*generator).surplus,
	(*generator).liveBus, (*generator).climate, (*generator).lyingSensor, (*generator).lyingSensor, (*generator).blips,
	(*generator).blips, (*generator).hotDie, (*generator).retries, (*generator).longFault, (*generator).longFault,
}

// settled is when any rack has connected, and its load has come on.
const settled = 5 * second

func (g *generator) until(at time.Duration, e event) {
	e.At, e.Until = at, rack.Some(g.faultPhase)
	if g.s.CheckEvent(&e) == nil {
		g.add(e)
	}
}

// runaway has a sensor rise by the second, from a cool start.
func (g *generator) runaway() {
	g.faultPhase, g.s.Hardware.Temperature = 20*second, 20*rack.Degree
	sensor, rate := g.anywhere().sensor, pick(g, g.between(0.1, 0.4), g.between(1.1, 2)).Value
	for n := range 16 {
		celsius := float64(int(2100+100*rate*float64(n))) / 100
		g.until(time.Duration(3+n)*second, event{Kind: "temperature", Sensor: sensor, Celsius: rack.Some(celsius)})
	}
}

// recovery has a cell beyond its trip, which an operator brings back with recover, among other faults.
func (g *generator) recovery() {
	g.faultPhase = 12 * second
	row := pick(g, &g.s.Alarms.CellOvervoltage, &g.s.Alarms.CellUndervoltage)
	e := event{At: g.within(4 * second), Kind: "cell-voltage", Cell: g.anywhere().cell}
	e.Volts = g.between(inVolts(row.Trip.At.Value).Value, inVolts(row.Lockout.At.Value).Value)
	e.Until = rack.Some(6*second + g.within(6*second))
	g.add(e)
	g.add(event{Kind: "load", Amps: g.signed(0, 140)})
	g.command(5500*ms, rack.Recover)
	if g.oneIn(2) {
		// A cell that is only just back ends the trip's cause, and not the recovery.
		back := g.between(inVolts(g.s.Limits.CellLow.Zero).Value, inVolts(g.s.Limits.CellLow.Full).Value)
		e.Until = rack.Some(5600*ms + g.within(pick(g, 500*ms, 4*second)))
		g.s.Events[len(g.s.Events)-3] = e
		g.until(e.Until.Value, event{Kind: "cell-voltage", Cell: e.Cell, Volts: back})
	}
	g.command(e.Until.Value+g.within(second), rack.Reset)
	for range g.IntN(3) {
		g.near = g.anywhere()
		g.fault(5*second + g.within(5*second))
	}
}

// drained has an empty cell go on falling after its trip.
func (g *generator) drained() {
	g.faultPhase, g.s.Drain.After = 12*second, 2*second
	cell, volts := g.anywhere().cell, g.s.Alarms.CellUndervoltage.Trip.At.Value
	for n := range 4 {
		volts -= 20 * rack.Millivolt
		g.until(time.Duration(2+2*n)*second, event{Kind: "cell-voltage", Cell: cell, Volts: inVolts(volts)})
	}
}

// surplus builds a board or a cell that the settings lack. Such a rack must never close.
func (g *generator) surplus() {
	s := g.s
	g.faultPhase, s.MustRecover = 12*second, false
	m := g.IntN(len(s.Cells))
	if s.Link != rack.CAN && s.BusBars == nil && s.BMUCells == nil && s.Cells[m] < s.MonitorChip().Cells {
		s.Hardware.Cells = slices.Clone(s.Cells)
		s.Hardware.Cells[m]++
	} else {
		s.Hardware.BMUs = s.BMUs + 1
	}
	g.commands()
}

// liveBus has a source on the bus from the start, which may be reversed. The DC link keeps that voltage for minutes.
func (g *generator) liveBus() {
	pack := inVolts(g.rest).Value * float64(g.s.Topology().Cells())
	if !g.s.MeasuresBus() || g.s.Hardware.MonitorOnly {
		return
	}
	g.faultPhase, g.s.MustRecover = 10*second, false
	const mostVolts = 2000 // that an event may have
	highest := min(1.3*pack, mostVolts)
	volts := pick(g, g.between(-pack, 0), g.between(0, pack), g.between(pack-4, pack+4), g.between(pack, highest))
	g.add(event{Kind: "bus-voltage", Volts: volts})
	g.commands()
}

// climate has a fan or a heater fail, for longer than the shortest time that it can be given to work.
func (g *generator) climate() {
	s := g.s
	if !g.oneIn(4) || s.Hardware.MonitorOnly {
		g.badAir()
		return
	}
	g.faultPhase = 70 * second
	s.Fan.Coil, s.Heater.Coil, s.Fan.MustWorkIn, s.Heater.MustWorkIn = rack.Some(3), rack.Some(4), time.Minute, time.Minute
	kind := pick(g, "fan-failed", "heater-failed")
	s.Hardware.Temperature = map[string]rack.Temperature{"fan-failed": 43, "heater-failed": 6}[kind] * rack.Degree
	g.until(0, event{Kind: kind})
}

// badAir loses about half of the radio's packets, or some of a cable's bytes, for a long time.
func (g *generator) badAir() {
	g.faultPhase = 24 * second
	g.steadyEvents()
	if g.s.Link == rack.Wireless {
		g.until(g.within(settled), event{Kind: "interference", Loss: g.between(0.3, 0.8)})
	} else {
		g.until(g.within(settled), event{Kind: "line-noise", Rate: rack.Some(pick(g, 1e-4, 1e-3, 3e-3))})
	}
}

// lyingSensor has the current step under a sensor that is stuck or reversed.
func (g *generator) lyingSensor() {
	g.faultPhase = 15 * second
	g.until(g.within(4*second), pick(g, event{Kind: "current-reversed"}, event{Kind: "current-stuck", Amps: g.signed(0, 2)}))
	g.until(settled+second+g.within(2*second), event{Kind: "load", Amps: g.signed(30, 140)})
}

// blips has one short fault after another under a load, too far apart to add up.
func (g *generator) blips() {
	g.faultPhase = 24 * second
	g.steadyEvents()
	for at := 3*second + g.within(second); at < g.faultPhase-second; at += 9*second + g.within(3*second) {
		g.near = g.anywhere()
		if e := g.fault(at); e.Until.Valid {
			g.s.Events[len(g.s.Events)-1].Until.Value = at + ms + g.within(700*ms)
		}
	}
}

// hotDie overheats a monitor that is balancing.
func (g *generator) hotDie() {
	if !g.s.Balance.Enabled {
		return
	}
	g.faultPhase = 24 * second
	g.balance()
	held := rack.Cell(g.s.Events[len(g.s.Events)-1].Cell.Value)
	device := rack.Some(int(g.s.Topology().AtCell(held).Device))
	g.until(g.within(settled), event{Kind: "die-temperature", Device: device, Celsius: g.between(110, 125)})
}

// retries has an operator reset a rack whose DC link is loaded, again and again, with restarts between.
func (g *generator) retries() {
	g.faultPhase, g.s.Connecting.CoolDown = 16*second, 3*second
	g.until(0, event{Kind: "precharge-failing"})
	for at := 4 * second; at < g.faultPhase; at += second + g.within(second) {
		if g.oneIn(6) {
			g.add(event{At: at, Kind: "restart"})
		} else {
			g.command(at, pick(g, rack.Reset, rack.Reset, rack.Reset, rack.Connect, rack.Sleep, rack.Wake))
		}
	}
}

// longFault has one fault alone outlast the slowest deadline.
func (g *generator) longFault() {
	g.faultPhase, g.near = 30*second, g.anywhere()
	g.steadyEvents()
	if e := g.fault(settled + g.within(2*second)); e.Until.Valid && e.Kind != "load" {
		g.s.Events[len(g.s.Events)-1].Until.Value = g.faultPhase
	}
}
