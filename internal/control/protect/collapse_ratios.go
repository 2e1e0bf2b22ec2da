package protect

import "github.com/rackbms/rackbms/internal/rack"

// This file learns each cell's resistance over its neighbours', in two ways. Samples that lie a second apart, and are
// some seconds old, give a ratio that no collapse has spoilt. Each sample and the next give one at once, which a cell
// that is slowly falling or coming back meanwhile hardly changes.

// shownRatios are the mean ratios of the changes from each sample to the next, in which a change counts by its square.
type shownRatios struct {
	// excess is each cell's ratio less 1.
	excess []float64
	weight float64
}

// ratio returns a cell's ratio, for a change of its neighbours.
func (m *monitorHistory) ratio(n int, change rack.Voltage) rack.Maybe[float64] {
	switch {
	case m.ratiosAt.Valid && m.latest.at.Sub(m.ratiosAt.Value) <= ratioLife:
		return rack.Some(m.ratios[n])
	case m.latest.at >= m.suspectUntil[n]:
		return rack.Maybe[float64]{}
	case change < 0:
		return rack.Some(1 + m.shown.excess[n])
	}
	return rack.Some(1.0)
}

func (c *collapseCheck) learnShown(m *monitorHistory) {
	// A change of less than leastChange is noise or drift. Earlier ones weigh no more than one step of ratioHoldsTo.
	const leastChange, mostWeight = 3 * mV, float64(ratioHoldsTo) * float64(ratioHoldsTo)
	before, after := &m.previous, &m.latest
	if !before.valid || rack.Abs(after.volts[0]-before.volts[0]) < leastChange/2 {
		return
	}
	step := c.medianChange(before, after)
	if rack.Abs(step) < leastChange {
		return
	}
	weight := float64(step) * float64(step)
	m.shown.weight = min(m.shown.weight, mostWeight) + weight
	for i, v := range after.volts {
		ratio := min(max(float64(v-before.volts[i])/float64(step), 0), c.settings.Resistance)
		m.shown.excess[i] += (ratio - 1 - m.shown.excess[i]) * weight / m.shown.weight
	}
}

func (c *collapseCheck) learnRatios(m *monitorHistory, before, after *cellSample) {
	spansAShort := m.collapsedAt.Valid && before.at <= m.collapsedAt.Value
	if !before.valid || !after.valid || spansAShort || after.at.Sub(before.at) > 3*recentSpacing {
		return
	}
	if firstCell := after.volts[0] - before.volts[0]; rack.Abs(firstCell) < leastStep/2 {
		return // no step, as is usual, and the median is spared
	}
	step := c.medianChange(before, after)
	if rack.Abs(step) < leastStep {
		return
	}
	for i, v := range after.volts {
		m.ratios[i] = float64(v-before.volts[i]) / float64(step)
	}
	m.ratiosAt = rack.Some(after.at)
}
