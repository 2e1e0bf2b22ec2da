package protect_test

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	mV  = rack.Millivolt
	amp = rack.Ampere
	deg = rack.Degree
	ms  = time.Millisecond
	sec = time.Second
)

var (
	complete = protect.Hardware{Current: true, Pack: true, Bus: true, Contactors: true, CanSleep: true}
	oneBMU   = rack.Topology{BMUs: 1, DeviceCells: []int{13, 13, 13, 13}, DeviceSensors: 14}
	allOpen  rack.Contactors
	mains    = rack.Contactors{Minus: true, Plus: true}
)

// tester is what testing.T and rapid.T have in common.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
}

// rig is an ideal rack around a Protector: every reading is new at every step.
type rig struct {
	*protect.Protector
	t        tester
	settings protect.Settings
	topology rack.Topology
	hardware protect.Hardware
	saved    protect.Saved
	now      rack.Instant
	readings *rack.Readings
	events   []rack.Event

	// cells, if set, gives volts at each step.
	cells func()
	volts []rack.Voltage
	temps []rack.Temperature
	// tamper, if set, changes the readings before each step.
	tamper func(*rack.Readings)
	// silent cells and sensors keep their last reading.
	silentCells, silentSensors map[int]bool
	sensorLost, moduleLost     bool

	load, current          rack.Current
	ignores                bool
	bus, packError         rack.Voltage
	closed, welded, jammed rack.Contactors
	shorted, doorOpen      bool
}

type option func(*rig)

func with(change func(*protect.Settings)) option { return func(r *rig) { change(&r.settings) } }
func fitted(h protect.Hardware) option           { return func(r *rig) { r.hardware = h } }
func shaped(t rack.Topology) option              { return func(r *rig) { r.topology = t } }
func from(s protect.Saved) option                { return func(r *rig) { r.saved = s } }

var manual = with(func(s *protect.Settings) { s.AutoConnect = false })

func newRig(t tester, options ...option) *rig {
	t.Helper()
	r := &rig{t: t, settings: protect.DefaultSettings("", 0), topology: oneBMU, hardware: complete}
	r.settings.AutoConnect, r.silentCells, r.silentSensors = true, map[int]bool{}, map[int]bool{}
	for _, o := range options {
		o(r)
	}
	if err := r.settings.Validate(); err != nil {
		t.Fatalf("%v", err)
	}
	r.volts = slices.Repeat([]rack.Voltage{3300 * mV}, r.topology.Cells())
	r.temps = slices.Repeat([]rack.Temperature{25 * deg}, r.topology.Sensors())
	r.boot()
	return r
}

func (r *rig) boot() {
	r.Protector = protect.New(r.settings, r.topology, r.hardware, r.saved)
	// Tests move these cells by hand, and they have no resistance. See physical for cells that answer to the current.
	r.Waive(rack.CellCollapse, r.cells == nil)
	r.Waive(rack.CurrentImplausible, r.cells == nil)
	r.readings = rack.NewReadings(r.topology, rack.DefaultExpiry())
	r.readings.Phase, r.readings.SelfTested, r.events = rack.Polling, true, r.Events()
}

func (r *rig) restart() {
	r.saved = r.Saved()
	r.boot()
}

func connected(t tester, options ...option) *rig {
	t.Helper()
	r := newRig(t, options...)
	r.reach(rack.Connected, 6*sec)
	return r
}

func fill[T any](values []T, value T) {
	for i := range values {
		values[i] = value
	}
}

func (r *rig) step() {
	r.now = r.now.Add(protect.Period)
	if r.cells != nil {
		r.cells()
	}
	var sum rack.Voltage
	for i, v := range r.volts {
		if sum += v; !r.silentCells[i+1] {
			r.readings.Cells[i] = rack.Measured(v, r.now)
		}
	}
	for i, c := range r.temps {
		if !r.silentSensors[i+1] {
			r.readings.Sensors[i] = rack.Measured(c, r.now)
		}
	}
	r.circuit(sum)
	if !r.sensorLost {
		r.readings.Current = rack.Measured(r.current, r.now)
		r.readings.Pack, r.readings.Bus = rack.Measured(sum+r.packError, r.now), rack.Measured(r.bus, r.now)
	}
	if !r.moduleLost {
		r.readings.Contacts = rack.Measured(rack.Contacts{Contactors: r.closed, Interlock: !r.doorOpen}, r.now)
	}
	if r.tamper != nil {
		r.tamper(r.readings)
	}
	r.Step(r.now, r.readings)
	r.events = append(r.events, r.Events()...)
}

func (r *rig) circuit(pack rack.Voltage) {
	d, c, w, j := r.Driven(), r.closed, r.welded, r.jammed
	r.closed = rack.Contactors{
		Minus:     d.Minus && !j.Minus || c.Minus && w.Minus,
		Precharge: d.Precharge && !j.Precharge || c.Precharge && w.Precharge,
		Plus:      d.Plus && !j.Plus || c.Plus && w.Plus,
	}
	r.current = 0
	switch limits := r.Limits(); {
	case r.closed.Minus && r.closed.Plus || !r.hardware.Contactors:
		r.bus, r.current = pack, r.load
		if !r.ignores {
			r.current = min(max(r.load, -limits.Discharge.Current), limits.Charge.Current)
		}
	case r.closed.Minus && r.closed.Precharge && r.shorted:
		r.bus = pack / 2
	case r.closed.Minus && r.closed.Precharge:
		r.bus += (pack - r.bus) / 4
	default:
		r.bus -= r.bus / 10
	}
}

func (r *rig) run(d time.Duration) {
	for end := r.now.Add(d); r.now < end; {
		r.step()
	}
}

// await steps until something holds, and returns how long that took.
func (r *rig) await(what string, deadline time.Duration, holds func() bool) time.Duration {
	r.t.Helper()
	start := r.now
	for !holds() {
		if r.now.Sub(start) >= deadline {
			r.t.Fatalf("not %s within %v: %s, %v, %+v", what, deadline, r.State(), r.Alarms(), r.Limits())
		}
		r.step()
	}
	return r.now.Sub(start)
}

func (r *rig) reach(s rack.State, deadline time.Duration) time.Duration {
	r.t.Helper()
	return r.await(string(s), deadline, func() bool { return r.State() == s })
}

func (r *rig) opens(deadline time.Duration) time.Duration {
	r.t.Helper()
	return r.await("open", deadline, func() bool { return r.closed == allOpen })
}

func (r *rig) alarm(code rack.Code) rack.Alarm {
	for _, a := range r.Alarms() {
		if a.Code == code {
			return a
		}
	}
	return rack.Alarm{}
}

func (r *rig) raises(code rack.Code, level rack.Level, deadline time.Duration) rack.Alarm {
	r.t.Helper()
	r.await(string(code)+" at "+level.String(), deadline, func() bool { return r.alarm(code).Level == level })
	return r.alarm(code)
}

// stays runs for a while, and fails if the state is ever another.
func (r *rig) stays(s rack.State, d time.Duration) {
	r.t.Helper()
	for end := r.now.Add(d); r.now < end; {
		if r.step(); r.State() != s {
			r.t.Fatalf("%s, not %s, at %v: %v", r.State(), s, r.now, r.Alarms())
		}
	}
}

func (r *rig) do(c rack.Command) {
	r.t.Helper()
	if err := r.Command(r.now, c, "test"); err != nil {
		r.t.Fatalf("%v", err)
	}
	r.events = append(r.events, r.Events()...)
}

func (r *rig) refuses(c rack.Command, because string) {
	r.t.Helper()
	state, driven, limits, revision := r.State(), r.Driven(), r.Limits(), r.Revision()
	err := r.Command(r.now, c, "test")
	var refused *rack.RefusedError
	if !errors.As(err, &refused) || !strings.Contains(refused.Reason, because) {
		r.t.Fatalf("%s in %s gave %v, want a refusal with %q", c, state, err, because)
	}
	events := r.Events()
	if r.State() != state || r.Driven() != driven || r.Limits() != limits || r.Revision() != revision ||
		len(events) != 1 || events[0].Refusal != refused.Reason {
		r.t.Fatalf("the refused %s changed something: %+v", c, events)
	}
}

func (r *rig) wantLimits(charge, discharge rack.Current) {
	r.t.Helper()
	if l := r.Limits(); l.Charge.Current != charge || l.Discharge.Current != discharge {
		r.t.Fatalf("limits %+v, want %v and %v", l, charge, discharge)
	}
}

func want[T comparable](t tester, what string, got, wanted T) {
	t.Helper()
	if got != wanted {
		t.Fatalf("%s is %+v, want %+v", what, got, wanted)
	}
}
