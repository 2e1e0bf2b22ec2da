package protect

import (
	"cmp"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// maxListed is how many alarms of one code with many places are listed. The others act all the same.
const maxListed = 16

// activeAlarms holds every alarm that is pending, standing or latched.
// A step calls beginStep, then observe for each cause that is there, then update.
type activeAlarms struct {
	now rack.Instant
	// The step with this number lasted dt.
	step  uint64
	dt    time.Duration
	all   []*alarmState
	byKey map[alarmKey]*alarmState
	// spare holds states for reuse, so that a step does not allocate.
	spare  []*alarmState
	listed map[rack.Code]listing
	events []rack.Event
	// starting is set while missing data neither trips nor latches.
	starting bool
	// waived are codes that are not observed.
	waived []rack.Code
	// revision counts the changes to what has to be saved.
	revision uint64
	first    firstCause
	// shelved says until when.
	shelved       map[alarmKey]rack.Instant
	shelfRevision uint64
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
	// barsRecovery is set for each direction of current if something has latched that it does not mend.
	barsRecovery [2]bool
	// overdriven is set for each direction of current if a voltage has latched that it makes worse.
	overdriven [2]bool
	// doubt is a condition whose trip's delay is running, or nil.
	doubt *alarmState
	// tripPending is set if a trip's delay is running.
	tripPending bool
	// derates holds an alarm that derates each direction, or nil.
	derates [2]*alarmState
}

func newActiveAlarms() activeAlarms {
	return activeAlarms{byKey: map[alarmKey]*alarmState{}, listed: map[rack.Code]listing{}, shelved: map[alarmKey]rack.Instant{}}
}

func (l *activeAlarms) beginStep(now rack.Instant, dt time.Duration, starting bool) {
	l.now, l.dt, l.starting = now, dt, starting
	l.step++
}

func (l *activeAlarms) add(key alarmKey) *alarmState {
	var a *alarmState
	if last := len(l.spare) - 1; last >= 0 {
		a, l.spare = l.spare[last], l.spare[:last]
	} else {
		a = new(alarmState)
	}
	*a = alarmState{key: key, began: l.now}
	l.byKey[key] = a
	l.all = append(l.all, a)
	return a
}

// observe holds evidence against a rule, and latches a trip. Only the first for each alarm counts in a step.
func (l *activeAlarms) observe(r *rule, o observation) {
	if o.value < r.floor || slices.Contains(l.waived, r.code) {
		return
	}
	key := alarmKey{r.code, o.place, o.name}
	if o.rackWide {
		key.place = rack.Place{}
	}
	a := l.byKey[key]
	switch {
	case a == nil && o.decided == 0 && !r.exceededBy(o.value):
		return
	case a == nil:
		a = l.add(key)
	case a.step == l.step:
		return
	}
	a.last, a.step, a.rule, a.traits = o, l.step, r, r.traits
	if o.decided != 0 {
		a.standing = o.decided
		a.rest(r, l.dt)
	} else {
		a.standing = a.run(r, &a.last, l.dt)
	}
	if o.reported && a.tripPending() {
		a.standing = max(a.standing, rack.Notify)
	}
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
	wasLatched := l.latch != 0
	l.verdict = verdict{}
	if len(l.all) == 0 {
		return
	}
	clear(l.listed)
	kept := l.all[:0]
	for _, a := range l.all {
		if a.step != l.step {
			l.notObserved(a)
		}
		a.alarm.Level = max(a.standing, a.latched)
		a.alarm.Latched = a.latched > a.standing
		if a.announced.Level != 0 && a.announced.Level != a.alarm.Level {
			l.events = append(l.events, rack.Event{Kind: rack.AlarmCleared, At: l.now, Alarm: a.announced})
			a.announced.Level = 0
		}
		if a.alarm.Level == 0 && a.idle() {
			delete(l.byKey, a.key)
			l.spare = append(l.spare, a)
			continue
		}
		kept = append(kept, a)
		l.countListed(a)
		l.include(a)
	}
	l.all = kept
	l.markFirstCause(wasLatched)
	l.announceRaised()
}

// notObserved counts an alarm's timers down, once in a step.
func (l *activeAlarms) notObserved(a *alarmState) {
	a.standing = 0
	switch {
	case a.rule == nil || a.restedAt == l.step:
	case l.starting && a.missingData:
		a.debouncer = debouncer{} // waiting for the first data is no fault to remember
	default:
		a.rest(a.rule, l.dt)
	}
	a.restedAt = l.step
}

// keep leaves an alarm as it stands for this step, since its cause is out of sight.
func (l *activeAlarms) keep(a *alarmState) { a.step = l.step }

// latchedAs reports whether an alarm about the whole rack has latched.
func (l *activeAlarms) latchedAs(code rack.Code) bool {
	a := l.byKey[alarmKey{code: code}]
	return a != nil && a.latched != 0
}

func (l *activeAlarms) announceRaised() {
	for _, a := range l.all {
		l.showAttention(a)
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
	return listed.count < maxListed || a.alarm.Level > listed.worst || a.alarm.First
}

func (v *verdict) include(a *alarmState) {
	v.latch = max(v.latch, a.latched)
	for _, d := range directions {
		v.barsRecovery[d] = v.barsRecovery[d] || a.barsRecovery(a.latched, d)
		v.overdriven[d] = v.overdriven[d] || a.latched != 0 && a.mendedBy != [2]bool{} && !a.mendedBy[d]
	}
	if v.doubt == nil && a.castsDoubt && a.tripPending() {
		v.doubt = a
	}
	awaitsRecovery := a.recoverable() && a.latched != 0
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
		if a.standing == 0 && !a.tripPending() && a.missingData {
			a.debouncer = debouncer{}
		}
		if a.standing != 0 {
			a.describe(l.now)
		}
		if a.standing >= rack.Trip {
			a.latched = a.standing
		}
	}
	l.revision++
}

// list returns the alarms that have been announced, the most serious first, and within a level the first cause.
func (l *activeAlarms) list() []rack.Alarm {
	var alarms []rack.Alarm
	for _, a := range l.all {
		if a.announced.Level != 0 {
			alarms = append(alarms, a.alarm)
		}
	}
	slices.SortStableFunc(alarms, func(a, b rack.Alarm) int {
		return cmp.Or(cmp.Compare(b.Level, a.Level), firstAhead(&a, &b), cmp.Compare(a.Raised, b.Raised))
	})
	return alarms
}
