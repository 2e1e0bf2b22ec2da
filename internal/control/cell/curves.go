package cell

import "sort"

// steps is the number of equal steps of charge in which curves are held.
const steps = 200

// overdriveVolts is how fast the voltage runs on past empty and full, for a
// whole capacity: 0.2 V for each percent.
const overdriveVolts = 20

// curves holds both voltage curves at one temperature.
type curves struct {
	celsius float64
	points  [steps + 1]point
}

// point is the mean of the two curves and half the gap between them.
type point struct{ mid, half float64 }

// knot is a point of one curve.
type knot struct{ soc, volts float64 }

// newCurves resamples two curves whose knots rise in charge and reach from 0 to 1.
func newCurves(celsius float64, discharge, charge []knot) curves {
	c := curves{celsius: celsius}
	for i := range c.points {
		soc := float64(i) / steps
		low, high := along(discharge, soc), along(charge, soc)
		c.points[i] = point{(high + low) / 2, (high - low) / 2}
	}
	return c
}

func along(knots []knot, soc float64) float64 {
	// A file may give 200,000 knots, which are too many to go through for each step.
	above := sort.Search(len(knots), func(i int) bool { return knots[i].soc >= soc })
	knots = knots[max(above-1, 0):]
	i, j, w := bracket(len(knots), func(i int) float64 { return knots[i].soc }, soc)
	return linear(knots[i].volts, knots[j].volts, w)
}

func (c *curves) at(i int, w float64) (mid, half float64) {
	a, b := c.points[i], c.points[i+1]
	return linear(a.mid, b.mid, w), linear(a.half, b.half, w)
}

// Curves returns the voltage at rest midway between the curves, and how far
// either curve lies from it. Past empty and full the voltage runs on steeply.
func (m *Model) Curves(soc float64) (mid, half float64) {
	i, w, over := 0, 0.0, soc
	switch {
	case soc >= 1:
		i, w, over = steps-1, 1, soc-1
	case soc > 0:
		i = int(soc * steps)
		w, over = soc*steps-float64(i), 0
	}
	mid, half = m.cold.at(i, w)
	if m.warmth > 0 {
		warmMid, warmHalf := m.warm.at(i, w)
		mid, half = linear(mid, warmMid, m.warmth), linear(half, warmHalf, m.warmth)
	}
	return mid + over*overdriveVolts, half
}

// Rest returns the voltage of a rested cell.
func (m *Model) Rest(soc, branch float64) float64 {
	mid, half := m.Curves(soc)
	return mid + branch*half
}

// SOC returns the state of charge, from 0 to 1, at which a rested cell has a
// voltage. On a plateau a millivolt moves it by several points.
func (m *Model) SOC(volts, branch float64) float64 {
	low, high := 0.0, 1.0
	for range 20 {
		if mid := (low + high) / 2; m.Rest(mid, branch) < volts {
			low = mid
		} else {
			high = mid
		}
	}
	return (low + high) / 2
}

// MeanVolts returns the mean voltage at rest between two states of charge.
func (m *Model) MeanVolts(from, to, branch float64) float64 {
	const slices = 32
	sum := 0.0
	for i := range slices {
		sum += m.Rest(linear(from, to, (float64(i)+0.5)/slices), branch)
	}
	return sum / slices
}
