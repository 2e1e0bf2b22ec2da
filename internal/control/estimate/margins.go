package estimate

import (
	"cmp"
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// A cell whose voltage puts it within these of an end is on that end's steep slope.
	topReach, bottomReach = 0.01, 0.03
	// recognition is how long a cell must stay on a slope to be believed.
	recognition = 10 * time.Second
	// mostMargin is the furthest that a cell is believed to lead the median by
	// its voltage alone. A voltage that says more is more likely a fault.
	mostMargin = 0.25
	// unseenSigma is the imbalance that is allowed for until it has been measured.
	unseenSigma = 0.01
	// leastSpan keeps a ruined rack's state of charge defined.
	leastSpan = 0.05
)

// margins tells how far the first cell to be empty, and the first to be full, lead the median cell.
type margins struct {
	bottom, top end
	assessed    bool
	// corrected and lastSigma are the ensemble's, as of the last watch.
	corrected, lastSigma float64
}

// end is empty or full. Its margins are the charge, as a share of the
// capacity, that the median cell has yet to go when the first cell gets there.
type end struct {
	// seen is from the last visit, and assessed from the cells' offsets and capacities.
	seen     rack.Maybe[float64]
	assessed float64
	// assessed was too large by excess at the last visit, and is by refuted now.
	excess, refuted float64
	// sigma is the sigma that seen shares with the median cell's charge, from which it was taken.
	sigma float64
	// held is how long a cell has been on the slope.
	held time.Duration
}

func (e *end) margin() float64 { return max(e.seen.Value, e.assessed-max(e.excess, e.refuted)) }

// revise follows news that the median cell is further from the end than was
// thought, with which its sigma has gone from before to now. As far as that error
// dates from the visit, the margin had it too. What counting has added since, it had not.
func (e *end) revise(further, before, now float64) {
	if e.seen.Valid {
		dated := min(e.sigma/before, 1)
		e.seen.Value = clamp(e.seen.Value+further*dated*dated, 0, 1)
		e.sigma = dated * min(before, now)
	}
}

// span returns the median cell's states of charge at which the rack is empty and full.
func (m *margins) span() (empty, full float64) {
	empty = min(m.bottom.margin(), 1-leastSpan)
	return empty, max(1-m.top.margin(), empty+leastSpan)
}

func (m *margins) sigma() float64 {
	if m.assessed || m.top.seen.Valid && m.bottom.seen.Valid {
		return 0
	}
	return unseenSigma
}

// watch looks for cells at the ends, and reports whether the rack is full or empty.
func (m *margins) watch(e *ensemble, s *survey, elapsed time.Duration) bool {
	f := e.likeliest()
	soc, sigma := e.charge()
	before := cmp.Or(m.lastSigma, sigma)
	m.bottom.revise(e.corrected-m.corrected, before, sigma)
	m.top.revise(m.corrected-e.corrected, before, sigma)
	m.corrected, m.lastSigma = e.corrected, sigma
	if math.IsNaN(s.median) || f.outage.seconds > 0 {
		m.top.held, m.bottom.held = 0, 0
		return false
	}
	toFull, toEmpty, drop := 1.0, 1.0, f.overpotential()
	if volts := s.high - drop; volts > f.model.Rest(1-topReach, 1) {
		toFull = 1 - f.model.SOC(volts, f.branch)
	}
	if volts := s.low - drop; volts < f.model.Rest(bottomReach, -1) {
		toEmpty = f.model.SOC(volts, f.branch)
	}
	full := m.top.watch(toFull, 1-soc, topReach, sigma, elapsed)
	empty := m.bottom.watch(toEmpty, soc, bottomReach, sigma, elapsed)
	return full || empty
}

// watch is given how far the first cell and the median cell are from the end.
// The first's distance counts only within reach.
func (e *end) watch(first, middle, reach, sigma float64, elapsed time.Duration) bool {
	if first > reach {
		// No cell is here yet, so none leads by more than this.
		most := max(middle-reach+sigma, 0)
		e.seen.Value, e.refuted, e.held = min(e.seen.Value, most), max(e.assessed-most, 0), 0
		return false
	}
	margin := max(middle-first, 0)
	if margin > e.assessed+mostMargin {
		e.held = 0
		return false
	}
	e.held += elapsed
	if e.held < recognition {
		return false
	}
	// The margin is approached, so that the state of charge does not jump.
	used := e.margin()
	e.seen = rack.Some(used + (margin-used)*min(elapsed.Seconds()/recognition.Seconds(), 1))
	e.excess, e.refuted, e.sigma = max(e.assessed-e.seen.Value, 0), 0, sigma
	return true
}

// assess takes the margins from the cells' offsets, and capacities where known. The median cell holds ampereHours.
func (m *margins) assess(cells []rack.CellCondition, ampereHours float64) {
	var below, above float64
	known := 0
	for i := range cells {
		c := &cells[i]
		if !c.Offset.Valid {
			continue
		}
		known++
		ahead := rack.In(c.Offset.Value, rack.AmpereHour)
		below = max(below, -ahead)
		if c.Capacity.Valid {
			ahead += ampereHours - rack.In(c.Capacity.Value, rack.AmpereHour)
		}
		above = max(above, ahead)
	}
	m.bottom.assessed, m.top.assessed, m.assessed = below/ampereHours, above/ampereHours, 2*known > len(cells)
}
