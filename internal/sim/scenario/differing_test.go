package scenario_test

import (
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// differing has cells 1-20 on BMU 1 (6 and 14), 21-44 on BMU 2, 45-64 on BMU 3 (13 and 7) and 65-88 on BMU 4.
const differing = `bmus = 4
cells = [12, 12]
bmu_cells = [{bmu = 3, cells = [13, 7]}, {bmu = 1, cells = [6, 14]}]
`

func TestEveryCellIsInItsPlaceWhereBMUsDiffer(t *testing.T) {
	eachBoard(t, func(t *testing.T, keys string) {
		for _, bars := range []string{"", "bus_bar = [{monitor = 1, channel = 4}]"} {
			s := parse(t, "%s%s%s", keys, differing, bars)
			s.Duration = 9 * time.Second
			checkPlaces(t, s)
		}
	})
}

func TestFaultsAreInTheirPlaceWhereBMUsDiffer(t *testing.T) {
	eachBoard(t, func(t *testing.T, keys string) {
		for event, want := range map[string]rack.Place{
			`kind = "open-wire", cell = 19`:               {Cell: 19, Device: 2, BMU: 1},
			`kind = "adc-drift", cell = 57, volts = 0.02`: {Cell: 57, Device: 5, BMU: 3},
			`kind = "balance-fet-stuck", cell = 88`:       {Cell: 88, Device: 8, BMU: 4},
			`kind = "balance-fet-open", cell = 58`:        {Cell: 58, Device: 6, BMU: 3},
		} {
			r := start(t, parse(t, "%s%sevent = [{%s}]", keys, differing, event), scenario.Hooks{})
			untilSelfTested(t, r)
			if all := r.Controller.Readings().Faults.All(); len(all) != 1 || all[0].Place != want {
				t.Errorf("%s: the faults are %v", event, all)
			}
		}
	})
}

func TestADifferingBMUGetsItsOwnSetUpAfterAReset(t *testing.T) {
	eachBoard(t, func(t *testing.T, keys string) {
		r := start(t, parse(t, `%s%sevent = [{at = "4s", kind = "device-reset", device = 2},
  {at = "6s", kind = "device-reset", device = 6}, {at = "8s", kind = "device-reset", device = 7}]`, keys, differing), scenario.Hooks{})
		r.Until(16 * time.Second)
		if stood, incomplete := faultsOver(r, 5*time.Second); len(stood) > 0 || incomplete > 0 {
			t.Errorf("%v stood, and readings were missing for %v", stood, incomplete)
		}
	})
}

func TestAnUndeclaredLargerBMUIsFound(t *testing.T) {
	eachBoard(t, func(t *testing.T, keys string) {
		r := start(t, parse(t, "%s%shardware.bmu_cells = [{bmu = 1, cells = [6, 14]}, {bmu = 3, cells = [13, 8]}]", keys, differing),
			scenario.Hooks{})
		r.Until(5 * time.Second)
		if found := standing(r, rack.TopologyMismatch); len(found) != 1 || found[0].Place.Device != 6 {
			t.Errorf("found %v", found)
		}
	})
}

func TestTheRightCellsAreBalancedWhereBMUsDiffer(t *testing.T) {
	eachBoard(t, func(t *testing.T, keys string) {
		high := map[int]bool{20: true, 57: true, 65: true}
		s := parse(t, "%s%shardware.soc = \"90 %%\"", keys, differing)
		for c := range high {
			s.Events = append(s.Events, scenario.Event{Kind: "cell-voltage", Cell: rack.Some(c), Volts: rack.Some(3.56)})
		}
		r := start(t, s, scenario.Hooks{})
		r.Until(20 * time.Second)
		// The emulator gives the state of charge in millionths, which are 4 mA over this time.
		for c, milliamps := range milliampsOver(r, 88, 4*time.Minute) {
			if milliamps > 15 != high[c] {
				t.Errorf("cell %d loses %.0f mA", c, milliamps)
			}
		}
	})
}
