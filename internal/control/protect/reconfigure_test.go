package protect_test

import (
	"reflect"
	"testing"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
)

func (r *rig) reconfigure(change func(*protect.Settings)) {
	r.t.Helper()
	change(&r.settings)
	if err := r.settings.Validate(); err != nil {
		r.t.Fatalf("%v", err)
	}
	r.Reconfigure(r.settings)
}

func TestNewThresholdsHoldAndKeepTheLatch(t *testing.T) {
	r := connected(t)
	fill(r.temps, 40*deg)
	r.Waive(rack.TemperatureRise, true)
	r.volts[4] = 3640 * mV
	r.stays(rack.Connected, 3*sec)
	r.reconfigure(func(s *protect.Settings) { s.Alarms.CellOvervoltage.Trip.At.Value = 3630 * mV })
	want(t, "the threshold", r.raises(rack.CellOvervoltage, rack.Trip, 2*sec).Threshold, 3.63)
	r.reconfigure(func(s *protect.Settings) { s.Alarms.CellOvervoltage.Trip.At.Value = 3650 * mV })
	r.volts[4] = 3300 * mV
	r.stays(rack.Tripped, 5*sec)
	want(t, "latched", r.alarm(rack.CellOvervoltage).Latched, true)
}

func TestReconfiguringAtEveryStepDelaysNoTrip(t *testing.T) {
	for name, cause := range map[string]func(*rig){
		"a cell":        func(r *rig) { r.volts[4] = 3700 * mV },
		"an overload":   func(r *rig) { r.load, r.ignores = -250*amp, true },
		"a lost sensor": func(r *rig) { r.sensorLost = true },
	} {
		left, reloaded := connected(t), connected(t)
		cause(left)
		cause(reloaded)
		usual := left.reach(rack.Tripped, 60*sec)
		want(t, "the time to trip on "+name, reloaded.await("a trip", 60*sec, func() bool {
			reloaded.reconfigure(func(s *protect.Settings) { s.Drain.After += sec })
			return reloaded.State() == rack.Tripped
		}), usual)
	}
}

func TestALowerRatingLeavesTheInverterItsTime(t *testing.T) {
	for _, follows := range []bool{true, false} {
		r := connected(t)
		r.load = -140 * amp
		r.run(30 * sec)
		r.ignores = true
		r.reconfigure(func(s *protect.Settings) { s.MaxDischarge = 14 * amp })
		r.step()
		want(t, "the limit", r.Limits().Discharge.Current, 14*amp)
		r.stays(rack.Connected, r.settings.Alarms.InverterDelay-protect.Period)
		if r.ignores = !follows; follows {
			r.stays(rack.Connected, 30*sec)
		} else {
			want(t, "by the new rating", r.raises(rack.Overcurrent, rack.Trip, 2*sec).Threshold > -30, true)
		}
	}
}

// raiseEveryNumber adds to each of a struct's numbers.
func raiseEveryNumber(v reflect.Value) {
	switch {
	case v.CanInt():
		v.SetInt(v.Int() + 1000)
	case v.CanFloat():
		v.SetFloat(v.Float() + 1)
	case v.Kind() == reflect.Struct:
		for i := range v.NumField() {
			raiseEveryNumber(v.Field(i))
		}
	}
}

func TestReconfigureRenewsEveryCopyOfTheSettings(t *testing.T) {
	before, hardware := protect.DefaultSettings("", 0), complete
	hardware.Inputs = []rack.SafetyInput{{Name: "smoke", Level: rack.Trip}}
	after := before
	raiseEveryNumber(reflect.ValueOf(&after).Elem())
	after.Capacity = before.Capacity
	p := protect.New(before, oneBMU, hardware, protect.Saved{})
	p.Reconfigure(after)
	if !reflect.DeepEqual(p, protect.New(after, oneBMU, hardware, protect.Saved{})) {
		t.Error("New keeps something of the settings that recompile does not renew")
	}
}
