package health

import (
	"fmt"
	"math"

	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// fewestPeriods are needed on each side of an onset.
	fewestPeriods = 3
	// Levels are compared only between periods whose median voltages lie within alikeVolts.
	alikeVolts = 0.05
	// On a curve with a plateau, a level depends on more than the median voltage shows. A change
	// there must last a day, unless the median cell has stayed within restingVolts.
	plateauSeconds, restingVolts = daySeconds, 0.01
	// A step within suddenSeconds is sudden.
	suddenSeconds = 3600
)

// levelPoint is a cell's level in one period.
type levelPoint struct{ from, to, volts, level float64 }

func (p levelPoint) middle() float64 { return (p.from + p.to) / 2 }

// change is a level that is steady up to an onset, and then steps or moves at a steady rate.
type change struct {
	// onset is the index of the first point after it.
	onset  int
	isStep bool
	// size is the step, or the change in a second.
	before, size float64
	// squares is the sum of the squared residuals.
	squares float64
}

// shape returns how much of its size a change has added by a point.
func (c *change) shape(points []levelPoint, i int) float64 {
	switch {
	case i < c.onset:
		return 0
	case c.isStep:
		return 1
	}
	return points[i].middle() - points[c.onset-1].middle()
}

func (c *change) fit(points []levelPoint) {
	var x, y, xx, xy, yy float64
	for i, p := range points {
		shape := c.shape(points, i)
		x, y = x+shape, y+p.level
		xx, xy, yy = xx+shape*shape, xy+shape*p.level, yy+p.level*p.level
	}
	n := float64(len(points))
	c.size = (xy - x*y/n) / (xx - x*x/n)
	c.before = (y - c.size*x) / n
	c.squares = max(yy-c.before*y-c.size*xy, 0)
}

func bestChange(points []levelPoint) change {
	best := change{squares: math.Inf(1)}
	for onset := 1; onset <= len(points)-2; onset++ {
		for _, isStep := range [...]bool{false, true} {
			if isStep && onset < fewestPeriods {
				continue
			}
			c := change{onset: onset, isStep: isStep}
			c.fit(points)
			if c.squares < best.squares {
				best = c
			}
		}
	}
	return best
}

// likeForLike returns how far the level has moved, between late and early points at the same median voltage, or NaN.
func (a *Assessor) likeForLike(early, late []levelPoint) float64 {
	var moves []float64
	for _, p := range late {
		then := a.sorter.median(len(early), func(i int) float64 {
			if math.Abs(early[i].volts-p.volts) > alikeVolts {
				return math.NaN()
			}
			return early[i].level
		})
		if !math.IsNaN(then) {
			moves = append(moves, p.level-then)
		}
	}
	if len(moves) < 2 {
		return math.NaN()
	}
	return a.sorter.median(len(moves), func(i int) float64 { return moves[i] })
}

// drifting looks for a lasting change in the level of a cell that has ended up apart from the pack.
func (a *Assessor) drifting(k int, latest func() packSpread) (v verdict, sudden bool) {
	threshold, now := rack.In(a.settings.Drift, rack.Volt), a.levels.latest(k)
	if !(math.Abs(now) >= threshold) || !latest().isApart(now, tailSigmas) {
		return verdict{}, false
	}
	var points []levelPoint
	lowest, highest := math.Inf(1), 0.0
	for i := range a.levels.periods {
		if p := &a.levels.periods[i]; !math.IsNaN(p.level(k)) {
			points = append(points, levelPoint{p.from, p.to, p.medianVolts(), p.level(k)})
			lowest, highest = min(lowest, p.medianVolts()), max(highest, p.medianVolts())
		}
	}
	n := len(points)
	if n < 2*fewestPeriods {
		return verdict{}, false
	}
	c := bestChange(points)
	if c.onset == 0 { // nothing can be fitted to periods that all have one time
		return verdict{}, false
	}
	early, late := points[:max(c.onset, n/4)], points[min(n-fewestPeriods, n-(n-c.onset)/4):]
	if c.isStep {
		early, late = points[:c.onset], points[c.onset:]
	}
	moved, scatter := a.likeForLike(early, late), math.Sqrt(c.squares/float64(n))
	lastSteady, firstChanged, end := points[c.onset-1], points[c.onset], points[n-1]
	lasting := a.isSloped(end.volts) || end.to-firstChanged.from >= plateauSeconds || highest-lowest <= restingVolts
	away := moved*now > 0 && c.size*now > 0
	if !lasting || !away || math.Abs(moved) < max(threshold, fitSigmas*scatter) {
		return verdict{}, false
	}
	v = verdict{severity: math.Abs(moved) / threshold, dated: true}
	if !c.isStep {
		v.since, v.voltsPerDay = lastSteady.middle(), c.size*daySeconds
		v.evidence = fmt.Sprintf("Since %s it has %s by %s, from %s the median cell to %s.",
			a.when(v.since), fallenOrRisen(c.size), rate(c.size), millivoltsOff(c.before), millivoltsOff(now))
		return v, false
	}
	// The step lies somewhere between the middles of two periods.
	within := max(firstChanged.middle()-lastSteady.middle(), windowSeconds)
	v.since, v.voltsPerDay = firstChanged.from, c.size/within*daySeconds
	v.evidence = fmt.Sprintf("It lay %s the median cell until %s. Within %s it had %s to %s, and it is now %s.", millivoltsOff(c.before),
		a.when(lastSteady.to), duration(within), fallenOrRisen(c.size), millivoltsOff(c.before+c.size), millivoltsOff(now))
	return v, within <= suddenSeconds && math.Abs(moved) >= rack.In(a.settings.Sudden, rack.Volt)
}

func fallenOrRisen(change float64) string {
	if change < 0 {
		return "fallen"
	}
	return "risen"
}

func rate(voltsPerSecond float64) string {
	daily := 1e3 * math.Abs(voltsPerSecond) * daySeconds
	if daily >= 100 {
		return fmt.Sprintf("%.0f mV an hour", daily/24)
	}
	return fmt.Sprintf("%.2g mV a day", min(daily, 99))
}
