package protect

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// jitter is how early a step may be and still end a delay.
const jitter = Period / 10

// observation is one step's evidence for an alarm.
type observation struct {
	value int64
	place rack.Place
	// rackWide is set if the place may change while the alarm stays the same.
	rackWide bool
	// name is that of a safety input.
	name   string
	detail string
	// sampled is when the value was measured. A trip then needs a second, later sample.
	sampled rack.Maybe[rack.Instant]
	// speedUp makes the delay run faster: 1 is twice as fast.
	speedUp float64
	// excusedFor, if set, is how far the delay may run on this evidence.
	excusedFor time.Duration
	// decided, if set, is the level, which the check has debounced itself.
	decided rack.Level
	// reported is set for a driver's fault, which is shown as a notice while its trip's delay runs.
	reported bool
	// figures, if set, are shown in place of the value and the threshold.
	figures rack.Maybe[figures]
}

type figures struct{ value, threshold int64 }

// timer debounces one level of an alarm. It counts up while the value is beyond
// the threshold and down while it is not, so that a pause does not wipe out a fault.
type timer struct {
	elapsed         time.Duration
	beyond, reached bool
	// firstSample began the count, and confirmed is set once a later one has agreed.
	firstSample rack.Instant
	confirmed   bool
}

// debouncer holds a timer for each level.
type debouncer struct {
	timers [levelCount]timer
}

// run takes the observation of a step that lasted dt, and returns the highest level that has been reached.
func (d *debouncer) run(r *rule, o *observation, dt time.Duration) (standing rack.Level) {
	for _, level := range levels {
		s, t := &r.stages[level], &d.timers[level]
		withinHysteresis := t.reached && o.value > s.at-r.hysteresis
		if !s.on || o.value < s.at && !withinHysteresis {
			t.countDown(r, dt)
			continue
		}
		t.countUp(o, dt, s.delay)
		delayOver := t.elapsed >= s.delay+Period-jitter
		if t.reached || delayOver && (t.confirmed || level < rack.Trip) {
			t.reached, standing = true, level
		}
	}
	return standing
}

// rest is for a step that did not observe the cause.
func (d *debouncer) rest(r *rule, dt time.Duration) {
	for _, level := range levels {
		d.timers[level].countDown(r, dt)
	}
}

func (d *debouncer) idle() bool { return d.timers == [levelCount]timer{} }

// tripPending reports whether the value is beyond a threshold that trips.
func (d *debouncer) tripPending() bool {
	return d.timers[rack.Trip].beyond || d.timers[rack.Lockout].beyond
}

// countUp counts the first step as one Period, so the delay is over at a Period more than its length.
func (t *timer) countUp(o *observation, dt, delay time.Duration) {
	if t.elapsed == 0 {
		t.firstSample = o.sampled.Value
	}
	if !o.sampled.Valid || o.sampled.Value != t.firstSample {
		t.confirmed = true
	}
	if t.beyond {
		dt += time.Duration(float64(dt) * o.speedUp)
	} else {
		dt = Period
	}
	most := delay + Period
	if o.excusedFor > 0 {
		most = min(most, max(t.elapsed, o.excusedFor))
	}
	t.elapsed, t.beyond = min(t.elapsed+dt, most), true
}

func (t *timer) countDown(r *rule, dt time.Duration) {
	if t.elapsed == 0 {
		return
	}
	t.elapsed -= time.Duration(float64(dt) * r.countDown)
	t.beyond, t.reached = false, false
	if t.elapsed <= 0 {
		*t = timer{}
	}
}
