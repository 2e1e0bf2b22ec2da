package lifetime

import (
	"encoding/json"
	"errors"
	"math"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

const day = 24 * time.Hour

var start = time.Date(2026, 1, 30, 12, 0, 0, 0, time.UTC)

// rig shows a Recorder a rack of 100 Ah and 1000 V behind 0.5 Ohm.
type rig struct {
	*testing.T
	*Recorder
	s    rack.Snapshot
	step time.Duration
	// offset is what the sensor adds to the current.
	offset float64
}

func newRig(t *testing.T) *rig {
	g := &rig{T: t, step: time.Second}
	g.Recorder = New(DefaultSettings(2500*rack.Millivolt), 100*rack.AmpereHour, false, nil, start)
	g.s.Wall, g.s.Rating.CellNominal = start, 3200*rack.Millivolt
	g.s.Extremes = rack.Extremes{LowCell: 1, LowVoltage: 3100 * rack.Millivolt, ColdSensor: 1, HotSensor: 2}
	g.setCelsius(24, 26)
	g.setClosed(true)
	g.Add(&g.s)
	return g
}

func (g *rig) setCelsius(coldest, hottest rack.Temperature) {
	g.s.Extremes.Coldest, g.s.Extremes.Hottest = coldest*rack.Degree, hottest*rack.Degree
}

func (g *rig) setClosed(closed bool) {
	g.s.Contacts = rack.Some(rack.Contacts{Contactors: rack.Contactors{Minus: closed, Plus: closed}})
}

// run passes a current, or with NaN shows none.
func (g *rig) run(amps float64, d time.Duration) {
	g.s.Current, g.s.Voltage = rack.Maybe[rack.Current]{}, rack.Some(1000*rack.Volt)
	if !math.IsNaN(amps) {
		g.s.Current, g.s.Voltage = rack.Some(rack.Of(amps+g.offset, rack.Ampere)), rack.Some(rack.Of(1000+amps/2, rack.Volt))
	}
	for range d / g.step {
		g.s.At, g.s.Wall = g.s.At.Add(g.step), g.s.Wall.Add(g.step)
		g.Add(&g.s)
	}
}

// restart stores the record, and starts again after a time.
func (g *rig) restart(off time.Duration, monitorOnly bool) {
	g.Helper()
	data, err := json.Marshal(g.Save(g.s.Wall))
	if err != nil {
		g.Fatal(err)
	}
	saved, err := Decode(data)
	if err != nil {
		g.Fatal(err)
	}
	g.s.At, g.s.Wall = 0, g.s.Wall.Add(off)
	g.Recorder = New(g.settings, 100*rack.AmpereHour, monitorOnly, saved, g.s.Wall)
	g.Add(&g.s)
}

func near[Q rack.Quantity](t *testing.T, what string, got rack.Maybe[Q], unit Q, want, tolerance float64) {
	t.Helper()
	if !got.Valid || math.Abs(rack.In(got.Value, unit)-want) > tolerance {
		t.Errorf("%s is %g (known: %v), want %g", what, rack.In(got.Value, unit), got.Valid, want)
	}
}

func TestThroughputAndEfficiency(t *testing.T) {
	g := newRig(t)
	g.offset, g.s.Estimate.Offset = 0.4, rack.Some(400*rack.Milliampere)
	g.run(-50, time.Hour)
	g.run(20, 150*time.Minute)
	if g.Lifetime().Efficiency.Latest.Valid {
		t.Error("half a cycle gave an efficiency")
	}
	g.restart(time.Hour, false)
	g.run(-50, 90*time.Minute)
	g.run(20, 225*time.Minute)
	l := g.Lifetime()
	near(t, "the charge in", l.ChargeIn, rack.AmpereHour, 125, 0.01)
	near(t, "the charge out", l.ChargeOut, rack.AmpereHour, 125, 0.01)
	near(t, "the energy in", l.EnergyIn, rack.WattHour, 125*1010, 10)
	near(t, "the energy out", l.EnergyOut, rack.WattHour, 125*975, 10)
	near(t, "the efficiency", l.Efficiency.Latest, rack.Percent, 100*975.0/1010, 0.01)
	if math.Abs(l.Cycles.Value-1.25) > 1e-4 || l.Recorded != 525*time.Minute || l.Uncounted != 0 ||
		!l.Since.Equal(start.Add(time.Second)) {
		t.Errorf("the record is %+v", l)
	}
}

func TestNoiseAndAnIsolatedOffsetAreNotCounted(t *testing.T) {
	g := newRig(t)
	g.step = 100 * time.Millisecond
	for range 3000 {
		g.run(5, g.step)
		g.run(-5, g.step)
	}
	g.setClosed(false)
	g.run(-1, time.Hour)
	near(t, "the charge out", g.Lifetime().ChargeOut, rack.AmpereHour, 0, 0)
	g.run(-30, time.Hour)
	near(t, "the charge through welded contacts", g.Lifetime().ChargeOut, rack.AmpereHour, 30, 0.01)
}

func TestWhatWasNeverSeenIsUnknown(t *testing.T) {
	g := newRig(t)
	g.Recorder, g.s.Extremes = New(g.settings, 100*rack.AmpereHour, true, nil, start), rack.Extremes{}
	g.Add(&g.s)
	g.run(math.NaN(), time.Minute)
	l := g.Lifetime()
	for what, known := range map[string]bool{
		"cycles": l.Cycles.Valid, "energy": l.EnergyIn.Valid, "deep discharges": l.DeepDischarges.Valid, "heat": l.Hot.Time.Valid,
		"capacity": l.Capacity.Latest.Valid, "resistance": l.Resistance.Latest.Valid, "self-discharge": l.SelfDischarge.Latest.Valid,
	} {
		if known {
			t.Errorf("%s is known", what)
		}
	}
	if l.Uncounted != time.Minute {
		t.Errorf("%v were not counted", l.Uncounted)
	}
}

func TestADeepDischargeCountsOnceUntilRecharged(t *testing.T) {
	g := newRig(t)
	g.step = 100 * time.Millisecond
	dip := func(d time.Duration, want int) {
		t.Helper()
		g.s.Extremes.LowVoltage = 2600 * rack.Millivolt
		g.run(-10, d)
		g.s.Extremes.LowVoltage = 2950 * rack.Millivolt
		g.run(0, time.Minute)
		if got := g.Lifetime().DeepDischarges; got != rack.Some(want) {
			t.Errorf("there are %+v deep discharges, want %d", got, want)
		}
	}
	dip(200*time.Millisecond, 0)
	dip(5*time.Second, 1)
	dip(5*time.Second, 1)
	g.restart(day, false)
	dip(5*time.Second, 1)
	g.run(50, 7*time.Minute)
	dip(5*time.Second, 2)
	g.s.Extremes.LowVoltage = 3300 * rack.Millivolt
	g.run(math.NaN(), time.Minute)
	dip(5*time.Second, 3)
}

func TestTimeAtExtremeTemperatures(t *testing.T) {
	g := newRig(t)
	g.setCelsius(30, 47)
	g.run(-20, 20*time.Minute)
	g.run(20, 10*time.Minute)
	left := g.s.Wall
	g.setCelsius(-3, 10)
	g.run(0.5, time.Hour)
	g.run(5, 2*time.Minute)
	l := g.Lifetime()
	near(t, "the time hot", l.Hot.Time, time.Minute, 30, 0)
	near(t, "charging hot", l.Hot.Charging, time.Minute, 10, 0)
	near(t, "the time cold", l.Cold.Time, time.Minute, 62, 0)
	near(t, "charging cold", l.Cold.Charging, time.Minute, 2, 0)
	if !l.Hot.Last.Equal(left) {
		t.Errorf("it was last hot at %v, want %v", l.Hot.Last, left)
	}
}

func TestSelfDischargeTakesStorage(t *testing.T) {
	for _, c := range []struct {
		name  string
		wait  func(*rig)
		known bool
	}{
		{"60 days switched off", func(g *rig) { g.restart(60*day, false) }, true},
		{"a week switched off", func(g *rig) { g.restart(7*day, false) }, false},
		{"60 days unwatched, with no contactors", func(g *rig) { g.restart(60*day, true) }, false},
		{"20 days connected", func(g *rig) { g.step = 5 * time.Second; g.run(0, 20*day) }, false},
	} {
		g := newRig(t)
		full := func() {
			g.s.Estimate = rack.Estimate{SOC: rack.Some(rack.Whole), SinceCalibration: rack.Some(time.Duration(0))}
			g.run(2, 10*time.Second)
			g.s.Estimate = rack.Estimate{}
			g.run(0, 10*time.Second)
		}
		full()
		c.wait(g)
		g.run(10, 24*time.Minute)
		full()
		if got := g.Lifetime().SelfDischarge.Latest; c.known {
			near(t, "4 % in 60 days", got, rack.Percent, 2, 0.02)
		} else if got.Valid {
			t.Errorf("%s gave %v", c.name, got.Value)
		}
	}
}

func (g *rig) assess(soh rack.Share, each rack.Resistance) {
	c := rack.CellCondition{Resistance: rack.Some(each), Leak: rack.Some[rack.Current](0)}
	leaking := rack.CellCondition{Leak: rack.Some(5 * rack.Milliampere)}
	g.s.Condition = &rack.Condition{SOH: rack.Some(soh), Cells: []rack.CellCondition{c, c, c, leaking}}
	g.run(-10, time.Minute)
}

func TestAgeingIsDatedAndKeptByMonth(t *testing.T) {
	g := newRig(t)
	g.assess(99*rack.Percent, rack.Milliohm)
	g.restart(40*day, false)
	g.setCelsius(5, 8)
	g.assess(97*rack.Percent, 2*rack.Milliohm)
	measured := g.Lifetime().Capacity.LatestAt
	g.assess(97*rack.Percent, 2*rack.Milliohm)
	l := g.Lifetime()
	near(t, "the first capacity", l.Capacity.First, rack.AmpereHour, 99, 0)
	near(t, "the capacity", l.Capacity.Latest, rack.AmpereHour, 97, 0)
	near(t, "the resistance when last at room temperature", l.Resistance.Latest, rack.Milliohm, 4, 0)
	near(t, "the worst cell's loss", l.CellSelfDischarge.Latest, rack.Percent, 3.6, 0.001)
	months := g.Save(g.s.Wall).History()
	if len(months) != 2 || months[1].Start.Month() != time.March || months[1].Resistance.Valid ||
		!l.Capacity.LatestAt.Equal(measured) {
		t.Fatalf("the capacity is of %v, and the months are %+v", l.Capacity.LatestAt, months)
	}
	near(t, "January's capacity", months[0].Capacity, rack.AmpereHour, 99, 0)
}

func TestAClockThatIsNotSetDatesNothing(t *testing.T) {
	g := newRig(t)
	g.s.Wall = time.Unix(0, 0)
	g.run(-36, 100*time.Second)
	near(t, "the charge out", g.Lifetime().ChargeOut, rack.AmpereHour, 1, 0.001)
	if !g.Lifetime().Since.IsZero() || len(g.state.Months) > 0 {
		t.Errorf("the record began %v, and has the months %v", g.Lifetime().Since, g.state.Months)
	}
}

func TestAddAllocatesNothing(t *testing.T) {
	g := newRig(t)
	g.assess(rack.Whole, rack.Milliohm)
	if n := testing.AllocsPerRun(3, func() { g.run(-50, time.Minute) }); n != 0 {
		t.Errorf("a minute allocates %v times", n)
	}
}

func TestVersion1(t *testing.T) {
	data, err := os.ReadFile("testdata/version1.json")
	if err != nil {
		t.Fatal(err)
	}
	saved, err := Decode(data)
	if err != nil {
		t.Fatal(err)
	}
	near(t, "the energy out", saved.Lifetime().EnergyOut, rack.WattHour, 121875, 0)
	near(t, "the first capacity", saved.Lifetime().Capacity.First, rack.AmpereHour, 99, 0)
	for _, change := range [][2]string{{`"version": 1`, `"version": 0`}, {`"ah_in": 125`, `"ah_in": -125`}, {`"months"`, `"mon`}} {
		if _, err := Decode([]byte(strings.Replace(string(data), change[0], change[1], 1))); !errors.Is(err, ErrDamaged) {
			t.Errorf("%s gave %v", change[1], err)
		}
	}
	if _, err := Decode([]byte(`{"version": 2, "total": []}`)); err == nil || !strings.Contains(err.Error(), "use a newer rackbms") {
		t.Errorf("a later version gave %v", err)
	}
}

func TestSettings(t *testing.T) {
	for text, key := range map[string]string{
		`manufactured = 2026-01-31`: "", `manufactured = "2026-01-31"`: "", `manufactured = 2026-01-31T23:30:00-05:00`: "",
		`manufactured = "01/02/2026"`: "manufactured", `in_service = "2026-02-30"`: "in_service", `manufactured = 2026`: "manufactured",
		"manufactured = 2026-01-31\nin_service = 2025-12-01": "in_service",
		`deep_discharge = "1100 V"`:                          "deep_discharge", `hot = "-5 C"`: "hot", `delay = "0s"`: "delay",
	} {
		s := DefaultSettings(2500 * rack.Millivolt)
		err := tomlfile.Decode("l.toml", []byte(text), &s)
		bad, refused := errors.AsType[*tomlfile.Error](err)
		if refused && bad.Key != key || !refused && (key != "" || s.Manufactured != "2026-01-31") {
			t.Errorf("%s gave %q, %v", text, s.Manufactured, err)
		}
	}
}

func BenchmarkAdd(b *testing.B) {
	r := New(DefaultSettings(2500*rack.Millivolt), 280*rack.AmpereHour, false, nil, start)
	s := &rack.Snapshot{Wall: start, Current: rack.Some(50 * rack.Ampere), Voltage: rack.Some(1300 * rack.Volt)}
	b.ReportAllocs()
	for b.Loop() {
		s.At = s.At.Add(rack.SnapshotPeriod)
		r.Add(s)
	}
}
