package notify

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// messagesOver looks at a rack once a second of virtual time, and returns what a target that takes everything gets.
func messagesOver(span time.Duration, alarmsAt func(second int) []rack.Alarm) (messages []message) {
	settings, start := DefaultSettings(), time.Unix(1e9, 0)
	w, q := watch{settings: &settings, sent: map[string]*sent{}}, queue{}
	for second := range int(span.Seconds()) {
		now := start.Add(time.Duration(second) * time.Second)
		s := &rack.Snapshot{Name: "north", Wall: now, State: rack.Connected, Alarms: alarmsAt(second)}
		w.follow(now, s)
		if w.isDue(now) {
			q.add(w.take(now, s, ""))
		}
		if q.isDue(now, settings.Interval) {
			m := newMessage("site", q.Notices, q.Omitted)
			q.remove(now, &m)
			messages = append(messages, m)
		}
	}
	return messages
}

func TestNothingFloods(t *testing.T) {
	when := func(stands bool, alarms ...rack.Alarm) []rack.Alarm {
		if stands {
			return alarms
		}
		return nil
	}
	warm, trip := rack.Alarm{Code: rack.Overtemperature, Level: rack.Notify}, rack.Alarm{Code: rack.Overcurrent, Level: rack.Trip}
	shelved := warm
	shelved.ShelvedUntil = 1
	for name, c := range map[string]struct {
		span   time.Duration
		alarms func(second int) []rack.Alarm
		want   int
	}{
		"a notice that stands":   {3 * time.Hour, func(int) []rack.Alarm { return when(true, warm) }, 1},
		"a shelved notice":       {time.Hour, func(int) []rack.Alarm { return when(true, shelved) }, 0},
		"a notice that chatters": {3 * time.Hour, func(s int) []rack.Alarm { return when(s%10 < 5, warm) }, 3},
		"a trip reset at once":   {time.Hour, func(s int) []rack.Alarm { return when(s%100 < 10, trip) }, 3},
		"a fourth trip that stands is sent in the end": {
			2 * time.Hour, func(s int) []rack.Alarm { return when(s%100 < 10 || s > 300, trip) }, 4,
		},
		"a trip with what follows": {time.Hour, func(s int) []rack.Alarm { return append(when(s > 1, warm), trip) }, 1},
		"a trip does not wait behind a notice": {
			20 * time.Second, func(s int) []rack.Alarm { return append(when(s > 10, trip), warm) }, 2,
		},
		"a new alarm each second": {10 * time.Minute, func(s int) []rack.Alarm {
			return when(true, rack.Alarm{Code: rack.InputActive, Level: rack.Trip, Name: fmt.Sprint(s)})
		}, 10},
	} {
		if got := messagesOver(c.span, c.alarms); len(got) != c.want {
			t.Errorf("%s gives %d messages, want %d", name, len(got), c.want)
		}
	}
}

func TestAFullQueueKeepsTheTrips(t *testing.T) {
	var q queue
	q.add(notice{Rack: "north", Level: rack.Trip})
	for range 1000 {
		q.add(notice{Rack: "south", Level: rack.Notify})
	}
	if m := newMessage("site", q.Notices, q.Omitted); len(m.Notices) != maxQueued || m.Subject != "[site] north trip:  (and 1000 more)" {
		t.Errorf("%d notices under %q", len(m.Notices), m.Subject)
	}
}

func TestTheStoredOutbox(t *testing.T) {
	const version1 = `{"version":1,"sent":{"north":{"overcurrent/trip/":{"since":"2026-01-02T03:04:05Z","count":1,"standing":true}}},
		"queues":{"webhook 1":{"notices":[{"id":"A","rack":"north","level":"trip","cause":{"code":"overcurrent"}}],"sent_level":"off"}}}`
	box, err := readOutbox([]byte(version1), nil)
	if err != nil || !box.Sent["north"]["overcurrent/trip/"].Standing || box.Queues["webhook 1"].Notices[0].Level != rack.Trip {
		t.Errorf("version 1 reads as %+v, %v", box, err)
	}
	for _, text := range []string{"", version1[:100], strings.Replace(version1, ":1,", ":2,", 1)} {
		if box, err := readOutbox([]byte(text), nil); err == nil || len(box.Sent) > 0 {
			t.Errorf("%q reads as %+v", text, box)
		}
	}
}
