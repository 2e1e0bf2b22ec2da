package history

import (
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

var epoch = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

// feed makes the snapshots of a rack whose cells have 3 counts of Gaussian noise.
type feed struct {
	cells, sensors int
	step           rack.Step
	period         time.Duration
	wall           time.Time
	random         *rand.Rand
}

func newFeed(cells, sensors int) *feed {
	return &feed{cells, sensors, 190_730, rack.SnapshotPeriod, epoch, rand.New(rand.NewPCG(1, 2))}
}

func (f *feed) noise(sigma float64) int64 { return int64(math.Round(f.random.NormFloat64() * sigma)) }

func (f *feed) next() *rack.Snapshot {
	s := &rack.Snapshot{
		Name: "rack1", Wall: f.wall, State: rack.Connected, CellStep: f.step,
		Cells: make([]rack.CellState, f.cells), Sensors: make([]rack.SensorState, f.sensors),
		Current:  rack.Some(-80*rack.Ampere + rack.Current(f.noise(30))*rack.Milliampere),
		Contacts: rack.Some(rack.Contacts{Contactors: rack.Contactors{Minus: true, Plus: true}, Interlock: true}),
		Limits:   rack.Limits{Charge: rack.Limit{Current: 140 * rack.Ampere}, Discharge: rack.Limit{Current: 120 * rack.Ampere}},
		Estimate: rack.Estimate{SOC: rack.Some(60*rack.Percent - rack.Share(f.wall.Unix()%3600))},
	}
	var sum rack.Voltage
	for i := range s.Cells {
		s.Cells[i].Voltage = rack.Some(f.step.Voltage(f.step.Count(3300*rack.Millivolt) + int32(i*7%50) + int32(f.noise(3))))
		sum += s.Cells[i].Voltage.Value
	}
	for i := range s.Sensors {
		s.Sensors[i].Temperature = rack.Some(25*rack.Degree + rack.Temperature(i*13%200) + rack.Temperature(f.noise(1)))
	}
	s.Voltage, s.Pack = rack.Some(sum), rack.Some(sum/rack.Millivolt/100*100*rack.Millivolt)
	f.wall = f.wall.Add(f.period)
	return s
}

// rig works a writer by hand, with no goroutine and no real time.
type rig struct {
	*writer
	*Store
	*feed
	tb testing.TB
	// sent holds what was recorded for rack1, unless forget is set.
	sent   []*rack.Snapshot
	forget bool
}

func newRig(tb testing.TB, cells, sensors int) *rig {
	r := &rig{tb: tb, feed: newFeed(cells, sensors)}
	r.open(tb.TempDir(), DefaultSettings().limits())
	tb.Cleanup(func() { _ = r.release() })
	return r
}

func (r *rig) open(dir string, l limits) {
	r.tb.Helper()
	w, err := newWriter(dir, l, nil)
	r.must(err)
	r.writer, r.Store = w, w.store
}

func (r *rig) must(err error) {
	r.tb.Helper()
	if err != nil {
		r.tb.Fatal(err)
	}
}

// crash ends the writer without writing or sealing anything, and opens another.
func (r *rig) crash() {
	r.tb.Helper()
	r.must(r.release())
	r.open(r.dataDir, r.limits)
}

func (r *rig) exec(query string, args ...any) {
	r.tb.Helper()
	_, err := r.db.Exec(query, args...)
	r.must(err)
}

func (r *rig) number(query string) (n int64) {
	r.tb.Helper()
	r.must(r.db.QueryRow(query).Scan(&n))
	return n
}

// record queues one snapshot, after changing it.
func (r *rig) record(changes ...func(*rack.Snapshot)) *rack.Snapshot {
	s := r.next()
	for _, change := range changes {
		change(s)
	}
	r.Recorder("rack1").Record(s)
	if !r.forget {
		r.sent = append(r.sent, s)
	}
	return s
}

// pass records for a while, and leaves nothing to do.
func (r *rig) pass(d time.Duration, changes ...func(*rack.Snapshot)) {
	r.tb.Helper()
	for i := 1; i <= int(d/r.period); i++ {
		if r.record(changes...); i%97 == 0 {
			r.settle()
		}
	}
	r.settle()
}

func (r *rig) settle() {
	r.tb.Helper()
	r.must(r.write(true))
	for r.unsealed || r.unpruned {
		r.must(r.maintain())
	}
}

func withEvent(e rack.Event) func(*rack.Snapshot) {
	return func(s *rack.Snapshot) {
		e.Wall = s.Wall
		s.Events = append(s.Events, e)
	}
}

func raised(level rack.Level) rack.Event {
	return rack.Event{Kind: rack.AlarmRaised, State: rack.Connected, Alarm: rack.Alarm{
		Code: rack.CellOvervoltage, Level: level, Place: rack.Place{Cell: 2, Device: 1, BMU: 1},
		Value: 3.7, Threshold: 3.65, Unit: "V",
	}}
}

func scanAll(tb testing.TB, r *Reader, name string, after Cursor) (all []Sample) {
	tb.Helper()
	for s, err := range r.Scan(tb.Context(), name, after) {
		if err != nil {
			tb.Fatal(err)
		}
		c := *s
		c.Cells, c.Sensors, c.Balancing = slices.Clone(s.Cells), slices.Clone(s.Sensors), slices.Clone(s.Balancing)
		all = append(all, c)
	}
	return all
}

// wantSamples checks that rack1's history is exactly these snapshots.
func wantSamples(tb testing.TB, r *Reader, want []*rack.Snapshot) {
	tb.Helper()
	got := scanAll(tb, r, "rack1", Cursor{})
	if len(got) != len(want) {
		tb.Fatalf("got %d samples, want %d", len(got), len(want))
	}
	var sampled *rack.Snapshot
	for i, s := range want {
		if i == 0 || s.Wall.Unix() != want[i-1].Wall.Unix() || len(s.Events) > 0 || got[i].Cursor.Run != got[i-1].Cursor.Run {
			sampled = s
		}
		w := Sample{
			Cursor: got[i].Cursor, Time: s.Wall, State: s.State, Voltage: s.Voltage, Pack: s.Pack, Bus: s.Bus, Current: s.Current,
			SOC: s.Estimate.SOC, Contacts: s.Contacts,
			ChargeLimit: s.Limits.Charge.Current, DischargeLimit: s.Limits.Discharge.Current,
		}
		for _, c := range s.Cells {
			w.Cells, w.Balancing = append(w.Cells, c.Voltage), append(w.Balancing, c.Balancing)
		}
		for _, sensor := range sampled.Sensors {
			w.Sensors = append(w.Sensors, sensor.Temperature)
		}
		if !reflect.DeepEqual(got[i], w) {
			tb.Fatalf("sample %d:\n got %+v\nwant %+v", i, got[i], w)
		}
	}
}
