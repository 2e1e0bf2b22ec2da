package health

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
)

// These tests hold the package's own arithmetic, which is written for speed, against the textbook's as gonum has it.

// someFilter has every state correlated with every other, and each better known than at first.
func someFilter() (b cellFilter) {
	random := rand.New(rand.NewPCG(1, 2))
	b.reset()
	for range 5 {
		var h vector
		for i := range h {
			h[i] = random.NormFloat64() / priorSigma[i]
		}
		with, variance := b.covarianceWith(&h)
		b.update(&with, random.NormFloat64(), variance+1)
	}
	return b
}

func (b *cellFilter) matrices() (x *mat.VecDense, p *mat.Dense) {
	mean := b.mean
	x, p = mat.NewVecDense(states, mean[:]), mat.NewDense(states, states, nil)
	for i := range states {
		p.SetRow(i, b.covariance[i][:])
	}
	return x, p
}

func (b *cellFilter) equals(t *testing.T, what string, x *mat.VecDense, p *mat.Dense) {
	t.Helper()
	for i := range states {
		about(t, fmt.Sprint(what, ": state ", i), b.mean[i], x.AtVec(i), 1e-9*priorSigma[i])
		for j := range states {
			about(t, fmt.Sprint(what, ": covariance ", i, j), b.covariance[i][j], p.At(i, j), 1e-9*priorSigma[i]*priorSigma[j])
		}
	}
}

func TestACorrectionIsKalmans(t *testing.T) {
	b, row := someFilter(), vector{0.3, 0.5, -0.01, 0, 1, 0.02, 0.01}
	x, p := b.matrices()
	const residual, noise = 0.004, 1e-6
	h := mat.NewVecDense(states, row[:])
	var gain mat.VecDense
	gain.MulVec(p, h)
	total := mat.Dot(h, &gain) + noise
	x.AddScaledVec(x, residual/total, &gain)
	p.RankOne(p, -1/total, &gain, &gain)

	with, variance := b.covarianceWith(&row)
	b.update(&with, residual, variance+noise)
	b.equals(t, "after a correction", x, p)

	at := mat.NewVecDense(states, nil)
	at.SetVec(socOffset, 1)
	at.SetVec(socRate, -0.4)
	about(t, "the offset at another charge", b.offsetAfter(-0.4).value, mat.Dot(at, x), 1e-12)
	about(t, "its doubt", b.offsetAfter(-0.4).sigma, math.Sqrt(mat.Inner(at, p, at)), 1e-12)

	b.update(&vector{socOffset: 1, socRate: -1}, 100, 1)
	want(t, "the most that a cell can be ahead, and larger", [2]float64{b.mean[socOffset], b.mean[socRate]}, [2]float64{1, -0.5})
}

// predicted returns the filter's state and covariance once time has passed and charge has moved, by x = Fx + u and P = FPF' + Q.
func (b *cellFilter) predicted(hours, moved, balanced, kept float64) (*mat.VecDense, *mat.Dense) {
	x, p := b.matrices()
	f := mat.NewDense(states, states, nil)
	for i := range states {
		f.Set(i, i, 1)
	}
	f.SetRow(socOffset, (&vector{socOffset: 1, socRate: moved, leak: -hours})[:])
	f.SetRow(hysteresis, (&vector{hysteresis: kept, socRate: kept * moved, leak: -kept * hours})[:])
	x.MulVec(f, x)
	x.SubVec(x, mat.NewVecDense(states, (&vector{socOffset: balanced, hysteresis: kept * balanced})[:]))
	p.Product(f, mat.DenseCopyOf(p), f.T())
	add := func(i, j int, variance float64) { p.Set(i, j, p.At(i, j)+variance) }
	for i, sigma := range dailySigma {
		add(i, i, sigma*sigma*hours/24)
	}
	add(socOffset, socOffset, cycleSigma*cycleSigma*math.Abs(moved)+balanced*balanced)
	warming := math.Pow(warmingSigma+warmingShare*math.Abs(b.mean[ohmic]), 2) * math.Abs(moved)
	add(ohmic, ohmic, warming)
	add(polarization, polarization, warming)
	add(ohmic, polarization, resistancesAgree*warming)
	add(polarization, ohmic, resistancesAgree*warming)
	return x, p
}

func TestAPredictionIsKalmans(t *testing.T) {
	b := someFilter()
	x, p := b.predicted(3, -0.2, 0.001, 0.6)
	b.advance(3, -0.2, 0.001, 0.6)
	b.equals(t, "after a discharge", x, p)

	// In a gap the charge may have moved either way, by about half of the most that it can.
	x, p = b.predicted(3, 0, 0, 0.6)
	p.Set(socOffset, socOffset, p.At(socOffset, socOffset)+(square(x.AtVec(socRate))+p.At(socRate, socRate))*0.2*0.2)
	p.Set(hysteresis, hysteresis, p.At(hysteresis, hysteresis)+square(0.4*priorSigma[hysteresis]))
	b.skipGap(3, 0.4)
	b.equals(t, "after a gap", x, p)

	var fresh cellFilter
	fresh.reset()
	about(t, "the resistances' correlation", fresh.covariance[ohmic][polarization]/0.15/0.15, 0.7, 1e-12)
	b.skipGap(24*365, 1)
	want(t, "whether all is forgotten in a year", b == fresh, true)
	b.advance(24, 0, 0, 1)
	want(t, "the doubt of what was never known", b.figure(bias).sigma, priorSigma[bias])
}

func TestAFitIsLeastSquaresThroughZero(t *testing.T) {
	xs, ys := []float64{0.5, -2, 3, 1.5}, []float64{1.2, -3.7, 6.4, 2.6}
	var f, fading fit
	for i := range xs {
		f.add(xs[i], ys[i], 1)
		fading.add(xs[i], ys[i], 0.5)
	}
	for fit, weights := range map[*fit][]float64{&f: {1, 1, 1, 1}, &fading: {0.125, 0.25, 0.5, 1}} {
		_, slope := stat.LinearRegression(xs, ys, weights, true)
		var squares, spread, count float64
		for i, w := range weights {
			squares, spread, count = squares+w*square(ys[i]-slope*xs[i]), spread+w*square(xs[i]), count+w
		}
		about(t, "the slope", fit.value(), slope, 1e-12)
		about(t, "its error", fit.slope(0).sigma, math.Sqrt(squares/max(count-1, 1)/spread), 1e-9)
		about(t, "its least error", fit.slope(2).sigma, 2/math.Sqrt(spread), 1e-9)
	}
}

func TestAChangeIsFittedByLeastSquares(t *testing.T) {
	for isStep, levels := range map[bool][]float64{true: {3, 3.2, 2.9, 7, 7.1, 6.8, 7.2},
		false: {3, 3.2, 2.9, 5, 7.1, 8.8, 11.2}} {
		var points []levelPoint
		for i, level := range levels {
			points = append(points, levelPoint{from: 10 * float64(i), to: 10*float64(i) + 4, level: level})
		}
		shape := map[bool][]float64{true: {0, 0, 0, 1, 1, 1, 1}, false: {0, 0, 0, 10, 20, 30, 40}}[isStep]
		before, size := stat.LinearRegression(shape, levels, nil, false)
		c := bestChange(points)
		want(t, "the onset and the kind", fmt.Sprint(c.onset, c.isStep), fmt.Sprint(3, isStep))
		about(t, "the level before", c.before, before, 1e-9)
		about(t, "the size", c.size, size, 1e-9)
		about(t, "what is left", c.squares, 6*stat.Variance(levels, nil)*(1-stat.RSquared(shape, levels, nil, before, size)), 1e-9)
	}
}

func TestEachMeasureOfSpreadGivesANormalDistributionsSigma(t *testing.T) {
	for _, n := range []int{20, 52, 416} {
		// These are the places that a sample of so many is expected to have, by Blom's rule.
		value := func(i int) float64 {
			return 5 + 2*distuv.UnitNormal.Quantile((float64(i)+0.625)/(float64(n)+0.25))
		}
		var s sorter
		p := s.packSpread(n, value)
		about(t, "the median", p.median, 5, 1e-9)
		about(t, "sigma below", p.below, 2, 1e-6)
		about(t, "sigma above", p.above, 2, 1e-6)
		want(t, "what lies three sigmas apart", fmt.Sprint(p.isApart(-1.1, 3), p.isApart(-0.9, 3), p.isApart(10.9, 3), p.isApart(11.1, 3)),
			"true false false true")
		_, sigma := s.spread(n, value)
		about(t, "the robust sigma", sigma, 2, 0.05)
		about(t, "sigma by the tail", s.tail(n, func(i int) float64 { return math.Abs(value(i) - 5) }), 2, 8/float64(n))
	}
	for cells, few := range map[int]int{3: 1, 9: 1, 10: 2, 15: 3, 39: 3, 40: 4, 416: 41} {
		want(t, fmt.Sprint("how many of ", cells, " can stand apart"), quota(cells), few)
	}
	var s sorter
	line := func(i int) float64 { return float64(i) }
	want(t, "whether anything is apart among two", s.packSpread(2, line).isApart(100, 1) || !math.IsNaN(s.tail(2, line)), false)
	want(t, "among three", s.packSpread(3, line).isApart(100, 1) && s.tail(3, line) > 0, true)
}

func TestTheTabledCurveIsTheProfilesBothWays(t *testing.T) {
	model := lfp.At(25)
	var c curve
	c.fill(&model, 0.5)
	for _, soc := range []float64{-0.1, -0.013, 0.0312, 0.2, 0.977, 1.1} {
		about(t, "the voltage", c.volts(soc), model.Rest(soc, 0.5), 2e-5)
		about(t, "the charge", c.soc(model.Rest(soc, 0.5)), soc, 1e-3)
	}
	about(t, "the charge far below the table", c.soc(-5), -0.1, 1e-9)
	about(t, "and far above", c.soc(50), 1.1, 1e-9)
	about(t, "the voltage far above", c.volts(2), model.Rest(1.1, 0.5), 1e-4)
}

func TestTheMedianCellIsCountedWithinBounds(t *testing.T) {
	model, m := lfp.At(25), newMedianCell(0.8)
	m.soc, m.branch = span{0.4, 0.5}, span{-1, -1}
	// 56 Ah are a quarter of 80 % of 280 Ah, give or take 5 % of that, and 0.2 % for each hour.
	moved, pushed := m.flow(lfp, &model, 112, 1800)
	about(t, "the share that moved", moved, 0.25, 1e-9)
	about(t, "the share beyond the crossing", pushed, 0.25-lfp.Crossing(), 1e-9)
	about(t, "the lower bound", m.soc.low, 0.65-0.0135, 1e-9)
	about(t, "the upper bound", m.soc.high, 0.75+0.0135, 1e-9)
	want(t, "the branch", m.branch, span{1, 1})
	lagging, after := 0.0, 0.0
	for k, ohms := range model.LagOhms {
		lagging += 112 * ohms * (1 - math.Exp(-1800/model.LagSeconds[k]))
		after += 112 * ohms * (1 - math.Exp(-1800/model.LagSeconds[k])) * math.Exp(-36/model.LagSeconds[k])
	}
	about(t, "the polarisation", m.lagVolts(&model), lagging, 1e-9)
	about(t, "the doubt about what flowed before", m.unsettled, 0.015*math.Exp(-1800/model.LagSeconds[2]), 1e-9)

	before, unsettled := m.soc, m.unsettled
	about(t, "the most that moves in a gap of 36 s", m.skipGap(lfp, &model, 36), 0.01, 1e-12)
	about(t, "the bounds' growth", m.soc.half()-before.half(), 0.01, 1e-9)
	about(t, "their middle", m.soc.middle(), before.middle(), 1e-9)
	about(t, "the branch's lower bound", m.branch.low, 1-0.02/lfp.Crossing(), 1e-9)
	about(t, "the polarisation after it", m.lagVolts(&model), after, 1e-9)
	about(t, "the hours", m.hours, 0.51, 1e-9)
	m.unsettled = 0
	m.skipGap(lfp, &model, model.LagSeconds[0]/2)
	about(t, "the doubt after a short gap", m.unsettled, 0.0075, 1e-9)
	m.skipGap(lfp, &model, day)
	want(t, "after a day", fmt.Sprint(m.soc, m.branch, m.unsettled, unsettled < 0.015), "{0 1} {-1 1} 0.015 true")

	moved, _ = m.flow(lfp, &model, -0.8, hour)
	about(t, "what a sensor's offset moves", moved, 0, 0)
}

func TestTheVoltageNarrowsTheBounds(t *testing.T) {
	model := lfp.At(25)
	volts, slack := model.Rest(0.12, -1), model.ErrorVolts+0.2*0.05+0.001
	lowest, highest := model.SOC(volts-slack, -1), model.SOC(volts+slack, -1)
	for name, c := range map[string]struct{ counted, then span }{
		"from nothing":              {span{0, 1}, span{lowest, highest}},
		"from a count that fits":    {span{0.09, 0.13}, span{0.1, 0.14}},
		"from one that is too sure": {span{0.11, 0.11}, span{0.105, 0.135}},
		"from one that is too high": {span{0.8, 0.9}, span{highest - 0.03, highest}},
		"from one that is too low":  {span{0, 0.001}, span{lowest, lowest + 0.03}},
	} {
		m := newMedianCell(1)
		m.soc, m.branch, m.unsettled = c.counted, span{-1, -1}, 0.001
		then := m.narrow(&model, volts, -0.05, -0.02)
		about(t, name+": the lower bound in the window", then.low, c.then.low, 1e-9)
		about(t, name+": the upper bound", then.high, c.then.high, 1e-9)
		about(t, name+": the middle at its end", m.soc.middle(), c.then.middle()-0.01, 1e-9)
		about(t, name+": how near empty it surely was", m.nearest[0], c.then.high, 1e-9)
		about(t, name+": and full", m.nearest[1], 1-c.then.low, 1e-9)
	}
}

func TestACapacityIsTheChargeBetweenTwoGoodFixes(t *testing.T) {
	empty := anchor{soc: 0.1, error: 0.01, counted: -0.3, hours: 10}
	for name, c := range map[string]struct {
		fixes []anchor
		size  float64
	}{
		"empty, then full":            {[]anchor{empty, {0.95, 0.01, 0.465, 12}}, 0.9},
		"full, then empty":            {[]anchor{{0.95, 0.01, 0.465, 8}, empty}, 0.9},
		"one end alone":               {[]anchor{{0.95, 0.01, 0.9, 1}}, 0},
		"a day apart":                 {[]anchor{empty, {0.95, 0.01, 0.465, 22}}, 0},
		"a vague fix":                 {[]anchor{{0, 0.001, -0.3, 12}, {1, 0.041, 0.6, 12}}, 0},
		"too small to be these cells": {[]anchor{empty, {0.95, 0.01, -0.14, 12}}, 0},
		"too large":                   {[]anchor{empty, {0.95, 0.01, 1.5, 12}}, 0},
		"a worse fix soon after":      {[]anchor{empty, {0.2, 0.013, 0, 11}, {0.95, 0.01, 0.465, 12}}, 0.9},
		"a worse fix, but fresher":    {[]anchor{empty, {0.1, 0.013, -0.385, 12}, {0.95, 0.01, 0.465, 13}}, 1},
	} {
		var g gauge
		measured := false
		for _, f := range c.fixes {
			measured = g.add(f)
		}
		want(t, name+": measured", measured, c.size > 0)
		about(t, name, g.size, c.size, 1e-9)
	}
}
