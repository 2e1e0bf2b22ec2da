package soak

import (
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

// caughtElsewhere names the test of each alarm that no scenario can raise, or that cannot be turned off to try it.
var caughtElsewhere = map[rack.Code]string{
	rack.ControllerFault: "TestALoopThatStandsStillForASecondTrips",
	rack.InternalError:   "TestAPanicBelowProtectionIsReportedAndSurvived",
	rack.StateDamaged:    "TestADamagedStateLocksOut",
}

// catchingSeeds holds a seed that shows each removal. Where one has stopped doing so, the test searches for the next.
var catchingSeeds = map[string]int64{
	"adc-fault": 44, "balance-fault": 1019, "balance-refused": 760, "bmu-lost": 913,
	"boards-draining": 1651, "bus-mismatch": 26, "cell-collapse": 1954, "cell-overvoltage": 7,
	"cell-stale": 35, "cell-undervoltage": 89, "cell_high": 7, "cell_low": 43,
	"charge_cold": 6, "charge_hot": 26, "chip-comparator": 2761, "chip-fault": 2554,
	"contact_drop": 389, "contactor-fault": 51, "cooling-failed": 1119, "current-implausible": 23,
	"current-sensor-fault": 115, "device-reset": 41, "discharge_cold": 637, "discharge_hot": 70,
	"heartbeat-lost": 18, "heating-failed": 2412, "input-active": 9, "insulation-low": 757,
	"interlock-open": 120, "inverter-lost": 38, "limit-ignored": 699, "link-lost": 150,
	"meter-fault": 13, "mux-fault": 113, "open-wire": 172, "overcurrent": 93,
	"overtemperature": 70, "overtemperature_charge": 930, "overtemperature_discharge": 70, "precharge-failed": 97,
	"protection-weakened": 32, "rack-overvoltage": 560, "rack-undervoltage": 799, "rack_high": 4,
	"rack_low": 93, "readings-frozen": 193, "ring-broken": 555, "sensor-masked": 31,
	"sensor-stale": 35, "setup-drift": 15, "short-circuit": 1130, "state-unsaved": 77,
	"storage-fault": 76, "temperature-rise": 25, "temperature-spread": 27, "thermistor-fault": 17,
	"topology-mismatch": 723, "undertemperature": 27, "undertemperature_charge": 29, "undertemperature_discharge": 27,
	"voltage-mismatch": 1573, "voltage-spread": 33, "insulation-monitor-fault": 779, "link-degraded": 738,
}

// removal takes one protection out of the controller.
type removal struct {
	hooks scenario.Hooks
	// alarm is the one that has to be missed. Without one, a limit has to be too high.
	alarm rack.Code
}

func withoutAlarm(code rack.Code) removal {
	return removal{alarm: code, hooks: scenario.Hooks{OnStart: func(r *scenario.Run) {
		waive, also := func() { r.Controller.Waive(code, true) }, r.OnRestart
		waive()
		r.OnRestart = func() {
			also()
			r.Loop.After(0, waive)
		}
	}}}
}

// removals has each alarm of the table, each row of thresholds, and each taper.
func removals() map[string]removal {
	all := map[string]removal{}
	for _, t := range rack.AlarmTypes() {
		if caughtElsewhere[t.Code] == "" {
			all[string(t.Code)] = withoutAlarm(t.Code)
		}
	}
	for _, f := range reflect.VisibleFields(reflect.TypeFor[protect.Table]()) {
		key := f.Tag.Get("toml")
		code := rack.Code(strings.NewReplacer("_charge", "", "_discharge", "", "contact_drop", "contactor-fault", "_", "-").Replace(key))
		if strings.HasPrefix(f.Type.Name(), "Row[") && code.Key() != key {
			all[key] = removal{alarm: code, hooks: scenario.Hooks{Adjust: func(s *controller.Settings) {
				reflect.ValueOf(&s.Alarms).Elem().FieldByIndex(f.Index).SetZero()
			}}}
		}
	}
	for _, f := range reflect.VisibleFields(reflect.TypeFor[protect.LimitSettings]()) {
		if key, _, _ := strings.Cut(f.Tag.Get("toml"), ","); strings.HasPrefix(f.Type.Name(), "Taper[") {
			all[key] = removal{hooks: scenario.Hooks{Adjust: func(s *controller.Settings) {
				moveOutOfReach(reflect.ValueOf(&s.Limits).Elem().FieldByIndex(f.Index))
			}}}
		}
	}
	return all
}

func moveOutOfReach(taper reflect.Value) {
	full, zero := taper.FieldByName("Full"), taper.FieldByName("Zero")
	by := 100 * (zero.Int() - full.Int())
	full.SetInt(full.Int() + by)
	zero.SetInt(zero.Int() + by)
}

// shows reports whether a seed's run has a real outcome of the removal, and none without it.
func (r *removal) shows(t *testing.T, seed int64) bool {
	t.Helper()
	violations, err := checkSeed(t.Context(), seed, r.hooks, nil)
	if err != nil {
		t.Fatal(err)
	}
	caught := slices.ContainsFunc(violations, func(v Violation) bool {
		missed := v.Invariant == UnsafeConnected || v.Invariant == Unreported
		return v.Alarm == r.alarm && (missed || v.Invariant == LimitTooHigh)
	})
	if !caught {
		return false
	}
	t.Log(violations[0])
	intact, _ := checkSeed(t.Context(), seed, scenario.Hooks{}, nil)
	return len(intact) == 0
}

func TestRemovingAnyAlarmOrTaperIsCaught(t *testing.T) {
	// raised holds the alarms of each seed's run with nothing removed. No other seed can miss one.
	raised := map[int64]*Coverage{}
	raises := func(seed int64, code rack.Code) bool {
		if raised[seed] == nil {
			raised[seed] = newCoverage()
			_, _ = checkSeed(t.Context(), seed, scenario.Hooks{}, raised[seed]) // an error shows in the run that follows
		}
		return raised[seed].alarms[code]
	}
	all := removals()
	for _, name := range slices.Sorted(maps.Keys(all)) {
		t.Run(name, func(t *testing.T) {
			const searched = 5000
			r := all[name]
			if seed, known := catchingSeeds[name]; known && r.shows(t, seed) {
				return
			}
			for seed := int64(1); seed <= searched; seed++ {
				if (r.alarm == "" || raises(seed, r.alarm)) && r.shows(t, seed) {
					t.Logf("put this in catchingSeeds: %q: %d,", name, seed)
					return
				}
			}
			t.Errorf("%d runs do not miss it; give the generator its fault and the checker its duty", searched)
		})
	}
}

func TestTheOtherAlarmsHaveATest(t *testing.T) {
	root := testenv.Root(t)
	manual, _ := os.ReadFile(filepath.Join(root, "docs", "scenarios.md"))
	paths, _ := filepath.Glob(filepath.Join(root, "internal", "control*", "*_test.go"))
	deeper, _ := filepath.Glob(filepath.Join(root, "internal", "control", "*", "*_test.go"))
	for code, test := range caughtElsewhere {
		exists := slices.ContainsFunc(slices.Concat(paths, deeper), func(path string) bool {
			source, _ := os.ReadFile(path)
			return strings.Contains(string(source), "func "+test+"(")
		})
		if named := strings.Contains(string(manual), test); !exists || !named {
			t.Errorf("%s is left to %s, which exists: %v, and is named in the manual: %v", code, test, exists, named)
		}
	}
}
