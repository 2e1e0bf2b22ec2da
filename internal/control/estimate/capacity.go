package estimate

import "math"

const (
	// Another maker's curves place a cell to placeSigma near empty, and to placeGrowth of its charge more further up.
	placeSigma, placeGrowth = 0.01, 0.04
	// The way to full from a start, or from empty, is new evidence until newWay capacities have moved.
	newWay = 1.5
)

// leastGainSigma returns how well the voltage can tell the capacity at best. Curves that are not the cell's own
// mislead in the same way in every cycle, so many shallow cycles tell no more than one. What counts is how
// far from full the cell is: the way back adds up to nothing, whatever the capacity.
func (f *filter) leastGainSigma() float64 {
	if !f.plateau || !f.foreignCurves() || f.wayLeft > 0 {
		return 0
	}
	soc := clamp(f.soc, 0, fullSOC)
	return (placeSigma + placeGrowth*soc) / (1 - soc)
}

// followWay notes the charge that has moved in a window, and an end that has been reached.
func (f *filter) followWay(moved float64) {
	switch {
	case f.soc < 1-kneeSOC:
		f.wayLeft = newWay
	case f.soc > fullSOC:
		f.wayLeft = 0
	default:
		f.wayLeft -= math.Abs(moved)
	}
}

// restrainGain takes back what a window has taught of the capacity, the more the nearer its sigma was to leastGainSigma.
// That is a partial Schmidt update. It is made on the whole mixture, whose weights learn as much as its hypotheses do.
func (f *filter) restrainGain(before float64) {
	share, variance := min(square(f.leastGainSigma())/f.gainDoubt, 1), f.merged.Covariance[gain][gain]
	f.gainDoubt = variance + share*share*(f.gainDoubt-variance)
	move, widen := share*(before-f.gain), max(f.gainDoubt-variance, 0)
	restrain := func(h *hypothesis) {
		h.Mean[gain] += move
		h.Covariance[gain][gain] += widen
	}
	for i := range f.mixture.hypotheses {
		restrain(&f.mixture.hypotheses[i])
	}
	restrain(&f.merged)
	f.gain += move
}

// learnCapacity takes in a measurement of the capacity, as a share of the profile's.
func (f *filter) learnCapacity(share, sigma float64) {
	if share < 0.2 || share > 2 {
		return
	}
	// Cells age, so a measurement far from the belief shows the belief to be old.
	// What was counted with it since the charge was last known is then wrong too, by roughly as much.
	h := f.merged
	residual := 1/share - 1 - h.Mean[gain]
	counted := clamp(h.Covariance[charge][gain]/h.Covariance[gain][gain], -1, 1)
	h.condition(&vector{charge: counted * residual, gain: residual}, 0, -1)
	h.Covariance[charge][charge] += square(counted * residual / 2)
	h.update(&vector{gain: 1}, residual, sigma*sigma, 0)
	f.mixture.add(&h)
	f.mixture.commit()
	f.summarise()
}
