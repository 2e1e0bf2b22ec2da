package protect

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Every cell's voltage steps with the current. So the mean cell is a second, coarse
// current sensor, and the two are held against each other over three spans of time.

const (
	pointSpacing = 250 * time.Millisecond
	// The spans are counted in points: about 1, 3 and 16 s.
	shortSpan, middleSpan, longSpan = 4, 12, 64
	keptPoints                      = 2*longSpan + 3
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
	at      rack.Instant
	volts   rack.Voltage
	current currentRange
}

// plausibilityCheck holds the current sensor against the cells.
type plausibilityCheck struct {
	settings PlausibilitySettings
	capacity rack.Charge
	// points is a ring that has taken count of them since the last gap in the data.
	points [keptPoints]point
	count  int
	since  rack.Maybe[currentRange]
	// contradiction is what the latest points show, or empty.
	contradiction string
	noise         sensorNoise
}

func (p *Protector) checkPlausibility(cells []rack.Reading[rack.Voltage]) {
	c, m := &p.plausibility, &p.measured
	implausible := p.rules.condition(rack.CurrentImplausible)
	if c.noise.stoppedFor(m.current) >= c.settings.Unchanged {
		p.alarms.observe(implausible, observation{detail: "the sensor repeats one value to the last bit, where it used to flicker"})
	}
	if !m.current.known || !m.cells.complete() || p.frozen.any {
		c.count, c.since, c.contradiction = 0, rack.Maybe[currentRange]{}, ""
		return
	}
	c.note(m.current.value)
	if c.count == 0 || c.pointDue(p.now, cells) {
		c.add(point{at: p.now, volts: p.trimmedMean(cells), current: c.since.Value})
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

// trimmedMean leaves out the highest and the lowest cell of each monitor, so that no one cell can move it.
func (p *Protector) trimmedMean(cells []rack.Reading[rack.Voltage]) rack.Voltage {
	var sum, counted rack.Voltage
	for d := range p.frozen.monitors {
		m := &p.frozen.monitors[d]
		own := cells[m.first:][:m.count]
		lowest, highest := own[0].Value, own[0].Value
		for i := range own {
			v := own[i].Value
			sum, lowest, highest = sum+v, min(lowest, v), max(highest, v)
		}
		sum, counted = sum-lowest-highest, counted+rack.Voltage(m.count-2)
	}
	return sum / max(counted, 1)
}

// back returns the point that lies n before the newest.
func (c *plausibilityCheck) back(n int) *point { return &c.points[(c.count-1-n)%keptPoints] }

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
	c.since, c.contradiction = rack.Maybe[currentRange]{}, ""
	for _, span := range [...]int{shortSpan, middleSpan, longSpan} {
		if c.contradiction == "" {
			c.contradiction = c.contradictionOver(span)
		}
	}
}

// contradictionOver looks at the latest span, and at the one before it for the drift that was under way.
// The newest point only tells the current, which may lag the cells.
func (c *plausibilityCheck) contradictionOver(span int) string {
	const end, fewestBefore = 1, 2
	start := end + span
	before := min(start+span, c.count-1)
	if before < start+fewestBefore {
		return ""
	}
	first, from, to := c.back(before), c.back(start), c.back(end)
	lasted := to.at.Sub(from.at)
	change := to.volts - from.volts
	drift := rack.Of(driftGrowth*lasted.Seconds()/from.at.Sub(first.at).Seconds(), from.volts-first.volts)
	whole := c.currentOver(end, before)
	percentMoved := 100 * rack.In(max(whole.most, -whole.least), rack.Current(c.capacity)) * lasted.Hours()

	s := &c.settings
	if whole.width() <= s.Steady {
		unexplained := max(change-max(drift, 0), min(drift, 0)-change)
		if unexplained >= s.VoltageStep+rack.Of(percentMoved, calmSlope) {
			return "every cell's voltage has stepped while the sensor saw no change"
		}
		return ""
	}
	step := c.currentOver(start, start).stepTo(c.currentOver(end, end))
	if abs(step) < s.CurrentStep {
		return ""
	}
	if step < 0 {
		step, change, drift = -step, -change, -drift
	}
	leastChange := rack.Of(rack.In(step, rack.Current(c.capacity)), s.LeastDrop)
	wasCalm := c.currentOver(start, before).width() <= step/4
	switch {
	case span != longSpan && step >= whole.width()/2 && change < -leastChange-rack.Of(percentMoved, steepestSlope):
		return reversedSensor
	case !wasCalm || change >= leastChange+min(drift, 0)-rack.Of(percentMoved, calmSlope):
		return ""
	case change < -leastChange:
		return reversedSensor
	}
	return "the sensor says that the current has stepped, and the cells' voltages have not"
}

const reversedSensor = "the cells' voltages move against the current; check the sensor's direction"

// sensorNoise finds a current sensor that has stopped flickering.
type sensorNoise struct {
	last      live[rack.Current]
	lastDelta rack.Current
	// changes and turns are the recent shares of samples that differed from the one before, and that turned round.
	changes, turns float64
	// wasNoisy is set if the sensor flickered until changedAt.
	wasNoisy  bool
	changedAt rack.Instant
}

// stoppedFor takes a reading, and returns for how long a noisy sensor has repeated it. Exactly
// zero does not count, since some sensors round small currents to that.
func (n *sensorNoise) stoppedFor(current live[rack.Current]) time.Duration {
	// White noise always changes, and turns round at two samples in three. A ramp does not turn.
	const weight, leastChanges, leastTurns = 1.0 / 16, 0.75, 0.3
	if !current.known {
		return 0
	}
	if current.at != n.last.at {
		delta := current.value - n.last.value
		turned := delta > 0 && n.lastDelta < 0 || delta < 0 && n.lastDelta > 0
		n.changes += weight * (float64(oneIf(delta != 0)) - n.changes)
		n.turns += weight * (float64(oneIf(turned)) - n.turns)
		if delta != 0 {
			n.wasNoisy, n.changedAt = n.changes >= leastChanges && n.turns >= leastTurns, current.at
		}
		n.last, n.lastDelta = current, delta
	}
	if !n.wasNoisy || current.value == 0 {
		return 0
	}
	return current.at.Sub(n.changedAt)
}
