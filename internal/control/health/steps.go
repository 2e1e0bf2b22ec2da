package health

import "math"

const (
	// A step counts if the current moves by stepRate capacities an hour and the median voltage by stepVolts.
	stepRate, stepVolts = 0.04, 0.003
	// Currents within steadyRate of each other are the same.
	steadyRate = 0.015
	// Samples up to quickSeconds apart may catch a step in some cells and not yet
	// in others, so a step is measured between steady samples up to stepSeconds apart.
	quickSeconds, stepSeconds = 5, 30
	// longestStep is the most seconds between neighbouring samples that make a step.
	longestStep = 330
	// memoryVolts is the size of step that halves the weight of those before it.
	memoryVolts = 0.1
	// stepNoise is the least error, in volts, of one cell's step.
	stepNoise = 0.0008
	// modelShare is how far sound cells' steps differ from one step to the next, as they warm and age.
	modelShare = 0.04
)

// stepSample is a sample, kept for comparing.
type stepSample struct {
	valid                bool
	seconds, rate, volts float64
	// drop is what the profile expects.
	drop, amps float64
	deviations []float64
}

func (m *stepSample) copy(from *stepSample) {
	own := m.deviations[:0]
	own = append(own, from.deviations...)
	*m = *from
	m.deviations = own
}

// fit is a least-squares line through zero that forgets.
type fit struct{ xx, xy, yy, n float64 }

func (f *fit) add(x, y, keep float64) {
	*f = fit{keep*f.xx + x*x, keep*f.xy + x*y, keep*f.yy + y*y, keep*f.n + 1}
}

// value is the slope alone, or 0.
func (f *fit) value() float64 {
	if f.xx == 0 {
		return 0
	}
	return f.xy / f.xx
}

func (f *fit) slope(leastNoise float64) figure {
	if f.xx == 0 {
		return figure{0, math.Inf(1)}
	}
	slope := f.xy / f.xx
	noise := max((f.yy-slope*f.xy)/max(f.n-1, 1), square(leastNoise))
	return figure{slope, math.Sqrt(noise / f.xx)}
}

// steps measures resistance where the current steps. A cell's step in voltage
// is compared with the median cell's, so the current's timing matters little.
type steps struct {
	// recent are the last three samples, the newest last, and steady the last with the same current as both its neighbours.
	recent [3]stepSample
	steady stepSample
	// mean is the last window's.
	mean stepSample
	lag  lag
	// ohms fits the median voltage to the current, and model to the profile's drop.
	ohms, model fit
	// cells fit each deviation to the median voltage, and warmth averages each cell's degrees above the median sensor alike.
	cells, warmth []fit
}

// scale returns the median cell's resistance over the profile's.
func (s *steps) scale() float64 {
	// Until the steps are large, the profile counts as one of this many volts.
	const trust = 0.01
	return clamp((s.model.xy+trust*trust)/(s.model.xx+trust*trust), 0.1, 10)
}

// next makes room for a sample.
func (s *steps) next() *stepSample {
	r := &s.recent
	r[0], r[1], r[2] = r[1], r[2], r[0]
	r[2].valid = false
	return &r[2]
}

func (s *steps) interrupt() {
	s.recent[2].valid, s.steady.valid, s.mean.valid = false, false, false
}

// detect is called once the newest sample is filled in.
func (s *steps) detect(warmth func(k int) float64, sorter *sorter) {
	old, before, now := &s.recent[0], &s.recent[1], &s.recent[2]
	if !before.valid {
		return
	}
	same := func(a, b *stepSample) bool { return math.Abs(a.rate-b.rate) < steadyRate }
	interval := now.seconds - before.seconds
	quick := interval <= quickSeconds
	if quick && !same(before, now) {
		s.lag.countStale(before, now)
	}
	steadyNow := same(before, now) && (!old.valid || same(old, before))
	steadyLately := s.steady.valid && before.seconds-s.steady.seconds <= stepSeconds
	// Near empty and full the voltage moves with no change of current.
	sloping := old.valid && same(old, before) && math.Abs(before.volts-old.volts) > 0.2*math.Abs(now.volts-before.volts)
	switch {
	case quick && steadyNow:
		if steadyLately {
			s.measure(&s.steady, before, quickStep, warmth, sorter)
		}
		s.steady.copy(before)
	case quick && steadyLately:
		// The step is measured once the current is steady again.
	case interval > longestStep, sloping:
		// More than the resistance has moved the voltage.
	default:
		kind := slowStep
		if interval <= windowSeconds/fewestInMean {
			kind = quickStep
		}
		s.measure(before, now, kind, warmth, sorter)
	}
}

// stepKind is what a step is taken between.
type stepKind int

const (
	quickStep stepKind = iota // samples, several to a window
	slowStep                  // samples that are too far apart to be averaged
	meanStep                  // the means of windows
)

func (s *steps) measure(from, to *stepSample, kind stepKind, warmth func(k int) float64, sorter *sorter) {
	volts, amps := to.volts-from.volts, to.amps-from.amps
	if math.Abs(to.rate-from.rate) < stepRate || math.Abs(volts) < stepVolts || volts*amps < 0 {
		return
	}
	// Resistance gives the same pattern over the cells at every step. Readings that are
	// refreshed in turn give a new one each time, so a step counts as far as the pack repeats itself.
	scatter := sorter.tail(len(s.cells), func(k int) float64 {
		return math.Abs(to.deviations[k] - from.deviations[k] - s.cells[k].value()*volts)
	})
	if math.IsNaN(scatter) {
		return
	}
	if kind != meanStep {
		s.lag.incoherence.add(min(max(scatter-2*stepNoise, 0)/math.Abs(volts), 1))
	}
	if kind == quickStep && s.isLagging() {
		return
	}
	trust := min(stepNoise/max(scatter-modelShare*math.Abs(volts), stepNoise), 1)
	keep := max(math.Exp2(-square(trust*volts/memoryVolts)), 0.7)
	s.ohms.add(trust*amps, trust*volts, keep)
	s.model.add(trust*(to.drop-from.drop), trust*volts, keep)
	for k := range s.cells {
		if more := to.deviations[k] - from.deviations[k]; !math.IsNaN(more) {
			s.cells[k].add(trust*volts, trust*more, keep)
			s.warmth[k].add(trust*volts, trust*volts*warmth(k), keep)
		}
	}
}
