package history

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

func TestAMomentIsASampleOrElseAMean(t *testing.T) {
	r := newRig(t, 2, 1)
	r.period, r.limits.fullRate = time.Second, 5*time.Minute
	r.pass(10*time.Minute, func(s *rack.Snapshot) { s.Cells[0].Voltage = rack.Maybe[rack.Voltage]{} })
	last := r.record()
	r.settle()
	at := func(when time.Time) Moment {
		m, err := r.Moment(t.Context(), MomentQuery{"rack1", when})
		r.must(err)
		return m
	}
	m := at(last.Wall.Add(50 * time.Millisecond))
	if m.Step != 0 || !m.Time.Equal(last.Wall) || m.Cells[1] != last.Cells[1].Voltage {
		t.Errorf("the last sample is %+v", m)
	}
	m = at(epoch.Add(90 * time.Second))
	if m.Step != time.Minute || m.Cells[0].Valid || !m.Cells[1].Valid || !m.Sensors[0].Valid {
		t.Errorf("an expired minute is %+v", m)
	}
	for _, gap := range []time.Duration{-time.Minute, 10*time.Minute + 30*time.Second, 30 * time.Minute} {
		if m := at(epoch.Add(gap)); !m.Time.IsZero() {
			t.Errorf("at %v, when nothing was recorded: %+v", gap, m)
		}
	}
}

func TestATripKeepsItsCauseAndItsContactors(t *testing.T) {
	r := newRig(t, 2, 1)
	smoke := rack.Alarm{Code: rack.InputActive, Level: rack.Trip, Name: "smoke", First: true}
	plus := rack.Contactors{Plus: true}
	r.record(func(s *rack.Snapshot) { s.Driven, s.Contacts = plus, rack.Some(rack.Contacts{Contactors: plus}) })
	r.record(func(s *rack.Snapshot) {
		s.Driven, s.Contacts = rack.Contactors{}, rack.Some(rack.Contacts{Contactors: plus})
	})
	r.record(withEvent(rack.Event{Kind: rack.AlarmRaised, Alarm: smoke}), func(s *rack.Snapshot) { s.Contacts.Valid = false })
	r.settle()
	events, err := r.Events(t.Context(), EventQuery{})
	if r.must(err); len(events) != 1 || events[0].Alarm != smoke || events[0].Source != "" {
		t.Errorf("the journal is %+v", events)
	}
	if text := string(export(t, r.Reader, Export{Rack: "rack1", Events: true})); !strings.HasSuffix(text, ",smoke\n") {
		t.Errorf("the export is %s", text)
	}
	on, off := Point{1, 1, 1, true}, Point{Valid: true}
	curves := r.query(0, time.Second, 0, "plus_driven", "plus_closed", "minus_closed").Curves
	for i, want := range [][]Point{{on, off, {}}, {on, on, {}}, {off, off, {}}} {
		if !slices.Equal(curves[i].Points, want) {
			t.Errorf("%s is %v", curves[i].Channel, curves[i].Points)
		}
	}
	if before, _ := Channel("plus_driven").source(); before.switchValue(plusClosed) != missing {
		t.Error("a sample that holds no commands shows one")
	}
}
