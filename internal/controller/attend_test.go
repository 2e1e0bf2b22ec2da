package controller_test

import (
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/store/state"
	"github.com/rackbms/rackbms/internal/support/clock"
)

func TestShelvingOutlastsARestartForTheTimeThatIsLeft(t *testing.T) {
	const masked = "masked_sensors = [3]"
	dir := t.TempDir()
	attend := func(command rack.Command) (wall time.Time) {
		folder := state.Open(dir, "rack1")
		_, r, _ := running(t, masked, controller.Options{Store: folder})
		eventually(t, r, connected)
		request := rack.AlarmRequest{Command: command, Code: rack.SensorMasked, For: 8 * time.Hour}
		if err := r.Attend(t.Context(), request, "test"); err != nil {
			t.Fatal(err)
		}
		if err := folder.Close(t.Context()); err != nil {
			t.Fatal(err)
		}
		return r.Snapshot().Wall
	}
	leftAt := func(wall time.Time) time.Duration {
		loop := clock.NewVirtual()
		defer loop.Close()
		loop.StepWall(wall.Sub(clock.Epoch))
		r := control(t, bench(t, loop, "bmus = 1\n"+masked), controller.Options{Store: state.Open(dir, "rack1")})
		loop.RunFor(3 * time.Second)
		alarms := r.Snapshot().Alarms
		if len(alarms) != 1 {
			t.Fatalf("the alarms are %v", alarms)
		}
		return time.Duration(alarms[0].ShelvedUntil).Round(time.Hour)
	}
	shelved := attend(rack.Shelve)
	for after, want := range map[time.Duration]time.Duration{
		3 * time.Hour: 5 * time.Hour, 9 * time.Hour: 0, -999 * time.Hour: 8 * time.Hour,
	} {
		if got := leftAt(shelved.Add(after)); got != want {
			t.Errorf("after %v it is shelved for %v, want %v", after, got, want)
		}
	}
	if got := leftAt(attend(rack.Unshelve)); got != 0 {
		t.Errorf("after unshelving it is shelved for %v", got)
	}
}
