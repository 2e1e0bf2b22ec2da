package estimate

import (
	"fmt"
	"math"
	"testing"

	"github.com/rackbms/rackbms/internal/control/cell"
)

// The built-in LFP cell's plateau at 90 %, on the discharge and on the charge curve.
var lowPlateau, highPlateau = func() (float64, float64) {
	m := builtInLFP.At(25)
	return m.Rest(0.9, -1), m.Rest(0.9, 1)
}()

// show holds a window of 10 s against the hold on full. The current is in units of 1C, and the voltage is the one at rest.
func (f *filter) show(rate, volts, seconds float64) (held bool) {
	for range max(int(seconds/10), 1) {
		f.window = window{seconds: 10, sensedSeconds: 10, moved: rate * 10 / hour}
		held = f.holdFull(&measurement{volts: volts, amps: rate * f.oneC, charging: rate > f.offsetBound()})
		f.summarise()
	}
	f.window = window{}
	return held
}

// charging returns a filter whose cell has been charged to 97 %.
func charging() *filter {
	f := matchedAt(builtInLFP, 0.97)
	f.Activity = 0.01
	return f
}

func heldFull() *filter {
	f := charging()
	f.show(0.03, 3.55, 120)
	return f
}

func TestWhenAChargeHasEnded(t *testing.T) {
	top := charging().fullVolts()
	for name, c := range map[string]struct {
		play func(*filter) bool
		held bool
	}{
		"two minutes on the top":    {func(f *filter) bool { return f.show(0.052, top, 120) }, true},
		"less":                      {func(f *filter) bool { return f.show(0.05, top, 110) }, false},
		"just below the top":        {func(f *filter) bool { return f.show(0.05, top-0.001, 300) }, false},
		"far above any top":         {func(f *filter) bool { return f.show(0.05, 3.71, 300) }, false},
		"a little above the curve":  {func(f *filter) bool { return f.show(0.05, 3.69, 120) }, true},
		"before the taper":          {func(f *filter) bool { return f.show(0.054, top, 300) }, false},
		"as soon as it has tapered": {func(f *filter) bool { f.show(0.15, top, 110); return f.show(0.05, top, 10) }, true},
		"after a hard charge":       {func(f *filter) bool { f.show(0.16, top, 300); return f.show(0.05, top, 10) }, false},
		"with a break in it":        {func(f *filter) bool { f.show(0, top, 100); f.show(0.2, top, 10); return f.show(0, top, 100) }, false},
		"in a discharge":            {func(f *filter) bool { return f.show(-0.012, top, 300) }, false},
		"in an offset's discharge":  {func(f *filter) bool { return f.show(-0.01, top, 120) }, true},
		"cut off, and relaxing":     {func(f *filter) bool { f.show(0.1, top, 10); return f.show(0, highPlateau, 110) }, true},
		"cut off, and collapsing":   {func(f *filter) bool { f.show(0.1, top, 10); return f.show(0, highPlateau-0.001, 110) }, false},
		"found there":               {func(f *filter) bool { f.Activity = 3e-4; return f.show(0, 3.5, 590) || !f.topStands }, false},
		"found there for long":      {func(f *filter) bool { f.Activity = 0; return f.show(0, 3.5, 600) && !f.topStands }, true},
		"found there, and sinking":  {func(f *filter) bool { f.Activity = 0; f.show(0, 3.5, 110); return f.show(0, 3.494, 10) }, true},
		"found there, and wavering": {func(f *filter) bool { f.Activity = 0; f.show(0, 3.5, 110); return f.show(0, 3.496, 10) }, false},
		"in an outage":              {func(f *filter) bool { f.outage.active = true; return f.show(0, 3.5, 300) }, false},
		"without a plateau":         {func(f *filter) bool { f.plateau = false; return f.show(0, 3.5, 300) }, false},
		"in one long window": {func(f *filter) bool {
			f.window.seconds = 900
			return f.holdFull(&measurement{volts: 3.5})
		}, false},
	} {
		same(t, "held "+name, c.play(charging()), c.held)
	}
	near(t, "the least voltage of a full cell", top, max(charging().model.Rest(0.98, 1), highPlateau+0.04), 1e-12)

	for above, held := range map[float64]bool{0.001: true, -0.001: false} {
		f := charging()
		f.ohmic, f.lagging, f.full.lookedFull = 1, -0.5, 200
		// The overpotential is 50 mV, and is taken half as large again.
		same(t, "held under load", f.holdFull(&measurement{volts: top + 0.075 + above, ohmicVolts: 0.02, lagVolts: 0.02}), held)
	}
}

func TestAFullCellIsHeldBetweenItsPeakAndTheTop(t *testing.T) {
	f := heldFull()
	soc := (1 + f.model.SOC(3.55, 1)) / 2
	near(t, "the charge", f.charge(), soc, 1e-9)
	near(t, "its sigma", f.sigmaOf(charge), 0.007, 1e-9)
	same(t, "the branches and the discredit", [3]float64{f.LowBranch, f.HighBranch, f.discredit}, [3]float64{-1, 1, 0})
	f.show(0, 3.4, 60)
	near(t, "the charge as it relaxes", f.charge(), soc, 1e-9)
	f.show(0, 3.6, 10)
	near(t, "the charge at a higher peak", f.charge(), 1, 1e-4)
	f.setTemperature(5)
	near(t, "its sigma in the cold", f.fullSigma(), math.Hypot(0.007, 0.012), 1e-12)

	// The count had 3 points and the top has 0.7, and a capacity that is out explains the count's.
	for counted, surprised := range map[float64]bool{0.95: false, 0.93: true} {
		f = matchedAt(builtInLFP, 0.5)
		h := f.merged
		h.reset(charge, counted, 0)
		h.reset(gain, 0, 0)
		h.reset(side, 0.5, 0.1)
		h.condition(&vector{charge: 0.02, gain: 0.04}, 0, -1)
		f.believe(h)
		f.LowBranch = 1
		f.reachFull(1)
		f.summarise()
		same(t, fmt.Sprint("a surprise from ", counted), f.discredit > 0, surprised)
		same(t, "whether the cell is found smaller", f.gain > 0.08, true)
		same(t, "its side, charge and branch", fmt.Sprintf("%.3g %.3g %.3g %g", f.merged.Mean[side], f.soc, f.sigmaOf(charge), f.LowBranch), "0 1 0.007 -1")
	}
}

func TestWhatEndsTheHold(t *testing.T) {
	for name, c := range map[string]struct {
		play func(*filter) bool
		held bool
		// lost is the charge that it has given since it was full.
		lost float64
	}{
		"a rest above the plateau": {func(f *filter) bool { return f.show(0, lowPlateau+0.0121, 60) }, true, 0},
		"one on it":                {func(f *filter) bool { return f.show(0, lowPlateau+0.0119, 10) }, false, 0},
		"a charge below the top":   {func(f *filter) bool { return f.show(0.02, 3.38, 10) }, false, 0},
		"a hard charge on the top": {func(f *filter) bool { return f.show(0.16, 3.55, 10) }, false, 0},
		"a gentle one":             {func(f *filter) bool { return f.show(0.15, 3.55, 10) }, true, 0},
		"a draw of 1.4 %":          {func(f *filter) bool { return f.show(-0.36, 3.37, 140) }, true, 0.014},
		"a draw of more":           {func(f *filter) bool { return f.show(-0.576, 3.37, 110) }, false, 0.016},
		"a draw that is put back":  {func(f *filter) bool { f.show(-0.36, 3.37, 100); return f.show(0.036, 3.55, 500) }, true, 0.005},
		"an offset, and then the plateau": {func(f *filter) bool {
			f.show(-0.009, 3.37, 800)
			return f.show(0, lowPlateau, 10)
		}, false, 0.002},
		"8 % in doubt": {func(f *filter) bool { f.full.pending = 0.081; return f.show(0, 3.37, 10) }, false, 0.081},
		"7 % in doubt, on the steep top": {func(f *filter) bool {
			f.full.pending = 0.07
			f.show(0, 3.5, 10)
			return f.show(0, lowPlateau, 10)
		}, false, 0.02},
	} {
		f := heldFull()
		before := f.charge()
		same(t, "held after "+name, c.play(f) && f.full.Active, c.held)
		same(t, "active after "+name, f.full.Active, c.held)
		near(t, "the charge lost with "+name, before-f.charge(), c.lost, 1e-9)
	}
	f := heldFull()
	f.full.pending, f.full.drawn = 0.05, 0.01
	f.leaveFull()
	f.summarise()
	near(t, "the sigma with 4 % in doubt", f.sigmaOf(charge), math.Hypot(0.007, 0.02), 1e-9)
}

func TestACellThatRestsAboveThePlateauAfterASmallDrawIsHeldAgain(t *testing.T) {
	for name, c := range map[string]struct {
		nearFull    bool
		rate, above float64
		held        bool
	}{
		"at rest": {true, -0.01, 0.0181, true}, "under load": {true, -0.02, 0.0181, false},
		"too low": {true, 0, 0.0179, false}, "never full": {false, 0, 0.0181, false},
	} {
		f := charging()
		f.nearFull = c.nearFull
		same(t, "held "+name, f.show(c.rate, lowPlateau+c.above, 10), c.held)
		near(t, "the charge "+name, f.charge(), 0.97, 1e-9)
	}
	f := heldFull().feed(0, 3.4, 10)
	same(t, "near full, and informed", f.nearFull && f.informed, true)
	f.full = fullHold{}
	same(t, "near full at 96 %", f.feed(-1, math.NaN(), 120).nearFull, true)
	same(t, "near full at 93 %", f.feed(-1, math.NaN(), 120).nearFull, false)
}

func TestAFullCellsSensorShowsItsOffset(t *testing.T) {
	for name, c := range map[string]struct {
		rate, volts, fall float64
		// blocks is how many of four quarters of an hour teach the offset.
		blocks int
	}{
		"a voltage that stands":     {-0.005, 3.37, 0.0004, 3},
		"one that sinks":            {-0.005, 3.37, 0.0006, 0},
		"one that stands too low":   {-0.005, lowPlateau + 0.015, 0, 0},
		"a sensor that says charge": {0.005, 3.37, 0.002, 4},
		"a real charge":             {0.06, 3.55, 0, 0},
	} {
		f := heldFull()
		f.full.block = block{}
		for n := range 4 {
			f.show(c.rate, c.volts-float64(n)*c.fall, 900)
		}
		// A full cell may still take 1.2 % of its capacity over all that time, and 0.05 % of 1C for good.
		information := func(hours float64) float64 { return 1 / (square(0.012/hours) + square(0.0005)) }
		gained := information(1) - information(1-float64(c.blocks)/4)
		near(t, "the offset from "+name, f.offset, c.rate*gained/(gained+1/square(0.003)), 1e-9)
		same(t, "whether a discharge stays in doubt with "+name, f.full.pending > 0, c.blocks == 0 && c.rate < 0)
	}
	for read, learnt := range map[float64]float64{0.002: 0.002 * 0.01 / (0.01 + 0.5644), 0.003: 0.003 * 9.01 / (9.01 + 0.5644)} {
		f := heldFull()
		f.mixture.hypotheses[0].reset(offset, 0, 0.0001)
		f.summarise()
		f.full.Seconds = 100 * hour
		f.learnOffsetAtFull(read, math.Sqrt(0.3e-6), 100*hour)
		f.summarise()
		near(t, "a well known offset after a new reading", f.offset, learnt, 1e-8)
	}
}

func TestAGapWidensTheChargeByWhatMayHaveFlowed(t *testing.T) {
	const spread = 0.0625 // a quarter of an hour at the usual 0.25C
	var courseVariance float64
	for _, c := range courses {
		courseVariance += c.weight * (c.mean*c.mean + c.sigma*c.sigma)
	}
	goesOn := 1800 * (1 - math.Exp(-0.5)) / hour
	for name, c := range map[string]struct {
		// All are in units of 1C.
		lasting, last, after  float64
		moves, moved, spreads float64
	}{
		"a rest":                  {0, 0, 0, 0.1, 0, 1},
		"a load":                  {-0.1, -0.1, -0.1, 1, -0.1 * goesOn, 1},
		"a heavy one":             {0.5, 0.5, 0, 1, 0.5 * goesOn, 2},
		"one that starts again":   {-0.1, 0, -0.1, 1, -0.1 * goesOn, 1},
		"one that had stopped":    {-0.1, 0, 0.01, 0.5, -0.05 * goesOn, 1},
		"a standby load":          {-0.015, -0.015, 0, 0.1, -0.015 * goesOn, 1},
		"what may be only offset": {0, -0.01, 0, 0.1, 0, 1},
	} {
		f := matchedAt(builtInLFP, 0.5)
		f.mixture.hypotheses[0].reset(gain, 0, 1e-6)
		f.LagAmps[1], f.Activity, f.amps = c.lasting*280, square(c.lasting), c.last*280
		f.gap(900, c.after*280)
		near(t, "the charge after "+name, f.soc, 0.5+c.moved, 3e-4)
		between := c.moves * (1 - c.moves) * square(c.lasting*goesOn) * map[bool]float64{true: 1}[c.last == 0]
		near(t, "its sigma", f.sigmaOf(charge), math.Sqrt(1e-4+c.moves*courseVariance*square(c.spreads*spread)+between), 3e-4)
		near(t, "the lasting current", f.Activity, square(c.lasting), 0)
		near(t, "what the lags may hold", f.sigmaOf(relax),
			(f.model.SettledOhms()-f.model.Ohms)*c.spreads*70*math.Sqrt(c.moves*(1-math.Exp(-3))), 1e-4)
		same(t, "whether a voltage is awaited", f.awaitingVoltage, true)
	}
}

func TestWhatElseAGapChanges(t *testing.T) {
	f := foreignAt(builtInLFP, 0.5)
	h := f.merged
	for _, state := range []int{hidden, level, relax, ripple, shift} {
		h.reset(state, 1, 0.001)
	}
	f.believe(h)
	f.LowBranch, f.HighBranch, f.branchSpan = 0.2, 0.2, 0
	f.gap(0, 0)
	same(t, "whether no time is no gap", f.awaitingVoltage, false)
	f.gap(360, 0) // which may have moved 2.5 %, once in ten times
	for state, left := range map[int]float64{
		hidden: math.Exp(-0.1 / 72), level: math.Exp(-0.1 / 1440), relax: math.Exp(-0.6),
		ripple: math.Exp(-0.1/24) * (0.9 + 0.1*math.Exp(-0.025/0.15)), shift: 0.9 + 0.1*math.Exp(-0.025/1.5),
	} {
		near(t, fmt.Sprint("what is left of state ", state), f.merged.Mean[state], left, 1e-6)
	}
	near(t, "the offset's variance", f.offsetVariance, square(0.012)+2*square(0.003)*0.1/240, 1e-12)
	near(t, "the bounds of the branch", f.HighBranch-f.LowBranch, 0.1/builtInLFP.Crossing(), 1e-9)
	near(t, "the branch", f.branch, 0.2, 0.001)
	same(t, "whether it has most likely stayed", f.sigmaOf(side) > 0.2 && f.sigmaOf(side) < 0.3, true)
	top := f.mixture.hypotheses[len(f.mixture.hypotheses)-1]
	near(t, "the side of a cell that was charged meanwhile", top.Mean[side], 1, 0.01)

	f = matchedAt(builtInLFP, 0.99)
	f.Activity, f.amps = 1, 280
	f.gap(360, 0)
	near(t, "a cell that was nearly full, and so has most likely been discharged", f.soc, 0.94, 0.03)

	for hours, held := range map[float64]bool{6: true, 6.1: false} {
		f = heldFull()
		f.nearFull = true
		f.gap(hours*hour, 0)
		same(t, fmt.Sprint("held, and near full, after ", hours, " h"), [2]bool{f.full.Active, f.nearFull}, [2]bool{held, false})
	}
	f = matchedAt(builtInLFP, 0.5)
	f.step(sample{seconds: 5, meanAmps: 2016, amps: 0, volts: math.NaN()})
	f.LagAmps, f.Activity = [cell.Lags]float64{}, 0
	f.gap(1, 0)
	near(t, "the charge that was counted just before", f.soc, 0.51, 1e-4)
}

func TestAnUnknownCurrentIsDoubtedLessTheLongerTheVoltageStandsStill(t *testing.T) {
	f, nan := matchedAt(builtInLFP, 0.5), math.NaN()
	f.LowBranch, f.HighBranch = 0, 0
	pass := func(volts, seconds float64) transition {
		f.window = window{seconds: seconds, unsensedSeconds: seconds}
		if !math.IsNaN(volts) {
			f.window.count, f.window.volts = 2, 2*volts
		}
		step := identity()
		f.allowForOutage(&step)
		return step
	}
	drop := f.model.SettledOhms() * 70
	step := pass(3.3, 5)
	near(t, "the charge's sigma after 5 s at 0.25C", math.Sqrt(step.noise[charge]), 0.25*5/hour, 1e-12)
	near(t, "the voltage's variance", step.noise[relax], drop*drop*(0.5+1-math.Exp(-10.0/1800)), 1e-12)
	near(t, "the bounds of the branch", f.HighBranch, 2*0.25*5/hour/builtInLFP.Crossing(), 1e-12)
	near(t, "the side's decay", -math.Log(step.keep[side]), f.HighBranch/2, 1e-12)
	step = pass(3.31, 15)
	near(t, "the charge's variance after 15 s more", step.noise[charge], square(0.25*20/hour)-square(0.25*5/hour), 1e-15)
	near(t, "the voltage's, with a jump", step.noise[relax], square(0.01)+drop*drop*(1-math.Exp(-30.0/1800)), 1e-12)
	step = pass(3.3119, 600)
	near(t, "the charge's variance after 10 still minutes, at half the current", step.noise[charge], (square(0.125*620)-square(0.125*20))/hour/hour, 1e-12)
	f.outage.seconds, f.Activity = 2*hour, 1
	step = pass(nan, 36)
	near(t, "the same after hours without a voltage, and a load of 1C", step.noise[charge], 0.01*(1+0.01), 1e-12)
	f.window = window{seconds: 10}
	f.allowForOutage(&step)
	same(t, "the outage once the current is back", f.outage, currentOutage{})

	f.window = window{}
	f.step(sample{seconds: 1, meanAmps: nan, amps: nan, volts: 3.3})
	same(t, "whether a voltage counts without a current", f.outage.active && f.window.count == 1 && f.window.unsensedSeconds == 1, true)
}

func TestTheCapacityIsLearntNoBetterThanForeignCurvesAllow(t *testing.T) {
	f := foreignAt(builtInLFP, 0.5)
	same(t, "the least sigma on the first way", f.leastGainSigma(), 0)
	f.followWay(-1.4)
	same(t, "and near its end", f.leastGainSigma(), 0)
	f.followWay(0.1 + 1e-9)
	near(t, "afterwards", f.leastGainSigma(), 0.06, 1e-12)
	for _, other := range []*filter{matchedAt(builtInLFP, 0.5), foreignAt(builtInNMC, 0.5)} {
		other.wayLeft = 0
		same(t, "with the cell's own curves, or sloping ones", other.leastGainSigma(), 0)
	}

	// A window has taught 0.04 and taken the sigma from 0.12 to 0.08. A quarter of the first is taken back, and a
	// sixteenth of the second.
	f.mixture.hypotheses[0].reset(gain, 0.05, 0.08)
	f.summarise()
	f.gainDoubt = square(0.12)
	f.restrainGain(0.01)
	for range 2 {
		near(t, "the gain", f.gain+f.merged.Mean[gain], 2*0.04, 1e-12)
		near(t, "its variance", f.merged.Covariance[gain][gain], 0.0064+0.008/16, 1e-12)
		f.summarise()
	}
	for soc, left := range map[float64]float64{0.04: 1.5, 0.99: 0, 0.5: 0.9} {
		f.soc, f.wayLeft = soc, 1
		f.followWay(0.1)
		near(t, fmt.Sprint("the new way that is left at ", soc), f.wayLeft, left, 1e-12)
	}
}

func TestAMeasuredCapacityIsBelievedIfItCanBeTheseCells(t *testing.T) {
	for share, taken := range map[float64]bool{0.19: false, 0.2: true, 0.8: true, 2: true, 2.1: false} {
		f := matchedAt(builtInLFP, 0.5)
		h := f.merged
		h.reset(gain, 0.01, 0)
		h.reset(charge, 0.5, 0.001)
		h.condition(&vector{charge: -0.001, gain: 0.01}, 0, -1) // a tenth of the capacity has been drawn since it was known
		f.believe(h)
		f.learnCapacity(share, 0.002)
		change := (1/share - 1.01) * map[bool]float64{true: 1}[taken]
		near(t, fmt.Sprint("the gain after ", share), f.gain, 0.01+change, 0.05*math.Abs(change)+1e-12)
		if share == 0.8 {
			near(t, "the charge", f.soc, 0.5-0.1*change, 1e-4)
			near(t, "its sigma", f.sigmaOf(charge), 0.05*change, 2e-4)
			near(t, "the gain's", f.sigmaOf(gain), 0.002, 1e-5)
		}
	}
}
