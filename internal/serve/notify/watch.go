package notify

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"net/url"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
)

// tripRepeats is how often one trip is sent within Settings.Repeat.
const tripRepeats = 3

// sent is what has been said of one kind of alarm of a rack.
type sent struct {
	// Count notices were made from Since on.
	Since time.Time `json:"since"`
	Count int       `json:"count"`
	// Standing is set if the alarm has stood since its last notice.
	Standing bool `json:"standing"`
}

// kindOf leaves the place out, so that a fault which spreads from cell to cell is one alarm.
func kindOf(a rack.Alarm) string { return fmt.Sprintf("%s/%s/%s", a.Code, a.Level, a.Name) }

// watch decides which of one rack's alarms are news.
type watch struct {
	rack     rack.Handle
	settings *Settings
	// sent is by kindOf.
	sent map[string]*sent
	// gathered are new alarms that wait for those which follow, since the first was raised at gatheredAt.
	gathered   []rack.Alarm
	gatheredAt time.Time
}

// see takes an alarm that stands, or has just stood.
func (w *watch) see(now time.Time, a rack.Alarm) {
	kind := kindOf(a)
	isGathered := slices.ContainsFunc(w.gathered, func(other rack.Alarm) bool { return kindOf(other) == kind })
	if isGathered || a.ShelvedUntil != 0 || !w.isNews(now, a) {
		return
	}
	if len(w.gathered) == 0 {
		w.gatheredAt = now
	}
	w.gathered = append(w.gathered, a)
}

func (w *watch) isNews(now time.Time, a rack.Alarm) bool {
	before := w.sent[kindOf(a)]
	switch {
	case before == nil:
		return true
	case before.Standing:
		return false
	}
	return w.isOld(now, before) || a.Level >= rack.Trip && before.Count < tripRepeats
}

// isOld is also true if the clock has been set back by as much.
func (w *watch) isOld(now time.Time, s *sent) bool {
	return now.Sub(s.Since).Abs() >= w.settings.Repeat
}

// follow takes a rack's present alarms, and reports whether what has to be stored has changed.
func (w *watch) follow(now time.Time, s *rack.Snapshot) (changed bool) {
	standing := map[string]bool{}
	for _, a := range s.Alarms {
		standing[kindOf(a)] = true
		w.see(now, a)
	}
	if part.Stopped(s) || s.State == rack.Starting {
		return false // alarms that are not listed may stand all the same
	}
	for kind, before := range w.sent {
		switch {
		case standing[kind]:
		case before.Standing:
			before.Standing, changed = false, true
		case w.isOld(now, before):
			delete(w.sent, kind)
			changed = true
		}
	}
	return changed
}

func (w *watch) isDue(now time.Time) bool {
	return len(w.gathered) > 0 && now.Sub(w.gatheredAt) >= w.settings.Gather
}

func (w *watch) noteSent(now time.Time, a rack.Alarm) *sent {
	s := w.sent[kindOf(a)]
	if s == nil || w.isOld(now, s) {
		s = &sent{Since: now}
		w.sent[kindOf(a)] = s
	}
	s.Count++
	return s
}

// take turns the gathered alarms into a notice. The snapshot has the latest word on the first cause.
func (w *watch) take(now time.Time, s *rack.Snapshot, dashboard string) notice {
	alarms := w.gathered
	w.gathered = nil
	for _, a := range alarms {
		w.noteSent(now, a).Standing = true
	}
	slices.SortStableFunc(alarms, func(a, b rack.Alarm) int { return cmp.Compare(b.Level, a.Level) })
	wallOf := func(a rack.Alarm) time.Time { return s.Wall.Add(a.Raised.Sub(s.At)).UTC().Truncate(time.Millisecond) }
	lead := alarms[0]
	n := notice{
		ID: rand.Text(), Time: wallOf(lead), Rack: s.Name, State: s.State, Level: lead.Level,
		Link: dashboard + "/#/rack/" + url.PathEscape(s.Name),
	}
	if n.Level >= rack.Trip {
		// The rack may have been reset meanwhile, and then only the gathered alarms know.
		known := slices.Concat(s.Alarms, alarms)
		if i := slices.IndexFunc(known, func(a rack.Alarm) bool { return a.First }); i >= 0 {
			lead = known[i]
		}
		n.Link += fmt.Sprint("/trip?at=", wallOf(lead).UnixMilli())
	}
	n.Cause = newCause(lead)
	for _, a := range alarms {
		if kindOf(a) != kindOf(lead) {
			n.Others = append(n.Others, newCause(a))
		}
	}
	return n
}
