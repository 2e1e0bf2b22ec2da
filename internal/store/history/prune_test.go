package history

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// sentWithin returns the snapshots of some ranges of minutes since the epoch.
func (r *rig) sentWithin(ranges ...[2]time.Duration) []*rack.Snapshot {
	return slices.DeleteFunc(slices.Clone(r.sent), func(s *rack.Snapshot) bool {
		at := s.Wall.Sub(epoch) / time.Minute
		return !slices.ContainsFunc(ranges, func(m [2]time.Duration) bool { return at >= m[0] && at < m[1] })
	})
}

func TestSamplesExpireButSummariesAndTripsStay(t *testing.T) {
	r := newRig(t, 2, 1)
	r.limits.fullRate = 5 * time.Minute
	r.pass(2 * time.Minute)
	r.record(withEvent(raised(rack.Derate)))
	r.pass(2*time.Minute + 10*time.Second)
	r.record(withEvent(raised(rack.Trip))) // at 4:10, so 3:40 to 4:40 must stay
	r.pass(10 * time.Minute)
	wantSamples(t, r.Reader, r.sentWithin([2]time.Duration{3, 5}, [2]time.Duration{9, 15}))

	if s := r.query(220*time.Second, 280*time.Second, 0, Current); s.Step != 0 || len(s.Times) != 600 {
		t.Errorf("around the trip: %d points at %v", len(s.Times), s.Step)
	}
	if s := r.query(0, 15*time.Minute, time.Second, Current); s.Step != time.Minute || len(s.Times) != 15 {
		t.Errorf("over expired samples: %d points at %v", len(s.Times), s.Step)
	}
	want := Extent{First: epoch, FullRate: epoch.Add(9 * time.Minute), Last: r.sent[len(r.sent)-1].Wall}
	if got, err := r.Extent(t.Context(), "rack1"); err != nil || got != want {
		t.Errorf("extent: %+v, %v", got, err)
	}
}

func TestTripsOutliveSummariesAndEvents(t *testing.T) {
	r := newRig(t, 1, 0)
	r.period, r.limits.fullRate, r.limits.summaries = time.Second, 5*time.Minute, 10*time.Minute
	r.record(withEvent(raised(rack.Notify)))
	r.pass(2*time.Minute + 29*time.Second)
	r.record(withEvent(raised(rack.Lockout)))
	r.record(withEvent(rack.Event{Kind: rack.Commanded, Command: rack.Unlock}))
	r.pass(time.Minute)
	r.crash()
	r.wall = epoch.Add(time.Hour)
	r.pass(20 * time.Minute)
	events, err := r.Events(t.Context(), EventQuery{})
	if r.must(err); len(events) != 2 || events[0].Command != rack.Unlock || events[1].Alarm.Level != rack.Lockout {
		t.Errorf("events: %+v", events)
	}
	if s := r.query(0, time.Hour, time.Minute, Current); len(s.Times) != 0 {
		t.Errorf("%d old summaries are left", len(s.Times))
	}
	if s := r.query(2*time.Minute, 3*time.Minute, time.Second, Current); len(s.Times) != 60 {
		t.Errorf("%d seconds are left around the trip", len(s.Times))
	}
}

func TestOneRackDoesNotAgeAnother(t *testing.T) {
	r := newRig(t, 1, 0)
	r.limits.fullRate = 2 * time.Minute
	r.Recorder("retired").Record(r.next())
	r.settle()
	r.crash()
	r.pass(6 * time.Minute)
	retired, active := scanAll(t, r.Reader, "retired", Cursor{}), scanAll(t, r.Reader, "rack1", Cursor{})
	if len(retired) != 1 || len(active) != 1201 {
		t.Errorf("%d samples of the retired rack, and %d of the other", len(retired), len(active))
	}
}

func (r *rig) fileSize() int64 {
	r.exec("PRAGMA wal_checkpoint(TRUNCATE)")
	info, err := os.Stat(r.path)
	r.must(err)
	return info.Size()
}

func TestSizeCap(t *testing.T) {
	r := newRig(t, 100, 0)
	r.limits.bytes = 600_000
	r.pass(30 * time.Second)
	r.record(withEvent(raised(rack.Trip)))
	r.pass(30 * time.Minute)
	check := func(leastMinutes int) {
		t.Helper()
		// A minute's fragments come on top of the limit, and out of logReserve.
		if size := r.fileSize(); size > r.limits.bytes+100_000 || r.Fault() != "" {
			t.Errorf("%d bytes under a limit of %d; fault %q", size, r.limits.bytes, r.Fault())
		}
		extent, err := r.Extent(t.Context(), "rack1")
		r.must(err)
		from := extent.FullRate.Sub(epoch) / time.Minute
		wantSamples(t, r.Reader, r.sentWithin([2]time.Duration{0, 2}, [2]time.Duration{from, 99}))
		if int(30-from) < leastMinutes {
			t.Errorf("samples are left from minute %d only", from)
		}
		if s := r.query(0, time.Hour, time.Minute, Current); len(s.Times) != 31 {
			t.Errorf("%d summaries are left", len(s.Times))
		}
	}
	check(10)
	r.limits.bytes = 350_000
	r.crash()
	r.settle()
	check(2)
}

func TestACapThatTripsFillIsAFaultAndDeletesNoTrip(t *testing.T) {
	r := newRig(t, 100, 0)
	r.limits.bytes = 150_000
	for range 6 {
		r.record(withEvent(raised(rack.Trip)))
		r.pass(time.Minute)
	}
	if wantSamples(t, r.Reader, r.sent); !strings.Contains(r.Fault(), "max_size_mb") {
		t.Errorf("fault: %q", r.Fault())
	}
}

func TestAFloodOfEventsIsBoundedByTheCap(t *testing.T) {
	r := newRig(t, 1, 0)
	r.period, r.limits.bytes = 500*time.Millisecond, 200_000
	r.pass(20*time.Minute, withEvent(raised(rack.Notify)))
	if n, size := r.number("SELECT count(*) FROM events"), r.fileSize(); n < 240 || n > 1500 || size > 250_000 {
		t.Errorf("%d events in %d bytes", n, size)
	}
}
