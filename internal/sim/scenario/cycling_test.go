package scenario_test

import (
	"flag"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/health"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

var cycling = flag.Bool("cycling", false, "run the tests that cycle a rack for hours of virtual time")

func startCycling(t *testing.T, format string, args ...any) *scenario.Run {
	t.Helper()
	if !*cycling {
		t.Skip("it takes minutes; give -cycling")
	}
	return start(t, parse(t, "bmus = 1\n"+format, args...), scenario.Hooks{})
}

// extremes returns the true charge of the lowest and the highest cell, in percent.
func extremes(r *scenario.Run) (low, high float64) {
	low, high = math.Inf(1), math.Inf(-1)
	for c := range r.Scenario.Topology().Cells() {
		soc := rack.In(r.Model().SOC(rack.Cell(c+1)), rack.Percent)
		low, high = min(low, soc), max(high, soc)
	}
	return low, high
}

func TestCyclingBalancesSmallCells(t *testing.T) {
	for _, link := range []string{"wireless", "chain"} {
		t.Run(link, func(t *testing.T) {
			r := startCycling(t, `link = %q
				capacity = "5 Ah"
				duration = "12h"
				hardware.soc_spread = "0.8 %%"
				event = [{at = "10s", kind = "cycle", amps = 2.5}]`, link)
			low, high := extremes(r)
			if high-low < 3 {
				t.Fatalf("the cells start only %.2f %% apart", high-low)
			}
			// Cells differ in capacity, so they can be level at one point only, and that is full.
			first, last, fullest := high-low, math.NaN(), 0.0
			var tops []string
			var wrong string
			for at := time.Duration(0); at <= r.Scenario.Duration; at += 10 * time.Second {
				r.Until(at)
				if c := r.Latest().Condition; c != nil {
					i := slices.IndexFunc(c.Findings, func(f rack.Finding) bool { return f.Kind != health.Unbalanced })
					if i >= 0 && wrong == "" {
						wrong = fmt.Sprintf("after %v: %+v", at, c.Findings[i])
					}
				}
				if low, high = extremes(r); high > 95 {
					if high > fullest {
						fullest, last = high, high-low
					}
				} else if fullest > 0 {
					fullest, tops = 0, append(tops, fmt.Sprintf("%.2f %% by %.1f h", last, at.Hours()))
				}
			}
			report := r.Report()
			t.Logf("%.2f %% apart at first, and at full %q; readings within %.2f mV; alarms %q", first, tops, report.VoltageErrorMV, describe(report))
			if !(last <= 0.5) {
				t.Errorf("at the last full charge the cells are %.2f %% apart", last)
			}
			if wrong != "" {
				t.Errorf("a sound cell is blamed %s", wrong)
			}
			wantNoTrip(t, report)
			wantAccurate(t, report)
		})
	}
}

// tally follows the state of charge and the findings through a run.
type tally struct {
	seconds, known, within, squares, jump float64
	// found holds when each finding, such as "weak 7", was first made.
	found map[string]time.Duration
	// bled is for how many seconds each cell has bled.
	bled []int
}

func follow(r *scenario.Run) tally {
	y := tally{found: map[string]time.Duration{}, bled: make([]int, r.Scenario.Topology().Cells())}
	var before rack.Estimate
	for at := time.Second; at <= r.Scenario.Duration; at += time.Second {
		r.Until(at)
		s := r.Latest()
		low, high := extremes(r)
		truth, e := 100*low/(low+100-high), s.Estimate
		soc, sigma := rack.In(e.SOC.Value, rack.Percent), rack.In(e.Sigma.Value, rack.Percent)
		if y.seconds++; e.SOC.Valid {
			y.known, y.squares = y.known+1, y.squares+(soc-truth)*(soc-truth)
			if math.Abs(soc-truth) <= 2*sigma {
				y.within++
			}
			if before.SOC.Valid && before.Sigma.Value < 2*rack.Percent {
				y.jump = max(y.jump, math.Abs(soc-rack.In(before.SOC.Value, rack.Percent)))
			}
		}
		before = e
		for i, c := range s.Cells {
			if c.Balancing {
				y.bled[i]++
			}
		}
		if s.Condition != nil {
			for _, f := range s.Condition.Findings {
				if name := fmt.Sprint(f.Kind, " ", f.Place.Cell); y.found[name] == 0 {
					y.found[name] = at
				}
			}
		}
	}
	return y
}

func (y tally) log(t *testing.T) {
	t.Helper()
	t.Logf("charge known %.1f %% of the time, RMSE %.2f, within two sigma %.1f %%, largest step while sigma is below 2: %.2f; bled up to %.1f h; findings %v",
		100*y.known/y.seconds, math.Sqrt(y.squares/y.known), 100*y.within/y.known,
		y.jump, float64(slices.Max(y.bled))/3600, y.found)
}

func (y tally) wantHonest(t *testing.T) {
	t.Helper()
	if y.log(t); y.known < 0.95*y.seconds || y.within < 0.9*y.known || y.jump > 0.5 {
		t.Error("want the charge known 95 % of the time, within two sigma 90 % of that, and no step above 0.5")
	}
}

func TestCyclingFindsNothingInAHealthyRack(t *testing.T) {
	r := startCycling(t, `link = "chain"
		duration = "48h"
		hardware.soc_spread = "0.6 %%"
		event = [{at = "10s", kind = "cycle", amps = -140}, {kind = "current-offset", amps = 0.5}]`)
	y := follow(r)
	if y.wantHonest(t); len(y.found) > 0 || slices.Max(y.bled) < 3600 {
		t.Errorf("want no finding, and a cell that bleeds for an hour")
	}
	wantNoTrip(t, r.Report())
}

func TestCyclingFindsDegradedCells(t *testing.T) {
	r := startCycling(t, `link = "chain"
		duration = "24h"
		event = [
			{at = "10s", kind = "cycle", amps = 140},
			{kind = "cell-degraded", cell = 7, capacity = 0.9},
			{kind = "cell-degraded", cell = 20, resistance = 1.5},
			{kind = "cell-degraded", cell = 41, amps = 0.2},
		]`)
	y := follow(r)
	y.wantHonest(t)
	c := r.Latest().Condition
	t.Logf("%v; %v against %v; %v", c.Cells[6].Capacity.Value, c.Cells[19].Resistance.Value, c.Cells[0].Resistance.Value, c.Cells[40].Leak.Value)
	var last []string
	for _, f := range c.Findings {
		last = append(last, fmt.Sprint(f.Kind, " ", f.Place.Cell))
	}
	if slices.Sort(last); !slices.Equal(last, []string{"leaking 41", "weak 20", "weak 7"}) {
		t.Errorf("the findings end as %+v", c.Findings)
	}
	wantNoTrip(t, r.Report())
}

func TestCyclingLearnsAWrongCapacity(t *testing.T) {
	r := startCycling(t, `link = "chain"
		duration = "6h"
		event = [{at = "10s", kind = "cycle", amps = 140}]`)
	for c := range r.Scenario.Topology().Cells() {
		r.Model().Degrade(rack.Cell(c+1), 0.7, 1, 0)
	}
	y, e := follow(r), r.Latest().Estimate
	y.log(t)
	if y.within < 0.9*y.known || !e.SOC.Valid || e.Sigma.Value > 3*rack.Percent {
		t.Errorf("want the truth within two sigma 90 %% of the time, and a sigma below 3 %% at the end, where it is %+v", e.Sigma)
	}
}

func TestCyclingReplaysTheStation(t *testing.T) {
	r := startCycling(t, `link = "chain"
		duration = "5h40m"
		replay = %q`, testenv.Shared(t, "data/station/charge-252-cells.csv"))
	// The log is of one whole charge. After its 313 minutes the voltages stay, and the current stops.
	for at := 300 * time.Minute; at <= r.Scenario.Duration; at += time.Minute {
		r.Until(at)
		if e := r.Latest().Estimate; e.SOC.Valid && e.SOC.Value+2*e.Sigma.Value < 90*rack.Percent {
			t.Errorf("after %v the charge is %v +/- %v", at, e.SOC.Value, e.Sigma.Value)
		}
	}
	if ended, err := r.ReplayEnded(); err != nil || !ended {
		t.Fatalf("the log has not ended: %v", err)
	}
	t.Logf("the charge ends as %v +/- %v; alarms %q", r.Latest().Estimate.SOC, r.Latest().Estimate.Sigma, describe(r.Report()))
	wantNoTrip(t, r.Report())
}
