package soak

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// bank makes two to five racks, some of them at another state of charge, under a load that may be above the bank's
// limit, behind a late and wrong inverter. One or two of the racks have faults.
func (g *generator) bank() {
	s, racks := g.s, pick(g, 2, 2, 2, 2, 3, 3, 3, 5)
	g.faultPhase = time.Duration(pick(g, 12, 16, 22)) * second
	s.Racks, s.AutoConnect, s.Bank.Join.Retry = rack.Some(racks), true, 5*second
	g.charges(racks)
	g.add(g.inverter())
	beyondLimit := float64(racks) * rack.In(s.MaxDischarge+s.MaxDischarge/5, rack.Ampere)
	amps := pick(g, rack.Some(beyondLimit), rack.Some(-beyondLimit), g.between(-beyondLimit, beyondLimit))
	// It may run on into the healthy phase, so that racks have to join under it.
	g.add(event{At: g.within(8 * second), Until: rack.Some(g.faultPhase + pick(g, 0, g.within(12*second))), Kind: "load", Amps: amps})
	if s.Insulation.Kind != "" && g.oneIn(4) {
		g.earthFault(racks)
	} else {
		for range 1 + g.IntN(2) {
			g.rack = g.upTo(racks)
			g.rackFault()
		}
	}
	if g.rack = g.upTo(racks); g.oneIn(3) {
		g.command(g.within(g.faultPhase), pick(g, rack.Commands()...))
	}
	if at := g.within(g.faultPhase - 6*second); g.oneIn(5) {
		g.add(event{At: at, Kind: "bank-command", Command: rack.Some(string(rack.Disconnect))})
		g.add(event{At: at + g.within(6*second), Kind: "bank-command", Command: rack.Some(string(rack.Connect))})
	}
	for n := 1; n <= racks; n++ {
		g.rack = rack.Some(n)
		g.operator()
	}
}

// charges puts most racks near one state of charge, and some anywhere.
func (g *generator) charges(racks int) {
	common := 20 + g.IntN(60)
	g.s.Hardware.SOC = nil
	for range racks {
		percent := pick(g, common, common, common-8+g.IntN(17), 8+g.IntN(84))
		g.s.Hardware.SOC = append(g.s.Hardware.SOC, rack.Share(percent)*rack.Percent)
	}
}

// rackFault adds faults of one rack: any that a lone one can have, or one that opens it without warning.
func (g *generator) rackFault() {
	if !g.oneIn(3) {
		g.faults()
		return
	}
	at := 8*second + g.within(g.faultPhase-11*second)
	e := event{At: at, Kind: pick(g, "restart", "interlock-open", "contactors-lost")}
	if !e.Once() {
		e.Until = rack.Some(at + 3*second)
	}
	g.add(e)
}

// earthFault has one that outlasts the turn of every rack's insulation monitor.
func (g *generator) earthFault(racks int) {
	const longestTurn = 35 * second
	g.faultPhase, g.rack = 10*second+time.Duration(racks)*longestTurn, g.upTo(racks)
	e := event{Kind: "insulation"}
	toEarth(g, &e)
	g.until(g.within(10*second), e)
}
