package estimate

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"testing"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

// agreeing returns an ensemble whose filters all know the charge to a point, and have learnt nothing else.
func agreeing(p *cell.Profile, soc float64) *ensemble {
	e := newEnsemble(DefaultSettings(), p, rack.Some(rack.Whole))
	for i, f := range e.filters {
		e.filters[i] = knowing(f.trust, p, soc, 0.01)
	}
	return e
}

func (e *ensemble) teach(i, state int, mean, sigma float64) *ensemble {
	h := e.filters[i].merged
	h.reset(state, mean, sigma)
	e.filters[i].believe(h)
	return e
}

func (e *ensemble) at(celsius float64) *ensemble {
	for _, f := range e.filters {
		f.setTemperature(celsius)
	}
	return e
}

// ownLFP is the built-in cell as if it had been fitted to the user's.
func ownLFP(t *testing.T) *cell.Profile {
	t.Helper()
	path := filepath.Join(t.TempDir(), "cell.toml")
	if err := os.WriteFile(path, builtInLFP.File(), 0o644); err != nil {
		t.Fatal(err)
	}
	p, err := cell.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestTheOddsThatTheProfileIsTheCellsOwn(t *testing.T) {
	// The support for a narrow belief, from a wide one that has found the state exactly, is the ratio of their densities there.
	densities := func(x, narrow, wide float64) float64 {
		return wide / narrow * math.Exp(-x*x/2*(1/square(narrow)-1/square(wide)))
	}
	for name, c := range map[string]struct {
		change           func(*ensemble)
		matched, resized float64
	}{
		"nothing learnt":        {func(*ensemble) {}, 1, 0.02},
		"a refutation":          {func(e *ensemble) { e.filters[matched].discredit = 1.5 }, math.Exp(-1.5), 0.02},
		"20 degrees too warm":   {func(e *ensemble) { e.at(45) }, 1 / math.E, 0.02},
		"twice the tested rate": {func(e *ensemble) { e.filters[matched].Activity = square(2 * builtInLFP.TestedRate()) }, math.Exp(-0.5), 0.02},
		"curves in their place": {func(e *ensemble) { e.teach(foreign, stretch, 0.01, 1e-7) }, densities(0.01, 0.02, 0.11), 0.02},
		"another hysteresis":    {func(e *ensemble) { e.teach(foreign, hysteresis, 0.4, 1e-7) }, densities(0.4, 0.15, 0.35), 0.02},
		"a far smaller cell":    {func(e *ensemble) { e.teach(resized, gain, 0.3, 1e-7) }, 1, 0.02 / densities(0.3, 0.1, 0.5)},
		"offsets three sigmas apart": {func(e *ensemble) {
			e.teach(foreign, offset, 0.004, 1e-7).teach(matched, offset, 0.001, 0.001)
		}, math.Exp(-4), 0.02},
	} {
		e := agreeing(builtInLFP, 0.5)
		c.change(e)
		e.weighEvidence()
		near(t, "the matched filter's odds with "+name, e.chances[matched]/e.chances[foreign]/c.matched, 1, 1e-5)
		near(t, "the resized filter's odds with "+name, e.chances[resized]/e.chances[foreign]/c.resized, 1, 1e-5)
	}
	e := agreeing(ownLFP(t), 0.5)
	near(t, "the first weight of a fitted profile", e.weights[matched], 15/16.02, 1e-9)
	e.at(1).weighEvidence()
	forMatched, forResized := 15*math.Exp(-1.44), 0.02/math.E
	near(t, "its chance 24 degrees colder", e.chances[matched], forMatched/(forMatched+1+forResized)/(1+square(24.0/45)), 1e-9)
	near(t, "the resized filter's", e.chances[resized], forResized/(forMatched+1+forResized), 1e-9)
	before := e.chances
	e.filters[matched].discredit = math.NaN()
	e.weighEvidence()
	same(t, "the chances after absurd readings", e.chances, before)
}

func TestTheForeignFilterAllowsForTheSettingsBeingRight(t *testing.T) {
	for chance, p := range map[float64]*cell.Profile{0.5: builtInLFP, 0.8: ownLFP(t)} {
		e := agreeing(p, 0.5)
		f := e.filters[foreign]
		h := f.merged
		h.reset(gain, 0.05, 0)
		h.condition(&vector{charge: 0.01, gain: 0.05}, 0, -1)
		f.believe(h)
		narrowed := h
		support := narrowed.narrow(expectation{gain, 0.03, 0.1})
		share := chance * support / (chance*support + 1 - chance)
		e.refineForeign()
		near(t, "the gain", f.gain+f.refinement.gain, 0.05+share*(narrowed.Mean[gain]-0.05), 1e-9)
		near(t, "the charge", f.charge(), 0.5+share*(narrowed.Mean[charge]-0.5), 1e-9)
		near(t, "its variance", f.chargeVariance(),
			2e-4+share*(narrowed.Covariance[charge][charge]-2e-4)+share*(1-share)*square(narrowed.Mean[charge]-0.5), 1e-12)
		e.weights = weights{foreign: 1}
		near(t, "the ensemble's gain", e.gain(), f.gain+f.refinement.gain, 0)
	}
}

func TestTheShadowsEvidenceAgainstTheCapacity(t *testing.T) {
	for name, c := range map[string]struct {
		change   func(*ensemble)
		evidence float64
	}{
		"a smaller cell":         {func(*ensemble) {}, 0.4},
		"a cell as rated":        {func(e *ensemble) { e.teach(shadow, gain, 0, 0.01) }, 0},
		"a far smaller one":      {func(e *ensemble) { e.teach(shadow, gain, 0.28, 0.001) }, 0.8},
		"which resized has seen": {func(e *ensemble) { e.teach(shadow, gain, 0.3, 0.001).teach(resized, gain, 0, 0.2) }, 0.6},
		"12 degrees colder":      {func(e *ensemble) { e.at(13) }, 0.4 / math.E},
		"behind a large offset":  {func(e *ensemble) { e.teach(foreign, offset, -0.0115, 0.001) }, 0.2},
		"a cell of endless size": {func(e *ensemble) { e.teach(shadow, gain, -0.5, 0.001) }, 0.2},
		// The support is then a third.
		"a doubtful one": {func(e *ensemble) { e.teach(shadow, gain, math.Sqrt(2*math.Log(30)/(1/0.0009-1/0.09)), 1e-7) }, 0.2},
	} {
		e := agreeing(builtInLFP, 0.5).teach(shadow, gain, 0.2, 0.001)
		e.chances[matched] = 0.4
		c.change(e)
		near(t, "the evidence of "+name, e.weighShadow(), c.evidence, 1e-5)
	}
	e := agreeing(builtInLFP, 0.5).teach(shadow, gain, 0.3, 0.001)
	for _, c := range []struct{ amps, before, after float64 }{{5, 0, 0}, {-6, 0, 1}, {5, 2, 1}} {
		e.filters[matched].amps, e.shadowEvidence = c.amps, c.before
		e.weighEvidence()
		near(t, fmt.Sprint("the evidence at ", c.amps, " A"), e.shadowEvidence, c.after, 1e-6)
	}
}

func TestSigmaHoldsTheFiltersDisagreement(t *testing.T) {
	e := agreeing(builtInLFP, 0.5).teach(foreign, charge, 0.6, 0.02)
	e.weights = weights{matched: 0.25, foreign: 0.75}
	variance := 0.25*1e-4 + 0.75*4e-4 + 0.25*0.75*0.01 + square(0.005)
	sigmaIs := func(when string, want float64) {
		t.Helper()
		soc, sigma := e.charge()
		near(t, "the charge "+when, soc, 0.575, 1e-9)
		near(t, "sigma "+when, sigma, want, 1e-9)
	}
	sigmaIs("of two filters", math.Sqrt(variance))
	same(t, "the likeliest", e.likeliest(), e.filters[foreign])
	e.teach(shadow, charge, 0.4, 0.01).teach(shadow, gain, 0.5, 0.01).teach(matched, gain, 0.1, 0.01).shadowEvidence = 0.5
	sigmaIs("with a shadow that finds a smaller cell", math.Sqrt(variance+0.5*0.01*5))
	e.teach(shadow, gain, -0.3, 0.01)
	sigmaIs("or a larger", math.Sqrt(variance+0.5*0.01))
	e.shadowEvidence, e.extrapolated = 0, -0.06
	e.at(5).filters[matched].Activity = square(2 * builtInLFP.TestedRate())
	sigmaIs("with 6 points read from a cold, fast cell", 0.06)
	e.extrapolated = 1
	sigmaIs("with all read so", 20*0.0025+0.02)
	e.filters[foreign].mismatch = 0.51
	sigmaIs("when nothing fits", 0.3)
}

func TestTheWeightsFollowTheEvidenceAndWhatThatMovesIsACorrection(t *testing.T) {
	nan := math.NaN()
	for celsius, extrapolated := range map[float64]float64{25: 0.2 * 3600 / 3700, 5: 0.2 + 0.0125} {
		e := agreeing(builtInLFP, 0.5).teach(foreign, charge, 0.6, 0.01).at(celsius)
		e.weights, e.chances, e.extrapolated = weights{matched: 1}, weights{matched: 0.5, foreign: 0.5}, 0.2
		e.step(sample{seconds: 100, volts: nan, celsius: nan})
		near(t, "the foreign filter's weight after 100 s", e.weights[foreign], 0.125, 1e-9)
		near(t, "the correction", e.corrected, 0.0125, 1e-9)
		near(t, "what of all corrections is in doubt", e.extrapolated, extrapolated, 1e-9)
		e.filters[foreign].topStands = true
		e.step(sample{seconds: 20, volts: nan, celsius: nan})
		same(t, "the same once the cell is full", e.extrapolated, 0)
		same(t, "whether the evidence is weighed with the foreign filter's window", e.chances[resized] > 0, true)
	}
	e := agreeing(builtInNMC, 0.5)
	amps, model := 0.1*e.filters[matched].oneC, builtInNMC.At(25)
	for range 30 {
		e.step(sample{seconds: 10, meanAmps: amps, amps: amps, volts: model.Rest(0.56, 0), celsius: 25})
	}
	soc, _ := e.charge()
	near(t, "the charge, less what was counted", e.corrected, soc-0.5-0.1/12, 2e-4)
	same(t, "whether that is a tenth of a point or more", e.corrected > 0.001, true)
	same(t, "the doubt of a charge that nobody stated", newEnsemble(DefaultSettings(), builtInNMC, rack.Maybe[rack.Share]{}).extrapolated, 1)
	for name, do := range map[string]func(){"a gap": func() { e.gap(1, 0) }, "a capacity": func() { e.learnCapacity(0.9, 0.02) }} {
		e.chances = weights{}
		do()
		same(t, "whether the evidence is weighed after "+name, e.chances[foreign] > 0, true)
	}
	near(t, "the gain by that capacity", e.gain(), 1/0.9-1, 0.005)
}

func TestATrackerTellsWhatIsWrongWithTheProfile(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*ensemble)
		want   [3]float64
	}{
		"nothing":             {func(*ensemble) {}, [3]float64{}},
		"another chemistry":   {func(e *ensemble) { e.filters[foreign].mismatch = 0.6 }, [3]float64{10, 0, 0}},
		"a smaller cell":      {func(e *ensemble) { e.teach(resized, gain, 0.5, 0.1).weights[resized] = 0.81 }, [3]float64{0, 10, 0}},
		"perhaps one":         {func(e *ensemble) { e.teach(resized, gain, 0.5, 0.1).weights[resized] = 0.8 }, [3]float64{}},
		"a larger, by shadow": {func(e *ensemble) { e.teach(shadow, gain, -0.04, 0.1).shadowEvidence = 0.81 }, [3]float64{0, 0, 10}},
		"perhaps a larger":    {func(e *ensemble) { e.teach(shadow, gain, -0.04, 0.1).shadowEvidence = 0.8 }, [3]float64{}},
		"one allowed for": {func(e *ensemble) {
			e.teach(shadow, gain, 0.2, 0.1).teach(matched, gain, 0.19, 0.1).shadowEvidence, e.weights = 1, weights{matched: 1}
		}, [3]float64{}},
	} {
		tracker := Tracker{ensemble: agreeing(builtInLFP, 0.5)}
		c.change(tracker.ensemble)
		tracker.tally(10)
		same(t, "the seconds contradicted, smaller and larger with "+name, [3]float64{tracker.Contradicted, tracker.Smaller, tracker.Larger}, c.want)
	}
}

func TestATrackerCountsTheRowsOfALog(t *testing.T) {
	nan := math.NaN()
	for name, c := range map[string]struct {
		// Each row is its time, and its current in units of 1C.
		rows              [][2]float64
		moved             float64
		impossible, gaps  int
		firstGap, unknown float64
	}{
		"a ramp":                    {rows: [][2]float64{{1000, 0}, {1036, 1}}, moved: 0.005},
		"a blank that is held":      {rows: [][2]float64{{1000, 1}, {1030, nan}, {1036, 1}}, moved: 0.01},
		"one that is too late":      {rows: [][2]float64{{1000, 1}, {1018, nan}, {1036, nan}}, moved: 0.005, unknown: 18},
		"an impossible current":     {rows: [][2]float64{{1000, 1}, {1018, -201}, {1036, 1}}, moved: 0.01, impossible: 1},
		"the most that is possible": {rows: [][2]float64{{1000, 200}, {1000.18, 200}}, moved: 0.01},
		"two gaps":                  {rows: [][2]float64{{1000, 0}, {1001, 0}, {1062, 0}, {1063, 0}, {1400, 0}}, gaps: 2, firstGap: 1001},
		"a minute, which is none":   {rows: [][2]float64{{1000, 0}, {1001, 0}, {1061, 0}}},
		"five slow rows, or more":   {rows: [][2]float64{{0, 0}, {100, 0}, {600, 0}, {3200, 0}}, gaps: 1, firstGap: 600},
		"an hour":                   {rows: [][2]float64{{0, 0}, {3600, 0}}},
	} {
		tracker := NewTracker(DefaultSettings(), builtInLFP, rack.Maybe[rack.Share]{})
		tracker.ensemble = agreeing(builtInLFP, 0.5)
		var soc float64
		for _, row := range c.rows {
			soc, _ = tracker.Add(cell.Sample{Seconds: row[0], Amps: 280 * row[1], Volts: nan, Celsius: 25})
		}
		near(t, "the charge after "+name, soc, 0.5+c.moved, 1e-4)
		f := tracker.ensemble.filters[resized]
		same(t, name, fmt.Sprint(tracker.Impossible, tracker.Gaps, tracker.FirstGap, f.window.unsensedSeconds),
			fmt.Sprint(c.impossible, c.gaps, c.firstGap, c.unknown))
		same(t, "whether a voltage is awaited after "+name, f.awaitingVoltage, c.gaps > 0)
	}
	tracker := NewTracker(DefaultSettings(), builtInLFP, rack.Maybe[rack.Share]{})
	tracker.Add(cell.Sample{Seconds: 10, Amps: 140, Volts: nan})
	tracker.Add(cell.Sample{Seconds: 100, Amps: 420, Volts: nan})
	// The step may lie anywhere in 90 s, which has a twelfth of its square as variance, and more in a long row.
	near(t, "the doubt of a step between rows", tracker.ensemble.filters[resized].window.countVariance, square(0.025)*(1+5*0.6)/12, 1e-15)
}
