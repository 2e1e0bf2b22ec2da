package health

import "math"

// On a curve with a plateau, a cell that runs into its knee leaves the pack as fast as one with a fault does, and the
// voltage does not show how near the knee is. What does is the count of charge, with how far the cell lay from the
// median cell when both were last on a slope. If that leaves no room for a knee, a gradual fall is no knee.

const (
	// reachSigmas of a cell's offset bound it, once the sigmas of that and of its capacity are at most placedSigma.
	// It takes a visit to both slopes to get there.
	reachSigmas, placedSigma = 4, 0.01
	// A cell that differs by more than these shares has a knee of its own.
	alikeCapacity, alikeResistance = 0.1, 0.3
	// A cell may gain on that bound by reachShare of the charge that flows, and by reachRate capacities an hour.
	reachShare, reachRate = 0.15, 0.01
	// kneeMargin widens the median cell's bounds: a knee comes sooner under load, and in other cells than the profile's.
	kneeMargin = 0.04
)

// widenReach bounds how far each cell's state of charge is from the median cell's, after a window. The filter takes the
// start of a fault for an offset, and then starts afresh, so for as long as a fault can be sudden the bound grows only
// as fast as a cell can really move.
func (a *Assessor) widenReach(w *window) {
	growth := reachShare*math.Abs(w.moved) + reachRate*w.seconds/3600
	for k := range a.filters {
		cell, bound := &a.jumps.cells[k], 1.0
		if b := &a.filters[k]; b.isPlaced() {
			offset := b.figure(socOffset)
			bound = math.Abs(offset.value) + reachSigmas*offset.sigma
		}
		cell.heldSeconds += w.seconds
		switch held := cell.reach + growth; {
		case bound <= held || cell.reach == 0 || cell.observations == 0:
			cell.heldSeconds = 0
		case cell.heldSeconds <= suddenSeconds:
			bound = held
		}
		cell.reach = bound
	}
}

// isPlaced reports whether a cell's offset is well known, and the cell is like the others, for which the curve holds.
func (b *cellFilter) isPlaced() bool {
	known := max(b.figure(socOffset).sigma, b.figure(socRate).sigma) <= placedSigma
	return known && math.Abs(b.mean[socRate]) <= alikeCapacity && b.mean[ohmic] <= alikeResistance
}

// plateau returns the curve and the median cell's place on it, or nil if those are not known.
func (a *Assessor) plateau() *operatingPoint {
	if a.voltageOnly || a.pack.Unsized || !a.corrected {
		return nil
	}
	return &a.point
}

// mostApart returns the most volts that a cell can lie from the median cell, if it is so far ahead of it, or behind.
func (s *operatingPoint) mostApart(ahead float64) (volts float64) {
	const places = 8
	from, to := s.soc.low-kneeMargin, s.soc.high+kneeMargin
	for i := range places + 1 {
		soc := from + (to-from)*float64(i)/places
		volts = max(volts, math.Abs(s.curve.volts(soc+ahead)-s.curve.volts(soc)))
	}
	return volts
}
