package health

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	minute, hour, day = 60.0, 3600.0, 86400.0
	// odd is the index of the cell that these tests move: cell 3.
	odd = 2
)

var lfp = cell.LFP280()

// tape plays a made-up log to an Assessor that compares voltages only.
type tape struct {
	*Assessor
	// every is the time between rows.
	every float64
	// volts is the median cell's at rest, and ohms its resistance.
	volts, amps, ohms float64
	// off holds each cell's mV above the median at rest, and more its share of extra resistance.
	off, more, celsius []float64
}

func asLive(p *Pack) { p.Log, p.Start = false, wall }

func newTape(cells int, volts, every float64, options ...func(*Pack)) *tape {
	p := PackOf(rack.Topology{BMUs: 1, DeviceCells: []int{cells}, DeviceSensors: cells})
	p.Profile, p.VoltageOnly, p.Log = lfp, true, true
	for _, o := range options {
		o(&p)
	}
	tp := &tape{
		Assessor: NewAssessor(DefaultSettings(), p), every: every, volts: volts,
		off: make([]float64, cells), more: make([]float64, cells), celsius: make([]float64, cells),
	}
	for i := range tp.celsius {
		tp.celsius[i] = 25
	}
	return tp
}

func (tp *tape) row(seconds float64) {
	x := Sample{Seconds: seconds, MeanAmps: tp.amps, Amps: tp.amps, Celsius: tp.celsius}
	drop := tp.ohms * tp.amps
	if math.IsNaN(drop) {
		drop = 0
	}
	for k, off := range tp.off {
		x.Volts = append(x.Volts, tp.volts+off/1000+drop*(1+tp.more[k]))
	}
	tp.Add(&x)
}

func (tp *tape) hold(seconds float64) *tape { return tp.move(0, 0, seconds) }

// move takes the whole pack, and the odd cell beyond that, by so many mV over a time, or at the next row.
func (tp *tape) move(pack, own, seconds float64) *tape {
	rows := max(math.Round(seconds/tp.every), 1)
	for range int(rows) {
		tp.volts += pack / 1000 / rows
		tp.off[odd] += own / rows
		tp.row(tp.every)
	}
	return tp
}

func (tp *tape) draw(amps float64) *tape {
	tp.amps = amps
	return tp
}

// named lists the findings in their order, as "sudden 3".
func (a *Assessor) named() string {
	a.Assess()
	return namesOf(a.Condition())
}

func namesOf(c *rack.Condition) string {
	var list []string
	for _, f := range c.Findings {
		list = append(list, fmt.Sprint(f.Kind, " ", f.Place.Cell))
	}
	return strings.Join(list, ", ")
}

// report gives each finding with its severity and its evidence.
func report(c *rack.Condition) string {
	var list []string
	for _, f := range c.Findings {
		list = append(list, fmt.Sprintf("%s %d, %.2f: %s", f.Kind, f.Place.Cell, f.Severity, f.Evidence))
	}
	return strings.Join(list, "\n")
}

func (tp *tape) report() string {
	tp.Assess()
	return report(tp.Condition())
}

func want[T comparable](t *testing.T, what string, got, wanted T) {
	t.Helper()
	if got != wanted {
		t.Errorf("%s:\n got %v\nwant %v", what, got, wanted)
	}
}

func about(t *testing.T, what string, got, wanted, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-wanted) <= tolerance) {
		t.Errorf("%s is %.6g, want %.6g ± %.2g", what, got, wanted, tolerance)
	}
}

func TestAFlatCell(t *testing.T) {
	const says = "flat 3, 1.21: It is flat: 2.90 V against the median cell's 3.30 V, for "
	for name, c := range map[string]struct {
		play   func(*tape)
		report string
	}{
		"for all of a short log": {func(tp *tape) { tp.move(0, -400, 0) }, says + "0 s from the start."},
		"for two windows":        {func(tp *tape) { tp.hold(minute).move(0, -400, 0).hold(minute) }, ""},
		"for three":              {func(tp *tape) { tp.hold(minute).move(0, -400, 0).hold(2 * minute) }, says + "2 min from 2 min into the log."},
		"and sinking": {
			func(tp *tape) { tp.move(0, -390, 0).move(0, -10, 30*minute) }, says + "30 min from the start. In that time it has fallen by 10 mV.",
		},
		"and sinking, but briefly": {func(tp *tape) { tp.move(0, -390, 0).move(0, -10, 29*minute) }, says + "29 min from the start."},
		"and hardly moving":        {func(tp *tape) { tp.move(0, -396, 0).move(0, -4, 40*minute) }, says + "40 min from the start."},
		"after a discharge":        {func(tp *tape) { tp.draw(-1).hold(minute).draw(0).move(0, -400, 0).hold(hour) }, ""},
		"after a sensor's offset": {
			func(tp *tape) { tp.draw(-0.8).hold(minute).move(0, -400, 0).hold(hour) }, says + "60 min from 2 min into the log.",
		},
		"and left so for 12 h": {func(tp *tape) { tp.draw(-1).move(0, -400, 0).hold(12 * hour) }, says + "12.0 h from the start."},
		"and far too low": {
			func(tp *tape) { tp.draw(-1).move(0, -900, 0).hold(hour) },
			"flat 3, 2.73: It is flat: 2.40 V against the median cell's 3.30 V, for 60 min from the start.",
		},
		"and charged since": {
			func(tp *tape) { tp.hold(minute).move(0, -400, 0).hold(30*minute).move(0, 400, 0) },
			strings.Replace(says, "is", "was", 1) + "30 min from 2 min into the log.",
		},
		"and charged soon":      {func(tp *tape) { tp.hold(minute).move(0, -400, 0).hold(29*minute).move(0, 400, 0) }, ""},
		"by a discharge, once":  {func(tp *tape) { tp.draw(-1).move(0, -400, 0).hold(hour).move(0, 400, 0) }, ""},
		"less than a tenth low": {func(tp *tape) { tp.move(0, -320, 0).hold(hour) }, ""},
		"above 3.3 V":           {func(tp *tape) { tp.move(800, -700, 0).hold(hour) }, ""},
	} {
		tp := newTape(5, 3.3, minute)
		c.play(tp)
		got := ""
		for line := range strings.Lines(tp.report()) {
			if strings.HasPrefix(line, Flat) {
				got = strings.TrimSpace(line)
			}
		}
		want(t, "flat "+name, got, c.report)
	}
	tp := newTape(5, 3.3, minute).hold(minute).move(0, -390, 0).move(0, -10, hour)
	f := tp.Condition().Findings[1] // after the sudden fall
	about(t, "the rate", f.VoltsPerDay.Value, -0.24, 1e-9)
	want(t, "the onset", f.Onset, rack.Some(2*time.Minute))
	want(t, "whether a log without dates gives one", f.Since.Valid, false)
	want(t, "live, once it is charged", newTape(5, 3.3, minute, asLive).move(0, -400, 0).hold(hour).move(0, 400, 0).named(), "")
}

func TestACellThatLiesApartByVoltage(t *testing.T) {
	const swings = "weak 3, %s: Its voltage swings further than the median cell's, as that of a cell with less capacity does: it lies "
	for name, c := range map[string]struct {
		// The cell lies so many mV off with the pack at 3.52, 3.72 and 3.92 V.
		off    [3]float64
		report string
	}{
		"not far":        {[3]float64{-29, 0, 29}, ""},
		"low":            {[3]float64{-36, -45, -40}, "unbalanced 3, 1.50: Its voltage lies 45 mV below the median cell's, where that is 3.72 V."},
		"high":           {[3]float64{36, 45, 40}, "unbalanced 3, 1.50: Its voltage lies 45 mV above the median cell's, where that is 3.72 V."},
		"low, then high": {[3]float64{-20, 0, 60}, fmt.Sprintf(swings, "2.00") + "20 mV below at 3.52 V, and 60 mV above at 3.92 V."},
		"lower, high":    {[3]float64{-45, 0, 16}, fmt.Sprintf(swings, "1.50") + "45 mV below at 3.52 V, and 16 mV above at 3.92 V."},
		"high, then low": {[3]float64{20, 0, -60}, "unbalanced 3, 2.00: Its voltage lies 60 mV below the median cell's, where that is 3.92 V."},
		"hardly low":     {[3]float64{-14, 0, 60}, "unbalanced 3, 2.00: Its voltage lies 60 mV above the median cell's, where that is 3.92 V."},
	} {
		tp := newTape(5, 0, minute)
		tp.settings.Sudden, tp.settings.Drift = rack.Volt, rack.Volt
		for i, off := range c.off {
			tp.volts, tp.off[odd] = 3.52+0.2*float64(i), off
			tp.hold(20 * minute)
		}
		want(t, name, tp.report(), c.report)
	}
}

func TestAVoltageThatALongLogOnlyPassesThroughSaysNothing(t *testing.T) {
	for minutes, named := range map[float64]string{9: "", 11: "unbalanced 3"} {
		tp := newTape(5, 3.72, minute)
		tp.settings.Sudden, tp.settings.Drift = rack.Volt, rack.Volt
		tp.hold(hour).move(200, 60, 0).hold((minutes-1)*minute).move(-200, -60, 0).hold(10 * minute)
		want(t, fmt.Sprint(minutes, " min there"), tp.named(), named)
	}
}

func TestWhatManyCellsShareIsThePacksSpread(t *testing.T) {
	tp := newTape(20, 3.72, minute)
	copy(tp.off, []float64{40, 45, 50, 35, 0, -12, 31, 29})
	tp.off[19] = math.NaN()
	want(t, "the findings", tp.hold(20*minute).named(), "")
	want(t, "the spread", tp.Condition().Spread,
		"The pack's own spread is wide. At 3.72 V, the cells lie from 12 mV below the median cell to 50 mV above it. Beyond 30 mV: cells 1 to 4 and 7.")

	tp = newTape(20, 3.72, minute)
	copy(tp.off, []float64{31, 29, 28, 27, 26, 0, 0, -300})
	want(t, "the findings", tp.hold(20*minute).named(), "unbalanced 8")
	want(t, "the spread of the rest", tp.Condition().Spread,
		"At 3.72 V, the cells lie from 0 mV below the median cell to 31 mV above it. Beyond 30 mV: cell 1.")
}

func TestAHotSensor(t *testing.T) {
	warm := func(tp *tape, celsius, seconds float64) *tape {
		tp.celsius[odd] = celsius
		return tp.hold(seconds)
	}
	for name, c := range map[string]struct {
		every  float64
		play   func(*tape)
		report string
	}{
		"from the start":      {30, func(tp *tape) { warm(tp, 31, 90) }, "hot 3, 1.20: Sensor 3 read 6.0 C above the median sensor's 25.0 C."},
		"in two readings":     {30, func(tp *tape) { warm(tp, 31, 60) }, ""},
		"by just 5 C":         {30, func(tp *tape) { warm(tp, 30, 90) }, "hot 3, 1.00: Sensor 3 read 5.0 C above the median sensor's 25.0 C."},
		"in the mean of four": {5, func(tp *tape) { warm(warm(tp, 30, 10), 33, 10) }, "hot 3, 1.30: Sensor 3 read 6.5 C above the median sensor's 25.0 C."},
		// 1 - 1/e of 10 C.
		"for two minutes":   {5, func(tp *tape) { warm(tp.hold(5*minute), 35, 2*minute) }, "hot 3, 1.26: Sensor 3 read 6.3 C above the median sensor's 25.0 C."},
		"in two wild rows":  {hour, func(tp *tape) { warm(tp.hold(5*hour), 125, 2*hour) }, ""},
		"in two slow rows":  {hour, func(tp *tape) { warm(tp.hold(5*hour), 31, 2*hour) }, ""},
		"earlier in a log":  {30, func(tp *tape) { warm(warm(tp, 31, 90), 25, hour) }, "hot 3, 1.20: Sensor 3 read 6.0 C above the median sensor's 25.0 C."},
		"in a wide cabinet": {30, func(tp *tape) { copy(tp.celsius, []float64{22, 23, 31, 25, 27}); tp.hold(hour) }, ""},
	} {
		tp := newTape(5, 3.3, c.every)
		c.play(tp)
		want(t, name, tp.report(), c.report)
	}
	tp := warm(newTape(5, 3.3, 30, asLive), 32, 5*minute)
	want(t, "live, just after it fell silent", warm(tp, math.NaN(), 30).named(), "hot 3")
	want(t, "live, long after", tp.hold(minute).named(), "")
}

func TestADrift(t *testing.T) {
	for name, c := range map[string]struct {
		volts, every float64
		play         func(*tape)
		report       string
	}{
		"a slope": {3.8, hour, func(tp *tape) { tp.hold(2*day).move(0, -28, 4*day) },
			"drifting 3, 1.22: Since 2.0 days into the log it has fallen by 7 mV a day, from 0 mV below the median cell to 27 mV below."},
		"a fast rise": {3.8, 5 * minute, func(tp *tape) { tp.hold(3*hour).move(0, 28, 4*hour) },
			"drifting 3, 1.22: Since 3.1 h into the log it has risen by 7 mV an hour, from 0 mV above the median cell to 27 mV above."},
		"a step": {3.8, 2 * hour, func(tp *tape) { tp.move(0, 5, 0).hold(20*day).move(0, -30, 0).hold(day) },
			"drifting 3, 1.50: It lay 5 mV above the median cell until 20.2 days into the log (week 3). " +
				"Within 2.0 h it had fallen to 25 mV below, and it is now 25 mV below."},
		"a step between slow rows": {3.8, 50 * minute,
			func(tp *tape) { tp.settings.Sudden = 20 * rack.Millivolt; tp.hold(day).move(0, -25, 0).hold(day) },
			"sudden 3"},
		"too little":           {3.8, hour, func(tp *tape) { tp.hold(2*day).move(0, -19, 4*day) }, ""},
		"always there":         {3.8, hour, func(tp *tape) { tp.move(0, -25, 0).hold(4 * day) }, ""},
		"a little further out": {3.8, hour, func(tp *tape) { tp.move(0, -10, 0).hold(2*day).move(0, -18, 0).hold(day) }, ""},
		"to the other side":    {3.8, hour, func(tp *tape) { tp.move(0, 15, 0).hold(2*day).move(0, -30, 0).hold(day) }, ""},
		"in five periods":      {3.8, hour, func(tp *tape) { tp.hold(hour).move(0, -25, 0).hold(3 * hour) }, ""},
		"at another voltage":   {3.8, hour, func(tp *tape) { tp.hold(2*day).move(60, -25, 0).hold(2 * day) }, ""},
		"at nearly the same":   {3.8, hour, func(tp *tape) { tp.hold(2*day).move(40, -25, 0).hold(6 * hour) }, "drifting 3"},
		"on a plateau at rest": {3.3, hour, func(tp *tape) { tp.hold(2*day).move(5, -25, 0).hold(6 * hour) }, "drifting 3"},
		"on a plateau in use":  {3.3, hour, func(tp *tape) { tp.hold(2*day).move(20, -25, 0).hold(20 * hour) }, ""},
		"the same for a day":   {3.3, hour, func(tp *tape) { tp.hold(2*day).move(20, -25, 0).hold(26 * hour) }, "drifting 3"},
		"back towards the pack": {3.8, hour, func(tp *tape) { tp.move(0, -60, 0).hold(2*day).move(0, 35, 0).hold(2 * day) },
			"unbalanced 3"},
		"amid its own scatter": {3.8, hour, func(tp *tape) {
			for n := range 12 {
				tp.off[odd] = []float64{8, -8, 8, -8, 8, -8, -14, -30, -14, -30, -14, -30}[n]
				tp.hold(6 * hour)
			}
		}, ""},
	} {
		tp := newTape(5, c.volts, c.every)
		c.play(tp)
		if got := tp.report(); !strings.HasPrefix(got, c.report) || c.report == "" && got != "" {
			want(t, name, got, c.report)
		}
	}
	f := newTape(5, 3.8, hour).hold(2*day).move(0, -28, 4*day).Condition().Findings[0]
	about(t, "a slope's rate", f.VoltsPerDay.Value, -0.007, 1e-4)
	f = newTape(5, 3.8, 2*hour).hold(2*day).move(0, -30, 0).hold(day).Condition().Findings[0]
	about(t, "a step's rate", f.VoltsPerDay.Value, -0.36, 1e-4)
	about(t, "a step's onset", f.Onset.Value.Hours(), 52, 2)
}

func TestALevelLeavesOutWhatResistanceAddsAndWildWindows(t *testing.T) {
	tp := newTape(5, 3.8, minute)
	tp.ohms, tp.more[odd], tp.off[odd] = 1e-3, 1, 4
	tp.hold(5 * minute).draw(-50).hold(5 * minute)
	about(t, "the level under load", tp.levels.latest(odd), 0.004, 1e-6)
	last := &tp.levels.periods[len(tp.levels.periods)-1]
	about(t, "the median voltage at rest", last.medianVolts(), 3.8, 1e-6)
	// 3 mV at best, against that and a quarter of the 50 mV of drop.
	about(t, "the weight under load", last.weight, 9/(9+12.5*12.5), 1e-6)

	tp.draw(0).hold(5*minute).move(0, 30, 0).move(0, -30, 0)
	about(t, "the level after one wild window", tp.levels.periods[len(tp.levels.periods)-1].level(odd), 0.004, 1e-6)
	copy(tp.off, []float64{-4, -2, 0, 2, 4})
	tp.hold(5 * minute)
	about(t, "the weight amid scatter", tp.levels.periods[len(tp.levels.periods)-1].weight, 9/(9+square(2*1.4826)), 1e-6)
}

func TestTheHistoryOfLevelsIsBounded(t *testing.T) {
	tp := newTape(3, 3.3, 6*hour, asLive)
	tp.off[odd] = 7
	tp.hold(100 * day)
	periods := tp.levels.periods
	want(t, "the count of live periods", len(periods), 64)
	about(t, "their reach in days", (tp.seconds-periods[0].from)/day, 70, 7)

	tp = newTape(3, 3.3, day)
	tp.off[odd] = 7
	tp.hold(600 * day)
	periods = tp.levels.periods
	windows := 0
	for _, p := range periods {
		windows += p.windows
		about(t, "a period's level", p.level(odd), 0.007, 1e-6)
		about(t, "its voltage", p.medianVolts(), 3.3, 1e-6)
		about(t, "its length in days", (p.to-p.from)/day, float64(p.windows-1), 0)
	}
	want(t, "whether a log has 128 to 256 periods", len(periods) > 128 && len(periods) <= 256, true)
	want(t, "their windows", windows, 600)
}

func TestASpreadThatOpensAtTheEndOfALogIsToldSo(t *testing.T) {
	tp := newTape(20, 3.72, minute)
	tp.settings.Sudden, tp.settings.Drift = rack.Volt, rack.Volt
	tp.hold(hour)
	copy(tp.off, []float64{40, 40, 40, 40})
	spread := tp.hold(5 * minute).Condition().Spread
	want(t, spread, strings.Contains(spread, "At the end of the log"), true)
}

func TestAShortLogIsJudgedWhereItSpentAQuarterOfItsTime(t *testing.T) {
	for minutes, named := range map[float64]string{12: "unbalanced 3", 16: ""} {
		tp := newTape(5, 3.92, minute)
		tp.settings.Sudden, tp.settings.Drift = rack.Volt, rack.Volt
		tp.move(0, 60, 0).hold(2*minute).move(-200, -60, 0).hold((minutes - 1) * minute)
		want(t, fmt.Sprint("with ", minutes, " min elsewhere"), tp.named(), named)
	}
}
