package soak

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// Every bankEvery-th seed has a bank beside its lone rack.
const bankEvery = 10

// A bank's load runs on into the healthy phase, so that racks have to join under it. Then they are given a rest.
const bankLoadEnds, bankRest = faultPhase + 18*time.Second, 20 * time.Second

// RandomBank returns the bank of a seed: two to five racks, some of them at another state of charge, under a load that
// may be above the bank's limit, behind a late and wrong inverter. One or two of the racks have faults.
func RandomBank(seed int64) *scenario.Scenario {
	g := &generator{Rand: rand.New(rand.NewPCG(uint64(seed), 0xba2c))}
	g.s = scenario.New(map[string]string{"link": string(pick(g, rack.Wireless, rack.Chain, rack.CAN))})
	s := g.s
	racks := pick(g, 2, 2, 2, 3, 3, 4, 5)
	s.Seed, s.Duration, s.Check, s.MustRecover = seed, bankLoadEnds+bankRest, true, true
	s.Racks, s.BMUs = rack.Some(racks), pick(g, 1, 1, 2, 2, 4, 8)
	s.Bank.Join.Retry = 5 * time.Second
	g.charges(racks)
	g.add(scenario.Event{Kind: "inverter", Delay: rack.Some(pick(g, g.within(3*time.Second), 3*time.Second)), Error: g.between(0, 0.02)})
	beyondLimit := float64(racks) * rack.In(s.MaxDischarge+s.MaxDischarge/5, rack.Ampere)
	amps := pick(g, rack.Some(beyondLimit), rack.Some(-beyondLimit), g.between(-beyondLimit, beyondLimit))
	g.add(scenario.Event{At: g.within(10 * time.Second), Until: rack.Some(bankLoadEnds), Kind: "load", Amps: amps})
	for range 1 + g.IntN(2) {
		g.rackFault(g.upTo(racks))
	}
	if g.oneIn(3) {
		g.commandRack(g.within(faultPhase), g.upTo(racks), pick(g, rack.Commands()...))
	}
	if g.oneIn(5) {
		at := g.within(faultPhase - 6*time.Second)
		g.commandBank(at, rack.Disconnect)
		g.commandBank(at+g.within(6*time.Second), rack.Connect)
	}
	for n := 1; n <= racks; n++ {
		g.commandRack(faultPhase, rack.Some(n), rack.Wake)
		for _, after := range []time.Duration{12 * time.Second, 20 * time.Second} {
			g.commandRack(faultPhase+after, rack.Some(n), rack.Unlock)
			g.commandRack(faultPhase+after+200*time.Millisecond, rack.Some(n), rack.Reset)
			g.commandRack(faultPhase+after+400*time.Millisecond, rack.Some(n), rack.Connect)
		}
	}
	g.sortEvents()
	return s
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

// rackFault adds a fault of one rack: any that a lone one can have, or one that opens it without warning.
func (g *generator) rackFault(number rack.Maybe[int]) {
	if g.oneIn(3) {
		at := 8*time.Second + g.within(faultPhase-12*time.Second)
		e := scenario.Event{At: at, Rack: number, Kind: pick(g, "restart", "interlock-open", "contactors-lost")}
		if !e.Once() {
			e.Until = rack.Some(at + 3*time.Second)
		}
		g.add(e)
		return
	}
	g.fault()
	last := len(g.s.Events) - 1
	if slices.Contains([]string{"load", "precharge-failing"}, g.s.Events[last].Kind) {
		// These are faults of the bus, which no rack is spared.
		g.s.Events = g.s.Events[:last]
		g.rackFault(number)
		return
	}
	g.s.Events[last].Rack = number
}

func (g *generator) commandRack(at time.Duration, number rack.Maybe[int], c rack.Command) {
	g.add(scenario.Event{At: at, Kind: "command", Rack: number, Command: rack.Some(string(c))})
}

func (g *generator) commandBank(at time.Duration, c rack.Command) {
	g.add(scenario.Event{At: at, Kind: "bank-command", Command: rack.Some(string(c))})
}
