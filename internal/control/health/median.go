package health

import (
	"math"

	"github.com/rackbms/rackbms/internal/control/cell"
)

const (
	// restRate is the current, in capacities an hour, that a sensor's zero error may account for.
	restRate = 0.003
	// The count of charge is off by countError of what flows, and by driftRate capacities an hour.
	countError = 0.05
	driftRate  = 0.002
	// lostCount is the unknown share of the capacity that breaks the count.
	lostCount = 0.01
	// dropError is the share of the modelled voltage drop that may be wrong.
	dropError = 0.2
)

// span is a range that holds the true value.
type span struct{ low, high float64 }

func (s span) middle() float64 { return (s.low + s.high) / 2 }
func (s span) half() float64   { return (s.high - s.low) / 2 }

// medianCell follows the cell against which all others are measured. It keeps
// bounds and not a best guess, since what matters is whether the slope of the
// voltage curve under the cell is known.
type medianCell struct {
	soc, branch span
	// nearest holds how close to empty and to full the cell has surely been.
	nearest [2]float64
	lagAmps [cell.Lags]float64
	// counted is the charge that has flowed in, in rated capacities, over hours.
	counted, hours float64
	// capacity is over the rated one, and 0 until it has been measured.
	capacity float64
	// guess stands in for capacity until then.
	guess float64
	// unsettled is how far off the voltage may be for what flowed before the readings began.
	unsettled float64
}

func newMedianCell(guess float64) medianCell {
	return medianCell{guess: guess, soc: span{0, 1}, branch: span{-1, 1}, nearest: [2]float64{1, 1}, unsettled: unsettledVolts}
}

const unsettledVolts = 0.015

// size returns the capacity over the rated one, as far as it is known.
func (m *medianCell) size() float64 {
	if m.capacity > 0 {
		return m.capacity
	}
	return m.guess
}

// flow counts a current. It returns the share of the capacity that moved, and
// how much of that pushed the cell along one curve and not between the two.
func (m *medianCell) flow(p *cell.Profile, model *cell.Model, amps, seconds float64) (moved, pushed float64) {
	for k := range m.lagAmps {
		m.lagAmps[k] -= (amps - m.lagAmps[k]) * math.Expm1(-seconds/model.LagSeconds[k])
	}
	m.unsettled *= math.Exp(-seconds / model.LagSeconds[cell.Lags-1])
	hours, rate := seconds/3600, amps*3600/p.Coulombs()
	m.counted, m.hours = m.counted+rate*hours, m.hours+hours
	if math.Abs(rate) > restRate {
		moved = rate * hours / m.size()
	}
	slack := countError*math.Abs(moved) + driftRate*hours
	m.soc = span{clamp(m.soc.low+moved-slack, 0, 1), clamp(m.soc.high+moved+slack, 0, 1)}
	before := m.branch.middle()
	m.branch = span{p.Branch(m.branch.low, moved), p.Branch(m.branch.high, moved)}
	return moved, math.Abs(moved - (m.branch.middle()-before)*p.Crossing()/2)
}

// skipGap forgets what an unknown current, of at most 1C, may have changed. It returns the most that can have moved.
func (m *medianCell) skipGap(p *cell.Profile, model *cell.Model, seconds float64) float64 {
	most := min(seconds/3600, 1)
	m.soc = span{max(m.soc.low-most, 0), min(m.soc.high+most, 1)}
	m.branch = span{p.Branch(m.branch.low, -most), p.Branch(m.branch.high, most)}
	for k := range m.lagAmps {
		m.lagAmps[k] *= math.Exp(-seconds / model.LagSeconds[k])
	}
	m.hours += seconds / 3600
	m.unsettled = min(m.unsettled+unsettledVolts*seconds/model.LagSeconds[0], unsettledVolts)
	return most
}

func (m *medianCell) lagVolts(model *cell.Model) (volts float64) {
	for k, amps := range m.lagAmps {
		volts += model.LagOhms[k] * amps
	}
	return volts
}

// narrow bounds the state of charge by a voltage from which a drop has been taken.
// It returns the range at the middle of a window in which some charge moved.
func (m *medianCell) narrow(model *cell.Model, restVolts, drop, moved float64) span {
	slack := m.slack(model, drop)
	seen := span{model.SOC(restVolts-slack, m.branch.high), model.SOC(restVolts+slack, m.branch.low)}
	// Where the count and the voltage disagree, the voltage wins.
	then := span{clamp(m.soc.low-moved/2, seen.low, seen.high), clamp(m.soc.high-moved/2, seen.low, seen.high)}
	if least := min(seen.half(), leastBounds); then.half() < least {
		centre := clamp(then.middle(), seen.low+least, seen.high-least)
		then = span{centre - least, centre + least}
	}
	m.soc = span{clamp(then.low+moved/2, 0, 1), clamp(then.high+moved/2, 0, 1)}
	m.nearest = [2]float64{min(m.nearest[0], then.high), min(m.nearest[1], 1-then.low)}
	return then
}

// leastBounds is how closely a count can place the cell on a profile's curve.
const leastBounds = 0.015

// slack returns how far a voltage may be from the profile's once a drop has been taken from it.
func (m *medianCell) slack(model *cell.Model, drop float64) float64 {
	return model.ErrorVolts + dropError*math.Abs(drop) + m.unsettled
}
