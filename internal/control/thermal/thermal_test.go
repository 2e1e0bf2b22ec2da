package thermal

import (
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

const step = 250 * time.Millisecond

// rig has ten sensors, of which the first may differ, and the inputs smoke, gas and door.
type rig struct {
	*Controller
	t            *testing.T
	now          rack.Instant
	readings     *rack.Readings
	state        rack.State
	first, other float64
	amps         rack.Current
	active       rack.InputSet
	blind, deaf  bool
}

const smoke, gas, door rack.InputSet = 1, 2, 4

func newRig(t *testing.T, celsius float64) *rig {
	s := DefaultSettings()
	s.Fan.Coil, s.Heater.Coil = rack.Some(3), rack.Some(4)
	if err := s.Validate(); err != nil {
		t.Fatal(err)
	}
	inputs := make([]rack.SafetyInput, 3)
	for i, name := range []string{"smoke", "gas", "door"} {
		inputs[i].SetDefaults(func(string) string { return name })
	}
	shape := rack.Topology{BMUs: 1, DeviceCells: []int{10}, DeviceSensors: 10}
	return &rig{
		Controller: New(s, inputs, 280*rack.AmpereHour), t: t, readings: rack.NewReadings(shape, rack.DefaultExpiry()),
		state: rack.Connected, first: celsius, other: celsius,
	}
}

func (r *rig) run(d time.Duration) *rig {
	for end := r.now.Add(d); r.now < end; r.now = r.now.Add(step) {
		for i := range r.readings.Sensors {
			r.readings.Sensors[i] = rack.Measured(rack.Of(r.other, rack.Degree), r.now)
		}
		r.readings.Sensors[0] = rack.Measured(rack.Of(r.first, rack.Degree), r.now)
		if r.blind {
			r.readings.Sensors[0].Status = rack.Unread
		}
		if !r.deaf {
			r.readings.Inputs = rack.Measured(r.active, r.now)
		}
		r.readings.Current = rack.Measured(r.amps*rack.Ampere, r.now)
		r.Step(r.now, r.readings, r.state)
	}
	return r
}

func (r *rig) want(when string, fan, heater bool) {
	r.t.Helper()
	if r.Fan() != fan || r.Heater() != heater {
		r.t.Errorf("%s, at %v and %v C: the fan is %t and the heater %t", when, r.first, r.other, r.Fan(), r.Heater())
	}
}

// The thresholds are those of Discover's AES cabinet.
func TestTheyStartAndStopWithHysteresis(t *testing.T) {
	r := newRig(t, 20)
	for _, c := range []struct {
		first, other float64
		amps         rack.Current
		fan, heater  bool
	}{
		{31.9, 29, 0, false, false}, {32.1, 25, 0, true, false}, {30.1, 25, 0, true, false}, {29.9, 25, 0, false, false},
		{30.1, 30.1, 0, true, false}, {28.1, 28.1, 0, true, false}, {27.9, 27.9, 0, false, false},
		{5.1, 11, 0, false, false}, {4.9, 15, 0, false, true}, {19.9, 26, 0, false, true}, {24.9, 24.9, 0, false, true},
		{20.1, 26, 0, false, false}, {-4, -4, -100, false, false}, {-10.1, 0, -100, false, true}, {25, 25, 0, false, false},
		{9.9, 9.9, 50, false, true},
	} {
		r.first, r.other, r.amps = c.first, c.other, c.amps
		r.run(2*time.Minute).want("in turn", c.fan, c.heater)
	}
}

func TestTheyKeepTheirLeastTimes(t *testing.T) {
	r := newRig(t, 33).run(step)
	r.first, r.other = 26, 26
	r.run(59*time.Second).want("before its least run", true, false)
	r.run(2*time.Second).want("after it", false, false)
	r.first = 33
	r.run(57*time.Second).want("before its least rest", false, false)
	r.run(3*time.Second).want("after it", true, false)
}

func TestSafetyOverrulesTheLeastTimes(t *testing.T) {
	for name, c := range map[string]struct {
		happen      func(*rig)
		fan, heater bool
	}{
		"a door":           {func(r *rig) { r.active = door }, false, true},
		"a trip":           {func(r *rig) { r.state = rack.Tripped }, false, true},
		"smoke":            {func(r *rig) { r.active = smoke }, false, false},
		"gas":              {func(r *rig) { r.active = gas }, true, false},
		"gas and smoke":    {func(r *rig) { r.active = gas | smoke }, false, false},
		"a hot spot":       {func(r *rig) { r.first = 35 }, true, false},
		"a missing sensor": {func(r *rig) { r.blind = true }, false, false},
		"unread inputs":    {func(r *rig) { r.deaf = true }, false, false},
		"a lockout":        {func(r *rig) { r.state = rack.LockedOut }, false, false},
		"sleep":            {func(r *rig) { r.state = rack.Asleep }, false, false},
	} {
		r := newRig(t, 0).run(2 * time.Second)
		r.want("before "+name, false, true)
		c.happen(r)
		r.run(Period+step).want("after "+name, c.fan, c.heater)
	}
}

func TestTheFanRunsWhileTheRackIsBlindButNotWhileItSleeps(t *testing.T) {
	r := newRig(t, 20).run(time.Second)
	r.blind, r.state = true, rack.Asleep
	r.run(time.Hour).want("asleep", false, false)
	r.state = rack.Starting
	r.run(25*time.Second).want("waking", false, false)
	r.run(10*time.Second).want("blind", true, false)
}

func TestWhatRunsWithoutEffectIsReported(t *testing.T) {
	for name, c := range map[string]struct {
		celsius, perHour float64
		amps             rack.Current
		cooling, heating bool
	}{
		"warm at rest":        {34, 0, 0, true, false},
		"cooling slowly":      {39, -2, 0, false, false},
		"warm under load":     {34, 2, 140, false, false},
		"too warm under load": {41, 2, 140, true, false},
		"cold":                {0, -1, 0, false, true},
		"warming slowly":      {0, 2, 0, false, false},
	} {
		r := newRig(t, c.celsius)
		r.amps = c.amps
		for minute := range 60 {
			r.first = c.celsius + c.perHour*float64(minute)/60
			r.other = r.first
			r.run(time.Minute)
			due := minute >= 30
			if (r.CoolingFailure() != "") != (due && c.cooling) || (r.HeatingFailure() != "") != (due && c.heating) {
				t.Fatalf("%s, in minute %d: %q and %q", name, minute, r.CoolingFailure(), r.HeatingFailure())
			}
		}
	}
}

func TestAStepAllocatesNothing(t *testing.T) {
	r := newRig(t, 35)
	if n := testing.AllocsPerRun(10, func() { r.run(2 * Period) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
