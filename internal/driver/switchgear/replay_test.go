package switchgear

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/driver/port/record"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/plant"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// control precharges until the voltages meet, connects, and logs all that it sees.
func control(loop *clock.Loop, sensor, module port.Opener) *[]string {
	r, log, wanted := newReadings(), new([]string), precharging
	startSensor(loop, sensor, r)
	c := Start(loop, module, DefaultSettings(), r)
	loop.Every(50*ms, func(rack.Instant) {
		if r.Contacts.Value.Plus {
			wanted = closed
		} else if r.Bus.Value > r.Pack.Value/100*95 {
			wanted = joining
		}
		c.Drive(wanted)
		*log = append(*log, fmt.Sprint(r.Current, r.Pack, r.Bus, r.Contacts, r.Faults.All()))
	})
	return log
}

func replay(t *testing.T, path string) ([]string, record.Result) {
	f, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	reader, err := record.NewReader(f)
	if err != nil {
		t.Fatal(err)
	}
	loop := clock.NewVirtual()
	defer loop.Close()
	player := record.NewPlayer(loop, reader)
	log := control(loop, player.Opener("sensor"), player.Opener("contactors"))
	result, err := player.Run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return *log, result
}

func TestARecordingOfFaultsReplaysToTheSameReadings(t *testing.T) {
	path := filepath.Join(t.TempDir(), "fault.rec")
	recorder, err := record.Create(path)
	if err != nil {
		t.Fatal(err)
	}
	loop := clock.NewVirtual()
	p := plant.New(loop, plant.Config{Pack: newPack()})
	p.SetLoad(90*rack.Ampere, false)
	p.SensorLine().SetNoise(1e-3)
	want := control(loop,
		recorder.Wrap(loop, record.Port{Name: "sensor", Kind: record.CAN}, p.SensorLine().Opener(0)),
		recorder.Wrap(loop, record.Port{Name: "contactors", Kind: record.Modbus}, p.ModuleLine().Opener(0)))
	freeze := func(on bool) { p.Sensor().Frozen = on }
	for _, set := range []func(bool){freeze, p.SensorLine().SetLost, p.SetModuleLost, p.ModuleLine().SetLost} {
		for _, on := range []bool{true, false} {
			loop.RunFor(3007 * ms)
			set(on)
		}
	}
	loop.RunFor(3 * time.Second)
	loop.Close()
	if err := recorder.Close(); err != nil {
		t.Fatal(err)
	}
	for _, words := range []string{" 90 A ", "repeats", "unplugged", "does not answer"} {
		if !slices.ContainsFunc(*want, func(s string) bool { return strings.Contains(s, words) }) {
			t.Errorf("the recorded run never showed %q", words)
		}
	}
	got, result := replay(t, path)
	if result.Differences > 0 || len(got) != len(*want) {
		t.Fatalf("%d steps for %d, with %+v", len(got), len(*want), result)
	}
	for i := range got {
		if got[i] != (*want)[i] {
			t.Fatalf("step %d\n got %s\nwant %s", i, got[i], (*want)[i])
		}
	}
}
