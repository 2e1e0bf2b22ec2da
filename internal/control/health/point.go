package health

import (
	"math"
	"slices"

	"github.com/rackbms/rackbms/internal/control/cell"
)

// curve is the voltage at rest on one branch, tabled for quick use both ways.
type curve [curveSteps + 1]float64

// The table reaches past empty and full, where a limiting cell may be.
const curveSteps, curveFrom, curveStep = 240, -0.1, 0.005

func (c *curve) fill(model *cell.Model, branch float64) {
	for i := range c {
		c[i] = model.Rest(curveFrom+float64(i)*curveStep, branch)
		if i > 0 {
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

// operatingPoint is what all cells have in common over one window.
type operatingPoint struct {
	curve curve
	soc   span
	// linear holds the volts for each unit of every state but socOffset.
	linear vector
	// floor is the variance of what no state explains.
	floor float64
	// weight is the share of an independent measurement that the window is.
	weight float64
	// resting is set if no charge has moved since the last correction.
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
	// restingShare of it counts, for a cell within plateauVolts of the median.
	restingShare, plateauVolts = 0.02, 0.008
	// A residual of more than outlierSigmas counts for less. If such residuals
	// last relearnSeconds, the cell has changed and is learnt afresh.
	outlierSigmas, relearnSeconds = 4, 600
)

// rise returns the volts that an SoC offset is worth.
func (s *operatingPoint) rise(ahead float64) float64 {
	return s.curve.volts(s.soc.middle()+ahead) - s.curve.volts(s.soc.middle())
}

// riseVariance returns the variance of rise, for want of knowing the curve and the median cell's place on it.
func (s *operatingPoint) riseVariance(ahead float64) float64 {
	rise, sum := s.rise(ahead), 0.0
	for _, side := range [...]float64{-1, -0.5, 0.5, 1} {
		soc := s.soc.middle() + side*s.soc.half()
		sum += square(s.curve.volts(soc+ahead) - s.curve.volts(soc) - rise)
	}
	return sum/4 + square(shapeError*rise) + square(slopeError*ahead)
}

// expect returns a cell's voltage above the median cell's.
func (s *operatingPoint) expect(b *cellFilter) float64 {
	return s.rise(b.offsetAfter(-s.behind).value) + s.linear.dot(&b.mean)
}

// correct updates a cell's filter by its residual: the voltage measured less the one expected.
func (s *operatingPoint) correct(b *cellFilter, residual float64) {
	ahead := b.offsetAfter(-s.behind)
	// The curve is far from straight, so its slope is taken from here to the
	// offset that the residual suggests, which is then revised.
	target := s.curve.soc(s.curve.volts(s.soc.middle()+ahead.value)+residual) - s.soc.middle()
	var with vector
	var variance, noise float64
	least, unplaced := s.riseVariance(ahead.value), 0.0
	if s.soc.half() > leastBounds {
		unplaced = (s.riseVariance(ahead.sigma) + s.riseVariance(-ahead.sigma)) / 4
	}
	for range 3 {
		low, high := min(ahead.value, target)-curveStep/2, max(ahead.value, target)+curveStep/2
		h := s.linear
		h[socOffset] = (s.rise(high) - s.rise(low)) / (high - low)
		h[socRate] = -s.behind * h[socOffset]
		with, variance = b.covarianceWith(&h)
		noise = max(s.riseVariance(target), least) + unplaced
		if s.resting && math.Abs(s.rise(target)) < plateauVolts {
			noise *= restingShare
		}
		noise += s.floor
		tried := target
		target = ahead.value + with[socOffset]*residual/(variance+noise)
		if math.Abs(target-tried) < curveStep/2 {
			break
		}
	}
	excess := residual * residual / (variance + noise) / (outlierSigmas * outlierSigmas)
	if excess > 1 {
		b.outlierSeconds += s.seconds
		if b.outlierSeconds > relearnSeconds {
			b.reset()
			return
		}
		b.update(&with, residual, (variance+noise/s.weight)*excess*excess)
		return
	}
	b.outlierSeconds = max(b.outlierSeconds-s.seconds, 0)
	b.update(&with, residual, variance+noise/s.weight)
}
