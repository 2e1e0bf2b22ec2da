package protect_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
)

// firstCauses returns the codes of the alarms that are marked as first.
func (r *rig) firstCauses() string {
	var codes []string
	for _, a := range r.Alarms() {
		if a.First {
			codes = append(codes, string(a.Code))
		}
	}
	return strings.Join(codes, " ")
}

func (r *rig) attend(request rack.AlarmRequest) error {
	err := r.Attend(r.now, request, "test")
	r.events = append(r.events, r.Events()...)
	return err
}

func TestTheFaultThatExplainsASymptomIsFirst(t *testing.T) {
	for name, c := range map[string]struct {
		fault rack.Code
		place rack.Place
		after time.Duration
		first rack.Code
	}{
		"still in its delay":  {rack.BMULost, rack.Place{BMU: 1}, 1500 * ms, rack.BMULost},
		"just after the trip": {rack.LinkLost, rack.Place{}, 5 * sec, rack.LinkLost},
		"long after the trip": {rack.LinkLost, rack.Place{}, 20 * sec, rack.CellStale},
		"on another monitor":  {rack.OpenWire, oneBMU.AtCell(40), 4 * sec, rack.CellStale},
		"of another kind":     {rack.HeartbeatLost, rack.Place{}, 4 * sec, rack.CellStale},
	} {
		t.Run(name, func(t *testing.T) {
			r := connected(t)
			r.silentCells[3] = true
			r.run(c.after)
			r.readings.Faults.Raise(c.fault, c.place, "")
			r.reach(rack.Tripped, 3*sec)
			r.step()
			want(t, "the first cause at once", r.firstCauses(), string(c.first))
			r.run(3 * sec)
			want(t, "the head of the list", r.Alarms()[0].Code, c.first)
			r.silentCells[3] = false
			r.restart()
			r.run(2 * sec)
			want(t, "the first cause after a restart", r.firstCauses(), string(c.first))
			r.do(rack.Reset)
			want(t, "the first cause after a reset", r.firstCauses(), "")
		})
	}
}

func TestAnOldNoticeIsNotFirst(t *testing.T) {
	r := connected(t, with(func(s *protect.Settings) { s.Alarms.ThermistorFault.Level = rack.Notify }))
	r.readings.Faults.Raise(rack.ThermistorFault, oneBMU.AtSensor(2), "")
	r.stays(rack.Connected, 20*sec)
	r.silentSensors[3] = true
	r.reach(rack.Tripped, 10*sec)
	want(t, "the first cause", r.firstCauses(), string(rack.SensorStale))
}

func TestAWorseAlarmThatFollowsIsNotFirst(t *testing.T) {
	r := connected(t)
	r.welded.Plus, r.temps[4] = true, 70*deg
	r.await("a trip", 10*sec, func() bool { return r.firstCauses() != "" })
	first := r.firstCauses()
	r.raises(rack.ContactorFault, rack.Lockout, 20*sec)
	want(t, "the first cause", r.firstCauses(), first)
	want(t, "it is the heat", strings.Contains(first, "temperature"), true)
}

func TestAcknowledgingChangesNoProtection(t *testing.T) {
	r := connected(t)
	all := rack.AlarmRequest{Command: rack.Acknowledge, Comment: "on my way"}
	want(t, "a refusal with no alarm", errors.As(r.attend(all), new(*rack.RefusedError)), true)
	r.volts[6] = 3700 * mV
	r.reach(rack.Tripped, 5*sec)
	before := r.Revision()
	want(t, "the outcome", r.attend(all), nil)
	want(t, "a new revision", r.Revision() != before, true)
	entry := r.events[len(r.events)-1].Detail
	want(t, entry, strings.Contains(entry, "cell-overvoltage at cell 7") && strings.HasSuffix(entry, ": on my way"), true)
	r.restart()
	r.stays(rack.Tripped, 3*sec)
	r.wantLimits(0, 0)
	r.refuses(rack.Reset, "the cause remains")
	want(t, "acknowledged after a restart", r.alarm(rack.CellOvervoltage).Acknowledged, true)
	r.volts[6] = 4000 * mV
	want(t, "acknowledged once it is worse", r.raises(rack.CellOvervoltage, rack.Lockout, 10*sec).Acknowledged, false)
}

func TestAShelvedNoticeComesBack(t *testing.T) {
	r := connected(t)
	shelve := rack.AlarmRequest{Command: rack.Shelve, Code: rack.LinkDegraded, For: 10 * sec}
	raise := func() rack.Alarm {
		r.readings.Faults.Raise(rack.LinkDegraded, rack.Place{BMU: 1}, "")
		return r.raises(rack.LinkDegraded, rack.Notify, sec)
	}
	raise()
	want(t, "a refusal of a year", r.attend(rack.AlarmRequest{Command: rack.Shelve, For: 8760 * time.Hour}) != nil, true)
	want(t, "the outcome", r.attend(shelve), nil)
	until := r.now.Add(shelve.For)
	r.readings.Faults.ClearAll(rack.LinkDegraded)
	r.run(sec)
	want(t, "shelved when it returns", raise().ShelvedUntil, until)
	r.run(shelve.For)
	want(t, "shelved after its time", r.alarm(rack.LinkDegraded).ShelvedUntil, 0)
	want(t, "shelving again", r.attend(shelve), nil)
	want(t, "unshelving", r.attend(rack.AlarmRequest{Command: rack.Unshelve}), nil)
	want(t, "shelved after that", r.alarm(rack.LinkDegraded).ShelvedUntil, 0)
}

func TestAShelvedNoticeStillTrips(t *testing.T) {
	r := connected(t)
	fill(r.volts, 3500*mV)
	r.volts[6] = r.settings.Rating().CellBands.AlarmHigh.Value
	r.raises(rack.CellOvervoltage, rack.Notify, 10*sec)
	shelve := rack.AlarmRequest{Command: rack.Shelve, Code: rack.CellOvervoltage, For: time.Hour}
	want(t, "the outcome", r.attend(shelve), nil)
	r.volts[6] = 3700 * mV
	want(t, "shelved as a trip", r.raises(rack.CellOvervoltage, rack.Trip, 5*sec).ShelvedUntil, 0)
	r.opens(5 * sec)
	want(t, "a refusal to shelve a trip", r.attend(shelve) != nil, true)
}
