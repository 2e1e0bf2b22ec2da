package protect_test

import (
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/driver/current"
	"github.com/rackbms/rackbms/internal/driver/meter"
	driver "github.com/rackbms/rackbms/internal/driver/switchgear"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/battery"
	"github.com/rackbms/rackbms/internal/sim/emulator/plant"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// site is a Protector with the real drivers on the emulated shunt, I/O module and inverter.
// The cells are read without a link, at each step.
type site struct {
	*plant.Plant
	loop     *clock.Loop
	guard    *protect.Protector
	pin      func(*rack.Readings)
	silent   bool
	trip     rack.Alarm
	switches []plant.Switch
}

func newSite(t *testing.T) *site {
	t.Helper()
	s := &site{loop: clock.NewVirtual(), pin: func(*rack.Readings) {}}
	t.Cleanup(s.loop.Close)
	pack := battery.NewModel(battery.Config{Topology: rack.Reference(), SOC: 50 * rack.Percent, Ambient: 25 * deg})
	s.Plant = plant.New(s.loop, plant.Config{Pack: pack, OnSwitch: func(sw plant.Switch) { s.switches = append(s.switches, sw) }})
	r := rack.NewReadings(rack.Reference(), rack.DefaultExpiry())
	r.Phase, r.SelfTested = rack.Polling, true
	sensor := current.Start(s.loop, s.SensorLine().Opener(0), current.DefaultSettings(), r)
	meter.Start(s.loop, meter.Sources{Sensor: sensor}, meter.DefaultSettings(), r)
	contactors := driver.Start(s.loop, s.ModuleLine().Opener(0), driver.DefaultSettings(), r)
	settings := protect.DefaultSettings("", 0)
	settings.AutoConnect = true
	s.guard = protect.New(settings, r.Topology, complete, protect.Saved{})
	s.guard.Waive(rack.CellCollapse, true) // a cell that is pinned and let go
	s.loop.Every(protect.Period, func(now rack.Instant) {
		if !s.silent {
			for i, v := range pack.Voltages() {
				r.Cells[i] = rack.Measured(v, now)
			}
			for i, c := range pack.Temperatures() {
				r.Sensors[i] = rack.Measured(c, now)
			}
		}
		s.pin(r)
		s.guard.Step(now, r)
		contactors.Drive(s.guard.Driven())
		s.SetLimits(s.guard.Limits().Charge.Current, s.guard.Limits().Discharge.Current)
		for _, e := range s.guard.Events() {
			if e.Kind == rack.AlarmRaised && e.Alarm.Level >= rack.Trip && s.trip.Level == 0 {
				s.trip = e.Alarm
			}
		}
	})
	return s
}

func (s *site) connects(t *testing.T) {
	t.Helper()
	s.loop.RunFor(2 * sec)
	want(t, "the state", s.guard.State(), rack.Connected)
	for _, sw := range s.switches {
		want(t, "a closing without precharge", sw.Unprecharged, false)
	}
	s.switches = nil
}

// The log of this test is the table of reaction times in docs/performance.md.
func TestReactionTimes(t *testing.T) {
	overvoltage := func(s *site) { s.pin = func(r *rack.Readings) { r.Cells[216].Value = 3700 * mV } }
	hot := func(s *site) { s.pin = func(r *rack.Readings) { r.Sensors[9].Value = 65 * deg } }
	for _, c := range []struct {
		name      string
		cause     func(*site)
		code      rack.Code
		deadline  time.Duration
		underLoad bool
	}{
		{"a cell at 3.7 V", overvoltage, rack.CellOvervoltage, 300 * ms, false},
		{"the same, and the inverter ignores its limit", func(s *site) { overvoltage(s); s.SetLoad(-100*amp, false) }, rack.CellOvervoltage, 300 * ms, true},
		{"a sensor at 65 C", hot, rack.Overtemperature, 2 * sec, false},
		{"the cells fall silent", func(s *site) { s.silent = true }, rack.CellStale, 2600 * ms, false},
		{"300 A", func(s *site) { s.SetLoad(-300*amp, false) }, rack.Overcurrent, sec, true},
		{"150 A against 140 A", func(s *site) { s.SetLoad(-150*amp, false) }, rack.LimitIgnored, 6 * sec, true},
		{"the interlock opens", func(s *site) { s.SetInterlockOpen(true) }, rack.InterlockOpen, 300 * ms, false},
		{"the current sensor is lost", func(s *site) { s.SetSensorLost(true) }, rack.CurrentSensorFault, 2600 * ms, false},
		{"the I/O module is lost", func(s *site) { s.SetModuleLost(true) }, rack.ContactorFault, 2600 * ms, false},
		{"the I/O module restarts", func(s *site) { s.Module().Restart() }, rack.ContactorFault, sec, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := newSite(t)
			s.SetLoad(-100*amp, true)
			s.connects(t)
			s.loop.RunFor(ms) // just after a step is the worst moment
			began := s.loop.Now()
			c.cause(s)
			s.loop.RunFor(10 * sec)
			want(t, "the first trip", s.trip.Code, c.code)
			want(t, "the contactors", s.Closed(), allOpen)
			opening := s.switches[0]
			t.Logf("trip after %v, open after %v at %.0f A", s.trip.Raised.Sub(began), opening.At.Sub(began).Round(ms), rack.In(opening.Current, amp))
			if s.trip.Raised.Sub(began) > c.deadline || opening.At.Sub(s.trip.Raised) > 2*sec {
				t.Error("too late")
			}
			want(t, "opened under load", opening.Current != 0, c.underLoad)

			s.pin, s.silent = func(*rack.Readings) {}, false
			s.SetLoad(-100*amp, true)
			s.SetInterlockOpen(false)
			s.SetSensorLost(false)
			s.SetModuleLost(false)
			s.loop.RunFor(10 * sec)
			want(t, "the contactors before the reset", s.Closed(), allOpen)
			want(t, "the reset's error", s.guard.Command(s.loop.Now(), rack.Reset, "test"), nil)
			s.connects(t)
		})
	}
}

func TestAWeldOnThePlant(t *testing.T) {
	s := newSite(t)
	s.connects(t)
	s.SetWelded(rack.Contactors{Plus: true})
	want(t, "the disconnect's error", s.guard.Command(s.loop.Now(), rack.Disconnect, "test"), nil)
	s.loop.RunFor(sec)
	want(t, "the first trip", s.trip.Code, rack.ContactorFault)
	want(t, "the contactors", s.Closed(), rack.Contactors{Plus: true})
}

func TestALoadedDCLinkOnThePlant(t *testing.T) {
	s := newSite(t)
	s.SetPrechargeFailing(true)
	s.loop.RunFor(time.Minute)
	want(t, "the first trip", s.trip.Code, rack.PrechargeFailed)
	want(t, "the count of movements, two each way", len(s.switches), 4)
}
