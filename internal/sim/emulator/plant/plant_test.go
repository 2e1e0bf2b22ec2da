package plant

import (
	"math"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/battery"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/iomodule"
	"github.com/rackbms/rackbms/internal/support/clock"
)

const ms = time.Millisecond

// The coils of the steps of a connection.
const precharging, joining, closed = 0b011, 0b111, 0b101

// stiff is a pack of 1000 V, whatever the current.
type stiff struct {
	battery.Pack
	current rack.Current
}

var kilovolt = []rack.Voltage{400 * rack.Volt, 600 * rack.Volt}

func (*stiff) Advance(rack.Instant)        {}
func (*stiff) Voltages() []rack.Voltage    { return kilovolt }
func (s *stiff) SetCurrent(i rack.Current) { s.current = i }
func (s *stiff) Current() rack.Current     { return s.current }

type bench struct {
	*Plant
	pack     stiff
	switches []Switch
}

func newBench(t *testing.T, loop *clock.Loop, c Config) *bench {
	t.Cleanup(loop.Close)
	b := &bench{}
	c.Pack, c.OnSwitch = &b.pack, func(s Switch) { b.switches = append(b.switches, s) }
	b.Plant = New(loop, c)
	return b
}

func (b *bench) drive(coils iomodule.Terminals, d time.Duration) *bench {
	b.Harness().SetOutputs(coils)
	b.loop.RunFor(d)
	return b
}

func (b *bench) connect() *bench {
	return b.drive(precharging, time.Second).drive(joining, 100*ms).drive(closed, 100*ms)
}

func TestTheLinkChargesAndBleedsAsAnRC(t *testing.T) {
	b := newBench(t, clock.NewVirtual(), Config{})
	b.loop.RunFor(15 * ms) // so that the contactors close on a step
	// 100 Ohm and 2 mF make 200 ms, and the bleeder of 30 kOhm makes 60 s.
	b.drive(precharging, closeTime+200*ms)
	volts, amps := rack.In(b.Bus(), rack.Volt), rack.In(b.pack.current, rack.Ampere)
	if math.Abs(volts-632) > 2 || math.Abs(amps+3.68) > 0.02 {
		t.Errorf("after one time constant: %v V, %v A", volts, amps)
	}
	if volts := rack.In(b.connect().drive(0, time.Minute).Bus(), rack.Volt); math.Abs(volts-368) > 1 {
		t.Errorf("a minute after opening: %v V", volts)
	}
}

func TestClosingOnAnEmptyLinkIsNoticed(t *testing.T) {
	for name, c := range map[string]struct {
		run  func(*bench)
		want bool
	}{
		"precharged":   {func(b *bench) { b.connect() }, false},
		"no precharge": {func(b *bench) { b.drive(closed, time.Second) }, true},
		"too short":    {func(b *bench) { b.drive(precharging, 300*ms).drive(joining, time.Second) }, true},
		"loaded link":  {func(b *bench) { b.SetPrechargeFailing(true); b.connect() }, true},
	} {
		b := newBench(t, clock.NewVirtual(), Config{})
		c.run(b)
		connections, unprecharged := 0, false
		for _, s := range b.switches {
			if unprecharged = unprecharged || s.Unprecharged; s.Connects() {
				connections++
			}
		}
		if connections != 1 || unprecharged != c.want {
			t.Errorf("%s: %+v", name, b.switches)
		}
	}
}

func TestTheInverterKeepsToTheLimitsOnlyIfItObeys(t *testing.T) {
	b := newBench(t, clock.NewVirtual(), Config{}).connect()
	b.SetLimits(50*rack.Ampere, 120*rack.Ampere)
	for _, c := range []struct {
		load, want rack.Current
		obey       bool
	}{{200, 50, true}, {-200, -120, true}, {-30, -30, true}, {200, 200, false}} {
		b.SetLoad(c.load*rack.Ampere, c.obey)
		if b.loop.RunFor(200 * ms); b.pack.current != c.want*rack.Ampere || b.Current() != b.pack.current {
			t.Errorf("%+v gives %v", c, b.pack.current)
		}
	}
	b.switches = nil
	if s := b.drive(0, 100*ms).switches[0]; !s.Disconnects() || s.Current != 200*rack.Ampere || b.pack.current != 0 {
		t.Errorf("opening under load gives %+v, and then %v", s, b.pack.current)
	}
}

func TestALogDictatesTheCurrent(t *testing.T) {
	b := newBench(t, clock.NewVirtual(), Config{Dictated: true})
	b.pack.current = -75 * rack.Ampere
	if b.connect().Current() != -75*rack.Ampere || b.drive(0, 100*ms).Current() != 0 || b.pack.current != -75*rack.Ampere {
		t.Errorf("the plant has %v and the log %v", b.Current(), b.pack.current)
	}
}

func TestAWeldHoldsOnlyWhatHasClosed(t *testing.T) {
	b := newBench(t, clock.NewVirtual(), Config{})
	b.SetWelded(rack.Contactors{Plus: true})
	before := b.drive(0, time.Second).Closed()
	welded := b.connect().drive(0, time.Second).Closed()
	b.SetWelded(rack.Contactors{})
	b.loop.RunFor(time.Second)
	if open := (rack.Contactors{}); before != open || welded != (rack.Contactors{Plus: true}) || b.Closed() != open {
		t.Errorf("%+v, then %+v, then %+v", before, welded, b.Closed())
	}
}

// resistive is a voltage behind a resistance.
type resistive struct {
	stiff
	volts rack.Voltage
	ohms  rack.Resistance
}

func (r *resistive) Resistance() rack.Resistance { return r.ohms }

func (r *resistive) Voltages() []rack.Voltage {
	return []rack.Voltage{r.volts + rack.Of(rack.In(r.current, rack.Ampere)*rack.In(r.ohms, rack.Ohm), rack.Volt)}
}

// With their contacts the racks have 0.1 and 0.2 Ohm, so 3 V drive 10 A between them, and a load divides two to one.
func TestCurrentDividesByResistanceAndFlowsBetweenRacks(t *testing.T) {
	loop := clock.NewVirtual()
	defer loop.Close()
	bus := NewBus(loop)
	first := &bench{Plant: New(loop, Config{Bus: bus, Pack: &resistive{volts: 1003 * rack.Volt, ohms: 99_500}})}
	second := &bench{Plant: New(loop, Config{Bus: bus, Pack: &resistive{volts: 1000 * rack.Volt, ohms: 199_500}})}
	want := func(what string, firstAmps, secondAmps float64) {
		t.Helper()
		loop.RunFor(200 * ms)
		a, b := rack.In(first.Current(), rack.Ampere), rack.In(second.Current(), rack.Ampere)
		if math.Abs(a-firstAmps) > 0.01 || math.Abs(b-secondAmps) > 0.01 {
			t.Errorf("%s the racks carry %v and %v A", what, a, b)
		}
	}
	first.connect()
	second.connect()
	want("at rest", -10, 10)
	bus.SetLoad(-300*rack.Ampere, false)
	want("under load", -210, -90)
	first.drive(0, 100*ms)
	want("with one open", 0, -300)
}
