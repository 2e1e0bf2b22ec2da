package health

import "math"

const (
	// A cell's voltage shows its charge below emptyKnee and above fullKnee.
	emptyKnee, fullKnee = 0.3, 0.9
	// curveError is how far a profile's steep ends may lie from the cells' own.
	curveError = 0.005
	// fixError is the most that a fix may be off, and capacityError the most that a capacity may.
	fixError, capacityError = 0.04, 0.05
	// Capacities that were measured within recentHours of each other are pooled.
	recentHours = 24
)

// fix is a state of charge that the voltage alone showed. Its error is 0 if there is none.
type fix struct{ soc, error, counted, hours float64 }

// gauge measures one cell's capacity, between its best fixes near empty and near full.
type gauge struct {
	empty, full fix
	// size is the capacity over the rated one as of hours, or 0.
	size, hours float64
}

// add reports whether a fix gave a new capacity.
func (g *gauge) add(f fix) bool {
	aged := func(old fix) float64 { return old.error + driftRate*(f.hours-old.hours) }
	mine, other := &g.empty, &g.full
	if f.soc > 0.5 {
		mine, other = other, mine
	}
	if f.error > fixError || mine.error > 0 && aged(*mine) < f.error {
		return false
	}
	*mine = f
	apart := f.soc - other.soc
	size := (f.counted - other.counted) / apart
	if other.error == 0 || f.error+aged(*other) > capacityError*math.Abs(apart) || size < 0.2 || size > 2 {
		return false
	}
	g.size, g.hours = size, f.hours
	return true
}

// gaugeCells measures the median cell's capacity through every cell that reaches
// both ends. In a rack with a weak cell, only that one does.
func (a *Assessor) gaugeCells(restVolts, drop float64) {
	w, s, m := &a.window, &a.scene, &a.median
	_, half := a.model.Curves(s.soc.middle())
	slack := m.slack(&a.model, drop) + half*m.branch.half()
	low, high, measured := s.curve.volts(emptyKnee), s.curve.volts(fullKnee), false
	for k := range a.gauges {
		b := &a.beliefs[k]
		volts := restVolts + w.deviation(k) - s.linear.dot(&b.mean)
		if (volts < low || volts > high) && b.surprised == 0 {
			soc := span{s.curve.soc(volts - slack), s.curve.soc(volts + slack)}
			measured = a.gauges[k].add(fix{soc.middle(), soc.half() + curveError, m.counted - s.behind*m.size(), m.hours}) || measured
		}
	}
	if !measured {
		return
	}
	capacity := a.sorter.median(len(a.gauges), func(k int) float64 {
		g, faster := &a.gauges[k], a.beliefs[k].figure(pace)
		if g.size == 0 || m.hours-g.hours > recentHours || faster.sigma > knownPace*square(1+max(faster.value, 0)) {
			return math.NaN()
		}
		return g.size * (1 + faster.value)
	})
	if capacity <= 2 {
		m.capacity = capacity
	}
}
