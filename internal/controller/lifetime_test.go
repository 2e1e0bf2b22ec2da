package controller_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/store/state"
	"github.com/rackbms/rackbms/internal/support/clock"
)

func TestTheLifeRecordOutlastsAKill(t *testing.T) {
	dir := t.TempDir()
	loop, folder := clock.NewVirtual(), state.Open(dir, "rack1")
	b := bench(t, loop, "bmus = 1\nevent = [{at = \"30s\", kind = \"load\", amps = -120}]")
	control(t, b, controller.Options{Store: folder})
	loop.RunFor(150 * time.Second)
	loop.Close()
	if err := folder.Close(t.Context()); err != nil {
		t.Fatal(err)
	}
	// By the last save, at 120 s, 120 A had flowed for 90 s from 52 cells near 3.25 V.
	life := session(t, dir, "", 3*time.Second).Lifetime
	drawn, energy := rack.In(life.ChargeOut.Value, rack.AmpereHour), rack.In(life.EnergyOut.Value, rack.WattHour)
	if drawn < 2.9 || drawn > 3.05 || energy < 480 || energy > 520 || life.DeepDischarges != rack.Some(0) {
		t.Errorf("the record is %+v", life)
	}
}

func TestAnUnusableLifeRecordIsNeverWrittenOver(t *testing.T) {
	for _, c := range []struct {
		text, keptAs string
		continues    bool
	}{
		{`{"vers`, "lifetime-damaged-*.json", true},
		{`{"version": 99}`, controller.LifetimeFile, false},
	} {
		dir := t.TempDir()
		folder := filepath.Join(dir, "state", "rack1")
		session(t, dir, "", time.Second)
		if err := os.WriteFile(filepath.Join(folder, controller.LifetimeFile), []byte(c.text), 0o600); err != nil {
			t.Fatal(err)
		}
		s := session(t, dir, "", 5*time.Second)
		kept, _ := filepath.Glob(filepath.Join(folder, c.keptAs))
		if s.State != rack.Connected || (s.Lifetime != nil) != c.continues || len(kept) != 1 {
			t.Fatalf("with %s the rack is %s, its record %+v, and %v are kept", c.text, s.State, s.Lifetime, kept)
		}
		if data, err := os.ReadFile(kept[0]); err != nil || string(data) != c.text {
			t.Errorf("%s holds %s: %v", kept[0], data, err)
		}
	}
}
