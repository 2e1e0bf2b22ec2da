package bank_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/bank"
	"github.com/rackbms/rackbms/internal/rack"
)

const amp = rack.Ampere

// rig is a bank of reference racks whose snapshots the test writes. The scenarios try it with real controllers.
type rig struct {
	*bank.Bank
	racks  []*rack.Snapshot
	now    rack.Instant
	latest *rack.BankSnapshot
}

// newRig returns racks at these voltages, ready to close onto an empty bus.
func newRig(volts ...float64) *rig {
	windows := slices.Repeat([]rack.Voltage{3 * rack.Volt}, len(volts))
	r := &rig{Bank: bank.New(bank.Settings{Name: "b", Rules: bank.DefaultRules()}, windows)}
	for i, v := range volts {
		own := rack.Some(rack.Of(v, rack.Volt))
		r.racks = append(r.racks, &rack.Snapshot{
			Name: fmt.Sprint("rack", i+1), Topology: rack.Reference(), State: rack.Standby,
			Rating:  rack.Rating{Capacity: 280 * rack.AmpereHour, MaxCharge: 140 * amp, MaxDischarge: 140 * amp},
			Voltage: own, Pack: own, Bus: rack.Some(rack.Voltage(0)), Current: rack.Some(rack.Current(0)),
			Contacts: rack.Some(rack.Contacts{}), ConnectRequested: true, ReadyToClose: true,
		})
	}
	return r
}

func (r *rig) run(d time.Duration) *rack.BankSnapshot {
	for range d / bank.Period {
		r.now = r.now.Add(bank.Period)
		r.latest = r.Step(r.now, time.Time{}, r.racks)
	}
	return r.latest
}

func (r *rig) holdBus(volts rack.Voltage) {
	for _, s := range r.racks {
		s.Bus = rack.Some(volts)
	}
}

// close puts racks on the bus, which the first of them sets.
func (r *rig) close(indexes ...int) *rig {
	r.holdBus(r.racks[indexes[0]].Pack.Value)
	for _, i := range indexes {
		s, main := r.racks[i], rack.Contactors{Minus: true, Plus: true}
		s.State, s.Driven, s.Contacts.Value.Contactors, s.ReadyToClose = rack.Connected, main, main, false
		s.Limits.Charge.Current, s.Limits.Discharge.Current = 140*amp, 140*amp
	}
	return r
}

// turns returns the racks that may close, counted from 1.
func (r *rig) turns() (numbers []int) {
	for i := range r.racks {
		if r.Order(i).MayClose {
			numbers = append(numbers, i+1)
		}
	}
	return numbers
}

func want[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func TestTheFirstRackLetsTheMostJoin(t *testing.T) {
	for _, c := range []struct {
		volts []float64
		first int
	}{
		{[]float64{1330, 1370, 1371, 1372}, 3},
		{[]float64{1400, 1332, 1330}, 2},
		{[]float64{1330, 1370}, 2},
		{[]float64{1330, 1331, 1380, 1381.5}, 3},
		// Beginning higher up would leave the second a gap of 3 V to close across.
		{[]float64{1360, 1366, 1368.5, 1369.5}, 2},
	} {
		r := newRig(c.volts...)
		r.run(time.Second)
		got := r.turns()
		if len(got) != 1 || max(c.volts[got[0]-1]-c.volts[c.first-1], c.volts[c.first-1]-c.volts[got[0]-1]) > 2 {
			t.Errorf("of %v, %v may close; want one at or beside %d", c.volts, got, c.first)
		}
	}
}

func TestTheFirstWaitsForThoseThatAreStartingButNotForEver(t *testing.T) {
	r := newRig(1330, 1370)
	r.racks[1].State, r.racks[1].ReadyToClose = rack.Starting, false
	want(t, "the second's reason", r.run(9 * time.Second).Members[1].Out, rack.OutNotReady)
	want(t, "the turns at first", len(r.turns()), 0)
	r.run(2 * time.Second)
	want(t, "the turns at last", fmt.Sprint(r.turns()), "[1]")
}

func TestOnlyARackInTheWindowTakesABusThatSomethingElseHolds(t *testing.T) {
	r := newRig(1370, 1371, 1331)
	r.holdBus(1330 * rack.Volt)
	r.racks[0].ReadyToClose, r.racks[1].ReadyToClose = false, false
	r.run(time.Second)
	r.racks[0].ReadyToClose, r.racks[1].ReadyToClose = true, true
	want(t, "the first's reason", r.run(time.Second).Members[0].Out, rack.OutVoltage)
	want(t, "the turns", fmt.Sprint(r.turns()), "[3]")
}

func TestTheLimitIsTheCountTimesTheLowestTimesTheMargin(t *testing.T) {
	r := newRig(1370, 1370, 1370, 1300).close(0, 1, 2)
	r.racks[1].Limits.Charge = rack.Limit{Current: 50 * amp, Reason: "high cell voltage", Place: rack.Place{Cell: 7}}
	r.racks[2].Limits.Discharge.Current = 0
	s := r.run(time.Second)
	want(t, "the charge limit", s.Limits.Charge, rack.Limit{Current: 135 * amp, Reason: "high cell voltage", Place: rack.Place{Cell: 7}})
	want(t, "its rack", s.ChargeLimitedBy, "rack2")
	want(t, "the discharge limit", s.Limits.Discharge.Current, 0)
}

func TestNoRackClosesWhileTheInverterMayStillDraw(t *testing.T) {
	r := newRig(1370, 1371).close(0)
	r.racks[1].ConnectRequested = false
	want(t, "the limit before", r.run(time.Second).Limits.Charge.Current, 126*amp)
	r.racks[1].ConnectRequested = true
	want(t, "the limit meanwhile", r.run(3900*time.Millisecond).Limits.Charge, rack.Limit{Reason: rack.JoiningReason})
	want(t, "the turns too soon", len(r.turns()), 0)
	r.run(300 * time.Millisecond)
	want(t, "the turns", fmt.Sprint(r.turns()), "[2]")
	// It never closes, and the bank goes on without it.
	want(t, "the limit afterwards", r.run(17*time.Second).Limits.Charge.Current, 126*amp)
	want(t, "the limit later", r.run(50*time.Second).Limits.Charge.Current, 126*amp)
}

// 52 cells have 22 mOhm, across which 3 V would drive 137 A.
func TestAShortStringHasANarrowerWindow(t *testing.T) {
	r := newRig(171, 169).close(0)
	for _, s := range r.racks {
		s.Topology.BMUs, s.Rating.MaxCharge = 1, 70*amp
	}
	want(t, "the reason", r.run(10 * time.Second).Members[1].Out, rack.OutVoltage)
}

func TestSnapshotsOfDifferentMomentsAreNoUnevenSharing(t *testing.T) {
	r := newRig(1370, 1370).close(0, 1)
	r.run(time.Second)
	r.racks[0].Current.Value = -126 * amp
	want(t, "the limit at a step", r.run(200*time.Millisecond).Limits.Discharge.Current, 252*amp)
	r.racks[0].Current.Value, r.racks[1].Current.Value = -156*amp, -96*amp
	want(t, "the limit with 30 A beyond the mean", r.run(time.Second).Limits.Discharge.Current/amp, 2*(140-30))
}

func TestAnUnknownValueIsNotLeftOutOfASum(t *testing.T) {
	r := newRig(1370, 1372, 1300).close(0, 1)
	r.racks[1].Rating.Capacity *= 3
	for i, percent := range []rack.Share{40, 80, 5} {
		r.racks[i].Estimate.SOC, r.racks[i].Current.Value = rack.Some(percent*rack.Percent), 10*amp
	}
	s := r.run(time.Second)
	want(t, "the charge", s.Estimate.SOC, rack.Some(70*rack.Percent))
	want(t, "the current", s.Current, rack.Some(20*amp))
	want(t, "the voltage", s.Voltage, rack.Some(1371*rack.Volt))
	r.racks[0].Current, r.racks[0].Estimate.SOC = rack.Maybe[rack.Current]{}, rack.Maybe[rack.Share]{}
	s = r.run(bank.Period)
	want(t, "whether either is known", s.Current.Valid || s.Estimate.SOC.Valid, false)
}

func BenchmarkStep(b *testing.B) {
	r := newRig(slices.Repeat([]float64{1370}, 36)...)
	for i := range r.racks {
		r.close(i)
	}
	for b.Loop() {
		r.run(bank.Period)
		r.turns()
	}
}

func TestAWeldedRackHandsTheInsulationMonitorOn(t *testing.T) {
	r := newRig(1370, 1370).close(0, 1)
	r.racks[0].HasInsulationMonitor, r.racks[1].HasInsulationMonitor = true, true
	r.run(time.Second)
	want(t, "rack 2 standing by", r.Order(1).BusMeasured, true)

	welded := r.racks[0]
	welded.State, welded.Driven, welded.Contacts.Value.Contactors = rack.LockedOut, rack.Contactors{}, rack.Contactors{Plus: true}
	r.run(6 * time.Second)
	want(t, "rack 1 standing by", r.Order(0).BusMeasured, true)
	want(t, "rack 2 standing by", r.Order(1).BusMeasured, false)
	want(t, "the limit", r.latest.Limits.Charge.Current, 126*amp)

	welded.Alarms = []rack.Alarm{{Code: rack.InsulationLow, Level: rack.Trip}}
	want(t, "the limit with an earth fault", r.run(time.Second).Limits.Charge, rack.Limit{Reason: "insulation-low"})
}

func TestAnOpenRacksSensorDoesNotStopTheBankForGood(t *testing.T) {
	r := newRig(1370, 1370, 1370).close(0, 1)
	open := r.racks[2]
	open.State, open.ConnectRequested = rack.Tripped, false
	r.run(time.Second)
	open.Current = rack.Some(20 * amp)
	want(t, "the racks that may conduct", r.run(time.Second).Connected, 3)
	open.Current = rack.Some(0 * amp)
	want(t, "the limit afterwards", r.run(time.Second).Limits.Charge.Current, 252*amp)
}
