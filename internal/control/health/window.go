package health

import "math"

// windowSeconds is how long samples are averaged before the filters are corrected.
const windowSeconds = 30

// window sums the samples since the filters were last corrected.
type window struct {
	seconds, moved, pushed float64
	// The sums over samples are of the median voltage and the two parts of its drop.
	samples, volts, ohmic, polarization float64
	// amps sums the samples' currents, and is NaN if one is unknown.
	amps  float64
	cells []cellSums
}

type cellSums struct {
	samples, deviation float64
	// balanced is the share of the capacity that balancing took.
	balanced float64
}

func (w *window) clear() {
	clear(w.cells)
	*w = window{cells: w.cells}
}

// deviation returns a cell's mean voltage above the median, or NaN if it was mostly unknown.
func (w *window) deviation(k int) float64 {
	if c := &w.cells[k]; 2*c.samples > w.samples {
		return c.deviation / c.samples
	}
	return math.NaN()
}

// closeWindow corrects every cell's filter by the window's mean.
func (a *Assessor) closeWindow() {
	w, s, m, n := &a.window, &a.point, &a.median, len(a.filters)
	defer w.clear()
	a.condition = nil

	// On the discharge curve a cell that falls behind has no hysteresis left.
	kept := math.Exp(-w.pushed / (0.05 * a.profile.Crossing()))
	if m.branch.high < -0.95 {
		kept = 0
	}
	usualBalanced := a.sorter.median(n, func(k int) float64 { return w.cells[k].balanced })
	for k := range a.filters {
		a.filters[k].advance(w.seconds/3600, w.moved, w.cells[k].balanced-usualBalanced, kept)
	}
	a.widenReach(w)
	if w.samples == 0 {
		return
	}
	a.watchVoltages()
	if a.voltageOnly {
		return
	}

	scale := a.steps.scale() / w.samples
	s.linear = vector{bias: 1, ohmic: w.ohmic * scale, polarization: w.polarization * scale}
	drop := s.linear[ohmic] + s.linear[polarization]
	if math.Abs(drop) > a.peakDrop[ohmic]+a.peakDrop[polarization] {
		sign := math.Copysign(1, drop)
		a.peakDrop = vector{ohmic: sign * s.linear[ohmic], polarization: sign * s.linear[polarization]}
	}
	s.soc = m.narrow(&a.model, w.volts/w.samples-drop, drop, w.moved)
	s.curve.fill(&a.model, m.branch.middle())
	_, half := a.model.Curves(s.soc.middle())
	s.linear[hysteresis] = 2 * half / a.profile.Crossing()
	s.floor = square(floorVolts) + square(dropNoise*drop) + square(priorSigma[polarization]*m.unsettled)
	if a.steps.isLagging() {
		s.floor += square(a.steps.lag.incoherence.value * (drop - a.lastDrop))
	}
	s.weight = min(math.Abs(w.moved)/freshMoved+w.seconds/freshSeconds+math.Abs(drop-a.lastDrop)/freshVolts, 1)
	s.resting = a.corrected && w.moved == 0
	if !a.corrected {
		s.weight = 1
	}
	s.seconds, s.behind = min(w.seconds, relearnSeconds/3), w.moved/2
	a.lastDrop, a.corrected = drop, true

	// The median voltage passes from cell to cell, so the residuals are centred again.
	for k := range a.filters {
		a.residuals[k] = w.deviation(k) - s.expect(&a.filters[k])
	}
	common := a.sorter.medianOf(a.residuals)
	for k, residual := range a.residuals {
		if !math.IsNaN(residual) {
			s.correct(&a.filters[k], residual-common)
			a.clampHysteresis(&a.filters[k])
		}
	}
	a.centre()
	a.gaugeCells(w.volts/w.samples-drop, drop)
}

// clampHysteresis keeps a cell between its two curves.
func (a *Assessor) clampHysteresis(b *cellFilter) {
	branch, reach := a.median.branch.middle(), a.profile.Crossing()/2
	const margin = 0.002
	if held := clamp(b.mean[hysteresis], (-1-branch)*reach-margin, (1-branch)*reach+margin); held != b.mean[hysteresis] {
		b.mix(hysteresis, 0, 0, 0)
		b.mean[hysteresis], b.covariance[hysteresis][hysteresis] = held, square(margin)
	}
}

// centre makes each state's median zero, since only differences can be seen.
func (a *Assessor) centre() {
	for state := range states {
		middle := a.sorter.median(len(a.filters), func(k int) float64 { return a.filters[k].mean[state] })
		for k := range a.filters {
			a.filters[k].mean[state] -= middle
		}
	}
}

// watchVoltages hands the window's mean to all that needs no profile.
func (a *Assessor) watchVoltages() {
	w, x := &a.window, &a.mean
	x.seconds, x.volts, x.amps, x.deviations = a.seconds, w.volts/w.samples, w.amps/w.samples, x.deviations[:0]
	for k := range w.cells {
		x.deviations = append(x.deviations, w.deviation(k))
	}
	if a.levels.windows == 0 {
		a.firstWindow = a.seconds
	}
	a.followLevels(x)
	a.watchFlat(x)
	if !a.pack.Log {
		a.watchJumps(x)
	}
	a.steps.compareMeans(stepSample{
		valid: w.samples >= fewestInMean && !math.IsNaN(x.amps), seconds: x.seconds, rate: x.amps * 3600 / a.profile.Coulombs(),
		volts: x.volts, drop: (w.ohmic + w.polarization) / w.samples, amps: x.amps, deviations: x.deviations,
	}, a.warmth, &a.sorter)
}
