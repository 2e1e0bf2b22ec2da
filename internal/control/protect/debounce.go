package protect

import (
	"cmp"
	"math"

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
	detail   string
	// limit is set if the value is an excess over it. The alarm then shows the total against the limit.
	limit rack.Maybe[int64]
}

// timer debounces one level of an alarm.
type timer struct {
	// beyond is set while the value is beyond the threshold, as it has been from since.
	beyond  bool
	since   rack.Instant
	reached bool
}

// alarmState follows one cause from its first observation until it has gone and been reset.
type alarmState struct {
	key alarmKey
	traits
	// The last observation, with its step and its rule.
	last   observation
	step   uint64
	rule   *rule
	timers [levelCount]timer
	// standing is the level that the cause justifies now, and latched the highest trip or lockout since a reset.
	standing, latched rack.Level
	worst             int64
	alarm             rack.Alarm
	// announced is the alarm as its AlarmRaised event had it. Its level is 0 while it is not listed.
	announced rack.Alarm
}

// mildest is milder than any value.
const mildest = math.MinInt64

// debounce runs each level's timer on the last observation, and sets the standing level.
func (a *alarmState) debounce(now rack.Instant) {
	a.standing = 0
	for _, level := range levels {
		s, t := &a.rule.stages[level], &a.timers[level]
		withinHysteresis := t.reached && a.last.value > s.at-a.rule.hysteresis
		beyond := s.on && (a.last.value >= s.at || withinHysteresis)
		if !beyond {
			*t = timer{}
			continue
		}
		if !t.beyond {
			t.beyond, t.since = true, now
		}
		if t.reached || now.Sub(t.since) >= s.delay-jitter {
			t.reached, a.standing = true, level
		}
	}
}

// causeGone is for a step that did not observe the cause.
func (a *alarmState) causeGone() {
	a.timers, a.standing = [levelCount]timer{}, 0
}

// idle reports whether there is nothing left to remember.
func (a *alarmState) idle() bool { return a.alarm.Level == 0 && a.timers == [levelCount]timer{} }

// describe brings the alarm's figures up to date. A trip keeps the worst that was seen.
func (a *alarmState) describe(now rack.Instant) {
	shown, r, o := &a.alarm, a.rule, &a.last
	switch {
	case shown.Level != a.standing:
		shown.Level, shown.Raised = a.standing, now
	case a.standing >= rack.Trip && o.value < a.worst:
		return
	}
	a.worst = o.value
	shown.Code, shown.Place, shown.Unit, shown.Detail = r.code, o.place, r.unit, cmp.Or(o.detail, r.detail)
	if r.unit == "" {
		return
	}
	threshold := r.stages[a.standing].at
	if o.limit.Valid {
		threshold = o.limit.Value
	}
	shown.Value, shown.Threshold = r.inUnit(o.value+o.limit.Value), r.inUnit(threshold)
}
