package estimate

import (
	"math"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// A step is a gap if it exceeds leastGap and gapSteps of the log's recent
	// steps, or if it exceeds longestStep.
	leastGap, gapSteps, longestStep = 60, 5, hour
	// holdSeconds is how long a current stands in for those that are blank.
	holdSeconds = 30
)

// MostRate is the most current that a cell can carry, in units of 1C.
const MostRate = 200

// Tracker follows a cell through the rows of a log, however they are spaced.
// Its answer for a row depends on no later row.
type Tracker struct {
	ensemble *ensemble
	started  bool
	// last is the row before, with its current held from ampsAt if it was blank.
	last   cell.Sample
	ampsAt float64
	// step is the usual time between rows of late. It is 0 before the second row.
	step float64

	// Gaps counts the steps that were gaps, and FirstGap is when the first began.
	Gaps     int
	FirstGap float64
	// Impossible counts the currents beyond MostRate, which are taken as blank.
	Impossible int
	// Contradicted is for how many seconds the voltage has fitted no charge at all.
	Contradicted float64
	// Smaller and Larger are for how many seconds it has shown that the cell holds less, or more, than is assumed.
	Smaller, Larger float64
}

// NewTracker returns a tracker that knows nothing of the charge, or that takes
// a stated charge as probably right.
func NewTracker(s Settings, p *cell.Profile, stated rack.Maybe[rack.Share]) *Tracker {
	return &Tracker{ensemble: newEnsemble(s, p, stated), ampsAt: math.Inf(-1)}
}

// Add takes in a row, and returns the state of charge and its standard deviation, both from 0 to 1.
func (t *Tracker) Add(x cell.Sample) (soc, sigma float64) {
	e, oneC := t.ensemble, t.ensemble.filters[matched].oneC
	if math.Abs(x.Amps) > MostRate*oneC {
		x.Amps = math.NaN()
		t.Impossible++
	}
	if !t.started {
		t.started, t.last = true, x
	}
	if !math.IsNaN(x.Amps) {
		t.ampsAt = x.Seconds
	} else if x.Seconds-t.ampsAt <= holdSeconds {
		x.Amps = t.last.Amps
	}
	step := x.Seconds - t.last.Seconds
	s := sample{seconds: step, meanAmps: (x.Amps + t.last.Amps) / 2, amps: x.Amps, volts: x.Volts, celsius: x.Celsius}
	unusuallyLong := t.step > 0 && step > max(leastGap, gapSteps*t.step)
	switch {
	case step > longestStep || unusuallyLong:
		t.Gaps++
		if t.Gaps == 1 {
			t.FirstGap = t.last.Seconds
		}
		e.gap(step, x.Amps)
		s.seconds = 0
	case !math.IsNaN(s.meanAmps):
		// The current may have changed at any moment of the step, and in a long step more than once.
		moved := (x.Amps - t.last.Amps) * step / (oneC * hour)
		s.countVariance = moved * moved * (1.0/12 + 5.0/12*step/(step+leastGap))
	}
	if t.step == 0 {
		t.step = step
	}
	// A lone gap must not make the next look usual, nor a burst of rows the usual step look like a gap.
	t.step = max(min(step, max(leastGap, gapSteps*t.step)), 0.9*t.step)
	t.last = x
	e.step(s)
	t.tally(s.seconds)
	return e.charge()
}

// tally counts the time for which the voltage has contradicted the profile.
func (t *Tracker) tally(seconds float64) {
	switch verdict := t.ensemble.judgeCapacity(); {
	case t.ensemble.mismatched():
		t.Contradicted += seconds
	case verdict == cellIsSmaller:
		t.Smaller += seconds
	case verdict == cellIsLarger:
		t.Larger += seconds
	}
}
