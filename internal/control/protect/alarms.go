package protect

import (
	"cmp"
	"math"
	"slices"

	"github.com/rackbms/rackbms/internal/rack"
)

// crowd is how many alarms of one crowded code are shown. The others act all the same.
const crowd = 16

// jitter is how early a step may be and still end a delay.
const jitter = Period / 10

// key tells alarms apart. An alarm about the whole rack has no place in it, even if it names one.
type key struct {
	code  rack.Code
	place rack.Place
}

// watch follows one cause from its first sighting until it has gone and been acknowledged.
type watch struct {
	key    key
	traits traits
	// The last sighting, with its step and its rule.
	last sighting
	step uint64
	rule *rule
	// since[l] is when the value went beyond level l's threshold, or rack.Never.
	since   [levels]rack.Instant
	reached [levels]bool
	// standing is the level that the cause justifies now, and latched the highest trip or lockout since a reset.
	standing, latched rack.Level
	worst             int64
	alarm             rack.Alarm
	// announced is the alarm as its AlarmRaised event had it. Its level is 0 while it is not shown.
	announced rack.Alarm
}

// unseen is milder than any value.
const unseen = math.MinInt64

var notBeyond = [levels]rack.Instant{rack.Never, rack.Never, rack.Never, rack.Never, rack.Never}

// sighting is one step's evidence for an alarm.
type sighting struct {
	value int64
	place rack.Place
	// roams is set if the place may change while the alarm stays the same.
	roams  bool
	detail string
	// limit is set if the value is an excess over it. The alarm then shows the total against the limit.
	limit rack.Maybe[int64]
}

// book holds the alarms. Each step sights the causes that are there, and settle deals with the rest.
type book struct {
	now     rack.Instant
	step    uint64
	watches []*watch
	index   map[key]*watch
	spare   []*watch
	crowds  map[rack.Code]crowding
	events  []rack.Event
	// lenient is set while missing data neither trips nor latches.
	lenient bool
	// revision counts the changes to what has to be saved.
	revision uint64
	verdict
}

type crowding struct {
	shown int
	worst rack.Level
}

// verdict is what the alarms add up to.
type verdict struct {
	latch rack.Level
	// barsRecovery is set if something has latched that charging does not mend.
	barsRecovery bool
	// looming is set if a trip's delay is running.
	looming bool
	// derates holds an alarm that derates each direction, or nil.
	derates [2]*watch
}

func (b *book) begin(now rack.Instant, lenient bool) {
	b.now, b.lenient = now, lenient
	b.step++
}

func (b *book) open(k key) *watch {
	var w *watch
	if last := len(b.spare) - 1; last >= 0 {
		w, b.spare = b.spare[last], b.spare[:last]
	} else {
		w = new(watch)
	}
	*w = watch{key: k, since: notBeyond}
	b.index[k], b.watches = w, append(b.watches, w)
	return w
}

// sight weighs evidence against a rule. Only the first for each alarm counts in a step.
func (b *book) sight(r *rule, s sighting) {
	if s.value < r.floor {
		return
	}
	k := key{r.code, s.place}
	if s.roams {
		k.place = rack.Place{}
	}
	w := b.index[k]
	switch {
	case w == nil && !r.exceeded(s.value):
		return
	case w == nil:
		w = b.open(k)
	case w.step == b.step:
		return
	}
	w.last, w.step, w.rule, w.traits = s, b.step, r, r.traits
	w.weigh(r, s.value, b.now)
	if b.lenient && r.is(missing) {
		w.standing = min(w.standing, rack.Notify)
	}
	if w.standing != 0 && w.standing >= w.latched {
		w.describe(b.now)
	}
	if w.standing >= rack.Trip && w.standing > w.latched {
		w.latched = w.standing
		b.revision++
	}
}

func (r *rule) exceeded(value int64) bool {
	for _, s := range r.stages[rack.Notify:] {
		if s.on && value >= s.at {
			return true
		}
	}
	return false
}

func (w *watch) weigh(r *rule, value int64, now rack.Instant) {
	w.standing = 0
	for level := rack.Notify; level < levels; level++ {
		s := &r.stages[level]
		if beyond := value >= s.at || w.reached[level] && value > s.at-r.hysteresis; !s.on || !beyond {
			w.since[level], w.reached[level] = rack.Never, false
			continue
		}
		w.since[level] = min(w.since[level], now)
		if w.reached[level] || now.Sub(w.since[level]) >= s.delay-jitter {
			w.reached[level], w.standing = true, level
		}
	}
}

// describe brings the alarm's figures up to date. A trip keeps the worst that was seen.
func (w *watch) describe(now rack.Instant) {
	a, r, s := &w.alarm, w.rule, &w.last
	switch {
	case a.Level != w.standing:
		a.Level, a.Raised = w.standing, now
	case w.standing >= rack.Trip && s.value < w.worst:
		return
	}
	w.worst = s.value
	a.Code, a.Place, a.Unit, a.Detail = r.code, s.place, r.unit, cmp.Or(s.detail, r.detail)
	if r.unit == "" {
		return
	}
	threshold := r.stages[w.standing].at
	if s.limit.Valid {
		threshold = s.limit.Value
	}
	a.Value, a.Threshold = r.inUnit(s.value+s.limit.Value), r.inUnit(threshold)
}

func (r *rule) inUnit(value int64) float64 {
	if value == 0 {
		return 0 // never -0
	}
	return float64(value) / r.perUnit
}

// settle ends the causes that were not sighted, announces the changes, and reaches the verdict.
func (b *book) settle() {
	b.verdict = verdict{}
	if len(b.watches) == 0 {
		return
	}
	clear(b.crowds)
	kept := b.watches[:0]
	for _, w := range b.watches {
		if w.step != b.step {
			w.since, w.reached, w.standing = notBeyond, [levels]bool{}, 0
		}
		w.alarm.Level, w.alarm.Latched = max(w.standing, w.latched), w.latched > w.standing
		if w.announced.Level != 0 && w.announced.Level != w.alarm.Level {
			b.events = append(b.events, rack.Event{Kind: rack.AlarmCleared, At: b.now, Alarm: w.announced})
			w.announced.Level = 0
		}
		if w.alarm.Level == 0 && w.since == notBeyond {
			delete(b.index, w.key)
			b.spare = append(b.spare, w)
			continue
		}
		kept = append(kept, w)
		b.count(w)
		b.add(w)
	}
	b.watches = kept
	for _, w := range b.watches {
		if w.announced.Level != w.alarm.Level && b.hasRoom(w) {
			w.announced = w.alarm
			b.count(w)
			b.events = append(b.events, rack.Event{Kind: rack.AlarmRaised, At: b.now, Alarm: w.alarm})
		}
	}
}

func (b *book) count(w *watch) {
	if w.traits&crowded != 0 && w.announced.Level != 0 {
		c := b.crowds[w.key.code]
		b.crowds[w.key.code] = crowding{c.shown + 1, max(c.worst, w.announced.Level)}
	}
}

func (b *book) hasRoom(w *watch) bool {
	c := b.crowds[w.key.code]
	return c.shown < crowd || w.alarm.Level > c.worst
}

func (v *verdict) add(w *watch) {
	v.latch = max(v.latch, w.latched)
	mendable := w.traits&recoverable != 0
	if w.latched == rack.Lockout || w.latched == rack.Trip && !mendable {
		v.barsRecovery = true
	}
	if w.since[rack.Lockout] != rack.Never || w.since[rack.Trip] != rack.Never && (!mendable || w.latched == 0) {
		v.looming = true
	}
	for direction, spared := range [...]traits{charge: sparesCharge, discharge: sparesDischarge} {
		if w.reached[rack.Derate] && w.standing >= rack.Derate && w.traits&spared == 0 && v.derates[direction] == nil {
			v.derates[direction] = w
		}
	}
}

// find returns the first watch that matches, or nil.
func (b *book) find(matches func(*watch) bool) *watch {
	if i := slices.IndexFunc(b.watches, matches); i >= 0 {
		return b.watches[i]
	}
	return nil
}

// release lowers the latches that match to what their causes still justify.
func (b *book) release(matches func(*watch) bool) {
	for _, w := range b.watches {
		if w.latched != 0 && matches(w) {
			w.latched = 0
			if w.standing != 0 {
				w.describe(b.now)
			}
			if w.standing >= rack.Trip {
				w.latched = w.standing
			}
		}
	}
	b.revision++
}

func (b *book) shown() []rack.Alarm {
	var alarms []rack.Alarm
	for _, w := range b.watches {
		if w.announced.Level != 0 {
			alarms = append(alarms, w.alarm)
		}
	}
	slices.SortStableFunc(alarms, func(a, b rack.Alarm) int {
		return cmp.Or(cmp.Compare(b.Level, a.Level), cmp.Compare(a.Raised, b.Raised))
	})
	return alarms
}
