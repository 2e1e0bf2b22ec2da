package cli

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/servetest"
)

// attendedRack notes the requests about its alarms.
type attendedRack struct {
	*servetest.Rack
	requests chan rack.AlarmRequest
}

func (r attendedRack) Attend(_ context.Context, request rack.AlarmRequest, _ string) error {
	r.requests <- request
	return nil
}

func TestCtlAcknowledgesAndShelves(t *testing.T) {
	north := attendedRack{servetest.NewRack("north"), make(chan rack.AlarmRequest, 16)}
	north.Change(func(s *rack.Snapshot) {
		s.Alarms = []rack.Alarm{{Code: rack.CellOvervoltage, Level: rack.Trip, Place: rack.Place{Cell: 7}, First: true}}
	})
	_, dir := serveCtlRacks(t, north)
	ctl := func(status int, want string, args ...string) {
		t.Helper()
		expectCtl(t, status, want, append(args, "--data", dir)...)
	}
	ctl(0, "north: the first cause is cell-overvoltage at cell 7. Stop charging.", "status")
	ctl(0, "north: acknowledge accepted", "acknowledge")
	ctl(0, "shelve accepted", "shelve", "--code", "sensor-masked", "--sensor", "5", "--for", "8h", "--comment", "a&b=<c>")
	ctl(2, "say which notice and for how long", "shelve", "--code", "sensor-masked")
	ctl(2, "only shelve takes --for", "acknowledge", "--for", "1h")
	ctl(2, "go with acknowledge", "reset", "--code", "open-wire")
	ctl(2, "takes no --wait", "acknowledge", "--wait", "1s")
	ctl(1, `"hot" is not an alarm code`, "acknowledge", "--code", "hot")
	ctl(1, "one line of text", "acknowledge", "--comment", "a\nb")
	ctl(1, "", "acknowledge", "--comment", strings.Repeat("a", 201))
	want := []rack.AlarmRequest{
		{Command: rack.Acknowledge},
		{Command: rack.Shelve, Code: rack.SensorMasked, Place: rack.Place{Sensor: 5}, For: 8 * time.Hour, Comment: "a&b=<c>"},
	}
	var got []rack.AlarmRequest
	for len(north.requests) > 0 {
		got = append(got, <-north.requests)
	}
	if !slices.Equal(got, want) {
		t.Errorf("the rack received %+v", got)
	}
}
