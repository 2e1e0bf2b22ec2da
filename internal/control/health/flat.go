package health

import (
	"fmt"
	"math"

	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// No cell is flat above highestFlatVolts, however far below the pack it lies.
	highestFlatVolts = 3.3
	// The cell that ends a discharge is flat by design. It counts as such only once it has been left so
	// for neglectSeconds, or lies overDischarged times as far below the pack as a flat one.
	neglectSeconds, overDischarged = 12 * 3600, 2.5
	flatWindows                    = 3
	// A log reports a cell that has been charged since, if it was flat for pastFlatSeconds.
	pastFlatSeconds = 1800
)

// flatSpell is a time in which a cell's voltage lies far below the pack's. The zero value is none.
type flatSpell struct {
	windows      int
	since, until float64
	// first and last are the cell's voltage, and beside the median cell's with the last.
	first, last, beside float64
	byDischarge         bool
}

type flatWatch struct{ now, past flatSpell }

func (a *Assessor) watchFlat(x *observation) {
	below := min((1-rack.In(a.settings.Flat, rack.Whole))*x.volts, highestFlatVolts)
	discharging := min(x.amps, a.lastAmps) < -restRate*a.profile.Coulombs()/3600
	for k, deviation := range x.deviations {
		w, volts := &a.flats[k], x.volts+deviation
		switch {
		case volts < below:
			if w.now.windows == 0 {
				w.now = flatSpell{since: x.seconds, first: volts, byDischarge: discharging}
			}
			w.now.windows++
			w.now.until, w.now.last, w.now.beside = x.seconds, volts, x.volts
		case volts >= below && w.now.windows > 0:
			if a.isFlat(&w.now) && w.now.until-w.now.since >= pastFlatSeconds {
				w.past = w.now
			}
			w.now = flatSpell{}
		}
	}
	a.lastAmps = x.amps
}

func (a *Assessor) flatness(s *flatSpell) float64 {
	return (1 - s.last/s.beside) / rack.In(a.settings.Flat, rack.Whole)
}

func (a *Assessor) isFlat(s *flatSpell) bool {
	wholeLog := a.pack.Log && s.windows > 0 && s.windows == a.levels.windows
	if s.windows < flatWindows && !wholeLog {
		return false
	}
	return !s.byDischarge || s.until-s.since >= neglectSeconds || a.flatness(s) >= overDischarged
}

func (a *Assessor) flat(k int) verdict {
	s, verb := &a.flats[k].now, "is"
	if !a.isFlat(s) {
		s, verb = &a.flats[k].past, "was"
		if !a.pack.Log || s.windows == 0 {
			return verdict{}
		}
	}
	seconds, change := s.until-s.since, s.last-s.first
	v := verdict{severity: a.flatness(s), evidence: fmt.Sprintf("It %s flat: %.2f V against the median cell's %.2f V, for %s",
		verb, s.last, s.beside, duration(seconds))}
	if s.since > a.firstWindow {
		v.dated, v.since = true, s.since
		v.evidence += " from " + a.when(s.since)
	} else {
		v.evidence += " from the start"
	}
	v.evidence += "."
	if seconds >= pastFlatSeconds && math.Abs(change) >= restingVolts/2 {
		v.voltsPerDay = change / seconds * daySeconds
		v.evidence += fmt.Sprintf(" In that time it has %s by %.0f mV.", fallenOrRisen(change), 1e3*math.Abs(change))
	}
	return v
}
