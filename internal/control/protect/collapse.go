package protect

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/order"
)

// A cell that shorts inside falls against its neighbours: the other cells of its
// monitor, which carry the same current and are sampled at the same instant. So
// their median change says what the current did, with no need to trust or to
// align the current sensor. Each monitor is held against its own earlier samples.

const (
	// collapseTurns is how many steps it takes to look at every monitor.
	collapseTurns = 4
	// A monitor keeps a sample of each of the last seconds, and older ones that reach back a minute.
	recentSamples, recentSpacing = 6, time.Second
	olderSamples, olderSpacing   = 8, 8 * time.Second
	// suddenWithin is the greatest age of a sample against which a fall below the trip counts.
	suddenWithin = recentSamples * recentSpacing
	oldestSample = 2 * olderSamples * olderSpacing
	// steadyWithin is how alike all cells must have changed since the sample
	// before, for a sample to be kept. One wrong sample is thus never a reference.
	steadyWithin = 10 * mV
	// The last sample at rest stays a reference for restLife, for whenever the rack is at rest
	// again with no more than restMoved percent of its charge moved. That spans a sleep, and a load.
	restLife, restMoved = 24 * time.Hour, 5
	// For suspectFor, a cell that fell with no step of current is given no more resistance than it has shown.
	suspectFor = time.Minute
	// A step of leastStep in the neighbours shows each cell's resistance against theirs, which is trusted for ratioLife.
	leastStep, ratioLife = 25 * mV, time.Hour
)

// cellSample is one monitor's cells at one moment.
type cellSample struct {
	valid bool
	at    rack.Instant
	volts []rack.Voltage
	// repeated is set if it is the sample before, to the last bit.
	repeated bool
	flow
}

// sampleRing keeps samples that lie at least a spacing apart.
type sampleRing struct {
	samples []cellSample
	next    int
	keptAt  rack.Instant
}

// monitorHistory is what the collapse check knows of one monitor.
type monitorHistory struct {
	first            rack.Cell
	latest, previous cellSample
	// newestAt is the time of the newest reading in latest.
	newestAt      rack.Instant
	recent, older sampleRing
	// headroom is how much further the cells must spread before a fall can show against any of these.
	// Noise uses it up only in some tens of samples, which spares as many comparisons.
	headroom rack.Voltage
	// rest is a ring of one.
	rest sampleRing
	// ratios are each cell's resistance over its neighbours', learnt at ratiosAt.
	ratios       []float64
	ratiosAt     rack.Maybe[rack.Instant]
	suspectUntil []rack.Instant
	// shown is the same ratio as it has shown from each sample to the next.
	shown shownRatios
	// falls are what nothing explains of each cell's fall. They are all zero unless fallen is set.
	falls  []rack.Voltage
	fallen bool
	// collapsedAt is when a fall last reached the trip. No sample from before then teaches a ratio.
	collapsedAt rack.Maybe[rack.Instant]
	// noisy is set once it is known that only a frozen monitor repeats itself.
	noisy bool
}

// collapseCheck finds cells that fall against their neighbours.
type collapseCheck struct {
	settings CollapseSettings
	rule     *rule
	// tripAt is the least fall that trips or locks out.
	tripAt   rack.Voltage
	capacity rack.Charge
	monitors []monitorHistory
	turn     int
	scratch  []rack.Voltage
}

func newCollapseCheck(s *Settings, t rack.Topology, r *rule) collapseCheck {
	c := collapseCheck{settings: s.Alarms.Collapse, rule: r, tripAt: rack.Voltage(r.leastTrip()), capacity: s.Capacity}
	for d := range t.Devices() {
		first, count := t.CellsOf(rack.Device(d + 1))
		samples := make([]cellSample, 3+recentSamples+olderSamples)
		for i := range samples {
			samples[i].volts = make([]rack.Voltage, count)
		}
		c.monitors = append(c.monitors, monitorHistory{
			first: first, latest: samples[0], previous: samples[1],
			rest:   sampleRing{samples: samples[2:3]},
			recent: sampleRing{samples: samples[3:][:recentSamples]}, older: sampleRing{samples: samples[3+recentSamples:]},
			ratios: make([]float64, count), falls: make([]rack.Voltage, count), suspectUntil: make([]rack.Instant, count),
			shown: shownRatios{excess: make([]float64, count)},
		})
		if count > len(c.scratch) {
			c.scratch = make([]rack.Voltage, count)
		}
	}
	return c
}

// reconfigure takes new settings, and the new thresholds of its rule.
func (c *collapseCheck) reconfigure(s CollapseSettings) {
	c.settings, c.tripAt = s, rack.Voltage(c.rule.leastTrip())
	for d := range c.monitors {
		c.monitors[d].headroom = 0
	}
}

func (p *Protector) checkCollapse(cells []rack.Reading[rack.Voltage]) {
	c := &p.collapse
	c.turn = (c.turn + 1) % collapseTurns
	for d := c.turn; d < len(c.monitors); d += collapseTurns {
		c.examine(&c.monitors[d], cells, p.measured.cells.oldest, p.flow)
	}
	for d := range c.monitors {
		m := &c.monitors[d]
		motion := &p.frozen.monitors[d]
		// A monitor may freeze on results that a self-test has moved. Those show no fall, and are no reference later.
		m.fallen = m.fallen && !motion.frozen
		m.noisy = m.noisy || motion.frozen || motion.hasFlickered
		if !m.fallen {
			continue
		}
		for i, fall := range m.falls {
			if fall > 0 {
				place := p.topology.AtCell(m.first + rack.Cell(i))
				p.alarms.observe(c.rule, observation{value: int64(fall), place: place, sampled: rack.Some(m.latest.at)})
			}
		}
	}
}

// forget drops every sample, so that no fall until now counts.
func (c *collapseCheck) forget() {
	for d := range c.monitors {
		m := &c.monitors[d]
		m.latest.valid, m.fallen = false, false
		for _, ring := range [...]*sampleRing{&m.recent, &m.older, &m.rest} {
			for i := range ring.samples {
				ring.samples[i].valid = false
			}
		}
	}
}

// examine takes a monitor's readings, if all are live and new, and works out its falls.
func (c *collapseCheck) examine(m *monitorHistory, cells []rack.Reading[rack.Voltage], oldestLive rack.Instant, f flow) {
	readings := cells[m.first-1:][:len(m.falls)]
	earliest, newest := rack.Never, oldestLive
	for i := range readings {
		r := &readings[i]
		if r.Status != rack.Good || r.At < oldestLive {
			m.fallen = false
			return
		}
		earliest, newest = min(earliest, r.At), max(newest, r.At)
	}
	if m.latest.valid && earliest <= m.newestAt {
		return
	}
	m.previous, m.latest = m.latest, cellSample{valid: true, at: earliest, volts: m.previous.volts, flow: f}
	m.newestAt = newest
	for i := range readings {
		m.latest.volts[i] = readings[i].Value
	}
	spread := spreadOfChanges(&m.previous, &m.latest)
	m.headroom -= spread
	c.learnShown(m)
	clear(m.falls)
	m.fallen = false
	if m.headroom <= 0 {
		m.headroom = min(rack.Voltage(c.rule.floor), c.tripAt)
		for _, ring := range [...]*sampleRing{&m.recent, &m.older} {
			for i := range ring.samples {
				m.headroom = min(m.headroom, c.compare(m, &ring.samples[i], oldestSample))
			}
		}
	}
	if rest := &m.rest.samples[0]; c.atRestOnPlateau(&m.latest) && c.percent(m.latest.moved-rest.moved) <= restMoved {
		c.compare(m, rest, restLife)
	}
	if m.previous.valid && spread <= steadyWithin {
		m.latest.repeated = slices.Equal(m.previous.volts, m.latest.volts)
		c.keepLatest(m)
	}
}

// spreadOfChanges returns the greatest change of any cell less the least.
func spreadOfChanges(from, to *cellSample) rack.Voltage {
	before := from.volts[:len(to.volts)]
	least := to.volts[0] - before[0]
	most := least
	for i, v := range to.volts {
		least, most = min(least, v-before[i]), max(most, v-before[i])
	}
	return most - least
}

func (c *collapseCheck) medianChange(from, to *cellSample) rack.Voltage {
	changes := c.scratch[:len(to.volts)]
	for i, v := range to.volts {
		changes[i] = v - from.volts[i]
	}
	return order.Select(changes, len(changes)/2)
}

// compare holds the latest sample against an earlier one. It returns the headroom that this one leaves.
func (c *collapseCheck) compare(m *monitorHistory, then *cellSample, oldest time.Duration) (headroom rack.Voltage) {
	age := m.latest.at.Sub(then.at)
	if !then.valid || age > oldest || then.repeated && m.noisy {
		return m.headroom
	}
	least := c.tripAt
	if age <= suddenWithin {
		least = rack.Voltage(c.rule.floor)
	}
	if spread := spreadOfChanges(then, &m.latest); spread < least {
		return least - spread
	}
	i := interval{
		then: then, now: &m.latest, age: age, neighbours: c.median(then), change: c.medianChange(then, &m.latest),
		drawn: c.percent(m.latest.drawn - then.drawn),
	}
	for n, v := range m.latest.volts {
		was, ratio := then.volts[n], m.ratio(n, i.change)
		lowestExplained := was + c.byCurrent(&i, ratio) - c.byEmptying(&i, was) - c.byRelaxing(&i, was)
		if fall := lowestExplained - v; fall >= least {
			m.falls[n], m.fallen = max(m.falls[n], fall), true
			if fall >= c.tripAt {
				m.collapsedAt = rack.Some(m.latest.at)
			}
			if rack.Abs(i.change) < steadyWithin {
				m.suspectUntil[n] = m.latest.at.Add(suspectFor)
			}
		}
	}
	return 0
}

func (c *collapseCheck) percent(q rack.Charge) float64 { return 100 * rack.In(q, c.capacity) }

// atRestOnPlateau reports whether little current flows, and the monitor's cells are on average clear of both knees.
func (c *collapseCheck) atRestOnPlateau(s *cellSample) bool {
	if rack.Abs(s.current) > rack.Current(c.capacity)/50 {
		return false
	}
	var sum rack.Voltage
	for _, v := range s.volts {
		sum += v
	}
	mean := sum / rack.Voltage(len(s.volts))
	return mean > c.settings.BottomKnee+kneeMargin && mean < c.settings.TopKnee
}

// stillDown reports whether a cell that has collapsed lies below its neighbours by half of that fall or more.
func (c *collapseCheck) stillDown(a *rack.Alarm) bool {
	d := int(a.Place.Device) - 1
	if a.Code != rack.CellCollapse || !c.rule.trips() || d < 0 || d >= len(c.monitors) {
		return false
	}
	m := &c.monitors[d]
	n := int(a.Place.Cell - m.first)
	if n < 0 || n >= len(m.falls) || !m.latest.valid {
		return false
	}
	return c.median(&m.latest)-m.latest.volts[n] >= rack.Of(a.Value/2, rack.Volt)
}

func (c *collapseCheck) median(s *cellSample) rack.Voltage {
	volts := c.scratch[:copy(c.scratch, s.volts)]
	return order.Select(volts, len(volts)/2)
}

func (c *collapseCheck) keepLatest(m *monitorHistory) {
	if m.recent.due(m.latest.at, recentSpacing) {
		// The oldest samples teach the ratios, since a short among them would have locked out by now.
		ring := &m.recent
		c.learnRatios(m, &ring.samples[ring.next], &ring.samples[(ring.next+1)%recentSamples])
		ring.keep(&m.latest)
	}
	if m.older.due(m.latest.at, olderSpacing) {
		m.older.keep(&m.latest)
		if !m.fallen && c.atRestOnPlateau(&m.latest) {
			m.rest.keep(&m.latest)
		}
	}
}

func (r *sampleRing) due(now rack.Instant, spacing time.Duration) bool {
	newest := &r.samples[(r.next+len(r.samples)-1)%len(r.samples)]
	return !newest.valid || now.Sub(r.keptAt) >= spacing-jitter
}

func (r *sampleRing) keep(s *cellSample) {
	slot := &r.samples[r.next]
	copy(slot.volts, s.volts)
	slot.valid, slot.at, slot.flow, slot.repeated = true, s.at, s.flow, s.repeated
	r.next, r.keptAt = (r.next+1)%len(r.samples), s.at
}
