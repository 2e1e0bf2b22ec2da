package estimate

import (
	"cmp"
	"math"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

// newFilter returns a filter that knows nothing of the charge, or that takes
// a stated charge as probably right.
//
// A filter that is sure of its capacity explains away any voltage that
// contradicts its count. So it has a rival, which hears the same samples and
// hardly trusts the capacity. The rival never moves the charge, only its sigma.
func newFilter(s Settings, p *cell.Profile, stated rack.Maybe[rack.Share]) *filter {
	f := newLoneFilter(s, p, rack.In(s.CapacitySigma, rack.Whole), stated)
	f.rival = newLoneFilter(s, p, max(rivalSigma, 2*f.gainSigma), stated)
	f.rival.gainDrift, f.rival.windowSeconds = f.gainDrift, rivalSeconds
	return f
}

// suspicion runs from 0, with no evidence that the capacity is further out than
// the settings allow, to 1. The odds come from how much of the rival's belief
// about the capacity lies where this filter's began (the Savage-Dickey ratio).
func (f *filter) suspicion() float64 {
	r := f.rival
	narrowing := 1/square(f.gainSigma) - 1/square(r.gainSigma)
	support := 0.0
	for i := range r.bank.guesses {
		g := &r.bank.guesses[i]
		spread := 1 + narrowing*g.Covariance[gain][gain]
		support += g.Weight * math.Exp(-narrowing*square(g.Mean[gain])/(2*spread)) / math.Sqrt(spread)
	}
	support *= r.gainSigma / f.gainSigma
	return max((1-support)/(1+support), 0)
}

// dispute returns the variance that a wrong capacity adds to the charge.
func (f *filter) dispute() float64 {
	if f.rival == nil {
		return 0
	}
	r := f.rival
	return f.suspected * square(r.counted()-f.counted()) * (1 + square((r.gain-f.gain)/foreignGain))
}

// misfit returns 1 if the voltage has shown that the cell holds more than the
// filter takes it to, -1 if less, and otherwise 0.
func (f *filter) misfit() int {
	if f.suspected < 0.95 || math.Abs(f.rival.gain-f.gain) < f.gainSigma {
		return 0
	}
	return cmp.Compare(f.gain, f.rival.gain)
}
