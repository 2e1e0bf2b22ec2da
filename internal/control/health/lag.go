package health

import "math"

const (
	// Readings lag once the cells' steps scatter by laggingShare of the median cell's, or most changes of load find stale cells.
	laggingShare, staleShare = 0.15, 0.5
	// A window's mean is of use against that if it has fewestInMean samples.
	fewestInMean = 3
)

// lag tells whether a BMS reads its cells at different times, or long before the current.
type lag struct {
	// incoherence is the scatter of the cells' steps, beyond what is known of them, over the median cell's.
	incoherence average
	// staleness is how often a change of load moves some cells and leaves many exactly as they were.
	staleness average
}

// average is the mean of the last values.
type average struct{ value, count float64 }

func (a *average) add(x float64) {
	const memory = 16
	a.count = min(a.count+1, memory)
	a.value += (x - a.value) / a.count
}

func (l *lag) countStale(before, now *stepSample) {
	const sameVolts = 1e-6
	moved, stale := 0, 0
	for k := range now.deviations {
		change := math.Abs(now.volts + now.deviations[k] - before.volts - before.deviations[k])
		if change >= stepVolts {
			moved++
		} else if change < sameVolts {
			stale++
		}
	}
	switch {
	case moved == 0:
	case 4*stale > len(now.deviations):
		l.staleness.add(1)
	default:
		l.staleness.add(0)
	}
}

func (s *steps) isLagging() bool {
	return s.lag.incoherence.value > laggingShare || s.lag.staleness.value > staleShare
}

// compareMeans takes steps between windows, over which readings that are refreshed in turn even out.
func (s *steps) compareMeans(now stepSample, warmth func(k int) float64, sorter *sorter) {
	if !s.isLagging() {
		s.mean.valid = false
		return
	}
	if s.mean.valid && now.valid && now.seconds-s.mean.seconds <= 2*windowSeconds {
		s.measure(&s.mean, &now, meanStep, warmth, sorter)
	}
	s.mean.copy(&now)
}
