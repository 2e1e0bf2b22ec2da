package soak_test

import (
	"flag"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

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
