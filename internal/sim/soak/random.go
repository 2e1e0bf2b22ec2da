package soak

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

const (
	// healthyPhase is the most that a rack is given to recover, once its faults have ended.
	healthyPhase = 60 * time.Second
	// The radio's ticks wrap at 2^32, as would a count of milliseconds.
	tickWrap, millisecondWrap = 1 << 32 * 10 * time.Microsecond, 1 << 32 * time.Millisecond
)

// generator draws a scenario. The order of its draws is what ties a seed to its scenario.
type generator struct {
	*rand.Rand
	s *scenario.Scenario
	// Faults begin and end within faultPhase.
	faultPhase time.Duration
	// rest is the cells' voltage at the start.
	rest rack.Voltage
	// near is where the next fault happens, and racks which rack of a bank it happens to.
	near site
	rack rack.Maybe[int]
}

func pick[T any](g *generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g *generator) add(e scenario.Event) {
	if !e.OfWholeBank() {
		e.Rack = g.rack
	}
	g.s.Events = append(g.s.Events, e)
}

func (g *generator) oneIn(n int) bool { return g.IntN(n) == 0 }

func (g *generator) upTo(n int) rack.Maybe[int] { return rack.Some(1 + g.IntN(n)) }

func (g *generator) between(low, high float64) rack.Maybe[float64] {
	return rack.Some(math.Round(1000*(low+(high-low)*g.Float64())) / 1000)
}

// signed returns a size between two others, with either sign.
func (g *generator) signed(low, high float64) rack.Maybe[float64] {
	return rack.Some(pick(g, -1.0, 1.0) * g.between(low, high).Value)
}

func (g *generator) within(d time.Duration) time.Duration {
	return time.Duration(g.Int64N(int64(max(d, 1)))).Truncate(time.Millisecond)
}

// Random returns the scenario of a seed: a rack or a bank of any shape, with a
// load and overlapping faults, and then a healthy phase in which it must recover.
func Random(seed int64) *scenario.Scenario {
	g := &generator{Rand: rand.New(rand.NewPCG(uint64(seed), 0x50a4))}
	isBank := g.oneIn(20)
	g.shape(isBank)
	s := g.s
	g.faultPhase = time.Duration(pick(g, 5, 6, 8, 8, 10, 12, 16, 24)) * second
	s.Seed, s.Duration, s.Check, s.MustRecover = seed, time.Hour, true, true
	if isBank {
		g.bank()
	} else {
		g.loneRack()
	}
	s.Duration = g.faultPhase + healthyPhase
	if !s.MustRecover {
		s.Duration = g.faultPhase
	}
	if g.oneIn(3) {
		s.Hardware.Uptime = pick(g, tickWrap, millisecondWrap).Truncate(time.Millisecond) - g.within(g.faultPhase)
	}
	g.unbalance()
	slices.SortStableFunc(s.Events, func(a, b scenario.Event) int { return cmp.Compare(a.At, b.At) })
	return s
}

func (g *generator) loneRack() {
	if g.oneIn(12) {
		pick(g, stories...)(g)
	} else {
		g.steadyEvents()
		for range pick(g, 1, 1, 1, 2, 2, 3) {
			g.faults()
		}
		g.commands()
	}
	if g.s.MustRecover {
		g.operator()
	}
}

// steadyEvents adds what lasts through the whole run.
func (g *generator) steadyEvents() {
	s := g.s
	if !g.oneIn(4) {
		g.add(scenario.Event{Kind: pick(g, "load", "load", "load", "cycle"), Amps: pick(g, g.between(-140, 140), g.signed(140, 160))})
	}
	if s.Hardware.MonitorOnly {
		s.Events = nil // its limits are only advice, which may leave its cells no way back
	}
	if g.oneIn(4) {
		g.add(g.inverter())
	}
	if s.Balance.Enabled && g.oneIn(5) {
		g.balance()
	}
	if g.oneIn(8) && len(s.Cells) <= 4 {
		s.Wireless.Latency = 20 * time.Millisecond
		latency := pick(g, time.Millisecond, 4*time.Millisecond, 16*time.Millisecond)
		g.add(scenario.Event{Kind: "port-delay", By: rack.Some(latency)})
	}
}

// inverter returns one that is as late and as wrong as the settings allow.
func (g *generator) inverter() scenario.Event {
	return scenario.Event{Kind: "inverter", Delay: rack.Some(pick(g, g.within(3*time.Second), 3*time.Second)), Error: g.between(0, 0.02)}
}

// balance puts cells above the ceiling, where they are always balanced.
func (g *generator) balance() {
	b, cells := &g.s.Balance, g.s.Topology().Cells()
	b.Top, b.Ceiling, b.Turn = g.s.Alarms.Collapse.TopKnee-10*rack.Millivolt, g.s.Alarms.Collapse.TopKnee, 5*time.Second
	for range 1 + g.IntN(min(12, cells/4)) {
		g.add(scenario.Event{Kind: "cell-voltage", Cell: g.upTo(cells), Volts: inVolts(b.Ceiling + 25*rack.Millivolt)})
	}
	g.s.Limits.RackHigh, g.s.Alarms.RackOvervoltage = g.s.Limits.CellHigh, g.usual().RackOvervoltage
}

func inVolts(v rack.Voltage) rack.Maybe[float64] { return rack.Some(rack.In(v, rack.Volt)) }

func (g *generator) command(at time.Duration, c rack.Command) {
	g.add(scenario.Event{At: min(at, g.faultPhase), Kind: "command", Command: rack.Some(string(c))})
}

// commands adds some at any time, and now and then a sleep.
func (g *generator) commands() {
	for range pick(g, 0, 0, 1, 2, 3, 6) {
		g.command(g.within(g.faultPhase), pick(g, rack.Commands()...))
	}
	if at := g.within(g.faultPhase - 2*time.Second); g.oneIn(8) {
		g.command(at, rack.Disconnect)
		g.command(at+2*time.Second, rack.Sleep)
		g.command(at+2*time.Second+g.within(pick(g, 100*time.Millisecond, 3*time.Second)), rack.Wake)
	}
}

// operator tries to bring the rack back once a second, from the end of the faults.
func (g *generator) operator() {
	from := min(lastChange(g.s), g.faultPhase)
	for i, c := range []rack.Command{rack.Wake, rack.Unlock, rack.Reset, rack.Connect} {
		at := from + time.Duration(i+1)*10*time.Millisecond
		g.add(scenario.Event{At: at, Kind: "command", Command: rack.Some(string(c)), Every: rack.Some(time.Second)})
	}
}
