package protect_test

import (
	"maps"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
)

// auditor checks each step of a rig against the rig's true state.
type auditor struct {
	*rig
	unsafeSince rack.Instant
	// owed is set from a trip until a command acknowledges it.
	owed  bool
	shown map[rack.Alarm]int
}

func (a *auditor) unsafe() bool {
	low := 2500 * mV
	high := 3650 * mV
	if a.State() == rack.Recovering {
		low, high = 2000*mV, 3900*mV
	}
	outOfRange := slices.Max(a.volts) >= high || slices.Min(a.volts) <= low || slices.Max(a.temps) >= 60*deg
	return len(a.silentCells) > 0 || a.doorOpen || outOfRange
}

// deadline allows for the wait for the current to fall, and for missing data to expire and be ridden through.
func (a *auditor) deadline() time.Duration {
	if len(a.silentCells) > 0 || a.moduleLost {
		return 3600 * ms
	}
	return 2100 * ms
}

func (a *auditor) step() {
	before := a.Driven()
	a.rig.step()
	driven, limits := a.Driven(), a.Limits()
	if !a.unsafe() || driven == allOpen {
		a.unsafeSince = a.now
	}
	switch state := a.State(); {
	case a.now.Sub(a.unsafeSince) > a.deadline():
		a.t.Fatalf("closed and unsafe since %v", a.unsafeSince)
	case driven.Plus && !before.Plus && (!a.closed.Precharge || a.bus < a.readings.Pack.Value*98/100):
		a.t.Fatalf("plus closes onto %v", a.bus)
	case before == allOpen && driven != allOpen && a.owed && state != rack.Recovering:
		a.t.Fatalf("closes again with no reset")
	case state != rack.Connected && state != rack.Recovering && limits.Charge.Current+limits.Discharge.Current != 0,
		state == rack.Recovering && limits.Discharge.Current+limits.Charge.Current > 14*amp:
		a.t.Fatalf("%s with limits %+v", state, limits)
	case state == rack.Asleep && driven != allOpen:
		a.t.Fatalf("asleep and closed")
	case state == rack.Tripped || state == rack.LockedOut:
		a.owed = true
		if alarms := a.Alarms(); len(alarms) == 0 || alarms[0].Level < rack.Trip {
			a.t.Fatalf("%s with %v", state, alarms)
		}
	}
	a.pairEvents()
}

func (a *auditor) pairEvents() {
	for _, e := range a.events {
		switch e.Kind {
		case rack.AlarmRaised:
			a.shown[e.Alarm]++
		case rack.AlarmCleared:
			want(a.t, "the count of raisings", a.shown[e.Alarm], 1)
			delete(a.shown, e.Alarm)
		default:
		}
	}
	a.events = a.events[:0]
	if alarms := a.Alarms(); len(alarms) != len(a.shown) {
		a.t.Fatalf("the alarms are %v, and by the events %v", alarms, slices.Collect(maps.Keys(a.shown)))
	}
}

func (a *auditor) run(d time.Duration) {
	for range d / protect.Period {
		a.step()
	}
}

func (a *auditor) try(c rack.Command) {
	if a.Command(a.now, c, "test") == nil && (c == rack.Reset || c == rack.Unlock) {
		a.owed = a.State() == rack.Tripped
	}
}

func (a *auditor) mend() {
	fill(a.volts, 3300*mV)
	fill(a.temps, 25*deg)
	clear(a.silentCells)
	a.readings.Faults = rack.Faults{}
	a.sensorLost, a.moduleLost, a.shorted, a.doorOpen, a.ignores = false, false, false, false, false
	a.welded, a.jammed = allOpen, allOpen
}

func TestRandomFaultsAndCommands(t *testing.T) {
	shape := rack.Topology{BMUs: 1, DeviceCells: []int{10, 10}, DeviceSensors: 2}
	rapid.Check(t, func(t *rapid.T) {
		auto := rapid.Bool().Draw(t, "auto_connect")
		r := newRig(t, shaped(shape), with(func(s *protect.Settings) { s.AutoConnect = auto }))
		a := &auditor{rig: r, shown: map[rack.Alarm]int{}}
		volts := rapid.SampledFrom([]rack.Voltage{
			1900 * mV, 2300 * mV, 2400 * mV, 2700 * mV, 3300 * mV, 3620 * mV, 3700 * mV, 4000 * mV,
		})
		one := rapid.SampledFrom([]rack.Contactors{{Minus: true}, {Precharge: true}, {Plus: true}, mains})
		faults := []func(){
			func() { a.volts[rapid.IntRange(0, 2).Draw(t, "cell")] = volts.Draw(t, "volts") },
			func() { fill(a.volts, volts.Draw(t, "volts")) },
			func() { a.temps[0] = rack.Temperature(rapid.IntRange(-30, 80).Draw(t, "celsius")) * deg },
			func() {
				a.load, a.ignores = rack.Current(rapid.IntRange(-300, 300).Draw(t, "amps"))*amp, rapid.Bool().Draw(t, "ignores")
			},
			func() { a.silentCells[3] = true },
			func() { a.readings.Faults.Raise(rack.BMULost, rack.Place{BMU: 1}, "") },
			func() { a.welded = one.Draw(t, "welded") },
			func() { a.jammed = one.Draw(t, "jammed") },
			func() { a.sensorLost = true }, func() { a.moduleLost = true },
			func() { a.shorted = true }, func() { a.doorOpen = true },
			func() { a.restart(); clear(a.shown) },
		}
		for range 40 {
			switch n := rapid.IntRange(0, 9).Draw(t, "action"); {
			case n < 3:
				faults[rapid.IntRange(0, len(faults)-1).Draw(t, "fault")]()
			case n < 6:
				a.try(rapid.SampledFrom(rack.Commands()).Draw(t, "command"))
			default:
				a.mend()
				a.run(100 * ms)
				for _, c := range []rack.Command{rack.Wake, rack.Unlock, rack.Reset, rack.Connect} {
					a.try(c)
				}
			}
			a.run(rapid.SampledFrom([]time.Duration{0, 50 * ms, 200 * ms, sec, 3 * sec, 6 * sec}).Draw(t, "wait"))
		}
		a.mend()
		for _, c := range []rack.Command{rack.Wake, rack.Unlock, rack.Reset, rack.Connect} {
			a.run(11 * sec)
			a.try(c)
		}
		a.run(30 * sec)
		want(t, "the state once all is mended", a.State(), rack.Connected)
		want(t, "the count of alarms", len(a.Alarms()), 0)
		a.wantLimits(140*amp, 140*amp)
	})
}
