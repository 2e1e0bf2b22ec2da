package protect

import (
	"cmp"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Every cell's voltage steps with the current. So the mean cell is a second, coarse
// current sensor, and the two are held against each other over three spans of time.

const (
	pointSpacing = 250 * time.Millisecond
	// The points reach across a gap in the cells' readings of up to longestGap, since the load may step in it.
	longestGap = 5 * time.Second
	// The spans are counted in points: about 1, 3 and 16 s.
	shortSpan, middleSpan, longSpan = 4, 12, 64
	// keptPoints is a power of two that holds the long span, half as much before it, and the points at its ends.
	keptPoints = 2 * longSpan
	// A drift that was under way may grow by driftGrowth from one span to the next.
	driftGrowth = 3
	// The cells' rest voltage moves by less than these for each percent of charge: where it has been calm, and anywhere.
	calmSlope, steepestSlope = 60 * mV, 400 * mV
)

// currentRange is the least and the most that the sensor said over some time.
type currentRange struct{ least, most rack.Current }

func (r currentRange) with(o currentRange) currentRange {
	return currentRange{min(r.least, o.least), max(r.most, o.most)}
}

func (r currentRange) width() rack.Current { return r.most - r.least }

// stepTo returns how far the current has moved for certain.
func (r currentRange) stepTo(o currentRange) rack.Current {
	return max(o.least-r.most, 0) - max(r.least-o.most, 0)
}

// point is the mean cell voltage, with the current since the point before.
type point struct {
	at rack.Instant
	// sway is by how much one cell can move volts.
	volts, sway rack.Voltage
	current     currentRange
	// lately is as in flow.
	lately rack.Current
}

// plausibilityCheck holds the current sensor against the cells.
type plausibilityCheck struct {
	settings PlausibilitySettings
	capacity rack.Charge
	// points is a ring that has taken count of them since the last gap in the data.
	points [keptPoints]point
	count  int
	since  rack.Maybe[currentRange]
	// drop is by how much the last clean step moved the cells, for 1C.
	drop rack.Reading[rack.Voltage]
	// stoppedAt is when a noisy sensor last repeated itself for a whole point. It may have been stuck, and teaches no drop.
	stoppedAt rack.Maybe[rack.Instant]
	// contradiction is what the latest points show, or empty.
	contradiction string
	noise         sensorNoise
}

func (p *Protector) checkPlausibility(cells []rack.Reading[rack.Voltage]) {
	c, m := &p.plausibility, &p.measured
	implausible := p.rules.condition(rack.CurrentImplausible)
	stopped := c.noise.stoppedFor(m.current, m.coarse)
	if stopped >= pointSpacing {
		c.stoppedAt = rack.Some(p.now)
	}
	if stopped >= c.settings.Unchanged {
		p.alarms.observe(implausible, observation{detail: "the sensor repeats one value to the last bit, where it used to flicker"})
	}
	longGap := c.count > 0 && !m.cells.complete() && p.now.Sub(c.back(0).at) > longestGap
	if !m.current.known || p.frozen.any || longGap {
		c.count, c.since, c.contradiction = 0, rack.Maybe[currentRange]{}, ""
		return
	}
	c.note(m.current.value)
	if !m.cells.complete() {
		return
	}
	if c.count == 0 || c.pointDue(p.now, cells) {
		mean, sway := p.trimmedMean(cells)
		c.add(point{at: p.now, volts: mean, sway: sway, current: c.since.Value, lately: p.flow.lately})
	}
	if c.contradiction != "" {
		p.alarms.observe(implausible, observation{detail: c.contradiction, sampled: rack.Some(c.back(0).at)})
	}
}

func (c *plausibilityCheck) note(current rack.Current) {
	r := currentRange{current, current}
	if c.since.Valid {
		r = r.with(c.since.Value)
	}
	c.since = rack.Some(r)
}

// pointDue reports whether it is time for a point, and every cell has been sampled since the last.
func (c *plausibilityCheck) pointDue(now rack.Instant, cells []rack.Reading[rack.Voltage]) bool {
	last := c.back(0).at
	if now.Sub(last) < pointSpacing-jitter {
		return false
	}
	for i := range cells {
		if cells[i].At < last {
			return false
		}
	}
	return true
}

// trimmedMean leaves out the two highest and the two lowest cells of each monitor. So a faulty cell
// cannot move it, even beside one that is weak. A monitor with few cells spares only one at each end.
// Such a cell still changes which others count. That moves the mean by up to sway, which only a small, uneven rack notices.
func (p *Protector) trimmedMean(cells []rack.Reading[rack.Voltage]) (mean, sway rack.Voltage) {
	const enoughToSpare = 10
	var sum, counted rack.Voltage
	for d := range p.frozen.monitors {
		m := &p.frozen.monitors[d]
		own := cells[m.first:][:m.count]
		lowest, highest := min(own[0].Value, own[1].Value), max(own[0].Value, own[1].Value)
		nextLowest, nextHighest := highest, lowest
		sum, own = sum+lowest+highest, own[2:]
		for i := range own {
			v := own[i].Value
			sum += v
			lowest, nextLowest = min(lowest, v), min(nextLowest, max(lowest, v))
			highest, nextHighest = max(highest, v), max(nextHighest, min(highest, v))
		}
		sum, counted = sum-lowest-highest, counted+rack.Voltage(m.count-2)
		sway = max(sway, nextHighest-nextLowest)
		if m.count >= enoughToSpare {
			sum, counted = sum-nextLowest-nextHighest, counted-2
		}
	}
	return sum / max(counted, 1), sway / max(counted, 1)
}

// back returns the point that lies n before the newest.
func (c *plausibilityCheck) back(n int) *point { return &c.points[uint(c.count-1-n)%keptPoints] }

// currentOver returns the range of the current from one point back to an older one, and a point beyond either.
func (c *plausibilityCheck) currentOver(newer, older int) currentRange {
	r := c.back(newer - 1).current
	for n := newer; n <= min(older+1, c.count-1); n++ {
		r = r.with(c.back(n).current)
	}
	return r
}

func (c *plausibilityCheck) add(next point) {
	c.points[c.count%keptPoints] = next
	c.count++
	contradicted := c.contradiction != ""
	c.since, c.contradiction = rack.Maybe[currentRange]{}, ""
	for _, points := range [...]int{shortSpan, middleSpan, longSpan} {
		if s, known := c.latestSpan(points); known && c.contradiction == "" {
			c.contradiction = cmp.Or(c.cellsSteppedAlone(&s), c.currentSteppedAlone(s, points))
		}
	}
	// Of two steps that disagree, the one that taught the drop may have been the false one. So it testifies only once.
	if contradicted && c.contradiction == "" {
		c.drop = rack.Reading[rack.Voltage]{}
	}
}

// span is the latest stretch of points, with the drift that was under way before it.
type span struct {
	// These count points back from the newest, which only tells the current, since that may lag the cells.
	before, start, end int
	change             rack.Voltage
	// rising and sinking are the most that the drift explains each way. Cells that relax may turn round, and show both.
	rising, sinking rack.Voltage
	// current is its range from before to end. moved is the most charge that this moves, in percent, or that the
	// current of the last while would: cells relax about as fast as a current has moved them.
	current currentRange
	moved   float64
}

func (c *plausibilityCheck) latestSpan(points int) (s span, known bool) {
	// Over a moment, as just after a gap, a slow drift does not show.
	fewestBefore, pointsBefore := max(shortSpan, points/4), max(shortSpan, points/2)
	s = span{end: 1, start: 1 + points, before: min(1+points+pointsBefore, c.count-1)}
	if s.before < s.start+fewestBefore {
		return s, false
	}
	first, from, to := c.back(s.before), c.back(s.start), c.back(s.end)
	lasted := to.at.Sub(from.at)
	s.change = to.volts - from.volts
	growth := driftGrowth * lasted.Seconds() / from.at.Sub(first.at).Seconds()
	whole, laterHalf := from.volts-first.volts, from.volts-c.back((s.start+s.before)/2).volts
	s.rising, s.sinking = rack.Of(growth, max(whole, laterHalf, 0)), rack.Of(growth, max(-whole, -laterHalf, 0))
	s.current = c.currentOver(s.end, s.before)
	s.moved = 100 * c.inC(max(s.current.most, -s.current.least, from.lately)) * lasted.Hours()
	return s, true
}

func (c *plausibilityCheck) inC(current rack.Current) float64 {
	return rack.In(current, rack.Current(c.capacity))
}

// voltsOfPair returns the voltages of the point that lies n back and of the one before it, in order of size.
func (c *plausibilityCheck) voltsOfPair(n int) (lower, higher rack.Voltage) {
	a, b := c.back(n).volts, c.back(n+1).volts
	return min(a, b), max(a, b)
}

func (c *plausibilityCheck) cellsSteppedAlone(s *span) string {
	if s.current.width() > c.settings.Steady {
		return ""
	}
	// The cells may be sampled in a pulse that falls between two readings of the current. So each end has two points.
	lowFrom, highFrom := c.voltsOfPair(s.start)
	lowTo, highTo := c.voltsOfPair(s.end - 1)
	unexplained := max(lowTo-highFrom-s.rising, lowFrom-highTo-s.sinking)
	if unexplained < c.settings.VoltageStep+min(c.back(s.start).sway, c.back(s.end).sway)+rack.Of(s.moved, calmSlope) {
		return ""
	}
	return "every cell's voltage has stepped while the sensor saw no change"
}

func (c *plausibilityCheck) currentSteppedAlone(s span, points int) string {
	atEnd := c.currentOver(s.end, s.end)
	step := c.currentOver(s.start, s.start).stepTo(atEnd)
	if rack.Abs(step) < c.settings.CurrentStep {
		return ""
	}
	if step < 0 {
		step, s.change, s.sinking = -step, -s.change, s.rising
	}
	leastChange := rack.Of(c.inC(step), c.settings.LeastDrop)
	wasCalm := c.currentOver(s.start, s.before).width() <= step/4
	dominates := points != longSpan && step >= s.current.width()/2
	switch {
	case dominates && s.change < -leastChange-rack.Of(s.moved, steepestSlope):
		return reversedSensor
	case !wasCalm:
		return ""
	case s.change >= c.expected(step, points)-s.sinking-rack.Of(s.moved, calmSlope):
		mayHaveStuck := c.stoppedAt.Valid && c.stoppedAt.Value >= c.back(s.before).at
		if points == shortSpan && atEnd.width() <= step/4 && !mayHaveStuck {
			c.drop = rack.Measured(rack.Of(1/c.inC(step), s.change), c.back(0).at)
		}
		return ""
	case s.change < -leastChange:
		return reversedSensor
	}
	return "the sensor says that the current has stepped, and the cells' voltages have not"
}

// expected returns the least change of the cells that a step of current must bring.
func (c *plausibilityCheck) expected(step rack.Current, points int) rack.Voltage {
	// Warming can take a cell's resistance down this far within dropLife.
	const warming, dropLife = 4, time.Hour
	drop := c.settings.LeastDrop
	if points != longSpan && c.drop.Live(c.back(0).at, dropLife) {
		drop = max(drop, c.drop.Value/warming)
	}
	return rack.Of(c.inC(step), drop)
}

const reversedSensor = "the cells' voltages move against the current; check the sensor's direction"
