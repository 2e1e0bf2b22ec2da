package history

import (
	"context"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// What one query may ask for.
const (
	MaxPoints   = 10_000
	MaxChannels = 16
	// maxFullRateRange, in ms, is the longest range that is read sample by sample.
	maxFullRateRange = 3 * 3_600_000
	// maxStep, in ms, is well within what a time.Duration holds. Beyond that a step would turn negative.
	maxStep = 36525 * 86_400_000
	// shortestGap, in ms, tells a gap from the jitter of the snapshots.
	shortestGap = 500
)

// Query asks for curves of one rack.
type Query struct {
	Rack     string
	Channels []Channel
	// From is included, and To is not. Both are widened to whole steps.
	From, To time.Time
	// Step is the finest resolution wanted. Up to 100 ms it means every sample.
	Step time.Duration
	// Points makes the step coarser until the range has at most so many. Zero means MaxPoints.
	Points int
}

// Series holds curves on one time axis.
type Series struct {
	// Step is the resolution that was used, and 0 if each point is one sample. It
	// is a minute at least for a range over 3 hours, or one in which samples have expired.
	Step time.Duration
	// Times rise, and each is the start of its step. A gap in the recording is
	// one point at which no curve has a value.
	Times []time.Time
	// Curves are in the order of the query's channels.
	Curves  []Curve
	Damaged []Damage
}

// Curve is one channel, with a point for each of the series' times.
type Curve struct {
	Channel Channel
	// Unit is "V", "A", "C" or "%", and empty for a contactor.
	Unit   string
	Points []Point
}

// Point sums up the known values within one step. Without any, Valid is false.
type Point struct {
	Min, Mean, Max float64
	Valid          bool
}

// roundSteps are in ms.
var roundSteps = []int64{
	200, 500,
	1e3, 2e3, 5e3, 10e3, 15e3, 30e3, // seconds
	60e3, 120e3, 300e3, 600e3, 900e3, 1800e3, // minutes
	3600e3, 7200e3, 10800e3, 21600e3, 43200e3, // hours
}

// step returns the resolution in ms, which is 1 for single samples.
func (q Query) step(within span) int64 {
	points := int64(MaxPoints)
	if q.Points > 0 {
		points = min(points, int64(q.Points))
	}
	length, step := within.to-within.from, q.Step.Milliseconds()
	least := (length + points - 1) / points
	if length > maxFullRateRange {
		least = max(least, blockSpan[fullRate])
	}
	switch {
	case max(step, least) <= rack.SnapshotPeriod.Milliseconds():
		return 1
	case step >= least && step <= blockSpan[fullRate]:
		return step
	case step >= least && step <= blockSpan[minutes]:
		return ceil(step, blockSpan[fullRate])
	case step >= least:
		return ceil(step, blockSpan[minutes])
	}
	if i, _ := slices.BinarySearch(roundSteps, least); i < len(roundSteps) {
		return roundSteps[i]
	}
	return ceil(least, blockSpan[hours])
}

// Query returns curves. A wrong query gives a *RequestError; a rack or a range
// without history gives an empty series. Where a clock stepped back, both passes
// over the same times count.
func (r *Reader) Query(ctx context.Context, query Query) (*Series, error) {
	within := spanOf(query.From, query.To)
	switch {
	case query.From.IsZero() || query.To.IsZero() || !query.From.Before(query.To):
		return nil, badRequest("the range must have a start, and an end after it")
	case len(query.Channels) == 0 || len(query.Channels) > MaxChannels:
		return nil, badRequest("ask for 1 to %d channels", MaxChannels)
	case query.Step < 0 || query.Points < 0:
		return nil, badRequest("the step and the number of points cannot be negative")
	case query.step(within) > maxStep:
		return nil, badRequest("a step cannot be longer than 100 years; ask for a shorter step, a shorter range or more points")
	}
	g := gatherer{rack: query.Rack}
	for _, c := range query.Channels {
		s, err := c.source()
		if err != nil {
			return nil, err
		}
		g.sources = append(g.sources, s)
	}
	err := r.view(ctx, func(q querier) error {
		g.q = q
		g.walker = walker{reader: r, view: func(_ context.Context, do func(querier) error) error { return do(q) }}
		g.walker.damaged = func(d Damage) { g.damaged = append(g.damaged, d) }
		if err := g.gather(ctx, within, query.step(within)); err != nil {
			return err
		}
		if g.step >= blockSpan[fullRate] {
			return nil // summaries were read, and they outlive the samples
		}
		expired, err := g.samplesExpired(ctx, within)
		if err != nil || !expired {
			return err
		}
		return g.gather(ctx, within, blockSpan[fullRate])
	})
	if err != nil {
		return nil, err
	}
	return g.series(), nil
}

// gatherer sorts rows into steps.
type gatherer struct {
	q       querier
	walker  walker
	rack    string
	sources []source

	step int64
	// totals holds, by a step's start, a total for each source in the units of package rack.
	totals  map[int64][]total
	damaged []Damage
}

// gather reads the coarsest tier that will do, and the fragments of the finer
// ones, which are exactly what it does not cover yet.
func (g *gatherer) gather(ctx context.Context, within span, step int64) error {
	g.step, g.totals, g.damaged = step, map[int64][]total{}, nil
	within = span{floor(within.from, step), ceil(within.to, step)}
	coarsest := fullRate
	for coarsest != hours && step%blockSpan[coarsest] == 0 {
		coarsest = coarsest.coarser()
	}
	for _, level := range tiers {
		runs, err := runsOf(ctx, g.q, g.rack, level, within)
		if err != nil {
			return err
		}
		for _, r := range runs {
			s := selection{level: level, within: within, fragmentsOnly: level != coarsest, wanted: []int{}}
			if err := g.read(ctx, r, s); err != nil {
				return err
			}
		}
		if level == coarsest {
			break
		}
	}
	return nil
}

func (g *gatherer) read(ctx context.Context, r run, s selection) error {
	columns := make([]int, len(g.sources))
	for i, source := range g.sources {
		if source.bit != 0 && g.step >= blockSpan[fullRate] {
			continue
		}
		columns[i] = source.in(r.layout)
		if s.level == fullRate {
			s.wanted = append(s.wanted, columns[i])
		} else {
			s.wanted = append(s.wanted, summaryColumn(columns[i], statCount), summaryColumn(columns[i], statMax))
		}
	}
	_, err := g.walker.walk(ctx, r, s, func(t table, from, to int) bool {
		for row := from; row < to; row++ {
			start := floor(t[colTime][row], g.step)
			totals := g.totals[start]
			if totals == nil {
				totals = make([]total, len(columns))
				g.totals[start] = totals
			}
			for i, c := range columns {
				switch source := &g.sources[i]; {
				case c == 0:
				case source.bit != 0:
					totals[i].add(source.switchValue(t[c][row]))
				default:
					count, low, mean, high := t.statsAt(s.level, c, row)
					totals[i].merge(count, r.quantity(c, low), r.quantity(c, mean), r.quantity(c, high))
				}
			}
		}
		return true
	})
	return err
}

// samplesExpired reports whether a minute in the range has a summary but no samples.
func (g *gatherer) samplesExpired(ctx context.Context, within span) (expired bool, err error) {
	within.from = floor(within.from, blockSpan[fullRate])
	runs, err := runsOf(ctx, g.q, g.rack, minutes, within)
	if err != nil {
		return false, err
	}
	w := walker{reader: g.walker.reader, view: g.walker.view, damaged: func(Damage) {}}
	for _, r := range runs {
		// A summary bears the time of its block's first sample.
		firsts, err := collect(ctx, g.q, only[int64], "SELECT first_ms FROM blocks WHERE run = ? AND tier = ? AND last_ms BETWEEN ? AND ? ORDER BY last_ms",
			r.id, fullRate, within.from, within.to+blockSpan[fullRate])
		if err != nil {
			return false, err
		}
		timesOnly := selection{level: minutes, within: within, wanted: []int{}}
		lacksSamples := func(at int64) bool { return !slices.Contains(firsts, at) }
		complete, err := w.walk(ctx, r, timesOnly, func(t table, from, to int) bool {
			return !slices.ContainsFunc(t[colTime][from:to], lacksSamples)
		})
		if err != nil || !complete {
			return true, err
		}
	}
	return false, nil
}

func (g *gatherer) series() *Series {
	s := &Series{Damaged: g.damaged}
	if g.step > 1 {
		s.Step = time.Duration(g.step) * time.Millisecond
	}
	for _, source := range g.sources {
		s.Curves = append(s.Curves, Curve{Channel: source.name, Unit: source.symbol})
	}
	add := func(at int64, totals []total) {
		s.Times = append(s.Times, timeOf(at))
		for i, t := range totals {
			var p Point
			if scale := math.Pow10(g.sources[i].decimals); t.count > 0 {
				p = Point{float64(t.low) / scale, float64(t.stat(statMean)) / scale, float64(t.high) / scale, true}
			}
			s.Curves[i].Points = append(s.Curves[i].Points, p)
		}
	}
	starts, none := slices.Sorted(maps.Keys(g.totals)), make([]total, len(g.sources))
	for i, at := range starts {
		if i > 0 && at-starts[i-1] > max(g.step, shortestGap) {
			add(starts[i-1]+max(g.step, rack.SnapshotPeriod.Milliseconds()), none)
		}
		add(at, g.totals[at])
	}
	return s
}
