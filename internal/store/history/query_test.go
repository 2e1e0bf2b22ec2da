package history

import (
	"errors"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

func (r *rig) query(from, to, step time.Duration, channels ...Channel) *Series {
	r.tb.Helper()
	s, err := r.Query(r.tb.Context(), Query{Rack: "rack1", Channels: channels, From: epoch.Add(from), To: epoch.Add(to), Step: step})
	r.must(err)
	return s
}

func TestCurvesAgreeWithTheSnapshotsAtEveryStep(t *testing.T) {
	r := newRig(t, 40, 3)
	r.period = 5 * time.Second
	r.pass(70*time.Minute+20*time.Second, r.unsteady)
	r.crash() // in the middle of a minute and of an hour
	r.pass(65*time.Minute+15*time.Second, r.unsteady)
	inVolts := func(v rack.Maybe[rack.Voltage]) (float64, bool) { return rack.In(v.Value, rack.Volt), v.Valid }
	truth := []struct {
		channel   Channel
		unit      string
		tolerance float64 // a summary's mean is rounded to a count in each tier
		of        func(*rack.Snapshot) (float64, bool)
	}{
		{CellChannel(36), "V", 200e-6, func(s *rack.Snapshot) (float64, bool) { return inVolts(s.Cells[35].Voltage) }},
		{Current, "A", 2e-6, func(s *rack.Snapshot) (float64, bool) {
			return rack.In(s.Current.Value, rack.Ampere), s.Current.Valid
		}},
		{SensorChannel(3), "C", 0.0151, func(s *rack.Snapshot) (float64, bool) {
			return rack.In(s.Sensors[2].Temperature.Value, rack.Degree), s.Sensors[2].Temperature.Valid
		}},
		{HighCell, "V", 200e-6, func(s *rack.Snapshot) (high float64, ok bool) {
			for _, c := range s.Cells {
				high = max(high, rack.In(c.Voltage.Value, rack.Volt))
			}
			return high, true
		}},
		{CellChannel(41), "V", 0, func(*rack.Snapshot) (float64, bool) { return 0, false }},
	}
	var channels []Channel
	for _, c := range truth {
		channels = append(channels, c.channel)
	}
	steps := []time.Duration{5 * time.Second, 45 * time.Second, time.Minute, 10 * time.Minute, time.Hour, 24 * time.Hour}
	for _, step := range steps {
		steps := map[time.Time][]*rack.Snapshot{}
		for _, s := range r.sent {
			steps[s.Wall.Truncate(step)] = append(steps[s.Wall.Truncate(step)], s)
		}
		got := r.query(0, 3*time.Hour, step, channels...)
		if got.Step != step || len(got.Times) != len(steps) {
			t.Fatalf("step %v: got %d points at %v, want %d", step, len(got.Times), got.Step, len(steps))
		}
		for n, c := range truth {
			for i, at := range got.Times {
				var values []float64
				var sum float64
				for _, s := range steps[at] {
					if v, ok := c.of(s); ok {
						values, sum = append(values, v), sum+v
					}
				}
				p := got.Curves[n].Points[i]
				if got.Curves[n].Unit != c.unit || p.Valid != (values != nil) ||
					p.Valid && (p.Min != slices.Min(values) || p.Max != slices.Max(values) ||
						math.Abs(p.Mean-sum/float64(len(values))) > c.tolerance) {
					t.Fatalf("%s at %v, step %v: got %+v from %v", c.channel, at, step, p, values)
				}
			}
		}
	}
}

func TestGapsStayGaps(t *testing.T) {
	r := newRig(t, 1, 0)
	r.pass(time.Minute)
	r.wall = r.wall.Add(3 * time.Minute)
	r.pass(time.Minute)
	for step, points := range map[time.Duration]int{0: 600, time.Second: 60, time.Minute: 1} {
		s := r.query(0, 5*time.Minute, step, Current)
		gap := slices.IndexFunc(s.Curves[0].Points, func(p Point) bool { return !p.Valid })
		if len(s.Times) != 2*points+1 || gap != points ||
			s.Times[gap] != epoch.Add(time.Minute) || s.Times[gap+1] != epoch.Add(4*time.Minute) {
			t.Errorf("step %v: %d points, with a gap at %d", step, len(s.Times), gap)
		}
	}
}

func TestJitterIsNoGap(t *testing.T) {
	r := newRig(t, 1, 0)
	r.pass(10*time.Second, func(s *rack.Snapshot) { s.Wall = s.Wall.Add(time.Duration(r.random.IntN(60)) * time.Millisecond) })
	s := r.query(0, time.Minute, rack.SnapshotPeriod, CellChannel(1))
	for i, sent := range r.sent {
		v := rack.In(sent.Cells[0].Voltage.Value, rack.Volt)
		if s.Step != 0 || s.Times[i] != sent.Wall || s.Curves[0].Points[i] != (Point{v, v, v, true}) {
			t.Fatalf("point %d: %v, %+v", i, s.Times[i], s.Curves[0].Points[i])
		}
	}
}

func TestChoiceOfStep(t *testing.T) {
	const day = 24 * time.Hour
	for _, c := range []struct {
		length, step time.Duration
		points       int
		want         time.Duration
	}{
		{time.Minute, 0, 1000, time.Millisecond},
		{10 * time.Minute, 0, 1000, time.Second},
		{time.Hour, 0, 0, 500 * time.Millisecond},
		{time.Hour, 7 * time.Second, 0, 7 * time.Second},
		{7 * time.Hour, time.Second, 0, time.Minute},
		{day, 0, 1500, time.Minute},
		{day, 90 * time.Second, 0, 2 * time.Minute},
		{day, 90 * time.Minute, 0, 2 * time.Hour},
		{365 * day, 0, 1000, 12 * time.Hour},
		{3650 * day, 0, 1000, 4 * day},
	} {
		if got := (Query{Step: c.step, Points: c.points}).step(spanOf(epoch, epoch.Add(c.length))); got != c.want.Milliseconds() {
			t.Errorf("%+v: got %d ms", c, got)
		}
	}
}

func TestWrongQueries(t *testing.T) {
	r, later := newRig(t, 1, 0), epoch.Add(time.Hour)
	for _, q := range []Query{
		{Channels: []Channel{Current}, To: later},
		{Channels: []Channel{Current}, From: later, To: epoch},
		{Channels: []Channel{Current}, From: epoch, To: later, Step: -1},
		{From: epoch, To: later},
		{Channels: slices.Repeat([]Channel{Current}, MaxChannels+1), From: epoch, To: later},
		{Channels: []Channel{"cell0"}, From: epoch, To: later},
		{Channels: []Channel{"cell-1"}, From: epoch, To: later},
		{Channels: []Channel{"sensor99999999999999999999"}, From: epoch, To: later},
	} {
		if _, err := r.Query(t.Context(), q); !errors.As(err, new(*RequestError)) {
			t.Errorf("%+v: %v", q, err)
		}
	}
}
