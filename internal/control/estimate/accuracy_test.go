package estimate

import (
	"math"
	"slices"
	"testing"

	"github.com/rackbms/rackbms/internal/analysis/celllog"
	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

// card holds a run's scores in the four cases.
type card struct{ right, wrong, midRun, offset score }

func (r measured) card(p *cell.Profile) card {
	return card{r.play(p, r.truth[0], 0), r.play(p, r.wrongStart(), 0), r.fromMidRun(p), r.withOffsets(p, r.truth[0])}
}

func (c card) report(t *testing.T, name string) {
	t.Helper()
	within := min(c.right.within, c.wrong.within, c.midRun.within, c.offset.within)
	t.Logf("%-32s right %.2f (counting %.2f), wrong %.2f, mid-run %.2f then %.2f, offset %.2f (counting %.2f), within two sigma %.0f %%",
		name, c.right.rmse, c.right.counting, c.wrong.rmse, c.midRun.rmse, c.midRun.late,
		c.offset.rmse, c.offset.counting, within)
	atMost(t, name+": the percentage of rows beyond two sigma", 100-within, 10)
}

func (c card) meetsTargets(t *testing.T, name string) {
	t.Helper()
	atMost(t, name+" from a right start", c.right.rmse, 1.5)
	atMost(t, name+" from a wrong start", c.wrong.rmse, 2)
	atMost(t, name+" from mid-run", c.midRun.rmse, 6)
	atMost(t, name+" an hour after mid-run", c.midRun.late, 3.5)
	atMost(t, name+" with an offset", c.offset.rmse, 2.5)
}

func atMost(t *testing.T, what string, got, most float64) {
	t.Helper()
	if !(got <= most) {
		t.Errorf("%s is %.2f, want at most %.2f", what, got, most)
	}
}

func TestAccuracyA123(t *testing.T) {
	table := readTable(t, "a123-26650")
	var runs []measured
	for _, name := range []string{"dyn_10_P15", "dyn_20_P25", "dyn_10_P45", "dyn_10_N05"} {
		runs = append(runs, readRun(t, "a123-26650/"+name))
	}
	var c []card
	for i, r := range runs {
		c = append(c, r.card(fit(t, 2.5, table, slices.Delete(slices.Clone(runs), i, i+1)...)))
		c[i].report(t, r.Name+", left out")
	}
	warm := card{
		mean(c[0].right, c[1].right, c[2].right), mean(c[0].wrong, c[1].wrong, c[2].wrong),
		mean(c[0].midRun, c[1].midRun, c[2].midRun), mean(c[0].offset, c[1].offset, c[2].offset),
	}
	warm.report(t, "the mean from 15 C")
	warm.meetsTargets(t, "the mean")
	atMost(t, "the error at -5 C", c[3].right.rmse, c[3].right.counting+1)

	fast := readRun(t, "a123-26650/udds_P25").card(fit(t, 2.5, table, runs...))
	fast.report(t, "udds_P25, left out")
	atMost(t, "the error at high rate", fast.right.rmse, 1.5)

	// Most users have curves and a log at room temperature alone.
	table.Rows = slices.DeleteFunc(table.Rows, func(r cell.TableRow) bool { return r.Celsius != 25 })
	p := fit(t, 2.5, table, runs[1])
	for _, r := range []measured{runs[0], runs[2], runs[3]} {
		c := r.card(p)
		c.report(t, r.Name+", profile of 25 C")
		atMost(t, r.Name, c.right.rmse, c.right.counting+1)
		if r.Samples[0].Celsius > 0 {
			c.meetsTargets(t, r.Name)
		}
	}
	runs[1].card(fit(t, 2.5, table)).report(t, runs[1].Name+", table alone")
}

// Neither a temperature's log nor its curves are in the profile, and for the coldest run no curves below 15 C are.
func TestAccuracyOfSigmaAtAnotherTemperature(t *testing.T) {
	var runs []measured
	for _, name := range []string{"dyn_10_N05", "dyn_10_P15", "dyn_20_P25", "dyn_10_P45"} {
		runs = append(runs, readRun(t, "a123-26650/"+name))
	}
	for i, r := range runs {
		table, celsius := readTable(t, "a123-26650"), r.Samples[0].Celsius
		leftOut := func(x cell.TableRow) bool { return x.Celsius == celsius || celsius < 0 && x.Celsius < 15 }
		table.Rows = slices.DeleteFunc(table.Rows, leftOut)
		c := r.card(fit(t, 2.5, table, slices.Delete(slices.Clone(runs), i, i+1)...))
		for k, s := range []score{c.right, c.wrong, c.midRun, c.offset} {
			name := r.Name + ", " + []string{"right start", "wrong start", "mid-run", "offset"}[k]
			t.Logf("%-24s %.2f, sigma %.2f, within two sigma %.0f %%", name, s.rmse, s.sigma, s.within)
			atMost(t, name+": the percentage of rows beyond two sigma", 100-s.within, 10)
			atMost(t, name+": the mean sigma", s.sigma, 2*s.rmse+2)
		}
	}
}

func TestAccuracyBerkeley(t *testing.T) {
	table, run := readTable(t, "berkeley-18650"), readRun(t, "berkeley-18650/flatzone_P25")
	half := len(run.truth) / 2
	first, second := run.part(0, half), run.part(half, len(run.truth))
	for _, c := range []struct {
		name           string
		fitted, scored measured
		most           float64
	}{
		{"the whole, fitted to the whole", run, run, 2.4},
		{"the whole, fitted to the first half", first, run, 2.4},
		{"the second half, fitted to the first", first, second, 3},
		{"the first half, fitted to the second", second, first, 3},
	} {
		p := fit(t, 1.2, table, c.fitted)
		high, low := c.scored.play(p, c.scored.wrongStart(), sensorOffset), c.scored.play(p, c.scored.wrongStart(), -sensorOffset)
		both := mean(high, low)
		t.Logf("%-37s %.2f (%.2f and %.2f), within two sigma %.0f %%", c.name, both.rmse, high.rmse, low.rmse, both.within)
		atMost(t, c.name, both.rmse, c.most)
		if len(c.fitted.truth) == len(run.truth) {
			atMost(t, "the worse sign of offset", max(high.rmse, low.rmse), c.most)
			atMost(t, "the percentage of rows beyond two sigma", 100-both.within, 10)
		}
	}
}

func TestAccuracyWithRowsMissing(t *testing.T) {
	run := readRun(t, "a123-26650/dyn_20_P25")
	p := fit(t, 2.5, readTable(t, "a123-26650"), readRun(t, "a123-26650/dyn_10_P15"), readRun(t, "a123-26650/dyn_10_P45"))
	blank := run.thinned(func(int) bool { return true })
	for i := range blank.Samples {
		if i%7 == 3 || i > 15000 && i < 17000 {
			blank.Samples[i].Amps = math.NaN()
		}
	}
	for _, c := range []struct {
		name string
		measured
		most float64
	}{
		{"a row every 15 s", run.thinned(func(i int) bool { return i%15 == 0 }), 2},
		{"a row every minute", run.thinned(func(i int) bool { return i%60 == 0 }), 4},
		{"currents left blank", blank, 3},
	} {
		s := c.play(p, 1, 0)
		t.Logf("%-20s %.2f, within two sigma %.0f %%", c.name, s.rmse, s.within)
		atMost(t, c.name, s.rmse, c.most)
		atMost(t, c.name+": the percentage of rows beyond two sigma", 100-s.within, 10)
	}
	var cuts []score
	for at := 3000; at < 30000; at += 3000 {
		cuts = append(cuts, run.thinned(func(i int) bool { return i < at || i > at+3600 }).play(p, 1, 0))
	}
	s := mean(cuts...)
	t.Logf("an hour cut out, the mean of %d places %.2f, within two sigma %.0f %%", len(cuts), s.rmse, s.within)
	atMost(t, "an hour cut out", s.rmse, 3)
	atMost(t, "an hour cut out: the percentage of rows beyond two sigma", 100-s.within, 10)
}

func TestAccuracyWithAWrongCapacity(t *testing.T) {
	run := readRun(t, "a123-26650/dyn_20_P25")
	p := fit(t, 2.5, readTable(t, "a123-26650"), readRun(t, "a123-26650/dyn_10_P15"), readRun(t, "a123-26650/dyn_10_P45"))
	for _, factor := range []float64{0.8, 0.9, 1.1, 1.2} {
		s := run.play(p.Scaled(rack.Of(2.5*factor, rack.AmpereHour)), 1, 0)
		t.Logf("%.1f of the capacity: %.2f (counting %.2f), within two sigma %.0f %%", factor, s.rmse, s.counting, s.within)
		atMost(t, "the error", s.rmse, 0.7*s.counting)
		// A tenth is too little for the voltage to prove on the plateau.
		if factor == 0.8 || factor == 1.2 {
			atMost(t, "the percentage of rows beyond two sigma", 100-s.within, 10)
		}
	}
}

// The station's cells go from nearly empty to nearly full on 131 Ah.
func TestAMuchSmallerCellIsNoticed(t *testing.T) {
	log, err := celllog.ReadLog(testenv.Shared(t, "data/station/charge-252-cells.csv"), celllog.Options{})
	if err != nil {
		t.Fatal(err)
	}
	tracker := NewTracker(DefaultSettings(), cell.LFP280(), rack.Maybe[rack.Share]{})
	var soc, sigma float64
	for _, x := range log.Samples {
		soc, sigma = tracker.Add(x)
	}
	if sigma <= mostSigma || tracker.Smaller < hour || tracker.Larger > 0 {
		t.Errorf("it ends at %.2f +/- %.2f, and seemed smaller for %.0f s and larger for %.0f s", soc, sigma, tracker.Smaller, tracker.Larger)
	}
}

// With the right capacity the same charge is known, although the curves are another maker's.
func TestTheStationsChargeIsKnown(t *testing.T) {
	log, err := celllog.ReadLog(testenv.Shared(t, "data/station/charge-252-cells.csv"), celllog.Options{})
	if err != nil {
		t.Fatal(err)
	}
	tracker := NewTracker(DefaultSettings(), cell.LFP280().Scaled(140*rack.AmpereHour), rack.Maybe[rack.Share]{})
	var soc, sigma float64
	for _, x := range log.Samples {
		soc, sigma = tracker.Add(x)
		atMost(t, "sigma", sigma, mostSigma)
	}
	if soc+sigma < 0.95 || tracker.Smaller+tracker.Larger > 0 {
		t.Errorf("it ends at %.2f +/- %.2f, and seemed smaller for %.0f s and larger for %.0f s", soc, sigma, tracker.Smaller, tracker.Larger)
	}
}

func TestAnotherCellsProfileIsNoticed(t *testing.T) {
	run := readRun(t, "berkeley-18650/flatzone_P25")
	// A nickel cell's voltage lies higher and moves more.
	tracker := NewTracker(DefaultSettings(), cell.LFP280().Scaled(1200*rack.MilliampereHour), rack.Maybe[rack.Share]{})
	sure := 0
	for _, x := range run.Samples[:20000] {
		x.Volts += 0.5 + (x.Volts - 3.3)
		if _, sigma := tracker.Add(x); sigma < mostSigma && x.Seconds > hour {
			sure++
		}
	}
	if tracker.Contradicted < 15000 || sure > 0 {
		t.Errorf("of 20000 s, %.0f were contradicted and %d after the first hour shown as known", tracker.Contradicted, sure)
	}
}

// BenchmarkTracker is one row of a log with a row a second.
func BenchmarkTracker(b *testing.B) {
	run := readRun(b, "berkeley-18650/flatzone_P25")
	p := fit(b, 1.2, readTable(b, "berkeley-18650"), run)
	var tracker *Tracker
	b.ReportAllocs()
	for i := 0; b.Loop(); i = (i + 1) % len(run.Samples) {
		if i == 0 {
			tracker = NewTracker(DefaultSettings(), p, rack.Maybe[rack.Share]{})
		}
		tracker.Add(run.Samples[i])
	}
}
