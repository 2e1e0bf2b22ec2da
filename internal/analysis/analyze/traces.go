package analyze

import "math"

// mostBuckets is about the width of a plot in pixels.
const mostBuckets = 600

// traces holds the log at the resolution of a plot.
type traces struct {
	buckets []bucket
	// seconds is the width of a bucket.
	seconds float64
}

type bucket struct {
	since                mean
	amps, volts, celsius envelope
	// deviations are each cell's volts above the median cell, and deviation their extremes.
	deviations []mean
	deviation  envelope
	// broken is set if a gap in the log comes before or in the bucket.
	broken bool
}

type mean struct{ sum, count float64 }

func (m *mean) add(x float64) {
	if !math.IsNaN(x) {
		m.sum, m.count = m.sum+x, m.count+1
	}
}

// value is NaN if nothing was added.
func (m *mean) value() float64 { return m.sum / m.count }

// envelope is the mean of medians, between the extremes.
type envelope struct {
	mean
	low, high float64
}

func (e *envelope) add(s spread) {
	if math.IsNaN(s.median) {
		return
	}
	if e.count == 0 {
		e.low, e.high = s.low, s.high
	}
	e.low, e.high = min(e.low, s.low), max(e.high, s.high)
	e.mean.add(s.median)
}

func newTraces(cells, rows int, seconds float64) *traces {
	t := &traces{buckets: make([]bucket, min(rows, mostBuckets))}
	t.seconds = max(seconds, 1) / float64(len(t.buckets))
	for i := range t.buckets {
		t.buckets[i].deviations = make([]mean, cells)
	}
	return t
}

func (t *traces) add(m *moment) {
	b := &t.buckets[min(int(m.since/t.seconds), len(t.buckets)-1)]
	b.since.add(m.since)
	b.broken = b.broken || math.IsNaN(m.MeanAmps) && m.Seconds > max(gapSeconds, 3*t.seconds)
	b.amps.add(spread{m.Amps, m.Amps, m.Amps})
	b.volts.add(m.volts)
	b.celsius.add(m.celsius)
	if !math.IsNaN(m.volts.median) {
		b.deviation.add(spread{m.volts.low - m.volts.median, 0, m.volts.high - m.volts.median})
	}
	for k, v := range m.Volts {
		b.deviations[k].add(v - m.volts.median)
	}
}

// series returns a value of each bucket that has rows, times a factor, with a NaN at each gap.
func (t *traces) series(factor float64, value func(*bucket) float64) (values []float64) {
	for i := range t.buckets {
		if b := &t.buckets[i]; b.since.count > 0 {
			if b.broken {
				values = append(values, math.NaN())
			}
			values = append(values, factor*value(b))
		}
	}
	return values
}

// known returns one of the envelope's extremes, or NaN if nothing was added.
func (e *envelope) known(extreme float64) float64 {
	if e.count == 0 {
		return math.NaN()
	}
	return extreme
}
