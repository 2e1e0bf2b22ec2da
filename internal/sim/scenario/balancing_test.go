package scenario_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// highCells starts a rack of one monitor whose cells are all high but the first, so that the others are balanced in turn.
func highCells(t *testing.T, keys string, cells int) *scenario.Run {
	t.Helper()
	s := parse(t, "%s\nbmus = 1\ncells = [%d]\nhardware.soc = \"90 %%\"", keys, cells)
	for c := 2; c <= cells; c++ {
		s.Events = append(s.Events, scenario.Event{Kind: "cell-voltage", Cell: rack.Some(c), Volts: rack.Some(3.56)})
	}
	r := start(t, s, scenario.Hooks{})
	r.Until(time.Minute)
	return r
}

// milliampsOver returns the mean current that each cell loses, beyond the first's. Element 0 is unused.
func milliampsOver(r *scenario.Run, cells int, d time.Duration) []float64 {
	behind := func(c int) float64 { return rack.In(r.Model().SOC(1)-r.Model().SOC(rack.Cell(c)), rack.Whole) * 280e3 }
	list := make([]float64, cells+1)
	for c := 1; c <= cells; c++ {
		list[c] = -behind(c)
	}
	r.Loop.RunFor(d)
	for c := 1; c <= cells; c++ {
		list[c] = (list[c] + behind(c)) / d.Hours()
	}
	return list
}

// With both bars below even cells, a turn of the even ones would need nine FETs.
func TestCellsAboveBusBarsAreBalanced(t *testing.T) {
	for _, c := range []struct {
		link, chip string
		cells      int
	}{{"chain", "bq79616", 14}, {"wireless", "bq79616", 14}, {"chain", "bq79718", 16}, {"wireless", "bq78706", 12}} {
		r := highCells(t, fmt.Sprintf(`duration = "1h"
link = %q
chip = %q
bus_bar = [{monitor = 1, channel = 4}, {monitor = 1, channel = 9}]`, c.link, c.chip), c.cells)
		for cell, milliamps := range milliampsOver(r, c.cells, 20*time.Minute) {
			if cell > 1 && (milliamps < 25 || milliamps > 55) {
				t.Errorf("%v: cell %d loses %.1f mA", c, cell, milliamps)
			}
		}
		wantAccurate(t, r.Report())
		if faults := r.Controller.Readings().Faults.All(); len(faults) > 0 {
			t.Errorf("%v: the faults are %v", c, faults)
		}
	}
}

func TestAHotDieIsGivenAsTheReasonForNotBalancing(t *testing.T) {
	eachBoard(t, func(t *testing.T, keys string) {
		r := highCells(t, keys, 13)
		heat := scenario.Event{Kind: "die-temperature", Device: rack.Some(1), Celsius: rack.Some(110.0)}
		balancing := func() (n int) {
			for _, c := range r.Latest().Cells {
				if c.Balancing {
					n++
				}
			}
			return n
		}
		r.Begin(&heat)
		r.Loop.RunFor(10 * time.Second)
		if refusals := standing(r, rack.BalanceRefused); len(refusals) != 1 || !strings.Contains(refusals[0].Detail, "OT_PAUSE_DET") {
			t.Errorf("the refusals are %v", refusals)
		}
		if n := balancing(); n > 0 {
			t.Errorf("%d cells are shown as balancing", n)
		}
		r.End(&heat)
		r.Loop.RunFor(10 * time.Second)
		if refusals := standing(r, rack.BalanceRefused); len(refusals) > 0 || balancing() != 6 {
			t.Errorf("once it is cool the refusals are %v, and %d cells are shown as balancing", refusals, balancing())
		}
	})
}

// Such bars load on a chip whose limits are only inferred. All is read and tested, and one cell cannot be balanced.
func TestBarsBeyondTheChipsLimits(t *testing.T) {
	r := highCells(t, `duration = "1h"
link = "chain"
bus_bar = [{monitor = 1, channel = 3}, {monitor = 1, channel = 4}, {monitor = 1, channel = 8}, {monitor = 1, channel = 11}]`, 10)
	stood, incomplete := faultsOver(r, 2*time.Minute)
	if len(stood) != 1 || stood[rack.BalanceRefused] == 0 || incomplete > 0 {
		t.Errorf("the faults stood for %v, and readings were missing for %v", stood, incomplete)
	}
	for cell, milliamps := range milliampsOver(r, 10, 10*time.Minute) {
		if cell > 1 && (milliamps > 25) == (cell == 3) {
			t.Errorf("cell %d loses %.1f mA", cell, milliamps)
		}
	}
}

func TestTheWaitAfterGoGrowsToFitTheChip(t *testing.T) {
	eachLink(t, links[:2], func(t *testing.T, link string) {
		r := simulate(t, "link = %q\nduration = \"10s\"\nbmus = 2\nmonitor.cells_ready = \"0s\"", link)
		if wantAccurate(t, r); len(r.Alarms) > 0 || *r.Refresh.P50 > 55 {
			t.Errorf("the alarms are %q, and the refresh %v", describe(r), r.Refresh)
		}
	})
}
