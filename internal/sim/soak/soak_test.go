package soak_test

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/sim/soak"
	"github.com/rackbms/rackbms/internal/support/testenv"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

func TestInvariantsHoldInRandomRuns(t *testing.T) {
	runs := 500
	if os.Getenv("CI") == "true" {
		runs = 1000
	}
	result, err := soak.Run(t.Context(), soak.Options{First: 1, Runs: runs})
	if err != nil {
		t.Fatal(err)
	}
	if result.Failure != nil {
		t.Fatalf("%v\n%s", result.Failure.Violations, result.Failure.Scenario)
	}
	// No scenario can stall the control loop, or make a part of the program panic.
	if missed := result.Unreached.Alarms; !slices.Contains(missed, rack.ControllerFault) || len(missed) > 12 {
		t.Errorf("the alarms never raised are %v", missed)
	}
}

func TestFailuresAreCountedByKind(t *testing.T) {
	const runs = 30
	o := soak.Options{First: 1, Runs: runs, KeepGoing: true, Hooks: adjust(func(s *controller.Settings) { s.MaxCharge *= 2 })}
	result, err := soak.Run(t.Context(), o)
	if err != nil || result.Failure == nil {
		t.Fatalf("nothing failed: %v", err)
	}
	commonest := result.Failures[0]
	if commonest.Kind != soak.LimitTooHigh || commonest.Runs < runs/2 || len(commonest.Seeds) != 10 ||
		!slices.IsSorted(commonest.Seeds) {
		t.Errorf("the failures are %+v", result.Failures)
	}
	o.KeepGoing = false
	first, _ := soak.Run(t.Context(), o)
	if len(first.Failures) != 1 || first.Failures[0].Runs != 1 || first.Failure.Seed != result.Failure.Seed {
		t.Errorf("without going on, the failures are %+v", first.Failures)
	}
}

func adjust(f func(*controller.Settings)) scenario.Hooks { return scenario.Hooks{Adjust: f} }

// The controller is broken in one way after another, and random runs have to notice.
func TestBrokenControllersAreCaught(t *testing.T) {
	for name, c := range map[string]struct {
		hooks scenario.Hooks
		want  string
	}{
		"no precharge":       {adjust(func(s *controller.Settings) { s.Connecting.Gap = rack.Whole }), soak.NoPrecharge},
		"no expiry":          {adjust(func(s *controller.Settings) { s.Expiry.Cell = time.Hour }), soak.ShownExpired},
		"a slow opening":     {adjust(func(s *controller.Settings) { s.Opening.Wait = time.Minute }), soak.UnsafeConnected},
		"no riding through":  {adjust(func(s *controller.Settings) { s.Alarms.LinkLost.Delay = 0 }), soak.FalseTrip},
		"a hasty threshold":  {adjust(func(s *controller.Settings) { s.Alarms.Overcurrent.Trip.At.Value = rack.Whole }), soak.FalseTrip},
		"a needless lockout": {adjust(func(s *controller.Settings) { s.Alarms.ThermistorFault.Level = rack.Lockout }), soak.FalseTrip},
		"a wrong divider":    {adjust(func(s *controller.Settings) { s.Sensor.Divider = 1.005 }), soak.WrongValue},
		"a wrong sign":       {adjust(func(s *controller.Settings) { s.Sensor.Invert = true }), soak.WrongValue},
		"resets by itself": {scenario.Hooks{OnStart: func(r *scenario.Run) {
			r.Loop.Every(time.Second, func(rack.Instant) { _ = r.Controller.Do(rack.Reset, "a fault in the controller") })
		}}, soak.LatchLost},
		"forgets at a restart": {afterEachRestart(func(r *scenario.Run) {
			_ = r.Controller.Do(rack.Unlock, "a fault in the controller")
		}), soak.LatchLost},
	} {
		t.Run(name, func(t *testing.T) {
			result, err := soak.Run(t.Context(), soak.Options{First: 1, Runs: 1000, Hooks: c.hooks})
			if err != nil || result.Failure == nil {
				t.Fatalf("1000 runs found nothing: %v", err)
			}
			failure := result.Failure
			t.Logf("seed %d: %v", failure.Seed, failure.Violations[0])
			// The printed scenario shows the failure again, and only in the broken controller.
			var s scenario.Scenario
			if err := tomlfile.Decode("failure.toml", []byte(failure.Scenario), &s); err != nil {
				t.Fatal(err)
			}
			_, again, _ := soak.Check(t.Context(), &s, c.hooks)
			_, intact, _ := soak.Check(t.Context(), &s, scenario.Hooks{})
			if failure.Violations[0].Invariant != c.want || !slices.Contains(again, failure.Violations[0]) || len(intact) > 0 {
				t.Errorf("found %v, then %v, and in the sound controller %v", failure.Violations, again, intact)
			}
		})
	}
}

func afterEachRestart(f func(*scenario.Run)) scenario.Hooks {
	return scenario.Hooks{OnStart: func(r *scenario.Run) {
		also := r.OnRestart
		r.OnRestart = func() {
			also()
			r.Loop.After(0, func() { f(r) })
		}
	}}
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

// Each of a bank's rules is taken away in turn, and its invariant has to notice.
func TestBrokenBanksAreCaught(t *testing.T) {
	const bank = "duration = '40s'\nracks = 2\nbmus = 4\nlink = 'can'\n"
	const oneLeaves = `event = [{ kind = "inverter", delay = "3s" }, { kind = "load", amps = -600 },
		{ at = "15s", rack = 2, kind = "interlock-open" }]`
	const earthFault = `insulation.settle = '1s'
		event = [{ at = "3s", rack = 2, kind = "insulation", ohms = 5000, pole = "plus" }]`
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
		soak.Unreported: {
			earthFault,
			adjust(func(s *controller.Settings) { s.Alarms.InsulationLow.Trip.At.On = false }),
		},
		soak.PeerTripped: {"bank.inverter_delay = '1s'\n" + oneLeaves, scenario.Hooks{}},
		"":               {oneLeaves, scenario.Hooks{}},
	} {
		var s scenario.Scenario
		if err := tomlfile.Decode("bank.toml", []byte(bank+c.text), &s); err != nil {
			t.Fatal(err)
		}
		_, violations, err := soak.Check(t.Context(), &s, c.hooks)
		if err != nil || (len(violations) == 0) != (want == "") || want != "" && !breaks(violations, want) {
			t.Errorf("want %q, and found %v, %v", want, violations, err)
		}
	}
}

func breaks(violations []soak.Violation, invariant string) bool {
	return slices.ContainsFunc(violations, func(v soak.Violation) bool { return v.Invariant == invariant })
}

func TestOnlyARackThatWaitsForItsDCLinkIsExcusedFromRecovery(t *testing.T) {
	for _, disconnected := range []bool{false, true} {
		events := []string{`{kind = "bus-voltage", offset = 4}`}
		if disconnected {
			events = append(events, command("2s", "disconnect"))
		}
		s := scenarioOf(t, onChain+"bmus = 1", events...)
		_, violations, err := soak.Check(t.Context(), s, scenario.Hooks{})
		if err != nil || breaks(violations, soak.NoRecovery) != disconnected {
			t.Errorf("disconnected = %v gives %v, %v", disconnected, violations, err)
		}
	}
}
