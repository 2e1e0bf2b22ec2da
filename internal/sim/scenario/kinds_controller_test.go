package scenario_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

const oneBMU = "duration = '6s'\nbmus = 1\nevent = [%s]"

func TestACommandRepeatsUntilItsEnd(t *testing.T) {
	var times []float64
	for _, c := range simulate(t, oneBMU, `{ at = "1s", until = "4s", every = "1500ms", kind = "command", command = "reset" }`).Commands {
		times = append(times, c.AtS)
	}
	if !slices.Equal(times, []float64{1, 2.5}) {
		t.Errorf("it was sent at %v", times)
	}
	hasty := scenario.Event{Kind: "command", Command: rack.Some("reset"), Every: rack.Some(time.Duration(0))}
	if err := scenario.New(nil).CheckEvent(&hasty); err == nil || !strings.Contains(err.Error(), "every") {
		t.Errorf("a repeat with no pause gives %v", err)
	}
}

func TestASiteFaultOutlastsARestart(t *testing.T) {
	r := simulate(t, oneBMU, `{ at = "2s", kind = "site-fault", which = "inverter-lost" }, { at = "3s", kind = "restart" }`)
	if alarms := r.Final.Alarms; len(alarms) != 1 || alarms[0].Code != string(rack.InverterLost) {
		t.Errorf("the alarms at the end are %v", alarms)
	}
}

func TestADamagedStateStartsLockedOut(t *testing.T) {
	r := simulate(t, oneBMU, `{ at = "3s", kind = "state-damaged" }`)
	if _, raised := find(r, rack.StateDamaged); !raised || r.States[len(r.States)-1].State != rack.LockedOut {
		t.Errorf("the states are %v, with the alarms %v", r.States, describe(r))
	}
}
