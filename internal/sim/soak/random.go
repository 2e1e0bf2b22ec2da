package soak

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link/chain"
	"github.com/rackbms/rackbms/internal/driver/monitor"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

const (
	// Faults begin and end within faultPhase. The rest of the run is healthy.
	faultPhase, healthyPhase = 22 * time.Second, 26 * time.Second
	// The radio's ticks wrap at 2^32, as would a count of milliseconds.
	tickWrap, millisecondWrap = 1 << 32 * 10 * time.Microsecond, 1 << 32 * time.Millisecond
)

// generator draws a scenario. The order of its draws is what ties a seed to its scenario.
type generator struct {
	*rand.Rand
	s *scenario.Scenario
}

func pick[T any](g *generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g *generator) add(e scenario.Event) { g.s.Events = append(g.s.Events, e) }

func (g *generator) oneIn(n int) bool { return g.IntN(n) == 0 }

func (g *generator) upTo(n int) rack.Maybe[int] { return rack.Some(1 + g.IntN(n)) }

func (g *generator) between(low, high float64) rack.Maybe[float64] {
	return rack.Some(math.Round(1000*(low+(high-low)*g.Float64())) / 1000)
}

func (g *generator) within(d time.Duration) time.Duration {
	return time.Duration(g.Int64N(int64(d))).Truncate(time.Millisecond)
}

// Random returns the scenario of a seed: a rack of any shape on any link, with
// a load and overlapping faults, and then a healthy phase in which it must recover.
func Random(seed int64) *scenario.Scenario {
	g := &generator{Rand: rand.New(rand.NewPCG(uint64(seed), 0x50a4))}
	g.shape()
	s := g.s
	s.Seed, s.Duration, s.Check, s.MustRecover = seed, faultPhase+healthyPhase, true, true
	s.Hardware.SOC = []rack.Share{rack.Share(15+g.IntN(70)) * rack.Percent}
	s.Hardware.Running = s.Link != rack.Chain && g.oneIn(3)
	if g.oneIn(3) {
		s.Hardware.Uptime = pick(g, tickWrap, millisecondWrap).Truncate(time.Millisecond) - g.within(s.Duration)
	}
	g.steadyEvents()
	for range 1 + g.IntN(5) {
		g.fault()
	}
	for range g.IntN(4) {
		g.command(g.within(faultPhase), pick(g, rack.Commands()...))
	}
	if at := g.within(faultPhase - 5*time.Second); g.oneIn(5) {
		g.command(at, rack.Disconnect)
		g.command(at+2*time.Second, rack.Sleep)
		g.command(at+2*time.Second+g.within(pick(g, 100*time.Millisecond, 3*time.Second)), rack.Wake)
	}
	g.command(faultPhase, rack.Wake)
	for _, after := range []time.Duration{12 * time.Second, 20 * time.Second} {
		for i, c := range []rack.Command{rack.Unlock, rack.Reset, rack.Connect} {
			g.command(faultPhase+after+time.Duration(i)*200*time.Millisecond, c)
		}
	}
	g.sortEvents()
	return s
}

func (g *generator) sortEvents() {
	slices.SortStableFunc(g.s.Events, func(a, b scenario.Event) int { return cmp.Compare(a.At, b.At) })
}

// steadyEvents adds what lasts through the whole run.
func (g *generator) steadyEvents() {
	s := g.s
	if !g.oneIn(4) {
		g.add(scenario.Event{Kind: "load", Amps: g.between(-140, 140)})
	}
	if s.Balance.Enabled && g.oneIn(3) {
		// A cell above the ceiling is always balanced.
		s.Balance.Top, s.Balance.Ceiling, s.Balance.Turn = 3390*rack.Millivolt, 3400*rack.Millivolt, 5*time.Second
		for range 1 + g.IntN(12) {
			g.add(scenario.Event{Kind: "cell-voltage", Cell: g.upTo(s.Topology().Cells()), Volts: rack.Some(3.45)})
		}
	}
	if g.oneIn(6) && len(s.Cells) <= 4 {
		s.Wireless.Latency = 20 * time.Millisecond
		latency := pick(g, time.Millisecond, 4*time.Millisecond, 16*time.Millisecond)
		g.add(scenario.Event{Kind: "port-delay", By: rack.Some(latency)})
	}
}

func (g *generator) shape() {
	link, chip := pick(g, rack.Wireless, rack.Chain, rack.CAN), bq.Monitors()[0]
	if link != rack.CAN && g.oneIn(2) {
		chip = pick(g, bq.Monitors()[1:]...)
	}
	g.s = scenario.New(map[string]string{
		"link": string(link), "chip": chip.Name, "wireless.single_command": strconv.FormatBool(link == rack.Wireless && g.oneIn(8)),
	})
	s := g.s
	s.BMUs = pick(g, 1, 1, 2, 2, 3, 4, 8)
	if link == rack.CAN {
		s.Thermistors.Direct = pick(g, 0, 0, 2, 4)
		return
	}
	most := s.MonitorChip().Cells
	if g.oneIn(2) {
		s.Cells = make([]int, 1+g.IntN(4))
		if s.BMUs == 1 && !s.Wireless.Single && g.oneIn(4) {
			s.Cells = make([]int, 5+g.IntN(12))
		}
		for i := range s.Cells {
			s.Cells[i] = 6 + g.IntN(most-5)
		}
	}
	if g.oneIn(4) {
		s.Thermistors.Count = 1 + g.IntN(s.Thermistors.Count)
	}
	if chip.Multiplexed && g.oneIn(4) {
		s.Thermistors.Direct = 1 + g.IntN(6)
	}
	if monitor := g.IntN(len(s.Cells)); g.oneIn(5) && s.Cells[monitor] < most {
		s.BusBars = []rack.BusBar{{Monitor: monitor + 1, Channel: 2 + g.IntN(s.Cells[monitor]-1)}}
	}
	if monitor := g.IntN(len(s.Cells)); g.oneIn(6) && s.BusBars == nil && s.Cells[monitor] >= 10 {
		s.BusBars = []rack.BusBar{{Monitor: monitor + 1, Channel: 7 + g.IntN(4), Shared: true}}
	}
	if c := &s.Comparators; monitor.KnowsLevels(chip) && g.oneIn(3) {
		c.Over, c.Under = rack.Some(3700*rack.Millivolt), rack.Some(2400*rack.Millivolt)
		c.Hot, c.Cold = rack.Some(65*rack.Degree), rack.Some(-5*rack.Degree)
	}
	if !s.Wireless.Single {
		const slow, flatOut = 100 * time.Millisecond, 0
		s.Poll = pick(g, s.Poll, s.Poll, s.Poll, s.Poll, s.Poll, slow, slow, slow, flatOut)
	}
	if link == rack.Chain {
		s.Chain.Wiring = pick(g, chain.Ring, chain.Ring, chain.Ring, chain.North, chain.South)
		s.Chain.Base = pick(g, chain.Bridge, chain.Bridge, chain.MonitorBase)
		s.Chain.LowPower = pick(g, chain.InShutdown, chain.InSleep)
	} else {
		s.Wireless.ReplyBase, s.Wireless.Fit = g.IntN(2), !g.oneIn(4)
	}
}

func (g *generator) command(at time.Duration, c rack.Command) {
	g.add(scenario.Event{At: at, Kind: "command", Command: rack.Some(string(c))})
}

// fault adds one that the rack can have.
func (g *generator) fault() {
	t := g.s.Topology()
	cell, sensor, device := g.upTo(t.Cells()), g.upTo(t.Sensors()), g.upTo(t.Devices())
	e := pick(g, []scenario.Event{
		{Kind: "cell-voltage", Cell: cell, Volts: g.between(3.55, 4)},
		{Kind: "cell-voltage", Cell: cell, Volts: g.between(1.9, 2.7)},
		{Kind: "temperature", Sensor: sensor, Celsius: g.between(50, 90)},
		{Kind: "temperature", Sensor: sensor, Celsius: g.between(-35, 5)},
		{Kind: pick(g, "thermistor-open", "thermistor-short"), Sensor: sensor},
		{Kind: "mux-stuck", Device: device, Mux: g.upTo(2), Channel: rack.Some(g.IntN(8))},
		{Kind: pick(g, "open-wire", "open-wire", "balance-fet-stuck"), Cell: cell},
		{Kind: "adc-drift", Cell: cell, Volts: g.between(0.008, 0.03)},
		{Kind: "chip-fault", Device: device, Flag: rack.Some(pick(g, "FAULT_PWR1.AVDD_OV", "FAULT_SYS.TWARN"))},
		{Kind: pick(g, "device-reset", "device-reset", "setup-drift", "device-shutdown"), Device: device},
		{Kind: "bmu-lost", BMU: g.upTo(t.BMUs)},
		{Kind: "chain-break", Device: rack.Some(g.IntN(t.Devices() + 1))},
		{Kind: "port-lost"},
		{Kind: "port-delay", By: rack.Some(20*time.Millisecond + g.within(pick(g, 100*time.Millisecond, time.Second, 3*time.Second)))},
		{Kind: "host-stall"},
		{Kind: "line-noise", Rate: rack.Some(pick(g, 1e-4, 1e-3, 1e-3, 1e-2, 0.1))},
		{Kind: "interference", Channels: g.Perm(37)[:1+g.IntN(37)], Loss: g.between(0.2, 1)},
		{Kind: "repeated-replies", Rate: g.between(0.05, 0.6)},
		{Kind: "load", Amps: g.between(-400, 400), Obey: rack.Some(g.oneIn(2))},
		{Kind: pick(g, "current-sensor-lost", "contactor-welded", "contactors-lost", "interlock-open", "precharge-failing")},
		{Kind: "clock-step", By: rack.Some(g.within(200*time.Hour) - 100*time.Hour)},
	}...)
	e.At = g.within(faultPhase - time.Second)
	// A CAN board that falls off the bus while it is being numbered leaves a rack that only a power cycle mends.
	numbering := g.s.Link == rack.CAN && !g.s.Hardware.Running && e.Kind == "bmu-lost" && e.At < 3*time.Second
	// So does a wireless board's base monitor that shuts down: only its node can ping it.
	unreachable := g.s.Link == rack.Wireless && e.Kind == "device-shutdown" && (e.Device.Value-1)%t.BMUDevices() == 0
	if numbering || unreachable || g.s.CheckEvent(&e) != nil {
		g.fault()
		return
	}
	if !e.Once() {
		lasts := time.Millisecond + g.within(pick(g, 300*time.Millisecond, 2*time.Second, 15*time.Second, 15*time.Second))
		e.Until = rack.Some(min(e.At+lasts, faultPhase))
	}
	g.add(e)
}
