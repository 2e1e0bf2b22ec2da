package soak_test

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/sim/soak"
	"github.com/rackbms/rackbms/internal/support/testenv"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

func TestInvariantsHoldInRandomRuns(t *testing.T) {
	runs := 60
	if os.Getenv("CI") == "true" {
		runs = 400
	}
	failure, err := soak.Run(t.Context(), 1, runs, scenario.Hooks{}, nil)
	if err != nil {
		t.Fatal(err)
	}
	if failure != nil {
		t.Fatalf("%v\n%s", failure.Violations, failure.Scenario)
	}
}

func adjust(f func(*controller.Settings)) scenario.Hooks { return scenario.Hooks{Adjust: f} }

// Each protection is taken out of the controller in turn, and random runs have to notice.
func TestDisabledProtectionsAreCaught(t *testing.T) {
	for name, c := range map[string]struct {
		hooks scenario.Hooks
		want  string
	}{
		"overvoltage": {adjust(func(s *controller.Settings) {
			s.Alarms.CellOvervoltage = protect.Row[rack.Voltage]{}
		}), soak.UnsafeConnected},
		"temperature": {adjust(func(s *controller.Settings) {
			a, off := &s.Alarms, protect.Row[rack.Temperature]{}
			a.OvertemperatureCharge, a.OvertemperatureDischarge, a.TemperatureRise = off, off, off
		}), soak.UnsafeConnected},
		"unknown is unsafe": {adjust(func(s *controller.Settings) {
			a, off := &s.Alarms, protect.Response{}
			a.CellStale, a.SensorStale, a.BMULost, a.LinkLost = off, off, off, off
		}), soak.UnsafeConnected},
		"precharge": {adjust(func(s *controller.Settings) { s.Connecting.Gap = rack.Whole }), soak.NoPrecharge},
		"expiry":    {adjust(func(s *controller.Settings) { s.Expiry.Cell = time.Hour }), soak.ShownExpired},
		"latch": {scenario.Hooks{OnStart: func(r *scenario.Run) {
			r.Loop.Every(time.Second, func(rack.Instant) { _ = r.Controller.Do(rack.Reset, "a fault in the controller") })
		}}, soak.NoReset},
	} {
		t.Run(name, func(t *testing.T) {
			failure, err := soak.Run(t.Context(), 1, 200, c.hooks, nil)
			if err != nil || failure == nil {
				t.Fatalf("200 runs found nothing: %v", err)
			}
			t.Logf("seed %d: %v", failure.Seed, failure.Violations[0])
			// The printed scenario shows the failure again, and only with the protection off.
			var s scenario.Scenario
			if err := tomlfile.Decode("failure.toml", []byte(failure.Scenario), &s); err != nil {
				t.Fatal(err)
			}
			_, again, _ := soak.Check(t.Context(), &s, c.hooks)
			_, intact, _ := soak.Check(t.Context(), &s, scenario.Hooks{})
			if failure.Violations[0].Invariant != c.want || !slices.Equal(again, failure.Violations) || len(intact) > 0 {
				t.Errorf("found %v, then %v, and with the protection %v", failure.Violations, again, intact)
			}
		})
	}
}

func TestExamplesKeepTheInvariants(t *testing.T) {
	paths, _ := filepath.Glob(filepath.Join(testenv.Root(t), "examples", "*.toml"))
	for _, path := range paths {
		s, err := scenario.Load(path)
		if err != nil {
			t.Fatal(err)
		}
		s.Duration = min(s.Duration, time.Minute)
		if _, violations, err := soak.Check(t.Context(), s, scenario.Hooks{}); err != nil || len(violations) > 0 || !s.Check {
			t.Errorf("%s: %v %v", path, violations, err)
		}
	}
}

func TestRareSeeds(t *testing.T) {
	for seed, what := range map[int64]string{
		7620:     "a multiplexer sticks just before a long stall of the host, so its reply is taken after it has been mended",
		1574:     "a monitor resets on a board whose poll takes several frames, of which the last is whole",
		70029035: "the host stalls before its first CAN cycle, which it reads seconds later",
		8724:     "the current steps between the samples of a shared bus bar and of its cell, which single commands keep far apart",
	} {
		if failure, err := soak.Run(t.Context(), seed, 1, scenario.Hooks{}, nil); err != nil || failure != nil {
			t.Errorf("%s: %v, %+v", what, err, failure)
		}
	}
}

func TestRareBanks(t *testing.T) {
	for seed, what := range map[int64]string{
		298: "a rack drops out while an emptier one is at its own limit already",
	} {
		_, violations, err := soak.Check(t.Context(), soak.RandomBank(seed), scenario.Hooks{})
		if err != nil || len(violations) > 0 {
			t.Errorf("%s: %v, %v", what, violations, err)
		}
	}
}

// Each of a bank's rules is taken away in turn, and its invariant has to notice.
func TestBrokenBanksAreCaught(t *testing.T) {
	const bank = "duration = '25s'\nracks = 2\nbmus = 4\nlink = 'can'\n"
	const oneLeaves = `event = [{ kind = "inverter", delay = "3s" }, { kind = "load", amps = -600 },
		{ at = "15s", rack = 2, kind = "interlock-open" }]`
	for want, c := range map[string]struct {
		text  string
		hooks scenario.Hooks
	}{
		soak.OutsideWindow: {
			"hardware.soc = ['50 %', '20 %']",
			adjust(func(s *controller.Settings) { s.Connecting.BusWindow = 30 * rack.Volt }),
		},
		soak.Overloaded: {
			`event = [{ kind = "load", amps = -600 }]`,
			adjust(func(s *controller.Settings) { s.MaxDischarge *= 2 }),
		},
		soak.PeerTripped: {"bank.inverter_delay = '1s'\n" + oneLeaves, scenario.Hooks{}},
		"":               {oneLeaves, scenario.Hooks{}},
	} {
		var s scenario.Scenario
		if err := tomlfile.Decode("bank.toml", []byte(bank+c.text), &s); err != nil {
			t.Fatal(err)
		}
		_, violations, err := soak.Check(t.Context(), &s, c.hooks)
		if err != nil || (len(violations) == 0) != (want == "") || want != "" && violations[0].Invariant != want {
			t.Errorf("want %q, and found %v, %v", want, violations, err)
		}
	}
}
