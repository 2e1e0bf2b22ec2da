package protect_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
)

var shelvedAt = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

func (r *rig) degrade(bmu rack.BMU) rack.Alarm {
	r.readings.Faults.Raise(rack.LinkDegraded, rack.Place{BMU: bmu}, "")
	return r.raises(rack.LinkDegraded, rack.Notify, sec)
}

func (r *rig) shelve(d time.Duration) {
	if err := r.attend(rack.AlarmRequest{Command: rack.Shelve, Code: rack.LinkDegraded, For: d}); err != nil {
		r.t.Fatalf("shelving: %v", err)
	}
}

func TestAShelvedNoticeKeepsTheTimeItHasLeftOverARestart(t *testing.T) {
	for name, c := range map[string]struct{ down, longest, left time.Duration }{
		"after ten minutes":          {10 * time.Minute, 8 * time.Hour, 110 * time.Minute},
		"after its time":             {3 * time.Hour, 8 * time.Hour, 0},
		"with a clock that is back":  {-time.Hour, 8 * time.Hour, 2 * time.Hour},
		"with a shorter longest one": {0, time.Hour, time.Hour},
	} {
		r := connected(t)
		r.degrade(1)
		r.shelve(2 * time.Hour)
		shelf := r.Shelf(r.now, shelvedAt)
		r.settings.Alarms.LongestShelving = c.longest
		r.restart()
		want(t, name+": the outcome", r.RestoreShelf(shelf, r.now, shelvedAt.Add(c.down)), nil)
		var until rack.Instant
		if c.left > 0 {
			until = r.now.Add(c.left)
		}
		want(t, name, r.degrade(1).ShelvedUntil, until)
	}
	want(t, "a refusal of another version", connected(t).RestoreShelf(protect.Shelf{Version: 2}, 0, shelvedAt) != nil, true)
}

func TestTheShelfIsStoredAtEachChangeAndHoldsNothingThatHasRunOut(t *testing.T) {
	r := connected(t)
	stores := func(what string, do func()) {
		before := r.ShelfRevision()
		do()
		want(t, "a new revision after "+what, r.ShelfRevision() > before, true)
	}
	r.degrade(1)
	stores("shelving", func() { r.shelve(2 * sec) })
	stores("unshelving", func() { want(t, "the outcome", r.attend(rack.AlarmRequest{Command: rack.Unshelve}), nil) })
	r.shelve(2 * sec)
	stores("its time", func() { r.run(3 * sec) })

	r.shelve(2 * sec)
	r.readings.Faults.ClearAll(rack.LinkDegraded)
	r.run(3 * sec)
	for _, bmu := range []rack.BMU{5, 4, 3, 2} {
		r.degrade(bmu)
	}
	r.run(sec)
	r.shelve(time.Hour)
	var boards []rack.BMU
	for _, n := range r.Shelf(r.now, shelvedAt).Notices {
		boards = append(boards, n.BMU)
	}
	want(t, "the boards on the shelf", fmt.Sprintf("%d", boards), "[2 3 4 5]")
}
