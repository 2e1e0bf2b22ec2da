package history

import (
	"context"
	"errors"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/rackbms/rackbms/internal/rack"
)

// unsteady takes values away and changes everything that the feed leaves alone.
func (f *feed) unsteady(s *rack.Snapshot) {
	n := f.random.IntN
	s.State = rack.States()[n(len(rack.States()))]
	s.Cells[n(len(s.Cells))].Voltage = rack.Maybe[rack.Voltage]{}
	s.Cells[n(len(s.Cells))].Balancing = true
	s.Sensors[n(len(s.Sensors))].Temperature = rack.Maybe[rack.Temperature]{}
	s.Contacts.Value = rack.Contacts{
		Contactors: rack.Contactors{Minus: n(2) == 0, Precharge: n(2) == 0, Plus: n(2) == 0},
		Interlock:  n(2) == 0,
	}
	if s.Bus = rack.Some(rack.Voltage(f.noise(1e8))); n(5) == 0 {
		s.Current, s.Contacts, s.Bus = rack.Maybe[rack.Current]{}, rack.Maybe[rack.Contacts]{}, rack.Maybe[rack.Voltage]{}
	}
}

func TestEverySampleComesBackExactly(t *testing.T) {
	r := newRig(t, 70, 35)
	r.wall = epoch.Add(-50*time.Second + 437*time.Millisecond)
	r.pass(70*time.Second, r.unsteady)
	r.record(withEvent(raised(rack.Notify)))
	r.pass(55*time.Second, r.unsteady)
	wantSamples(t, r.Reader, r.sent)
	if n := r.number("SELECT count(*) FROM blocks WHERE tier = 0 AND state = 1"); n != 2 {
		t.Errorf("%d minutes were sealed, want 2", n)
	}
	r.crash()
	wantSamples(t, r.Reader, r.sent)
	r.settle()
	wantSamples(t, r.Reader, r.sent)
	if n := r.number("SELECT count(*) FROM blocks WHERE state = 0"); n != 0 {
		t.Errorf("%d fragments were left after the restart", n)
	}
}

func TestEveryStateCanBeStored(t *testing.T) {
	for _, s := range rack.States() {
		if !slices.Contains(storedStates, s) {
			t.Errorf("add %s to the end of storedStates", s)
		}
	}
}

func TestChangesOfLayoutLoseNothing(t *testing.T) {
	r := newRig(t, 4, 2)
	r.pass(time.Second, func(s *rack.Snapshot) { s.CellStep = 0 })
	r.pass(time.Second)
	r.record(func(s *rack.Snapshot) { s.Cells[1].Voltage.Value++ })
	r.pass(time.Second)
	r.cells, r.step = 33, 100_000
	r.pass(time.Second)
	wantSamples(t, r.Reader, r.sent)
	if n := r.number("SELECT count(*) FROM runs"); n != 4 {
		t.Errorf("%d runs, want 4", n)
	}
}

func TestSteppedClockOverwritesNothing(t *testing.T) {
	r := newRig(t, 4, 2)
	r.limits.fullRate, r.limits.summaries = time.Hour, time.Hour
	r.record(withEvent(raised(rack.Notify)))
	r.pass(90 * time.Second)
	for _, to := range []time.Time{epoch, epoch.AddDate(30, 0, 0), time.Unix(-45, 0).UTC(), epoch.Add(time.Second)} {
		r.wall = to
		r.pass(90 * time.Second)
	}
	r.crash()
	r.wall = epoch
	r.pass(time.Second)
	wantSamples(t, r.Reader, r.sent)
	if events, err := r.Events(t.Context(), EventQuery{}); err != nil || len(events) != 1 {
		t.Errorf("events: %v, %v", events, err)
	}
}

func TestSnapshotsOfOneMillisecondStayInOrder(t *testing.T) {
	r := newRig(t, 1, 1)
	r.period = 0
	for range 3 {
		r.record()
	}
	r.settle()
	got := scanAll(t, r.Reader, "rack1", Cursor{})
	for i, s := range r.sent {
		if got[i].Cells[0] != s.Cells[0].Voltage || got[i].Time != epoch.Add(time.Duration(i)*time.Millisecond) {
			t.Errorf("sample %d is %+v", i, got[i])
		}
	}
}

func TestScanResumesFromAnyCursor(t *testing.T) {
	r := newRig(t, 3, 1)
	var got []Sample
	var cursor Cursor
	for round := range 12 {
		r.Recorder("other").Record(newFeed(2, 0).next())
		r.pass(13300 * time.Millisecond)
		switch round % 5 {
		case 3:
			r.crash()
		case 4:
			r.wall = r.wall.Add(-time.Minute)
		}
		// Stop in the middle of a block, as a sender with a full batch does.
		batch := scanAll(t, r.Reader, "rack1", cursor)[:100]
		got, cursor = append(got, batch...), batch[99].Cursor
	}
	got = append(got, scanAll(t, r.Reader, "rack1", cursor)...)
	if all := scanAll(t, r.Reader, "rack1", Cursor{}); len(all) != len(r.sent) || !reflect.DeepEqual(got, all) {
		t.Errorf("%d samples in pieces, %d at once, %d recorded", len(got), len(all), len(r.sent))
	}
	if all := scanAll(t, r.Reader, "rack1", Cursor{Run: math.MaxInt64}); len(all) != len(r.sent) {
		t.Errorf("a cursor from another file gave %d samples of %d", len(all), len(r.sent))
	}
}

func TestScanGoesOnWhileItsBlocksAreSealed(t *testing.T) {
	r := newRig(t, 2, 1)
	for range 200 {
		r.record()
		r.must(r.write(true))
	}
	n := 0
	for s, err := range r.Scan(t.Context(), "rack1", Cursor{}) {
		if r.must(err); s.Time != r.sent[n].Wall {
			t.Fatalf("sample %d is of %v", n, s.Time)
		}
		if n++; n == 10 {
			r.pass(time.Minute)
		}
	}
	if n != len(r.sent) {
		t.Errorf("%d samples of %d", n, len(r.sent))
	}
}

func TestEvents(t *testing.T) {
	r := newRig(t, 2, 1)
	detailed := raised(rack.Trip)
	detailed.Alarm.Detail, detailed.Alarm.Latched = "check it", true
	detailed.Alarm.Place.Sensor, detailed.Alarm.Threshold = 4, math.Inf(1)
	var want []Entry
	for i, e := range []rack.Event{
		raised(rack.Notify), detailed, {Kind: rack.StateChanged, State: rack.Tripped},
		{Kind: rack.Commanded, State: rack.Tripped, Command: rack.Connect, Source: "127.0.0.1", Refusal: "tripped"},
	} {
		want = append(want, Entry{int64(i + 1), "rack1", r.record(withEvent(e)).Events[0]})
	}
	r.settle()
	other := r.next()
	withEvent(raised(rack.Derate))(other)
	r.Recorder("rack2").Record(other)
	want = append(want, Entry{5, "rack2", other.Events[0]})
	r.settle()
	for _, c := range []struct {
		query EventQuery
		ids   []int
	}{
		{EventQuery{}, []int{5, 4, 3, 2, 1}},
		{EventQuery{Rack: "rack1", Limit: 2}, []int{4, 3}},
		{EventQuery{Before: 3}, []int{2, 1}},
		{EventQuery{Level: rack.Derate}, []int{5, 2}},
		{EventQuery{Kind: rack.Commanded}, []int{4}},
		{EventQuery{From: want[1].Wall, To: want[3].Wall}, []int{3, 2}},
		{EventQuery{Rack: "none"}, nil},
	} {
		var expected []Entry
		for _, id := range c.ids {
			expected = append(expected, want[id-1])
		}
		if got, err := r.Events(t.Context(), c.query); err != nil || !reflect.DeepEqual(got, expected) {
			t.Errorf("%+v:\n got %+v, %v\nwant %+v", c.query, got, err, expected)
		}
	}
}

func TestAStalledDiskBoundsTheQueueAndIsAFault(t *testing.T) {
	r := newRig(t, 2, 1)
	for range maxQueuedEvents + 5 {
		r.record(withEvent(raised(rack.Notify)))
	}
	r.busySince = time.Now().Add(-2 * stallLimit)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := r.Recorder("rack1").Flush(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("Flush: %v", err)
	}
	if h := r.Health(); h.OK || !strings.Contains(h.Detail, "has not finished") || !strings.Contains(h.Detail, "3845 samples, 5 events") {
		t.Errorf("health: %+v", h)
	}
	r.attempt(r.tick)
	if fault := r.Fault(); fault != "" {
		t.Error(fault)
	}
	wantSamples(t, r.Reader, r.sent[len(r.sent)-maxQueuedSamples:])
}

func TestOpenRecordFlushClose(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	dir, f := t.TempDir()+"/a b?#%é", newFeed(5, 2)
	store, err := Open(dir, DefaultSettings(), nil)
	if err != nil {
		t.Fatal(err)
	}
	recorder, sent := store.Recorder("rack1"), []*rack.Snapshot{f.next(), f.next()}
	recorder.Record(sent[0])
	if err := recorder.Flush(t.Context()); err != nil {
		t.Fatal(err)
	}
	reader, err := OpenReadOnly(dir)
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()
	wantSamples(t, reader, sent[:1])
	recorder.Record(sent[1])
	if err := errors.Join(store.Close(), store.Close()); err != nil {
		t.Fatal(err)
	}
	wantSamples(t, reader, sent)
	if recorder.Record(f.next()); !errors.Is(recorder.Flush(t.Context()), errClosed) {
		t.Error("Flush did not fail after Close")
	}
}

func TestSettings(t *testing.T) {
	if err := DefaultSettings().Validate(); err != nil {
		t.Error(err)
	}
	for key, s := range map[string]Settings{
		"full_rate_days": {0, 365, 4000, time.Second}, "summary_days": {7, 6, 4000, time.Second}, "max_size_mb": {7, 365, 4, time.Second},
		"flush": {7, 365, 4000, 0},
	} {
		if bad, ok := errors.AsType[*rack.SettingError](s.Validate()); !ok || bad.Key != key {
			t.Errorf("%+v: %v", s, bad)
		}
	}
}
