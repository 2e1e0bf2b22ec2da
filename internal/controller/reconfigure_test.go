package controller_test

import (
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/driver/port/record"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// Each snapshot is held against that of a twin rack which is never reloaded.
func TestAHundredReloadsUnderLoadChangeNoSnapshot(t *testing.T) {
	run := func(reloads bool) (all []*rack.Snapshot) {
		loop := clock.NewVirtual()
		defer loop.Close()
		b := bench(t, loop, `bmus = 2
			event = [{kind = "load", amps = -100}, {at = "38s", kind = "cell-short", cell = 7, volts = 0.15, over = "4s"}]`)
		r := control(t, b, controller.Options{OnSnapshot: func(s *rack.Snapshot) { all = append(all, s) }})
		settings := b.Settings()
		for i := range 100 {
			loop.RunFor(430 * time.Millisecond)
			if reloads {
				settings.Alarms.CellOvervoltage.Notify.Delay = time.Duration(i) * time.Millisecond
				r.TakeThresholds(settings.Thresholds())
			}
		}
		return all
	}
	left, reloaded := run(false), run(true)
	underLoad := func(s *rack.Snapshot) bool { return s.State == rack.Connected && s.Current.Value < -90*rack.Ampere }
	if last := left[len(left)-1]; !slices.ContainsFunc(left, underLoad) || last.State != rack.LockedOut {
		t.Fatalf("the twin carried no load, or missed the collapse: it ends %s", last.State)
	}
	if !reflect.DeepEqual(left, reloaded) {
		t.Error("the snapshots differ")
	}
}

func TestNoticesFollowAReloadAndARecordingPlaysIt(t *testing.T) {
	var file buffer
	loop, recorder := clock.NewVirtual(), record.New(&file, "test")
	b := bench(t, loop, "bmus = 1")
	usual := b.Settings()
	r, err := b.Control(usual, controller.Options{Ports: b.Ports()}.Recording(loop, &usual, recorder))
	if err != nil {
		t.Fatal(err)
	}
	weak := usual
	weak.MaskedSensors, weak.Alarms.ZeroLimitCharge.On, weak.MaxCharge = []rack.Sensor{3}, false, 50*rack.Ampere
	loop.RunFor(5010 * time.Millisecond) // between two steps, as in real time
	for _, c := range []struct {
		settings controller.Settings
		alarms   int
	}{{weak, 2}, {usual, 0}, {weak, 2}} {
		r.TakeThresholds(c.settings.Thresholds())
		loop.RunFor(5 * time.Second)
		s := r.Snapshot()
		if len(s.Alarms) != c.alarms || s.State != rack.Connected || s.Sensors[2].Temperature.Valid != (c.alarms == 0) {
			t.Fatalf("it is %s with %v, and sensor 3 reads %v", s.State, s.Alarms, s.Sensors[2])
		}
	}
	live := r.Snapshot()
	loop.Close()
	if err := recorder.Close(); err != nil {
		t.Fatal(err)
	}
	reader, err := record.NewReader(&file)
	if err != nil {
		t.Fatal(err)
	}
	var played *rack.Snapshot
	beginning := controller.Beginning{Sensor: true, Contactors: true}
	_, err = controller.Play(t.Context(), reader, beginning, usual, func(s *rack.Snapshot) { played = s })
	if err != nil || played.Rating != live.Rating || !slices.Equal(played.Alarms, live.Alarms) {
		t.Errorf("%v: played %v and %v, live %v and %v", err, played.Rating, played.Alarms, live.Rating, live.Alarms)
	}
}
