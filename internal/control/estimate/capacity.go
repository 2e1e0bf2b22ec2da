package estimate

import "math"

// A filter that is sure of its capacity explains away any voltage that
// contradicts its count. So it has a shadow, which takes the same samples and
// hardly trusts the capacity. The shadow never moves the charge, only its sigma.

// weighCapacity runs from 0, with no evidence that the capacity is further out than
// the settings allow, to 1. The odds come from how much of the shadow's belief
// about the capacity lies where this filter's began (the Savage-Dickey ratio).
func (f *filter) weighCapacity() float64 {
	s := f.shadow
	narrowing := 1/square(f.gainSigma) - 1/square(s.gainSigma)
	odds := 0.0
	for i := range s.mixture.hypotheses {
		h := &s.mixture.hypotheses[i]
		spread := 1 + narrowing*h.Covariance[gain][gain]
		odds += h.Weight * math.Exp(-narrowing*square(h.Mean[gain])/(2*spread)) / math.Sqrt(spread)
	}
	odds *= s.gainSigma / f.gainSigma
	return max((1-odds)/(1+odds), 0)
}

// capacityVariance returns the variance that a wrong capacity adds to the charge.
func (f *filter) capacityVariance() float64 {
	s := f.shadow
	if s == nil {
		return 0
	}
	return f.capacityEvidence * square(s.counted()-f.counted()) * (1 + square((s.gain-f.gain)/foreignGain))
}

// capacityVerdict is what the voltage has shown of the capacity that the filter uses.
type capacityVerdict int

const (
	capacityFits capacityVerdict = iota
	cellIsSmaller
	cellIsLarger
)

func (f *filter) judgeCapacity() capacityVerdict {
	switch {
	case f.capacityEvidence < 0.95 || math.Abs(f.shadow.gain-f.gain) < f.gainSigma:
		return capacityFits
	case f.shadow.gain > f.gain:
		return cellIsSmaller
	}
	return cellIsLarger
}

// learnCapacity takes in a measurement of the capacity, as a share of the profile's.
func (f *filter) learnCapacity(share, sigma float64) {
	if share < 0.2 || share > 2 {
		return
	}
	if f.shadow != nil {
		f.shadow.learnCapacity(share, sigma)
	}
	// Cells age, so a measurement far from the belief shows the belief to be old.
	// What was counted with it since the charge was last known is then wrong too, by roughly as much.
	for i := range f.mixture.hypotheses {
		h := &f.mixture.hypotheses[i]
		residual := 1/share - 1 - h.Mean[gain]
		counted := clamp(h.Covariance[charge][gain]/h.Covariance[gain][gain], -1, 1)
		h.condition(&vector{charge: counted * residual, gain: residual}, 0, -1)
		h.Covariance[charge][charge] += square(counted * residual / 2)
	}
	f.mixture.measure(gain, 1/share-1, sigma)
	f.summarise()
}
