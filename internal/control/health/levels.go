package health

import (
	"math"
	"slices"
)

// A cell's level is its voltage above the median cell's, as it would be at
// rest. Levels need no profile, so they serve for any chemistry.

// levelSums is the weighted mean of some windows.
type levelSums struct {
	// from and to are the times of the first and the last.
	from, to float64
	windows  int
	// weight sums the windows' weights, and volts the median cell's voltage times those.
	weight, volts float64
	cells         []weightedSum
}

type weightedSum struct{ sum, weight float32 }

func newLevelSums(cells int, from float64) levelSums {
	return levelSums{from: from, cells: make([]weightedSum, cells)}
}

func (s *levelSums) add(seconds, volts, weight float64, levels []float64) {
	s.to = seconds
	s.windows++
	s.weight += weight
	s.volts += weight * volts
	for k, level := range levels {
		if !math.IsNaN(level) {
			s.cells[k].sum += float32(weight * level)
			s.cells[k].weight += float32(weight)
		}
	}
}

func (s *levelSums) merge(later *levelSums) {
	s.to = later.to
	s.windows += later.windows
	s.weight += later.weight
	s.volts += later.volts
	for k, c := range later.cells {
		s.cells[k].sum += c.sum
		s.cells[k].weight += c.weight
	}
}

// level is NaN if the cell was mostly unknown.
func (s *levelSums) level(k int) float64 {
	if c := s.cells[k]; 4*float64(c.weight) > s.weight {
		return float64(c.sum / c.weight)
	}
	return math.NaN()
}

func (s *levelSums) medianVolts() float64 { return s.volts / s.weight }

const (
	// A history has at most this many periods. When it is full, they double in length.
	livePeriods, logPeriods = 64, 256
	// Live, periods grow no longer than a day, and the oldest is then dropped.
	longestLivePeriod = daySeconds
	daySeconds        = 86400
	// bandVolts is the width of the bands of the median voltage by which a log's levels are kept too.
	bandVolts = 0.05
	// quietVolts is the least error of a level. To it come the pack's scatter, and loadShare of the drop under load.
	quietVolts, loadShare = 0.003, 0.25
)

// levels keeps the cells' levels over time, and for a log over the median voltage.
type levels struct {
	periods []levelSums
	// length is that of a period, in seconds.
	length float64
	bands  map[int]*levelSums
	// recent are the last three windows, the newest last, whose median leaves out a wild one.
	recent  [3]levelWindow
	windows int
	steady  []float64
}

type levelWindow struct {
	volts, variance float64
	levels          []float64
}

// followLevels adds the window that is being closed.
func (a *Assessor) followLevels(x *observation) {
	l, n := &a.levels, len(x.deviations)
	l.recent[0], l.recent[1], l.recent[2] = l.recent[1], l.recent[2], l.recent[0]
	now, drop := &l.recent[2], 0.0
	if !math.IsNaN(x.amps) {
		drop = a.steps.ohms.value() * x.amps
	}
	now.levels = append(now.levels[:0], x.deviations...)
	for k := 0; k < n && drop != 0; k++ {
		if more := a.steps.cells[k].slope(stepNoise); more.sigma <= knownResistance {
			now.levels[k] -= more.value * drop
		}
	}
	// Where readings lag the load, or the curve is steep, the whole pack scatters, and the window counts for less.
	scatter := perDeviation * a.sorter.median(n, func(k int) float64 { return math.Abs(now.levels[k]) })
	now.volts, now.variance = x.volts-drop, square(quietVolts)+square(scatter)+square(loadShare*drop)
	if l.windows == 0 {
		for i := range 2 {
			l.recent[i] = levelWindow{now.volts, now.variance, slices.Clone(now.levels)}
		}
	}
	l.windows++
	old, middle := &l.recent[0], &l.recent[1]
	l.steady = l.steady[:0]
	for k, level := range now.levels {
		l.steady = append(l.steady, medianOfThree(old.levels[k], middle.levels[k], level))
	}
	weight := square(quietVolts) / max(old.variance, middle.variance, now.variance)
	l.period(x.seconds, n, a.pack.Log).add(x.seconds, middle.volts, weight, l.steady)
	if a.pack.Log {
		l.band(middle.volts, n).add(x.seconds, middle.volts, weight, l.steady)
	}
}

// medianOfThree is NaN if any is.
func medianOfThree(a, b, c float64) float64 { return max(min(a, b), min(max(a, b), c)) }

func (l *levels) band(volts float64, cells int) *levelSums {
	i := int(volts / bandVolts)
	if l.bands[i] == nil {
		l.bands[i] = new(newLevelSums(cells, 0))
	}
	return l.bands[i]
}

// period returns the one that a time falls in.
func (l *levels) period(seconds float64, cells int, isLog bool) *levelSums {
	most := livePeriods
	if isLog {
		most = logPeriods
	}
	for {
		n := len(l.periods)
		switch {
		case n > 0 && seconds-l.periods[n-1].from < l.length:
			return &l.periods[n-1]
		case n < most:
			l.periods = append(l.periods, newLevelSums(cells, seconds))
		case !isLog && l.length >= longestLivePeriod:
			l.periods = slices.Delete(l.periods, 0, 1)
		case !isLog:
			l.lengthen(min(2*l.length, longestLivePeriod))
		default:
			l.lengthen(2 * l.length)
		}
	}
}

func (l *levels) lengthen(length float64) {
	l.length = length
	kept := l.periods[:1]
	for _, p := range l.periods[1:] {
		if last := &kept[len(kept)-1]; p.from-last.from < length {
			last.merge(&p)
		} else {
			kept = append(kept, p)
		}
	}
	l.periods = kept
}

// latest returns a cell's level over the last periods.
func (l *levels) latest(k int) float64 {
	n := len(l.periods)
	if n < 3 {
		return math.NaN()
	}
	return medianOfThree(l.periods[n-3].level(k), l.periods[n-2].level(k), l.periods[n-1].level(k))
}
