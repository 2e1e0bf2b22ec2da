package estimate

// Another maker's curves place a cell to placeSigma near empty, and to placeGrowth of its charge more further up.
// A capacity that is out by more than mostGainSigma shows on any curves.
const placeSigma, placeGrowth, mostGainSigma = 0.01, 0.08, 0.1

// leastGainSigma returns how well the voltage can tell the capacity at best. Curves that are not the cell's own
// mislead in the same way in every cycle, so many shallow cycles tell no more than one. What counts
// is how far the cell has gone from full.
func (f *filter) leastGainSigma() float64 {
	if !f.plateau || !f.foreignCurves() {
		return 0
	}
	return min((placeSigma+placeGrowth*f.lowest)/(1-f.lowest), mostGainSigma)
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
	h.update(&vector{gain: 1}, residual, sigma*sigma, 0, 0)
	f.mixture.add(&h)
	f.mixture.commit()
	f.summarise()
}
