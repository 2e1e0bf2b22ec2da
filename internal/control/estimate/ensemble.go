package estimate

import (
	"math"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

// A filter that trusts its profile explains away any voltage that contradicts it, and one that
// does not wastes what a good profile can tell. So several take the same samples.
const (
	// matched takes the profile for that of these cells.
	matched = iota
	// foreign takes it for that of another maker's cell, and resized for one of another size too.
	foreign
	resized
	// shadow is matched but for the capacity. It has no weight, and only ever widens sigma.
	shadow
	filterCount
)

// weights are the probabilities of the filters that make the figure.
type weights [shadow]float64

// ensemble estimates one cell's state of charge by weighing its filters against each other.
type ensemble struct {
	filters  [filterCount]*filter
	deadBand deadBand
	// chances are what the evidence says. The weights follow them smoothly, so that the charge does not jump.
	chances, weights weights
	// shadowEvidence is the shadow's against the capacity, from 0 to 1.
	shadowEvidence float64
	// corrected sums what the voltage has added to the counted charge.
	corrected float64
	// extrapolated is the part of that which was added outside the profile's temperatures or currents.
	extrapolated float64
}

// newEnsemble returns an ensemble that knows nothing of the charge, or that takes a stated charge as probably right.
func newEnsemble(s Settings, p *cell.Profile, stated rack.Maybe[rack.Share]) *ensemble {
	e := &ensemble{deadBand: newDeadBand(), filters: [filterCount]*filter{
		matched: newFilter(matchedTrust(s), p, stated),
		foreign: newFilter(foreignTrust(s, p), p, stated),
		resized: newFilter(resizedTrust(s, p), p, stated),
		shadow:  newFilter(shadowTrust(s), p, stated),
	}}
	for _, f := range e.filters {
		f.mixture.sorted = e.filters[matched].mixture.sorted
	}
	e.weighEvidence()
	e.weights = e.chances
	if !stated.Valid {
		e.extrapolated = 1
	}
	return e
}

// step takes in one sample.
func (e *ensemble) step(x sample) {
	x.band = e.deadBand.hides(x.amps / e.filters[matched].oneC)
	corrected := func(f *filter) float64 { return f.corrected + f.refinement.soc }
	before := e.mean(corrected)
	for i, f := range e.filters {
		if closed := f.step(x); closed && i == foreign {
			e.weighEvidence()
		}
	}
	correction := e.mean(corrected) - before
	for i, chance := range e.chances {
		change := (chance - e.weights[i]) * x.seconds / (x.seconds + weightSeconds)
		e.weights[i] += change
		correction += change * e.filters[i].charge()
	}
	e.corrected += correction

	switch f := e.filters[foreign]; {
	case f.full.Active || f.topStands:
		e.extrapolated = 0
	case e.extrapolationSigma() > leastSigma:
		e.extrapolated = clamp(e.extrapolated+correction, -1, 1)
	default:
		e.extrapolated *= hour / (hour + x.seconds)
	}
}

// extrapolationSigma returns how well the voltage can tell the charge at best, this far outside the profile. The filters
// take each cycle for new evidence, but a cold cell misleads them in the same way each time.
func (e *ensemble) extrapolationSigma() float64 {
	m := e.filters[matched]
	return colderSigma*m.colder() + fasterSigma*m.beyondRate()
}

// gap passes over a time in which nothing was measured.
func (e *ensemble) gap(seconds, ampsAfter float64) {
	for _, f := range e.filters {
		f.gap(seconds, ampsAfter)
	}
	e.weighEvidence()
}

// learnCapacity takes in a measurement of the capacity, as a share of the profile's.
func (e *ensemble) learnCapacity(share, sigma float64) {
	for _, f := range e.filters {
		f.learnCapacity(share, sigma)
	}
	e.weighEvidence()
}

// charge returns the state of charge and its standard deviation, both from 0 to 1.
func (e *ensemble) charge() (soc, sigma float64) {
	soc = e.mean((*filter).charge)
	variance := e.mean(func(f *filter) float64 { return f.chargeVariance() + square(f.charge()-soc) })
	variance += e.shadowVariance()
	sigma = max(math.Sqrt(variance+leastSigma*leastSigma), min(math.Abs(e.extrapolated), e.extrapolationSigma()))
	if e.mismatched() {
		sigma = max(sigma, mismatchSigma)
	}
	// Nothing that lies between 0 and 1 has a sigma above a half.
	return clamp(soc, 0, 1), min(sigma, 0.5)
}

// shadowVariance returns what the shadow's doubt of the capacity adds to the variance of the charge. A flat voltage fits
// any larger cell, so the shadow leans that way: a cell that it finds smaller may well be smaller still.
func (e *ensemble) shadowVariance() float64 {
	m, s := e.filters[matched], e.filters[shadow]
	return e.shadowEvidence * square(s.counted()-m.counted()) * (1 + square(max(s.gain-m.gain, 0)/foreignGain))
}

// mismatched reports whether no charge explains the voltage, as with the profile of another chemistry.
func (e *ensemble) mismatched() bool { return e.filters[foreign].mismatch > 0.5 }

// mean returns the weighted mean of a figure of the filters.
func (e *ensemble) mean(figure func(*filter) float64) (sum float64) {
	for i, weight := range e.weights {
		sum += weight * figure(e.filters[i])
	}
	return sum
}

// gain returns how much faster the charge moves than the profile's capacity implies.
func (e *ensemble) gain() float64 {
	return e.mean(func(f *filter) float64 { return f.gain + f.refinement.gain })
}

// likeliest returns the filter that has the most weight.
func (e *ensemble) likeliest() *filter {
	best := matched
	for i, weight := range e.weights {
		if weight > e.weights[best] {
			best = i
		}
	}
	return e.filters[best]
}
