package protect

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/rackbms/rackbms/internal/rack"
)

// namedInJournal is how many alarms one entry of the journal names.
const namedInJournal = 8

// Attend acknowledges, shelves or unshelves alarms, or returns a *rack.RefusedError. Either way it makes
// a Commanded event. It touches no level, delay, latch or limit.
func (p *Protector) Attend(now rack.Instant, r rack.AlarmRequest, source string) error {
	p.alarms.now = now
	chosen, refusal := p.choose(&r)
	for _, a := range chosen {
		p.alarms.attend(a, &r)
	}
	p.alarms.events = append(p.alarms.events, rack.Event{
		Kind: rack.Commanded, At: now, State: p.state, Command: r.Command, Source: source, Refusal: refusal,
		Detail: describeRequest(&r, chosen),
	})
	if refusal != "" {
		return &rack.RefusedError{Command: r.Command, Reason: refusal}
	}
	return nil
}

// choose returns the alarms that a request acts on, or why it is refused.
func (p *Protector) choose(r *rack.AlarmRequest) (chosen []*alarmState, refusal string) {
	for _, a := range p.alarms.all {
		if a.announced.Level != 0 && r.Selects(&a.alarm) {
			chosen = append(chosen, a)
		}
	}
	if len(chosen) == 0 {
		return nil, "the rack has no such alarm"
	}
	switch longest := p.settings.Alarms.LongestShelving; r.Command {
	case rack.Acknowledge:
		return chosen, ""
	case rack.Shelve:
		if r.For <= 0 || r.For > longest {
			return nil, fmt.Sprintf("give a time above zero and up to %v, which is alarms.longest_shelving", longest)
		}
		chosen = slices.DeleteFunc(chosen, func(a *alarmState) bool { return !a.isNotice() })
		refusal = "only a notice can be shelved, and not what derates, has tripped or is about to; acknowledge it instead"
	case rack.Unshelve:
		chosen = slices.DeleteFunc(chosen, func(a *alarmState) bool { return a.alarm.ShelvedUntil == 0 })
		refusal = "no such alarm is shelved"
	default:
		return nil, "there is no such command"
	}
	if len(chosen) > 0 {
		refusal = ""
	}
	return chosen, refusal
}

func (a *alarmState) isNotice() bool {
	return a.alarm.Level <= rack.Notify && !a.tripPending() && !a.alarm.First
}

func (l *activeAlarms) attend(a *alarmState, r *rack.AlarmRequest) {
	switch r.Command {
	case rack.Acknowledge:
		if a.latched != 0 && !a.alarm.Acknowledged {
			l.revision++
		}
		a.acknowledgedAt = a.alarm.Level
	case rack.Shelve:
		maps.DeleteFunc(l.shelved, func(_ alarmKey, until rack.Instant) bool { return until <= l.now })
		l.shelved[a.key] = l.now.Add(r.For)
		l.shelfRevision++
	default:
		delete(l.shelved, a.key)
		l.shelfRevision++
	}
	l.showAttention(a)
}

// showAttention brings an alarm's marks up to date. An acknowledgement ends when the alarm goes or gets
// worse. A shelving outlasts the alarm's coming and going, and ends when it is more than a notice.
func (l *activeAlarms) showAttention(a *alarmState) {
	shown := &a.alarm
	if shown.Level > a.acknowledgedAt {
		a.acknowledgedAt = 0
	}
	a.acknowledgedAt = min(a.acknowledgedAt, shown.Level)
	shown.Acknowledged = a.acknowledgedAt != 0
	shown.ShelvedUntil = l.shelved[a.key]
	if shown.ShelvedUntil != 0 && (shown.ShelvedUntil <= l.now || !a.isNotice()) {
		delete(l.shelved, a.key)
		l.shelfRevision++
		shown.ShelvedUntil = 0
	}
}

// describeRequest returns the journal's text, such as "link-degraded at BMU 3, for 8h0m0s: antenna ordered".
func describeRequest(r *rack.AlarmRequest, chosen []*alarmState) string {
	var parts []string
	for _, a := range chosen[:min(len(chosen), namedInJournal)] {
		what := rack.Alarm{Code: a.alarm.Code, Place: a.alarm.Place}.String()
		parts = append(parts, strings.TrimSpace(what+" "+a.alarm.Name))
	}
	if more := len(chosen) - len(parts); more > 0 {
		parts = append(parts, fmt.Sprintf("%d more", more))
	}
	text := cmp.Or(strings.Join(parts, "; "), string(r.Code), "any alarm")
	if r.Command == rack.Shelve {
		text += fmt.Sprintf(", for %v", r.For)
	}
	if r.Comment != "" {
		text += ": " + r.Comment
	}
	return text
}
