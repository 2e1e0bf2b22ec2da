package soak_test

import (
	"flag"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/plant"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

var sweep = flag.Int("sweep", 2, "at how many other times and seeds each mended scenario is also run")

// Each file's opening comment gives the cause of a failure that a random run once found. A shift
// of timing can hide such a fault, so each is also run with its events a little earlier and later.
func TestMendedScenariosKeepTheInvariants(t *testing.T) {
	paths, _ := filepath.Glob(filepath.Join("testdata", "*.toml"))
	if len(paths) == 0 {
		t.Fatal("there are no scenarios")
	}
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".toml"), func(t *testing.T) {
			saved, err := scenario.Load(path)
			if err != nil {
				t.Fatal(err)
			}
			for n := range *sweep + 1 {
				s := varied(saved, n)
				if check(t, s, scenario.Hooks{ReuseCells: true}); t.Failed() {
					t.Fatalf("in variation %d:\n%s", n, s.TOML())
				}
			}
		})
	}
}

// varied returns a scenario itself for 0. Otherwise its faults come up to 300 ms earlier or later, under another seed.
func varied(saved *scenario.Scenario, n int) *scenario.Scenario {
	s := *saved
	s.Seed, s.Events = s.Seed+int64(n/2), slices.Clone(s.Events)
	by := time.Duration((300+n*37)%601-300) * time.Millisecond
	for i := range s.Events {
		if e := &s.Events[i]; e.At > 0 && e.Kind != "command" {
			shift := max(by, -e.At)
			e.At, e.Until.Value = e.At+shift, e.Until.Value+shift
		}
	}
	return &s
}

// This shows that the checker's excuse for a late load is needed, and is no wider than it has to be. A load pulls the
// DC link down by a tenth in 23 ms, and plus travels for 25 ms: so one that comes as the coil is driven cannot be
// stopped by any controller. One that the current sensor has had the time to show has to be.
func TestOnlyALateLoadClosesUnprecharged(t *testing.T) {
	const travel, sensorPeriod, transit = 25 * time.Millisecond, 20 * time.Millisecond, 10 * time.Millisecond
	closing := func(events ...string) (at time.Duration, unprecharged bool) {
		s := scenarioOf(t, onChain+"bmus = 2", events...)
		s.Duration = 2500 * time.Millisecond
		_, err := scenario.Simulate(t.Context(), s, scenario.Hooks{OnSwitch: func(moved plant.Switch) {
			if moved.Connects() {
				at, unprecharged = time.Duration(moved.At), moved.Unprecharged
			}
		}})
		if err != nil {
			t.Fatal(err)
		}
		return at, unprecharged
	}
	closes, _ := closing()
	for lead := travel; lead < 200*time.Millisecond; lead += 5 * time.Millisecond {
		_, unprecharged := closing(fmt.Sprintf(`{at = "%v", kind = "precharge-failing"}`, closes-lead))
		if lead == travel && !unprecharged || lead > travel+sensorPeriod+transit && unprecharged {
			t.Errorf("with a load %v before plus closes, it closes unprecharged: %v", lead, unprecharged)
		}
	}
}

// A meter's noise puts some samples of such a bus inside the window, and each of them could begin a try.
func TestABusAtTheEdgeDoesNotWearTheContactors(t *testing.T) {
	for _, offset := range []float64{-3.15, 3.15} {
		s := scenarioOf(t, onChain+"bmus = 1\nmeter = {kind = \"circutor-dhc96\", pack_unit = 2}",
			fmt.Sprintf(`{kind = "bus-voltage", offset = %v}`, offset))
		s.Duration = 30 * time.Second
		tries := 0
		_, err := scenario.Simulate(t.Context(), s, scenario.Hooks{OnSwitch: func(moved plant.Switch) {
			if moved.After.Precharge && !moved.Before.Precharge {
				tries++
			}
		}})
		if err != nil || tries != 1 {
			t.Errorf("with the bus %v V off, there are %d tries: %v", offset, tries, err)
		}
	}
}

func TestASmallLoadThroughAHiddenWeldWarnsOfALiveRack(t *testing.T) {
	s := scenarioOf(t, onChain+"bmus = 1",
		`{at = "1s", kind = "load", amps = -45, obey = false}`,
		`{at = "3.5s", kind = "contactor-welded", which = "plus", feedback = "open"}`,
		`{at = "5.7s", kind = "restart"}`)
	s.MustRecover = false
	warns := func(a rack.Alarm) bool {
		return a.Level >= rack.Trip && strings.Contains(a.Detail, "treat the rack as live")
	}
	if r := check(t, s, scenario.Hooks{}); !raised(r, warns) {
		t.Errorf("no alarm names the weld: %v", r.Alarms)
	}
}
