package switchgear

import (
	"io"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/driver/current"
	"github.com/rackbms/rackbms/internal/driver/meter"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/battery"
	"github.com/rackbms/rackbms/internal/sim/emulator/plant"
	"github.com/rackbms/rackbms/internal/support/clock"
)

const ms = time.Millisecond

var (
	precharging = rack.Contactors{Minus: true, Precharge: true}
	joining     = rack.Contactors{Minus: true, Precharge: true, Plus: true}
	closed      = rack.Contactors{Minus: true, Plus: true}
)

// rig is the drivers on an emulated plant, with a control loop that drives what it is told.
type rig struct {
	testing.TB
	*plant.Plant
	loop       *clock.Loop
	readings   *rack.Readings
	contactors *Contactors
	wanted     rack.Contactors
	stalled    bool
	switches   []plant.Switch
	settings   rigSettings
	// kill ends the driver as kill -9 would.
	kill func()
}

type rigSettings struct {
	plant      plant.Config
	contactors Settings
}

func overRTU(s *rigSettings) {
	s.plant.Devices.Module.Baud, s.contactors.Port = s.contactors.Baud, "COM3"
}

func newPack() battery.Pack {
	return battery.NewModel(battery.Config{Topology: rack.Reference(), SOC: 50 * rack.Percent, Ambient: 25 * rack.Degree})
}

func newReadings() *rack.Readings { return rack.NewReadings(rack.Reference(), rack.DefaultExpiry()) }

func startSensor(loop *clock.Loop, open port.Opener, r *rack.Readings) {
	meter.Start(loop, meter.Sources{Sensor: current.Start(loop, open, current.DefaultSettings(), r)}, meter.DefaultSettings(), r)
}

func newRig(tb testing.TB, changes ...func(*rigSettings)) *rig {
	r := &rig{TB: tb, loop: clock.NewVirtual(), readings: newReadings()}
	tb.Cleanup(r.loop.Close)
	s := rigSettings{plant.Config{Pack: newPack()}, DefaultSettings()}
	s.plant.OnSwitch = func(sw plant.Switch) { r.switches = append(r.switches, sw) }
	for _, change := range changes {
		change(&s)
	}
	r.Plant = plant.New(r.loop, s.plant)
	startSensor(r.loop, r.SensorLine().Opener(0), r.readings)
	r.settings = s
	r.start()
	r.loop.Every(50*ms, func(rack.Instant) {
		if !r.stalled {
			r.contactors.Drive(r.wanted)
		}
	})
	r.loop.RunFor(300 * ms)
	return r
}

// mortalPort is a port that a killed program no longer reaches.
type mortalPort struct {
	port.Port
	dead *bool
}

func (p mortalPort) Write(b []byte) error {
	if *p.dead {
		return io.ErrClosedPipe
	}
	return p.Port.Write(b)
}

// start starts a driver that knows nothing of any before it.
func (r *rig) start() {
	var opened port.Port
	dead := false
	open := func() (_ port.Port, err error) {
		if dead {
			return nil, io.ErrClosedPipe
		}
		opened, err = r.ModuleLine().Opener(r.settings.plant.Devices.Module.Baud)()
		return mortalPort{opened, &dead}, err
	}
	r.contactors = Start(r.loop, open, r.settings.contactors, r.readings)
	r.kill = func() {
		dead, r.wanted, r.readings = true, allOpen, newReadings()
		opened.Close()
	}
}

func ofKind(kind string) func(*rigSettings) {
	return func(s *rigSettings) { s.contactors.Kind, s.plant.Devices.Module.Kind = kind, kind }
}

// ready runs until there is feedback, for which protection waits too.
func (r *rig) ready() *rig {
	r.Helper()
	for giveUp := r.loop.Now().Add(10 * time.Second); !r.readings.Contacts.Live(r.loop.Now(), 100*ms); r.loop.RunFor(50 * ms) {
		if r.loop.Now() > giveUp {
			r.Fatalf("there is no feedback, with faults %v", r.readings.Faults.All())
		}
	}
	return r
}

func (r *rig) drive(c rack.Contactors, d time.Duration) {
	r.wanted = c
	r.loop.RunFor(d)
}

func (r *rig) connect() *rig {
	r.Helper()
	r.ready().drive(precharging, 1500*ms)
	r.drive(joining, 200*ms)
	r.drive(closed, 300*ms)
	if r.Closed() != closed {
		r.Fatalf("the contactors are %+v, with faults %v", r.Closed(), r.readings.Faults.All())
	}
	r.switches = nil
	return r
}

// openedAfter runs the loop and returns how long the main circuit took to break.
func (r *rig) openedAfter(run time.Duration) time.Duration {
	r.Helper()
	began := r.loop.Now()
	r.loop.RunFor(run)
	for _, s := range r.switches {
		if s.Disconnects() {
			return s.At.Sub(began)
		}
	}
	r.Fatalf("still connected after %v", run)
	return 0
}

func (r *rig) shutdown() (err error) {
	return r.loop.Do(r.Context(), r.contactors.Shutdown)
}

// wantFault checks that a fault stands with those words in its detail, or with none that it does not stand.
func wantFault(tb testing.TB, r *rack.Readings, code rack.Code, words string) {
	tb.Helper()
	detail := ""
	for _, f := range r.Faults.All() {
		if f.Code == code {
			detail = f.Detail
		}
	}
	if !strings.Contains(detail, words) || words == "" && detail != "" {
		tb.Errorf("%s is %q, want %q", code, detail, words)
	}
}

// BenchmarkVirtualSecond is the cost of the drivers, the plant and 416 cells under load.
func BenchmarkVirtualSecond(b *testing.B) {
	r := newRig(b).connect()
	b.ReportAllocs()
	for amps := 100 * rack.Ampere; b.Loop(); amps = -amps {
		r.SetLoad(amps, false)
		r.loop.RunFor(time.Second)
	}
}

func TestASteadySecondAllocatesNothing(t *testing.T) {
	r := newRig(t).connect()
	if n := testing.AllocsPerRun(10, func() { r.loop.RunFor(time.Second) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
