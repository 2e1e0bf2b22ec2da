package health

import "math"

const (
	// A cell's voltage shows its charge below emptyKnee and above fullKnee.
	emptyKnee, fullKnee = 0.3, 0.9
	// curveError is how far a profile's steep ends may lie from the cells' own.
	curveError = 0.005
	// anchorError is the most that an anchor may be off, and capacityError the most that a capacity may.
	anchorError, capacityError = 0.04, 0.05
	// Capacities that were measured within recentHours of each other are pooled.
	recentHours = 24
)

// anchor is a state of charge that the voltage alone showed. Its error is 0 if there is none.
type anchor struct{ soc, error, counted, hours float64 }

// gauge measures one cell's capacity, between its best anchors near empty and near full.
type gauge struct {
	empty, full anchor
	// size is the capacity over the rated one as of hours, or 0.
	size, hours float64
}

// add reports whether an anchor gave a new capacity.
func (g *gauge) add(f anchor) bool {
	aged := func(old anchor) float64 { return old.error + driftRate*(f.hours-old.hours) }
	mine, other := &g.empty, &g.full
	if f.soc > 0.5 {
		mine, other = other, mine
	}
	hasBetter := mine.error > 0 && aged(*mine) < f.error
	if f.error > anchorError || hasBetter {
		return false
	}
	*mine = f
	swing := f.soc - other.soc
	size := (f.counted - other.counted) / swing
	imprecise := f.error+aged(*other) > capacityError*math.Abs(swing)
	implausible := size < 0.2 || size > 2
	if other.error == 0 || imprecise || implausible {
		return false
	}
	g.size, g.hours = size, f.hours
	return true
}

// gaugeCells measures the median cell's capacity through every cell that reaches
// both ends. In a rack with a weak cell, only that one does.
func (a *Assessor) gaugeCells(restVolts, drop float64) {
	w, s, m := &a.window, &a.point, &a.median
	_, half := a.model.Curves(s.soc.middle())
	slack := m.slack(&a.model, drop) + half*m.branch.half()
	low, high, measured := s.curve.volts(emptyKnee), s.curve.volts(fullKnee), false
	for k := range a.gauges {
		b := &a.filters[k]
		volts := restVolts + w.deviation(k) - s.linear.dot(&b.mean)
		if (volts < low || volts > high) && b.outlierSeconds == 0 {
			soc := span{s.curve.soc(volts - slack), s.curve.soc(volts + slack)}
			counted := m.counted - s.behind*m.size()
			if a.gauges[k].add(anchor{soc.middle(), soc.half() + curveError, counted, m.hours}) {
				measured = true
			}
		}
	}
	if !measured {
		return
	}
	capacity := a.sorter.median(len(a.gauges), func(k int) float64 {
		g, faster := &a.gauges[k], a.filters[k].figure(socRate)
		recent := g.size != 0 && m.hours-g.hours <= recentHours
		if !recent || !isKnownRate(faster) {
			return math.NaN()
		}
		return g.size * (1 + faster.value)
	})
	if capacity <= 2 {
		m.capacity = capacity
	}
}
