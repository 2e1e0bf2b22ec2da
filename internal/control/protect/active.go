package protect

import (
	"cmp"
	"slices"

	"github.com/rackbms/rackbms/internal/rack"
)

// maxListed is how many alarms of one code with many places are listed. The others act all the same.
const maxListed = 16

// alarmKey tells alarms apart. An alarm about the whole rack has no place in it, even if it names one.
type alarmKey struct {
	code  rack.Code
	place rack.Place
}

// activeAlarms holds every alarm that is pending, standing or latched.
// A step calls beginStep, then observe for each cause that is there, then update.
type activeAlarms struct {
	now   rack.Instant
	step  uint64
	all   []*alarmState
	byKey map[alarmKey]*alarmState
	// spare holds states for reuse, so that a step does not allocate.
	spare  []*alarmState
	listed map[rack.Code]listing
	events []rack.Event
	// starting is set while missing data neither trips nor latches.
	starting bool
	// revision counts the changes to what has to be saved.
	revision uint64
	verdict
}

// listing is what is listed of one code with many places.
type listing struct {
	count int
	worst rack.Level
}

// verdict is what the alarms add up to.
type verdict struct {
	latch rack.Level
	// barsRecovery is set if something has latched that charging does not mend.
	barsRecovery bool
	// tripPending is set if a trip's delay is running.
	tripPending bool
	// derates holds an alarm that derates each direction, or nil.
	derates [2]*alarmState
}

func newActiveAlarms() activeAlarms {
	return activeAlarms{byKey: map[alarmKey]*alarmState{}, listed: map[rack.Code]listing{}}
}

func (l *activeAlarms) beginStep(now rack.Instant, starting bool) {
	l.now, l.starting = now, starting
	l.step++
}

func (l *activeAlarms) add(key alarmKey) *alarmState {
	var a *alarmState
	if last := len(l.spare) - 1; last >= 0 {
		a, l.spare = l.spare[last], l.spare[:last]
	} else {
		a = new(alarmState)
	}
	*a = alarmState{key: key}
	l.byKey[key] = a
	l.all = append(l.all, a)
	return a
}

// observe holds evidence against a rule, and latches a trip. Only the first for each alarm counts in a step.
func (l *activeAlarms) observe(r *rule, o observation) {
	if o.value < r.floor {
		return
	}
	key := alarmKey{r.code, o.place}
	if o.rackWide {
		key.place = rack.Place{}
	}
	a := l.byKey[key]
	switch {
	case a == nil && !r.exceededBy(o.value):
		return
	case a == nil:
		a = l.add(key)
	case a.step == l.step:
		return
	}
	a.last, a.step, a.rule, a.traits = o, l.step, r, r.traits
	a.debounce(l.now)
	if l.starting && r.missingData {
		a.standing = min(a.standing, rack.Notify)
	}
	if a.standing != 0 && a.standing >= a.latched {
		a.describe(l.now)
	}
	if a.standing >= rack.Trip && a.standing > a.latched {
		a.latched = a.standing
		l.revision++
	}
}

// update ends the causes that were not observed, announces the changes, and reaches the verdict.
func (l *activeAlarms) update() {
	l.verdict = verdict{}
	if len(l.all) == 0 {
		return
	}
	clear(l.listed)
	kept := l.all[:0]
	for _, a := range l.all {
		if a.step != l.step {
			a.causeGone()
		}
		a.alarm.Level = max(a.standing, a.latched)
		a.alarm.Latched = a.latched > a.standing
		if a.announced.Level != 0 && a.announced.Level != a.alarm.Level {
			l.events = append(l.events, rack.Event{Kind: rack.AlarmCleared, At: l.now, Alarm: a.announced})
			a.announced.Level = 0
		}
		if a.idle() {
			delete(l.byKey, a.key)
			l.spare = append(l.spare, a)
			continue
		}
		kept = append(kept, a)
		l.countListed(a)
		l.include(a)
	}
	l.all = kept
	l.announceRaised()
}

func (l *activeAlarms) announceRaised() {
	for _, a := range l.all {
		if a.announced.Level != a.alarm.Level && l.hasRoomFor(a) {
			a.announced = a.alarm
			l.countListed(a)
			l.events = append(l.events, rack.Event{Kind: rack.AlarmRaised, At: l.now, Alarm: a.alarm})
		}
	}
}

func (l *activeAlarms) countListed(a *alarmState) {
	if a.manyPlaces && a.announced.Level != 0 {
		before := l.listed[a.key.code]
		l.listed[a.key.code] = listing{count: before.count + 1, worst: max(before.worst, a.announced.Level)}
	}
}

func (l *activeAlarms) hasRoomFor(a *alarmState) bool {
	listed := l.listed[a.key.code]
	return listed.count < maxListed || a.alarm.Level > listed.worst
}

func (v *verdict) include(a *alarmState) {
	v.latch = max(v.latch, a.latched)
	if a.latched == rack.Lockout || a.latched == rack.Trip && !a.recoverable {
		v.barsRecovery = true
	}
	awaitsRecovery := a.recoverable && a.latched != 0
	if a.timers[rack.Lockout].beyond || a.timers[rack.Trip].beyond && !awaitsRecovery {
		v.tripPending = true
	}
	if derates := a.timers[rack.Derate].reached && a.standing >= rack.Derate; !derates {
		return
	}
	for _, d := range directions {
		if !a.spares[d] && v.derates[d] == nil {
			v.derates[d] = a
		}
	}
}

// find returns the first alarm that matches, or nil.
func (l *activeAlarms) find(matches func(*alarmState) bool) *alarmState {
	if i := slices.IndexFunc(l.all, matches); i >= 0 {
		return l.all[i]
	}
	return nil
}

// release lowers the latches that match to what their causes still justify.
func (l *activeAlarms) release(matches func(*alarmState) bool) {
	for _, a := range l.all {
		if a.latched == 0 || !matches(a) {
			continue
		}
		a.latched = 0
		if a.standing != 0 {
			a.describe(l.now)
		}
		if a.standing >= rack.Trip {
			a.latched = a.standing
		}
	}
	l.revision++
}

// list returns the alarms that have been announced, the most serious first.
func (l *activeAlarms) list() []rack.Alarm {
	var alarms []rack.Alarm
	for _, a := range l.all {
		if a.announced.Level != 0 {
			alarms = append(alarms, a.alarm)
		}
	}
	slices.SortStableFunc(alarms, func(a, b rack.Alarm) int {
		return cmp.Or(cmp.Compare(b.Level, a.Level), cmp.Compare(a.Raised, b.Raised))
	})
	return alarms
}
