package estimate

import "math"

// The filters are nested: a wider one allows all that a narrower one does. So the odds of
// the narrower come from how much of the wider's belief has gathered where the narrower
// expects it, against how much lay there at first (the Savage-Dickey ratio).

// expectation is where a narrower belief expects one of a filter's states. It expects the state to be about 0.
type expectation struct {
	state int
	// sigma is the narrower belief's, and widerSigma the filter's own before any evidence.
	sigma, widerSigma float64
}

// noise returns the variance of the measurement that makes the narrower belief of the wider.
func (x expectation) noise() float64 {
	return 1 / max(1/square(x.sigma)-1/square(x.widerSigma), negligible)
}

// support returns the factor by which the evidence in h favours an expectation.
func (h *hypothesis) support(x expectation) float64 {
	variance := h.Covariance[x.state][x.state] + x.noise()
	return math.Sqrt((square(x.widerSigma)+x.noise())/variance) * math.Exp(-square(h.Mean[x.state])/variance/2)
}

// narrow makes h what it would be had it begun with an expectation, and returns the support for that.
func (h *hypothesis) narrow(x expectation) (support float64) {
	support, along := h.support(x), h.Covariance[x.state]
	variance := along[x.state] + x.noise()
	h.condition(&along, -h.Mean[x.state]/variance, 1/variance)
	return support
}

// weighEvidence renews the filters' chances.
func (e *ensemble) weighEvidence() {
	m, f := e.filters[matched], e.filters[foreign]
	belief := e.refineForeign()
	// Below the profile's temperatures, a resistance that grows towards empty looks like a smaller cell.
	warmEnough := math.Exp(-square(m.colder() / coldCapacityKelvin))
	forResized := resizedOdds * warmEnough / max(e.filters[resized].supportForGain(f), negligible)
	forMatched := e.matchedOdds(&belief)
	total := forMatched + 1 + forResized
	if math.IsNaN(total) || math.IsInf(total, 0) {
		return // absurd readings must not break the weights for good
	}
	// However well the profile has fitted, it is only extrapolated below its temperatures.
	e.chances[matched] = forMatched / total / (1 + square(m.colder()/coldMatchKelvin))
	e.chances[resized] = forResized / total
	e.chances[foreign] = max(1-e.chances[matched]-e.chances[resized], 0)
	// A voltage that relaxes at rest says nothing new about the capacity.
	evidence, resting := e.weighShadow(), math.Abs(m.amps) < restRate*m.oneC
	if !resting || evidence < e.shadowEvidence {
		e.shadowEvidence = evidence
	}
}

// refinement is what is added to a filter's own figures.
type refinement struct{ soc, variance, gain float64 }

// refineForeign allows for the settings being right about the offset, the capacity, both or
// neither, whoever made the cells. It returns the foreign filter's belief with that.
func (e *ensemble) refineForeign() (belief hypothesis) {
	m, f := e.filters[matched], e.filters[foreign]
	asSet := [...]expectation{{offset, m.offsetSigma, f.offsetSigma}, {gain, m.gainSigma, f.gainSigma}}
	chance := asSetChance
	if m.profile.Borrowed() {
		chance = borrowedAsSetChance
	}
	for _, right := range [...][len(asSet)]bool{{false, false}, {false, true}, {true, false}, {true, true}} {
		h := f.merged
		h.Weight = 1
		for k, x := range asSet {
			if right[k] {
				h.Weight *= chance * h.narrow(x)
			} else {
				h.Weight *= 1 - chance
			}
		}
		belief.merge(&h)
	}
	f.refinement = refinement{
		soc: belief.Mean[charge] - f.soc, variance: belief.Covariance[charge][charge] - f.variance,
		gain: belief.Mean[gain] - f.gain,
	}
	return belief
}

// matchedOdds returns the odds that the profile is that of these cells, given the foreign filter's belief, which it uses up.
func (e *ensemble) matchedOdds(belief *hypothesis) float64 {
	m, f := e.filters[matched], e.filters[foreign]
	odds := ownOdds
	if m.profile.Borrowed() {
		odds = borrowedOdds
	}
	odds *= math.Exp(-m.discredit - square(m.model.Beyond/beyondKelvin) - m.beyondRate()/2)
	// Both filters learn the offset and the capacity, and should agree on them to a sigma.
	for _, state := range [...]int{offset, gain} {
		variance := belief.Covariance[state][state] + m.merged.Covariance[state][state]
		odds *= math.Exp(-max(square(belief.Mean[state]-m.merged.Mean[state])/variance-1, 0) / 2)
	}
	for _, x := range [...]expectation{
		{stretch, ownStretchSigma, f.stretchSigma},
		{hysteresis, ownHysteresisSigma, f.hysteresisSigma},
		{quick, ownHysteresisSigma, f.quickSigma},
		{ohmic, m.ohmicSigma, f.ohmicSigma},
	} {
		odds *= belief.narrow(x)
	}
	return odds
}

// supportForGain returns the factor by which what this filter has learnt favours a narrower one's first belief in the capacity.
func (f *filter) supportForGain(narrower *filter) (support float64) {
	for i := range f.mixture.hypotheses {
		h := &f.mixture.hypotheses[i]
		support += h.Weight * h.support(expectation{gain, narrower.gainSigma, f.gainSigma})
	}
	return support
}

// weighShadow runs from 0, with no evidence that the capacity is further out than the settings allow, to 1.
func (e *ensemble) weighShadow() float64 {
	m, f, r, s := e.filters[matched], e.filters[foreign], e.filters[resized], e.filters[shadow]
	support := s.supportForGain(m)
	if !(support < 1) {
		return 0
	}
	evidence := (1 - support) / (1 + support)
	// The shadow finds capacities that are not there on another cell's curves, in the cold, or behind a large offset.
	// But it is the quickest, so a far smaller cell counts until the resized filter has an opinion.
	farSmaller := clamp(s.gain/f.gainSigma-2, 0, 1)
	noOpinion := clamp(10*r.merged.Covariance[gain][gain]/square(r.gainSigma)-1, 0, 1)
	warmEnough := math.Exp(-square(2 * m.colder() / coldCapacityKelvin))
	// Under a steady current an offset can stand in for part of a wrong capacity, so it counts only beyond its own sigma.
	sensorFits := clamp(4-(math.Abs(f.offset)-math.Sqrt(f.offsetVariance))/m.offsetSigma, 0, 1)
	// A voltage that relaxes on the plateau looks to it like a cell of endless size.
	plausible := clamp(5*(s.gain-leastGain)-0.5, 0, 1)
	return evidence * max(e.chances[matched], farSmaller*noOpinion) * warmEnough * sensorFits * plausible
}

// capacityVerdict is what the voltage has shown of the profile's capacity.
type capacityVerdict int

const (
	capacityFits capacityVerdict = iota
	cellIsSmaller
	cellIsLarger
)

func (e *ensemble) judgeCapacity() capacityVerdict {
	const convincing = 0.8
	var witness *filter
	switch {
	case e.weights[resized] > convincing:
		witness = e.filters[resized]
	case e.shadowEvidence > convincing && math.Abs(e.filters[shadow].gain-e.gain()) > e.filters[matched].gainSigma:
		witness = e.filters[shadow]
	default:
		return capacityFits
	}
	if witness.gain > 0 {
		return cellIsSmaller
	}
	return cellIsLarger
}
