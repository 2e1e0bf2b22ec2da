package lifetime

import (
	"encoding/json"
	"errors"
	"math"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// quick returns a rig whose snapshots are as far apart as still counts.
func quick(t *testing.T) *rig {
	g := newRig(t)
	g.step = 5 * time.Second
	return g
}

func (g *rig) setSOC(percent, sigma float64) {
	g.s.Estimate.SOC, g.s.Estimate.Sigma = rack.Some(rack.Of(percent, rack.Percent)), rack.Some(rack.Of(sigma, rack.Percent))
}

// swing takes so many Ah out at 100 A, and puts so many back. The efficiency of that is 950 V over 1050 V.
func (g *rig) swing(out, in float64) {
	g.run(-100, time.Duration(out*36)*time.Second)
	g.run(100, time.Duration(in*36)*time.Second)
}

func TestWhatCountsAsThroughput(t *testing.T) {
	closed := func(c rack.Contactors) func(*rig) {
		return func(g *rig) { g.s.Contacts = rack.Some(rack.Contacts{Contactors: c}) }
	}
	for name, c := range map[string]struct {
		change            func(*rig)
		amps, ampereHours float64
		uncounted         time.Duration
	}{
		"through the precharge resistor":   {closed(rack.Contactors{Minus: true, Precharge: true}), -1, 1, 0},
		"an offset with one pole closed":   {closed(rack.Contactors{Plus: true}), -1, 0, 0},
		"more than an offset, though open": {closed(rack.Contactors{}), -1.5, 1.5, 0},
		"with no feedback":                 {func(g *rig) { g.s.Contacts = rack.Maybe[rack.Contacts]{} }, -1, 1, 0},
		"between snapshots too far apart":  {func(g *rig) { g.step = 6 * time.Second }, -10, 0, time.Hour},
	} {
		g := quick(t)
		g.run(0, g.step)
		c.change(g)
		g.run(c.amps, time.Hour)
		near(t, name, g.Lifetime().ChargeOut, rack.AmpereHour, c.ampereHours, 0.001)
		if got := g.Lifetime().Uncounted; got != c.uncounted {
			t.Errorf("%s: %v were not counted", name, got)
		}
	}
}

func TestThePackVoltageStandsInForTheCellsSum(t *testing.T) {
	g := quick(t)
	g.s.Current, g.s.Pack = rack.Some(720*rack.Ampere), rack.Some(900*rack.Volt)
	g.s.At = g.s.At.Add(g.step)
	g.Add(&g.s)
	near(t, "the energy in", g.Lifetime().EnergyIn, rack.WattHour, 900, 0.001)
}

func TestAnEfficiencyTakesAWholeCycleThatCloses(t *testing.T) {
	for name, c := range map[string]struct {
		happen func(*rig)
		known  bool
	}{
		"a cycle":                {func(g *rig) { g.swing(105, 105) }, true},
		"three shallow ones":     {func(g *rig) { g.swing(40, 40); g.swing(40, 40); g.swing(40, 40) }, true},
		"one that ends short":    {func(g *rig) { g.swing(110, 105) }, false},
		"with 10 minutes unseen": {func(g *rig) { g.run(math.NaN(), 10*time.Minute); g.swing(105, 105) }, true},
		"with 10 minutes unseen twice": {func(g *rig) {
			g.run(math.NaN(), 10*time.Minute)
			g.run(-100, 30*time.Minute)
			g.run(math.NaN(), 10*time.Minute)
			g.swing(55, 105)
		}, false},
		"over a long stop":             {func(g *rig) { g.swing(105, 0); g.restart(day, false); g.swing(0, 105) }, true},
		"over a blink with no relays":  {func(g *rig) { g.swing(105, 0); g.restart(time.Minute, true); g.swing(0, 105) }, true},
		"over an hour with no relays":  {func(g *rig) { g.swing(105, 0); g.restart(time.Hour, true); g.swing(0, 105) }, false},
		"over a clock that went back":  {func(g *rig) { g.swing(105, 0); g.restart(-time.Hour, false); g.swing(0, 105) }, false},
		"over a change of capacity":    {func(g *rig) { g.swing(105, 0); g.state.RatedAh++; g.restart(0, false); g.swing(0, 105) }, false},
		"over a kill at a high rate":   {func(g *rig) { g.run(-420, 15*time.Minute); g.restart(day, false); g.swing(0, 105) }, false},
		"one that closes after eleven": {func(g *rig) { g.run(-3700, 20*time.Minute); g.run(3700, 20*time.Minute) }, false},
	} {
		g := quick(t)
		c.happen(g)
		if got := g.Lifetime().Efficiency.Latest; c.known {
			near(t, name, got, rack.Percent, 100*950.0/1050, 0.01)
		} else if got.Valid {
			t.Errorf("%s gave %v", name, got.Value)
		}
	}
}

// With a gain error of 5 % the count never comes back, and only a well known state of charge shows that the cycle has closed.
func TestACycleClosesByTheStateOfChargeWhereThatIsWellKnown(t *testing.T) {
	for sigma, closes := range map[float64]bool{3: true, 3.1: false} {
		g := quick(t)
		g.setSOC(90, sigma)
		g.run(math.NaN(), 12*time.Minute+g.step) // which begins a new round trip
		g.setSOC(50, sigma)
		g.swing(110, 105)
		g.setSOC(90.5, sigma)
		g.run(0, g.step)
		if got := g.Lifetime().Efficiency.Latest; got.Valid != closes {
			t.Errorf("with a sigma of %v the efficiency is %+v", sigma, got)
		}
	}
}

func TestSelfDischargeIsMeasuredFromFullToFull(t *testing.T) {
	full := func(g *rig, percent, amps float64) {
		g.setSOC(percent, 1)
		g.s.Estimate.SinceCalibration = rack.Some(time.Duration(0))
		g.run(amps, g.step)
		g.s.Estimate = rack.Estimate{}
	}
	for name, c := range map[string]struct {
		then    func(*rig)
		percent float64
	}{
		"not quite as full":        {func(g *rig) { full(g, 98, 2) }, 3},
		"topped up a bit further":  {func(g *rig) { full(g, 100, 2); g.run(4, 30*time.Minute); full(g, 100, 2) }, 3},
		"after a restart":          {func(g *rig) { full(g, 100, 2); g.run(4, 30*time.Minute); g.restart(0, false); full(g, 100, 2) }, 3},
		"with a gain":              {func(g *rig) { g.run(-10, time.Hour); full(g, 100, 2) }, 0},
		"calibrated at empty":      {func(g *rig) { full(g, 2, 2) }, math.NaN()},
		"full at rest":             {func(g *rig) { full(g, 100, 0.01) }, math.NaN()},
		"only counted to full":     {func(g *rig) { g.setSOC(100, 1); g.run(2, g.step) }, math.NaN()},
		"after two days connected": {func(g *rig) { g.run(0, 2*day); full(g, 100, 2) }, math.NaN()},
		"after minutes unseen":     {func(g *rig) { g.run(math.NaN(), 10*time.Minute); full(g, 100, 2) }, math.NaN()},
	} {
		g := quick(t)
		full(g, 100, 2)
		g.restart(60*day, false)
		g.run(10, 24*time.Minute) // 4 % in two months
		c.then(g)
		if got := g.Lifetime().SelfDischarge.Latest; !math.IsNaN(c.percent) {
			near(t, name, got, rack.Percent, c.percent, 0.02)
			near(t, name+", in the month", g.Save(g.s.Wall).History()[1].SelfDischarge, rack.Percent, c.percent, 0.02)
		} else if got.Valid {
			t.Errorf("%s gave %v", name, got.Value)
		}
	}
}

func TestResistanceIsRecordedOnlyFrom20To30C(t *testing.T) {
	for coldest, known := range map[rack.Temperature]bool{17: false, 18: true, 28: true, 29: false} {
		g := quick(t)
		g.setCelsius(coldest, coldest+4)
		if g.assess(rack.Whole, rack.Milliohm); g.Lifetime().Resistance.Latest.Valid != known {
			t.Errorf("from %d C up the resistance is %+v", int(coldest), g.Lifetime().Resistance.Latest)
		}
	}
}

func TestAFigureThatHalfTheCellsLackIsNotRecorded(t *testing.T) {
	g := quick(t)
	known := rack.CellCondition{Resistance: rack.Some(rack.Milliohm), Leak: rack.Some(rack.Milliampere)}
	g.s.Condition = &rack.Condition{Cells: []rack.CellCondition{known, known, {}, {}}}
	g.run(0, g.step)
	if l := g.Lifetime(); l.Resistance.Latest.Valid || l.CellSelfDischarge.Latest.Valid || l.Capacity.Latest.Valid {
		t.Errorf("the record is %+v", l)
	}
}

func TestTheFirstFigureIsTheOneThatStoodAfterADay(t *testing.T) {
	g := quick(t)
	for _, soh := range []rack.Share{103, 100, 99} {
		g.assess(soh*rack.Percent, rack.Milliohm)
		g.restart(12*time.Hour-time.Minute, false)
	}
	g.swing(105, 105)
	capacity, month := g.Lifetime().Capacity, g.Save(g.s.Wall).History()[0]
	near(t, "the first capacity", capacity.First, rack.AmpereHour, 100, 0)
	if !capacity.FirstAt.Equal(start.Add(g.step)) {
		t.Errorf("it is dated %v", capacity.FirstAt)
	}
	near(t, "the month's resistance", month.Resistance, rack.Milliohm, 4, 0)
	near(t, "the month's worst cell", month.CellSelfDischarge, rack.Percent, 3.6, 0.001)
	month = g.Save(g.s.Wall).History()[1]
	near(t, "February's efficiency", month.Efficiency, rack.Percent, 100*950.0/1050, 0.05)
	if math.Abs(month.Cycles.Value-1.055) > 1e-6 {
		t.Errorf("the month ends with %v cycles", month.Cycles)
	}
}

func TestAThresholdItselfIsNoHarm(t *testing.T) {
	g := quick(t)
	g.setCelsius(0, 45)
	g.s.Extremes.LowVoltage = 2650 * rack.Millivolt
	g.run(10, time.Minute)
	l := g.Lifetime()
	if l.Hot.Time != rack.Some(time.Duration(0)) || l.Cold.Time.Value != 0 ||
		l.DeepDischarges != rack.Some(0) || l.Hot.Beyond != 45*rack.Degree {
		t.Errorf("the record is %+v", l)
	}
	g.setCelsius(0, 46)
	g.step = time.Hour
	g.run(math.NaN(), time.Hour)
	near(t, "the heat of an hour's stall", g.Lifetime().Hot.Time, time.Second, 5, 0)
}

func TestShortDipsDoNotAddUpToADeepDischarge(t *testing.T) {
	g := newRig(t)
	g.step = 100 * time.Millisecond
	dip := func(low, back time.Duration) int {
		g.s.Extremes.LowVoltage = 2600 * rack.Millivolt
		g.run(-10, low)
		g.s.Extremes.LowVoltage = 3200 * rack.Millivolt
		g.run(0, back)
		return g.Lifetime().DeepDischarges.Value
	}
	const short, pause = 900 * time.Millisecond, 2 * time.Second
	counts := [...]int{dip(short, pause), dip(short, pause), dip(time.Minute, pause)}
	last := g.Lifetime().LastDeepDischarge
	if counts != [...]int{0, 0, 1} || !last.Equal(start.Add(6*time.Second)) || dip(time.Second, time.Second) != 2 {
		t.Errorf("the counts are %v and then %v, and the first was at %v", counts, g.Lifetime().DeepDischarges, last)
	}
}

func TestASmallChargeDoesNotEndADeepDischarge(t *testing.T) {
	g := quick(t)
	for range 2 {
		g.s.Extremes.LowVoltage = 2600 * rack.Millivolt
		g.run(0, time.Minute)
		g.s.Extremes.LowVoltage = 3100 * rack.Millivolt
		g.run(49, 6*time.Minute) // 4.9 %
	}
	if got := g.Lifetime().DeepDischarges; got != rack.Some(1) {
		t.Errorf("there are %+v", got)
	}
}

func TestChargingInTheHeatIsUnknownWithoutACurrent(t *testing.T) {
	g := quick(t)
	g.run(math.NaN(), time.Minute)
	if hot := g.Lifetime().Hot; !hot.Time.Valid || hot.Charging.Valid {
		t.Errorf("the heat is %+v", hot)
	}
}

func TestASavedRecordIsNotChangedByItsRecorder(t *testing.T) {
	g := quick(t)
	g.swing(10, 0)
	saved := g.Save(g.s.Wall)
	g.swing(10, 0)
	g.settings.Manufactured = "2025-11-03"
	g.Recorder = New(g.settings, 100*rack.AmpereHour, false, saved, g.s.Wall)
	g.swing(10, 0)
	cycles := saved.History()[0].Cycles.Value
	if math.Abs(cycles-0.1) > 1e-6 || g.Lifetime().Manufactured.Month() != time.November {
		t.Errorf("the saved month has %v cycles, and the date is %v", cycles, g.Lifetime().Manufactured)
	}
}

func TestAWildClockCannotGrowTheRecordBeyond50Years(t *testing.T) {
	g := quick(t)
	for month := range 700 {
		g.s.Wall = time.Date(2000, time.Month(1+month), 2, 0, 0, 0, 0, time.UTC)
		g.run(0, g.step)
	}
	if months := g.Save(g.s.Wall).History(); len(months) != 600 || months[0].Start.Year() != 2000 {
		t.Errorf("there are %d months, from %v", len(months), months[0].Start)
	}
}

func TestImpossibleRecordsAreDamaged(t *testing.T) {
	for name, damage := range map[string]func(*Saved){
		"a negative time":      func(s *Saved) { s.UncountedSeconds = -1 },
		"centuries of heat":    func(s *Saved) { s.Hot.Seconds = 1e10 },
		"no capacity":          func(s *Saved) { s.RatedAh = 0 },
		"more owed than fits":  func(s *Saved) { s.Deep.Owed = 1.1 },
		"months out of order":  func(s *Saved) { s.Months = []month{{Start: start}, {Start: start.AddDate(0, -1, 0)}} },
		"a negative discharge": func(s *Saved) { s.Deep.Count = -1 },
	} {
		saved := newRig(t).Save(start)
		damage(saved)
		data, _ := json.Marshal(saved)
		if _, err := Decode(data); !errors.Is(err, ErrDamaged) {
			t.Errorf("%s gave %v", name, err)
		}
	}
}

// sweep sets one setting to each end of its range and just beyond.
func sweep[T rack.Quantity](t *testing.T, key string, field func(*Settings) *T, least, most T) {
	t.Helper()
	for value, valid := range map[T]bool{least - 1: false, least: true, most: true, most + 1: false} {
		s := DefaultSettings(2500 * rack.Millivolt)
		s.Manufactured, s.InService = "2026-01-31", "2026-01-31"
		*field(&s) = value
		err := s.Validate()
		if bad, _ := errors.AsType[*rack.SettingError](err); valid != (err == nil) || !valid && bad.Key != key {
			t.Errorf("%s = %v gives %v", key, value, err)
		}
	}
}

func TestSettingsAreTakenUpToTheirLimitsAndRefusedByNameBeyond(t *testing.T) {
	sweep(t, "deep_discharge", func(s *Settings) *rack.Voltage { return &s.DeepDischarge }, 500*rack.Millivolt, 3600*rack.Millivolt)
	sweep(t, "delay", func(s *Settings) *time.Duration { return &s.Delay }, 200*time.Millisecond, time.Hour)
	sweep(t, "recharge", func(s *Settings) *rack.Share { return &s.Recharge }, 1, 50*rack.Percent)
	sweep(t, "charging_above", func(s *Settings) *rack.Share { return &s.ChargingAbove }, 1, rack.Whole)
	s := DefaultSettings(2500 * rack.Millivolt)
	if s.Hot = s.Cold; s.Validate() == nil {
		t.Error("hot may equal cold")
	}
	for text, valid := range map[string]bool{"": true, "1990-01-01": true, "1989-12-31": false} {
		if err := new(Date).UnmarshalText([]byte(text)); valid != (err == nil) {
			t.Errorf("the date %q gives %v", text, err)
		}
	}
}
