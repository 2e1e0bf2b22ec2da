package protect

import (
	"cmp"
	"math"

	"github.com/rackbms/rackbms/internal/rack"
)

// alarmKey tells alarms apart. An alarm about the whole rack has no place in it, even if it names one.
type alarmKey struct {
	code  rack.Code
	place rack.Place
	name  string
}

// alarmState follows one cause from its first observation until it has gone and been reset.
type alarmState struct {
	key alarmKey
	traits
	debouncer
	// The last observation, with its step and its rule. A restored latch has none at first.
	last observation
	step uint64
	rule *rule
	// began is when the cause was first observed.
	began rack.Instant
	// acknowledgedAt is the level that an operator has seen, or 0.
	acknowledgedAt rack.Level
	// restedAt is the last step that counted the timers down.
	restedAt uint64
	// standing is the level that the cause justifies now, and latched the highest trip or lockout since a reset.
	standing, latched rack.Level
	worst             int64
	alarm             rack.Alarm
	// announced is the alarm as its AlarmRaised event had it. Its level is 0 while it is not listed.
	announced rack.Alarm
}

// mildest is milder than any value.
const mildest = math.MinInt64

// describe brings the alarm's figures up to date. A trip keeps the worst that was seen.
func (a *alarmState) describe(now rack.Instant) {
	shown, r, o := &a.alarm, a.rule, &a.last
	switch {
	case shown.Level != a.standing:
		shown.Level, shown.Raised = a.standing, now
	case a.standing >= rack.Trip && (o.value < a.worst || r.unit != shown.Unit):
		return
	}
	a.worst = o.value
	shown.Code, shown.Place, shown.Unit, shown.Detail = r.code, o.place, r.unit, cmp.Or(o.detail, r.detail)
	shown.Name = o.name
	f := figures{o.value, r.stages[a.standing].at}
	switch {
	case r.unit == "":
		f = figures{}
	case o.figures.Valid:
		f = o.figures.Value
	}
	shown.Value, shown.Threshold = r.inUnit(f.value), r.inUnit(f.threshold)
}

// barsRecovery reports whether the alarm, at a level, keeps the rack from recovering by a current in one direction.
func (a *alarmState) barsRecovery(level rack.Level, d direction) bool {
	return level == rack.Lockout || level == rack.Trip && !a.mendedBy[d]
}

func (a *alarmState) recoverable() bool { return a.mendedBy[charge] || a.mendedBy[discharge] }
