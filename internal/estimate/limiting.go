package estimate

import (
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

// limiting tells how far the first cell to be empty, and the first to be full, lead the median cell.
type limiting struct {
	bottom, top end
	assessed    bool
}

// end is empty or full. Its margins are the charge, as a share of the
// capacity, that the median cell has yet to go when the first cell gets there.
type end struct {
	// seen is from the last visit, and assessed from the cells' offsets and capacities.
	seen     rack.Maybe[float64]
	assessed float64
	// held is how long a cell has been on the slope.
	held time.Duration
}

func (e *end) margin() float64 { return max(e.seen.Value, e.assessed) }

// span returns the median cell's states of charge at which the rack is empty and full.
func (l *limiting) span() (empty, full float64) {
	empty = min(l.bottom.margin(), 1-leastSpan)
	return empty, max(1-l.top.margin(), empty+leastSpan)
}

func (l *limiting) sigma() float64 {
	if l.assessed || l.top.seen.Valid && l.bottom.seen.Valid {
		return 0
	}
	return unseenSigma
}

// watch looks for cells at the ends, and reports whether the rack is full or empty.
func (l *limiting) watch(f *filter, s *survey, elapsed time.Duration) bool {
	if math.IsNaN(s.median) || f.blind.seconds > 0 {
		l.top.held, l.bottom.held = 0, 0
		return false
	}
	soc, sigma := f.charge()
	high, low, drop := 1.0, 1.0, f.drop()
	if volts := s.high - drop; volts > f.model.Rest(1-topReach, 1) {
		high = 1 - f.model.SOC(volts, f.branch)
	}
	if volts := s.low - drop; volts < f.model.Rest(bottomReach, -1) {
		low = f.model.SOC(volts, f.branch)
	}
	full := l.top.watch(high, 1-soc, topReach, sigma, elapsed)
	empty := l.bottom.watch(low, soc, bottomReach, sigma, elapsed)
	return full || empty
}

// watch is given how far the first cell and the median cell are from the end.
// The first's distance counts only within reach.
func (e *end) watch(first, middle, reach, sigma float64, elapsed time.Duration) bool {
	if first > reach {
		// No cell is here yet, so none leads by more than this.
		most := max(middle-reach+sigma, 0)
		e.seen.Value, e.assessed, e.held = min(e.seen.Value, most), min(e.assessed, most), 0
		return false
	}
	margin := max(middle-first, 0)
	if margin > e.assessed+mostMargin {
		e.held = 0
		return false
	}
	if e.held += elapsed; e.held < recognition {
		return false
	}
	// The margin is approached, so that the state of charge does not jump.
	e.seen = rack.Some(e.seen.Value + (margin-e.seen.Value)*min(elapsed.Seconds()/recognition.Seconds(), 1))
	e.assessed = min(e.assessed, max(margin, e.seen.Value))
	return true
}

// assess takes the margins from the cells' offsets, and capacities where known. The median cell holds ampereHours.
func (l *limiting) assess(cells []rack.CellCondition, ampereHours float64) {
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
	l.bottom.assessed, l.top.assessed, l.assessed = below/ampereHours, above/ampereHours, 2*known > len(cells)
}
