package thermal

import (
	"errors"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

const degree = rack.Degree

// changed gives the rig a new controller, with other settings.
func (r *rig) changed(change func(*Settings)) *rig {
	s := r.settings
	change(&s)
	r.Controller = New(s, r.inputs, 280*rack.AmpereHour)
	return r
}

func TestSettingsAreTakenUpToTheirLimitsAndRefusedByNameBeyond(t *testing.T) {
	for i, c := range []struct {
		refused string
		change  func(*Settings)
	}{
		{"fan.stop", func(s *Settings) { s.Fan.Stop.Mean = s.Fan.Start.Mean }},
		{"fan.stop", func(s *Settings) { s.Fan.Stop.Extreme = s.Fan.Start.Extreme }},
		{"heater.stop", func(s *Settings) { s.Heater.Start.Extreme = 20 * degree }},
		{"heater.stop", func(s *Settings) { s.Heater.StartDischarging.Mean = 25 * degree }},
		{"heater.stop", func(s *Settings) { s.Heater.Stop.Mean = 29 * degree }},
		{"", func(s *Settings) { s.Heater.Stop.Mean = 28 * degree }},
		{"", func(s *Settings) { s.Heater.Stop.Mean, s.Fan.Coil.Valid = 29*degree, false }},
		{"heater.cut_out", func(s *Settings) { s.Heater.CutOut = 25 * degree }},
		{"heater.cut_out", func(s *Settings) { s.Heater.CutOut = 61 * degree }},
		{"", func(s *Settings) { s.Heater.CutOut = 60 * degree }},
		{"fan.blind", func(s *Settings) { s.Fan.Blind = -time.Second }},
		{"fan.blind", func(s *Settings) { s.Fan.Blind = 61 * time.Minute }},
		{"fan.min_run", func(s *Settings) { s.Fan.MinRun = -time.Second }},
		{"heater.min_run", func(s *Settings) { s.Heater.MinRun = 61 * time.Minute }},
		{"fan.min_rest", func(s *Settings) { s.Fan.MinRest = -time.Second }},
		{"heater.min_rest", func(s *Settings) { s.Heater.MinRest = 61 * time.Minute }},
		{"fan.must_work_in", func(s *Settings) { s.Fan.MustWorkIn = 59 * time.Second }},
		{"heater.must_work_in", func(s *Settings) { s.Heater.MustWorkIn = 25 * time.Hour }},
		{"fan.must_move_by", func(s *Settings) { s.Fan.MustMoveBy = 0 }},
		{"heater.must_move_by", func(s *Settings) { s.Heater.MustMoveBy = 21 * degree }},
		{"", func(s *Settings) { s.Fan.Blind, s.Fan.MinRun, s.Fan.MinRest, s.Fan.MustWorkIn = 0, 0, 0, time.Minute }},
		{"", func(s *Settings) { s.Fan.Blind, s.Fan.MinRun, s.Fan.MinRest = time.Hour, time.Hour, time.Hour }},
		{"", func(s *Settings) { s.Fan.MustWorkIn, s.Fan.MustMoveBy = 24*time.Hour, 20*degree }},
	} {
		s, refused := newRig(t, 20).settings, ""
		c.change(&s)
		if bad, ok := errors.AsType[*rack.SettingError](s.Validate()); ok {
			refused = bad.Key
		}
		if refused != c.refused {
			t.Errorf("case %d: %q is refused, want %q", i+1, refused, c.refused)
		}
	}
}

func TestNeitherStartsAtItsThresholdItself(t *testing.T) {
	for _, c := range []struct{ first, other float64 }{{30, 30}, {32, 25}, {10, 10}, {5, 15}} {
		r := newRig(t, c.other)
		r.first = c.first
		r.run(2*time.Second).want("at the threshold", false, false)
	}
}

func TestTheHottestAndTheColdestMayBeAnySensor(t *testing.T) {
	r := newRig(t, 32.5)
	r.first = 0 // which brings the mean below 30 C
	r.run(step).want("with the others hot", true, false)
	r = newRig(t, 4)
	r.first = 20
	r.changed(func(s *Settings) { s.Heater.Start.Mean = 0 }).run(step).want("with the others cold", false, true)
}

func TestABrokenOrMaskedSensorIsLeftOut(t *testing.T) {
	for _, status := range []rack.Status{rack.Faulty, rack.Masked} {
		r := newRig(t, 0).run(step)
		r.readings.Sensors[3] = rack.Reading[rack.Temperature]{Value: 150 * degree, Status: status}
		r.readings.Inputs.At = rack.Instant(Period)
		r.Step(rack.Instant(Period), r.readings, r.state)
		r.want("with one sensor out", false, true)
	}
}

func TestARackWithoutAFanIsStillHeatedUpToTheCutOut(t *testing.T) {
	r := newRig(t, 0).changed(func(s *Settings) { s.Fan.Coil.Valid = false })
	r.first = 34.9
	r.run(2*time.Second).want("below the cut-out", false, true)
	r.first = 35
	r.run(Period).want("at the cut-out", false, false)
}

func TestARunningFanStops(t *testing.T) {
	r := newRig(t, 35).run(time.Second)
	r.active = smoke
	r.run(step).want("at once on smoke", false, false)

	r = newRig(t, 35).run(time.Second)
	r.state = rack.Asleep
	r.run(time.Minute).want("in its own time when the rack sleeps", false, false)
}

func TestRunAndRestHaveTheirOwnLeastTimes(t *testing.T) {
	r := newRig(t, 33).changed(func(s *Settings) { s.Fan.MinRun, s.Fan.MinRest = 10*time.Second, 100*time.Second }).run(step)
	r.first, r.other = 26, 26
	r.run(10*time.Second-step).want("just short of its run", true, false)
	r.run(step).want("after its run", false, false)
	r.first = 33
	r.run(100*time.Second-step).want("just short of its rest", false, false)
	r.run(step).want("after its rest", true, false)
}

func TestTheFanWaitsTheWholeBlindTime(t *testing.T) {
	r := newRig(t, 20).run(Period)
	r.blind = true
	r.run(30*time.Second+step).want("after 30 s", false, false)
	r.run(step).want("just after that", true, false)
}

func TestASensorsOffsetIsNoDischarge(t *testing.T) {
	for amps, heater := range map[rack.Current]bool{-14: true, -15: false} {
		r := newRig(t, 0)
		r.amps = amps
		r.run(step).want("around 0.05C", false, heater)
	}
}

func TestAFanIsJudgedByTheHottestSensor(t *testing.T) {
	for name, c := range map[string]struct {
		course []float64 // one temperature for each 20 s
		amps   rack.Current
		failed bool
	}{
		"warm under discharge":              {[]float64{34, 34, 34, 34}, -140, false},
		"warm at a trickle":                 {[]float64{34, 34, 34, 34}, 14, true},
		"just too warm under load":          {[]float64{40, 40, 40, 40}, 140, true},
		"too warm, until the load is mild":  {[]float64{41, 41, 41, 41, 39}, 140, false},
		"cooling by just enough":            {[]float64{35, 35, 34.5, 34.5}, 0, false},
		"cooling from a peak":               {[]float64{34, 36, 35, 35}, 0, false},
		"back where it was before the load": {[]float64{39, 41, 41, 41}, 140, true},
	} {
		r := newRig(t, 0).changed(func(s *Settings) { s.Fan.MustWorkIn = time.Minute })
		r.amps = c.amps
		for _, celsius := range c.course {
			r.first, r.other = celsius, celsius
			r.run(20 * time.Second)
		}
		if failed := r.CoolingFailure() != ""; failed != c.failed {
			t.Errorf("%s: %q", name, r.CoolingFailure())
		}
		r.active = smoke
		if r.run(step); r.CoolingFailure() != "" {
			t.Errorf("%s: a fan that has stopped is still reported", name)
		}
	}
}
