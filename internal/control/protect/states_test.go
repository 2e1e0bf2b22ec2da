package protect_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
)

func TestConnectingSequence(t *testing.T) {
	r := newRig(t, manual)
	want(t, "the first state", r.State(), rack.Starting)
	r.refuses(rack.Connect, "data is missing")
	r.stays(rack.Standby, sec)
	r.do(rack.Connect)
	r.refuses(rack.Connect, "already")
	var sequence []rack.Contactors
	for r.State() == rack.Precharge {
		r.wantLimits(0, 0)
		if sequence = append(sequence, r.Driven()); r.Driven().Plus && r.bus < 171600*mV*98/100 {
			t.Fatalf("plus is closed onto %v", r.bus)
		}
		r.step()
	}
	if !slices.Equal(slices.Compact(sequence), []rack.Contactors{
		{Minus: true}, {Minus: true, Precharge: true}, {Minus: true, Precharge: true, Plus: true}, mains,
	}) {
		t.Errorf("the sequence was %v", sequence)
	}
	want(t, "the state", r.State(), rack.Connected)
	r.wantLimits(140*amp, 140*amp)
	want(t, "the command's event", r.events[1], rack.Event{
		Kind: rack.Commanded, At: rack.Instant(sec), State: rack.Precharge, Command: rack.Connect, Source: "test",
	})
}

func TestContactorsOpenOnceTheCurrentHasFallen(t *testing.T) {
	for ignores, wait := range map[bool]time.Duration{false: 50 * ms, true: 5 * sec} {
		r := connected(t)
		r.load, r.ignores = -120*amp, ignores
		r.run(sec)
		r.do(rack.Disconnect)
		r.wantLimits(0, 0)
		want(t, "the wait", r.await("driven open", 6*sec, func() bool { return r.Driven() == allOpen }), wait)
		want(t, "under load", r.current != 0, ignores)
		want(t, "the state before the feedback", r.State(), rack.Connected)
		r.stays(rack.Standby, 10*sec)
	}
}

func TestATripLatchesUntilAReset(t *testing.T) {
	r := connected(t)
	r.refuses(rack.Reset, "has not tripped")
	r.refuses(rack.Recover, "has not tripped")
	r.volts[4] = 3700 * mV
	r.reach(rack.Tripped, sec)
	r.stays(rack.Tripped, sec)
	r.refuses(rack.Reset, "cell-overvoltage at cell 5")
	r.refuses(rack.Connect, "reset it first")
	r.refuses(rack.Unlock, "not locked out")
	r.volts[4] = 3620 * mV
	r.step()
	r.refuses(rack.Reset, "3.7 V against 3.65 V")

	r.volts[4] = 3300 * mV
	r.stays(rack.Tripped, time.Minute)
	want(t, "the contactors", r.closed, allOpen)
	want(t, "latched", r.alarm(rack.CellOvervoltage).Latched, true)

	r.do(rack.Reset)
	want(t, "the count of alarms", len(r.Alarms()), 0)
	r.reach(rack.Connected, 2*sec)
}

func TestACauseThatCannotBeSeenHasNotGone(t *testing.T) {
	r := connected(t)
	r.volts[4] = 3950 * mV
	r.reach(rack.LockedOut, sec)
	r.silentCells[5] = true
	r.run(600 * ms)
	r.refuses(rack.Unlock, "data is missing")
}

func TestAResetReconnectsOnlyIfThatIsWanted(t *testing.T) {
	held, unasked := connected(t), newRig(t, manual)
	unasked.step()
	unasked.do(rack.Connect)
	unasked.reach(rack.Connected, 2*sec)
	for _, r := range []*rig{held, unasked} {
		r.doorOpen = true
		r.run(sec)
		if r.doorOpen = false; r == held {
			r.do(rack.Disconnect)
		}
		r.step()
		r.do(rack.Reset)
		r.stays(rack.Standby, 5*sec)
		r.do(rack.Connect)
		r.reach(rack.Connected, 2*sec)
	}
}

func TestAFaultDuringPrechargeEndsItForGood(t *testing.T) {
	r := newRig(t)
	r.await("precharging", sec, func() bool { return r.closed.Precharge })
	r.doorOpen = true
	r.run(100 * ms)
	r.doorOpen = false
	for range 200 {
		want(t, "the coils", r.Driven(), allOpen)
		r.step()
	}
	want(t, "the state", r.State(), rack.Tripped)
}

func TestARackOutsideItsLimitsNeverBeginsToClose(t *testing.T) {
	r := newRig(t)
	r.temps[0] = 70 * deg
	for range 40 {
		r.step()
		want(t, "the coils", r.Driven(), allOpen)
	}
	want(t, "the state", r.State(), rack.Tripped)
}

func TestAFailedPrechargeLetsItsResistorCool(t *testing.T) {
	for _, coolDown := range []time.Duration{10 * sec, 0} {
		r := newRig(t, with(func(s *protect.Settings) { s.Connecting.CoolDown = coolDown }))
		r.shorted = true
		r.await("tripped", 5200*ms, func() bool {
			want(t, "plus", r.Driven().Plus, false)
			return r.alarm(rack.PrechargeFailed).Level == rack.Trip
		})
		r.shorted = false
		r.refuses(rack.Reset, "has to cool")
		r.stays(rack.Tripped, coolDown+protect.Period)
		r.do(rack.Reset)
		r.reach(rack.Connected, 2*sec)
	}
}

func TestADeadVoltageInputIsNoPrecharge(t *testing.T) {
	r := newRig(t)
	r.shorted, r.packError = true, -171600*mV/2 // both inputs read the same wrong voltage
	for range 200 {
		r.step()
		want(t, "plus", r.Driven().Plus, false)
	}
}

func TestWithoutASensorTheSequenceIsTimed(t *testing.T) {
	r := newRig(t, fitted(protect.Hardware{Contactors: true}))
	r.sensorLost = true
	if took := r.reach(rack.Connected, 6*sec); took < 5*sec {
		t.Errorf("connected after %v", took)
	}
	r.do(rack.Disconnect)
	want(t, "the wait", r.opens(6*sec), 5050*ms)
}

func TestContactorFaults(t *testing.T) {
	for name, one := range map[string]rack.Contactors{"minus": {Minus: true}, "precharge": {Precharge: true}, "plus": {Plus: true}} {
		says := func(r *rig, phrase string, deadline time.Duration) {
			t.Helper()
			level := rack.Trip
			if phrase == "is closed though" {
				level = rack.Lockout
			}
			if a := r.raises(rack.ContactorFault, level, deadline); !strings.Contains(a.Detail, name+" contactor "+phrase) {
				t.Fatalf("%v, want %s", a, phrase)
			}
		}
		r := newRig(t)
		r.jammed = one
		says(r, "did not close", 2*sec)
		r.opens(100 * ms)

		r = newRig(t)
		r.welded = one
		if r.run(2 * sec); name != "precharge" {
			r.stays(rack.Connected, 5*sec)
			r.do(rack.Disconnect)
		}
		says(r, "is closed though", 700*ms)
		r.run(sec)
		r.refuses(rack.Unlock, "weld")
		r.refuses(rack.Sleep, "")
		r.saved = protect.Saved{}
		r.boot() // a weld is also found at the start
		says(r, "is closed though", 600*ms)
		want(t, "the coils", r.Driven(), allOpen)
		r.welded = allOpen
		r.step()
		r.refuses(rack.Reset, "locked out")
		r.do(rack.Unlock)
		r.reach(rack.Connected, 2*sec)

		if name != "precharge" {
			r.jammed = one
			says(r, "opened by itself", 50*ms)
			want(t, "the coils", r.Driven(), allOpen)
		}
	}
}

func TestContactorsLeftClosedByAKilledProgramAreNoWeld(t *testing.T) {
	r := connected(t)
	r.restart()
	r.welded = mains
	r.run(200 * ms)
	want(t, "the coils", r.Driven(), allOpen)
	r.welded = allOpen
	r.reach(rack.Connected, 2*sec)
}

func TestMissingDataDoesNotLatchWhileStarting(t *testing.T) {
	r := newRig(t)
	r.silentCells[1], r.silentSensors[1], r.sensorLost, r.moduleLost = true, true, true, true
	r.stays(rack.Starting, 4*sec)
	want(t, "the count of early alarms", len(r.Alarms()), 0)
	r.readings.Faults.Raise(rack.LinkLost, rack.Place{}, "no such port")
	r.stays(rack.Starting, time.Minute)
	want(t, "the count of alarms", len(r.Alarms()), 5)
	want(t, "the worst level", r.Alarms()[0].Level, rack.Notify)

	r.silentCells[1], r.silentSensors[1], r.sensorLost, r.moduleLost = false, false, false, false
	r.stays(rack.Starting, sec)
	want(t, "the revision", r.Revision(), 0)
	r.readings.Faults.ClearAll(rack.LinkLost)
	r.reach(rack.Connected, 2*sec)
}

func TestSleepAndWake(t *testing.T) {
	r := connected(t)
	r.refuses(rack.Wake, "not asleep")
	r.refuses(rack.Sleep, "disconnect the rack first")
	r.do(rack.Disconnect)
	r.reach(rack.Standby, sec)
	r.do(rack.Sleep)
	r.silentCells[1], r.silentSensors[1] = true, true
	r.do(rack.Wake)
	r.step()
	r.stays(rack.Starting, 200*ms) // readings from before the sleep do not count

	r.do(rack.Sleep)
	r.readings.Phase = rack.Sleeping
	r.stays(rack.Asleep, time.Minute)
	want(t, "the count of alarms", len(r.Alarms()), 0)
	r.wantLimits(0, 0)
	r.refuses(rack.Connect, "wake it first")

	r.do(rack.Wake)
	r.readings.Phase = rack.BringingUp
	r.stays(rack.Starting, 20*sec)
	r.silentCells[1], r.silentSensors[1], r.readings.Phase = false, false, rack.Polling
	r.stays(rack.Standby, sec)
	r.do(rack.Connect)
	r.reach(rack.Connected, 2*sec)
}

func TestAnEmptyRackSleepsWithItsTrip(t *testing.T) {
	r := emptied(t)
	r.do(rack.Sleep)
	r.stays(rack.Asleep, sec)
	r.do(rack.Wake)
	r.stays(rack.Tripped, sec)
}

func TestAMonitorSaysSo(t *testing.T) {
	r := newRig(t, fitted(protect.Hardware{}))
	r.sensorLost, r.moduleLost = true, true
	r.stays(rack.Standby, 10*sec)
	want(t, "MonitorOnly", r.MonitorOnly(), true)
	want(t, "the count of alarms", len(r.Alarms()), 0)
	r.wantLimits(140*amp, 140*amp)
	r.refuses(rack.Connect, "only monitored")
	r.refuses(rack.Disconnect, "only monitored")
	r.refuses(rack.Sleep, "cannot put its monitors to sleep")
	r.refuses("explode", "no such command")

	r.volts[0] = 2400 * mV
	r.reach(rack.Tripped, 150*ms)
	r.wantLimits(0, 0)
	r.do(rack.Recover)
	r.wantLimits(14*amp, 0)
	r.volts[0] = 3300 * mV
	r.step()
	r.do(rack.Reset)
	r.stays(rack.Standby, sec)
	want(t, "the coils", r.Driven(), allOpen)
}

func TestShutdownOpensAndLatchesNothing(t *testing.T) {
	r := connected(t)
	r.load, r.ignores = 100*amp, true
	r.step()
	r.Shutdown(r.now)
	r.wantLimits(0, 0)
	r.readings.Faults.Raise(rack.LinkLost, rack.Place{}, "closed")
	want(t, "the wait", r.opens(6*sec), 5050*ms)
	r.stays(rack.Standby, 5*sec)
	r.refuses(rack.Connect, "shutting down")
	r.ignores = false
	r.restart()
	r.reach(rack.Connected, 2*sec)
}

// A 32-bit count of milliseconds wraps after 49.7 days, and a signed one after half of that.
func TestLongUptimes(t *testing.T) {
	for _, wrap := range []time.Duration{1 << 31 * ms, 1 << 32 * ms, 1 << 32 * sec} {
		r := newRig(t)
		r.now = rack.Instant(wrap - 5*sec)
		r.reach(rack.Connected, 2*sec)
		r.stays(rack.Connected, 10*sec)
		r.volts[0] = 3700 * mV
		want(t, "the reaction", r.reach(rack.Tripped, sec), 150*ms)
	}
}
