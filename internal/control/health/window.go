package health

import (
	"math"
	"slices"

	"github.com/rackbms/rackbms/internal/control/cell"
)

// windowSeconds is how long samples are averaged before the cells are weighed.
const windowSeconds = 30

// window sums the samples since the cells were last weighed.
type window struct {
	seconds, moved, pushed float64
	// The sums over samples are of the median voltage and the two parts of its drop.
	samples, volts, ohmic, lagged float64
	cells                         []cellSums
}

type cellSums struct {
	samples, deviation float64
	// bled is the share of the capacity that balancing took.
	bled float64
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

// curve is the voltage at rest on one branch, tabled for quick use both ways.
type curve [curveSteps + 1]float64

// The table reaches past empty and full, where a limiting cell may be.
const curveSteps, curveFrom, curveStep = 240, -0.1, 0.005

func (c *curve) fill(model *cell.Model, branch float64) {
	for i := range c {
		if c[i] = model.Rest(curveFrom+float64(i)*curveStep, branch); i > 0 {
			c[i] = max(c[i], c[i-1]+1e-6)
		}
	}
}

func (c *curve) volts(soc float64) float64 {
	at := clamp((soc-curveFrom)/curveStep, 0, curveSteps)
	i := min(int(at), curveSteps-1)
	return c[i] + (at-float64(i))*(c[i+1]-c[i])
}

func (c *curve) soc(volts float64) float64 {
	i, _ := slices.BinarySearch(c[:], volts)
	i = min(max(i, 1), curveSteps)
	return curveFrom + curveStep*(float64(i-1)+clamp((volts-c[i-1])/(c[i]-c[i-1]), 0, 1))
}

// scene is what all cells have in common over one window.
type scene struct {
	curve curve
	soc   span
	// linear holds the volts for each unit of every state but lead.
	linear vector
	// floor is the variance of what no state explains.
	floor float64
	// weight is the share of an independent measurement that the window is.
	weight float64
	// resting is set if no charge has moved since the cells were last weighed.
	resting bool
	seconds float64
	// behind is how far the median cell has moved since the window's middle.
	behind float64
}

const (
	floorVolts = 0.001
	// dropNoise is the share of the drop by which cells differ in ways that are not modelled.
	dropNoise = 0.015
	// shapeError is the share of a voltage difference along the curve that the profile may have wrong.
	shapeError = 0.2
	// slopeError, in volts for a whole capacity, allows for a step where the profile has a plateau.
	slopeError = 0.15
	// The model's errors are new after this much flow, time, or change of the drop.
	freshMoved, freshSeconds, freshVolts = 0.02, 1800, 0.02
	// At rest the curve's error stays as it is, and so hides no drift: only
	// restingDoubt of it counts, for a cell within plateauVolts of the median.
	restingDoubt, plateauVolts = 0.02, 0.008
	// A miss of more than outlier standard deviations counts for less. If misses
	// last patience seconds, the cell has changed and is learnt afresh.
	outlier, patience = 4, 600
)

// rise returns the volts that a lead is worth.
func (s *scene) rise(ahead float64) float64 {
	return s.curve.volts(s.soc.middle()+ahead) - s.curve.volts(s.soc.middle())
}

// doubt returns the variance of rise, for want of knowing the curve and the median cell's place on it.
func (s *scene) doubt(ahead float64) float64 {
	rise, sum := s.rise(ahead), 0.0
	for _, side := range [...]float64{-1, -0.5, 0.5, 1} {
		soc := s.soc.middle() + side*s.soc.half()
		sum += square(s.curve.volts(soc+ahead) - s.curve.volts(soc) - rise)
	}
	return sum/4 + square(shapeError*rise) + square(slopeError*ahead)
}

// expect returns a cell's voltage above the median cell's.
func (s *scene) expect(b *belief) float64 {
	return s.rise(b.leadAfter(-s.behind).value) + s.linear.dot(&b.mean)
}

// weigh corrects a belief by how far the cell's voltage missed what was expected.
func (s *scene) weigh(b *belief, miss float64) {
	ahead := b.leadAfter(-s.behind)
	// The curve is far from straight, so its slope is taken from here to the
	// lead that the miss suggests, which is then revised.
	target := s.curve.soc(s.curve.volts(s.soc.middle()+ahead.value)+miss) - s.soc.middle()
	var with vector
	var variance, noise float64
	least, unplaced := s.doubt(ahead.value), 0.0
	if s.soc.half() > leastBounds {
		unplaced = (s.doubt(ahead.sigma) + s.doubt(-ahead.sigma)) / 4
	}
	for range 3 {
		low, high := min(ahead.value, target)-curveStep/2, max(ahead.value, target)+curveStep/2
		h := s.linear
		h[lead] = (s.rise(high) - s.rise(low)) / (high - low)
		h[pace] = -s.behind * h[lead]
		with, variance = b.along(&h)
		noise = max(s.doubt(target), least) + unplaced
		if s.resting && math.Abs(s.rise(target)) < plateauVolts {
			noise *= restingDoubt
		}
		noise += s.floor
		tried := target
		if target = ahead.value + with[lead]*miss/(variance+noise); math.Abs(target-tried) < curveStep/2 {
			break
		}
	}
	excess := miss * miss / (variance + noise) / (outlier * outlier)
	if excess > 1 {
		if b.surprised += s.seconds; b.surprised > patience {
			b.reset()
			return
		}
		b.learn(&with, miss, (variance+noise/s.weight)*excess*excess)
		return
	}
	b.surprised = max(b.surprised-s.seconds, 0)
	b.learn(&with, miss, variance+noise/s.weight)
}

// closeWindow weighs every cell against the window's mean.
func (a *Assessor) closeWindow() {
	w, s, m, n := &a.window, &a.scene, &a.median, len(a.beliefs)
	defer w.clear()
	a.condition = nil

	// On the discharge curve a cell that falls behind has no play left.
	kept := math.Exp(-w.pushed / (0.05 * a.profile.Crossing()))
	if m.branch.high < -0.95 {
		kept = 0
	}
	usualBled := a.sorter.median(n, func(k int) float64 { return w.cells[k].bled })
	for k := range a.beliefs {
		a.beliefs[k].advance(w.seconds/3600, w.moved, w.cells[k].bled-usualBled, kept)
	}
	if w.samples == 0 {
		return
	}
	if a.voltageOnly || a.pack.Log {
		a.watchVoltages()
	}
	if a.voltageOnly {
		return
	}

	scale := a.steps.scale() / w.samples
	s.linear = vector{bias: 1, ohmic: w.ohmic * scale, lagged: w.lagged * scale}
	drop := s.linear[ohmic] + s.linear[lagged]
	if math.Abs(drop) > a.heaviest[ohmic]+a.heaviest[lagged] {
		sign := math.Copysign(1, drop)
		a.heaviest = vector{ohmic: sign * s.linear[ohmic], lagged: sign * s.linear[lagged]}
	}
	s.soc = m.see(&a.model, w.volts/w.samples-drop, drop, w.moved)
	s.curve.fill(&a.model, m.branch.middle())
	_, half := a.model.Curves(s.soc.middle())
	s.linear[play] = 2 * half / a.profile.Crossing()
	s.floor = square(floorVolts) + square(dropNoise*drop) + square(priorSigma[lagged]*m.unsettled)
	s.weight = min(math.Abs(w.moved)/freshMoved+w.seconds/freshSeconds+math.Abs(drop-a.lastDrop)/freshVolts, 1)
	if s.resting = a.weighed && w.moved == 0; !a.weighed {
		s.weight = 1
	}
	s.seconds, s.behind, a.lastDrop, a.weighed = min(w.seconds, patience/3), w.moved/2, drop, true

	// The median voltage passes from cell to cell, so the misses are centred again.
	for k := range a.beliefs {
		a.misses[k] = w.deviation(k) - s.expect(&a.beliefs[k])
	}
	common := a.sorter.median(n, func(k int) float64 { return a.misses[k] })
	for k, miss := range a.misses {
		if !math.IsNaN(miss) {
			s.weigh(&a.beliefs[k], miss-common)
			a.holdPlay(&a.beliefs[k])
		}
	}
	a.centre()
	a.gaugeCells(w.volts/w.samples-drop, drop)
}

// holdPlay keeps a cell between its two curves.
func (a *Assessor) holdPlay(b *belief) {
	branch, reach := a.median.branch.middle(), a.profile.Crossing()/2
	const margin = 0.002
	if held := clamp(b.mean[play], (-1-branch)*reach-margin, (1-branch)*reach+margin); held != b.mean[play] {
		b.mix(play, 0, 0, 0)
		b.mean[play], b.covariance[play][play] = held, square(margin)
	}
}

// centre makes each state's median zero, since only differences can be seen.
func (a *Assessor) centre() {
	for state := range states {
		middle := a.sorter.median(len(a.beliefs), func(k int) float64 { return a.beliefs[k].mean[state] })
		for k := range a.beliefs {
			a.beliefs[k].mean[state] -= middle
		}
	}
}

// watchVoltages keeps each cell's greatest deviation at a time when it stood apart from the rest.
func (a *Assessor) watchVoltages() {
	_, sigma := a.sorter.spread(len(a.strays), a.window.deviation)
	for k := range a.strays {
		if d := a.window.deviation(k); math.Abs(d) > max(apart*sigma, math.Abs(a.strays[k])) {
			a.strays[k] = d
		}
	}
}
