package controller_test

import (
	"errors"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/store/state"
	"github.com/rackbms/rackbms/internal/support/clock"
)

func TestAReplacementIsJournalledAndOutlastsACrash(t *testing.T) {
	dir := t.TempDir()
	begin := func(text string, observe func(*rack.Snapshot)) (*clock.Loop, *controller.Rack, func()) {
		loop, folder := clock.NewVirtual(), state.Open(dir, "rack1")
		r := control(t, bench(t, loop, "bmus = 2\ncells = [6]\n"+text), controller.Options{Store: folder, OnSnapshot: observe})
		return loop, r, func() {
			loop.Close()
			if err := folder.Close(t.Context()); err != nil {
				t.Fatal(err)
			}
		}
	}
	learnt := func(r *controller.Rack, when string, want [2]bool) {
		t.Helper()
		for k, c := range r.Snapshot().Condition.Cells {
			if c.Resistance.Valid != want[k/6] {
				t.Fatalf("%s, cell %d has the resistance %v", when, k+1, c.Resistance)
			}
		}
	}
	var events []rack.Event
	loop, r, crash := begin(`event = [{at = "20s", kind = "load", amps = -130}, {at = "50s", kind = "load", amps = 130},
		{at = "70s", kind = "load", amps = -130}, {at = "90s", kind = "load", amps = 130}, {at = "110s", kind = "load", amps = 0}]`,
		func(s *rack.Snapshot) { events = append(events, s.Events...) })
	loop.RunFor(130 * time.Second)
	learnt(r, "at first", [2]bool{true, true})
	events = nil
	if _, refused := errors.AsType[*rack.RefusedError](r.DoReplace(3, "test")); !refused {
		t.Error("BMU 3 of 2 is not refused")
	}
	if err := r.DoReplace(2, "test"); err != nil {
		t.Fatal(err)
	}
	if len(events) != 2 || events[0].Refusal == "" || events[1].Alarm.Detail != "BMU 2: the health of cells 7 to 12 starts afresh" {
		t.Errorf("the events are %+v", events)
	}
	learnt(r, "after the replacement", [2]bool{true, false})
	crash()

	loop, r, crash = begin("", nil)
	defer crash()
	loop.RunFor(2 * time.Second)
	learnt(r, "after the crash", [2]bool{true, false})
}
