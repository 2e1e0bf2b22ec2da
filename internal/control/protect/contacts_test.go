package protect_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
)

func TestCurrentThroughOpenContactors(t *testing.T) {
	for name, c := range map[string]struct {
		milliamps rack.Current
		busShare  float64
		// weld and sensor are the levels of contactor-fault and current-implausible.
		weld, sensor rack.Level
	}{
		"an offset":             {5500, 1, 0, 0},
		"a weld":                {-5600, 1, rack.Lockout, 0},
		"a weld with some drop": {50_000, 0.981, rack.Lockout, 0},
		"a bus that is apart":   {50_000, 0.979, 0, rack.Trip},
		"a bus that is higher":  {50_000, 1.021, 0, rack.Trip},
	} {
		r := newRig(t, manual, fiveMonitors)
		r.Waive(rack.CurrentImplausible, false)
		r.tamper = func(in *rack.Readings) {
			in.Current.Value, in.Bus.Value = c.milliamps*rack.Milliampere, rack.Of(c.busShare, in.Pack.Value)
		}
		r.run(3 * sec)
		want(t, "the level within 3 s of "+name, r.worst(rack.ContactorFault), 0)
		r.run(3 * sec)
		want(t, "the levels after "+name, [2]rack.Level{r.worst(rack.ContactorFault), r.worst(rack.CurrentImplausible)},
			[2]rack.Level{c.weld, c.sensor})
		if c.busShare = 1; c.sensor != 0 {
			r.run(4 * sec)
			want(t, "a weld by the word of a sensor that is found wrong", r.worst(rack.ContactorFault), 0)
		}
	}
}

func TestWhileCurrentFlowsThroughOpenContactorsNothingClosesOrSleeps(t *testing.T) {
	for name, end := range map[string]func(*rack.Readings){
		"it stops":               func(*rack.Readings) {},
		"the bus shows them off": func(in *rack.Readings) { in.Current.Value = 50 * amp },
	} {
		r := newRig(t, manual, fiveMonitors)
		r.tamper = func(in *rack.Readings) { in.Current.Value, in.Bus = 50*amp, in.Pack }
		r.run(sec)
		r.refuses(rack.Sleep, "current flows")
		r.do(rack.Connect)
		r.stays(rack.Standby, sec)
		r.tamper = end
		want(t, "the wait once "+name, r.reach(rack.Precharge, sec), protect.Period)
	}
}

// The pack input reads 171.6 V. The bus input differs by a share, and by a drop while current flows.
func TestTheDropAcrossClosedContacts(t *testing.T) {
	for name, c := range map[string]struct {
		gainError, drop float64
		load            rack.Current
		level           rack.Level
	}{
		"sound contacts":                     {0, 1.4, -100, 0},
		"warm ones":                          {0, 1.6, -100, rack.Notify},
		"burnt ones":                         {0, 3.1, -100, rack.Trip},
		"burnt ones in a charge":             {0, -3.1, 100, rack.Trip},
		"an input that reads low":            {-0.009, 1.4, -100, 0},
		"one that reads high, hiding a drop": {0.009, 3.1, -100, rack.Trip},
		"a difference at rest":               {0, 3.1, 0, 0},
		"a blown fuse":                       {0, 4.8, 0, rack.Trip},
		"a little more than a sensor's zero": {0, 3.1, -1, rack.Trip},
	} {
		r, drop := newRig(t), 0.0
		r.tamper = func(in *rack.Readings) { in.Bus.Value += rack.Of(c.gainError, in.Bus.Value) - rack.Of(drop, rack.Volt) }
		r.reach(rack.Connected, 6*sec)
		r.load, drop = c.load*amp, c.drop
		r.run(11 * sec)
		want(t, "the level of "+name, r.worst(rack.ContactorFault), c.level)
	}
}

func TestTwiceTheDropTripsInHalfTheTimeAndNoLess(t *testing.T) {
	for volts, took := range map[rack.Voltage]time.Duration{
		3001: 5050 * ms, 4500: 3400 * ms, 6000: 2550 * ms, 60_000: 2550 * ms,
	} {
		r := connected(t)
		r.load, r.tamper = -100*amp, func(in *rack.Readings) { in.Bus.Value -= volts * mV }
		want(t, fmt.Sprint("the time to trip at ", volts*mV), r.reach(rack.Tripped, 6*sec), took)
	}
}

func TestADifferenceBetweenTheInputsIsFollowedAtRestOnly(t *testing.T) {
	r, difference := connected(t), rack.Voltage(0)
	r.tamper = func(in *rack.Readings) { in.Bus.Value -= difference }
	difference = 1600 * mV
	r.run(10 * sec)
	r.load = -100 * amp
	r.run(11 * sec)
	want(t, "the level once it is learnt", r.worst(rack.ContactorFault), 0)
	r.load, difference = 0, 0
	r.run(100 * ms)
	r.load, difference = -100*amp, 3200*mV
	r.raises(rack.ContactorFault, rack.Notify, 11*sec)
}

func TestARackThatHasNeverRestedAllowsAQuarterPercentForItsInputs(t *testing.T) {
	for drop, level := range map[rack.Voltage]rack.Level{1900 * mV: 0, 1950 * mV: rack.Notify} {
		r := newRig(t)
		r.load, r.ignores = -100*amp, true
		r.tamper = func(in *rack.Readings) {
			if r.closed.Plus {
				in.Bus.Value -= drop
			}
		}
		r.run(13 * sec)
		want(t, "the level at "+drop.String(), r.worst(rack.ContactorFault), level)
	}
}

func TestAWarmContactDoesNotHideALostIOModule(t *testing.T) {
	r := connected(t)
	r.load, r.ignores, r.tamper = -100*amp, true, func(in *rack.Readings) { in.Bus.Value -= 2 * rack.Volt }
	r.raises(rack.ContactorFault, rack.Notify, 11*sec)
	r.moduleLost = true
	r.reach(rack.Tripped, 3*sec)
}

// full returns a rack whose charge limit is zero, and whose sensor has had an offset since before it closed.
func full(t *testing.T, offset rack.Current, options ...option) *rig {
	t.Helper()
	r := newRig(t, append(options, manual, fiveMonitors)...)
	r.volts[0], r.ignores = 3590*mV, true
	r.tamper = func(in *rack.Readings) { in.Current.Value += offset }
	r.run(sec)
	r.do(rack.Connect)
	r.reach(rack.Connected, 2*sec)
	return r
}

func TestATrickleAgainstALimitOfZeroIsCounted(t *testing.T) {
	// 2 mAh is 3.6 s of 2 A.
	little := with(func(s *protect.Settings) { s.Alarms.ZeroLimitCharge.Value = 2 * rack.MilliampereHour })
	for name, c := range map[string]struct {
		offset, load rack.Current
		took         time.Duration
	}{
		"a trickle charger":             {0, 2010, 3600 * ms},
		"one that an offset hides":      {-2000, 2010, 3600 * ms},
		"an offset alone":               {2000, 0, 0},
		"the least that is told from 0": {0, 280, 0},
		"a discharge, which is allowed": {0, -2010, 0},
	} {
		r := full(t, c.offset*rack.Milliampere, little)
		if r.load = c.load * rack.Milliampere; c.took == 0 {
			r.stays(rack.Connected, 30*sec)
			continue
		}
		want(t, "the time to trip on "+name, r.reach(rack.Tripped, 10*sec), c.took)
		r.wantDetail(name, rack.LimitIgnored, "against a limit of zero")
	}
}

func TestTheCountOfATrickleRunsBackAndEndsWithAnOpening(t *testing.T) {
	r := full(t, 0, with(func(s *protect.Settings) { s.Alarms.ZeroLimitCharge.Value = 2 * rack.MilliampereHour }))
	trickle := func() {
		r.load = 2 * amp
		r.stays(rack.Connected, 3*sec)
		r.load = 0
	}
	trickle()
	r.run(20 * sec)
	trickle()
	r.do(rack.Disconnect)
	r.reach(rack.Standby, sec)
	r.do(rack.Connect)
	r.reach(rack.Connected, 2*sec)
	trickle()
}

func TestAnInverterMayExceedItsLimitByTwoPercent(t *testing.T) {
	for milliamps, state := range map[rack.Current]rack.State{145_500: rack.Connected, -145_600: rack.Tripped} {
		r := connected(t, fiveMonitors)
		r.load, r.ignores = milliamps*rack.Milliampere, true
		r.run(6 * sec)
		want(t, "the state at "+r.load.String(), r.State(), state)
	}
}

func TestAnInverterMayBeLateAgainAndAgain(t *testing.T) {
	for late, state := range map[time.Duration]rack.State{3500 * ms: rack.Connected, 5100 * ms: rack.Tripped} {
		r := connected(t, fiveMonitors, with(func(s *protect.Settings) { s.Limits.Hold, s.Limits.Rise = 0, sec }))
		r.ignores = true
		for range 3 {
			r.load, r.volts[0] = 100*amp, 3560*mV // which allows 35 A
			r.run(late)
			r.load, r.volts[0] = 0, 3300*mV
			r.run(1500 * ms)
		}
		want(t, fmt.Sprint("the state when ", late, " late"), r.State(), state)
	}
}

func TestACurrentBeyondTheSensorsRangeLocksOutAndWaitsForTheFuse(t *testing.T) {
	r := connected(t, fiveMonitors)
	r.readings.Faults.Raise(rack.Overcurrent, rack.Place{}, "")
	r.readings.Faults.Raise(rack.CurrentSensorFault, rack.Place{}, "")
	r.tamper = func(in *rack.Readings) { in.Current.Status = rack.Faulty }
	want(t, "the time to lock out", r.reach(rack.LockedOut, sec), protect.Period)
	want(t, "the time to open", r.opens(4*sec), 3050*ms)
	want(t, "the levels", [2]rack.Level{r.worst(rack.ShortCircuit), r.worst(rack.CurrentSensorFault)}, [2]rack.Level{rack.Lockout, 0})
}

func TestTheWaitBeforeOpeningGoesByTheCurrent(t *testing.T) {
	for name, c := range map[string]struct {
		milliamps  rack.Current
		sensorLost bool
		wait       time.Duration
	}{
		"next to none":                 {5600, false, 100 * ms},
		"all that they can break":      {750_000, false, 1050 * ms},
		"more":                         {-751_000, false, 3050 * ms},
		"half of that, when last seen": {375_000, true, 1050 * ms},
		"more, when last seen":         {-376_000, true, 3050 * ms},
	} {
		r := connected(t, fiveMonitors)
		r.load, r.ignores, r.doorOpen = c.milliamps*rack.Milliampere, true, true
		r.reach(rack.Tripped, sec)
		r.sensorLost = c.sensorLost
		want(t, "the wait with "+name, r.opens(4*sec).Round(500*ms), c.wait.Round(500*ms))
	}
}

func TestATrickleIsNotCountedWhereAnIgnoredLimitDoesNotTrip(t *testing.T) {
	r := full(t, 0, with(func(s *protect.Settings) {
		s.Alarms.ZeroLimitCharge.Value, s.Alarms.LimitIgnored.Trip.At.On = rack.MilliampereHour, false
	}))
	r.load = 2 * amp
	r.stays(rack.Connected, 5*sec)
}

func TestAShortPauseDoesNotWipeOutTheCountOfATrickle(t *testing.T) {
	r := full(t, 0, with(func(s *protect.Settings) { s.Alarms.ZeroLimitCharge.Value = 2 * rack.MilliampereHour }))
	r.load = 2 * amp
	r.run(3 * sec)
	r.load = 0
	r.run(sec)
	r.load = 2 * amp
	r.reach(rack.Tripped, sec)
}

func TestCurrentIsAWeldOnlyWhileTheFeedbackShowsTheContactorsOpen(t *testing.T) {
	r := newRig(t, manual, fiveMonitors)
	r.tamper = func(in *rack.Readings) { in.Current.Value, in.Bus = 50*amp, in.Pack }
	r.Waive(rack.ContactorFault, true)
	r.run(2 * sec)
	r.moduleLost = true
	r.run(10 * sec)
	r.moduleLost = false
	r.Waive(rack.ContactorFault, false)
	r.stays(rack.Standby, 2*sec)
	r.reach(rack.LockedOut, 2*sec)
}
