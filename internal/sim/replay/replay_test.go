package replay

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/analysis/logfile"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/battery"
)

func TestPackFollowsTheFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "pack.csv")
	if _, err := Open(path, logfile.Options{}); err == nil {
		t.Error("a missing file opens")
	}
	const text = "time_s;current_a;cell001_mv;cell002_mv;temp01_c\n100;0;3300;3310;21,5\n115;12,5;3320;3330;22\n"
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	rows, err := Open(path, logfile.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer rows.Close()
	topology := rack.Topology{BMUs: 1, DeviceCells: []int{3}, DeviceSensors: 1}
	pack, err := battery.NewReplay(battery.ReplayConfig{Topology: topology, Rows: rows})
	if err != nil {
		t.Fatal(err)
	}
	pack.Advance(rack.Instant(15 * time.Second))
	want := []rack.Voltage{3320 * rack.Millivolt, 3330 * rack.Millivolt, 3320 * rack.Millivolt}
	if !slices.Equal(pack.Voltages(), want) || pack.Current() != 12500*rack.Milliampere ||
		pack.Temperatures()[0] != 22*rack.Degree {
		t.Errorf("the pack shows %v, %v and %v", pack.Voltages(), pack.Current(), pack.Temperatures())
	}
}
