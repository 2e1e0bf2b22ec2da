package health

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

const small, resistive, leaky rack.Cell = 5, 17, 30

func (b *rig) degrade() {
	b.cells.Degrade(small, 0.9, 1, 0)
	b.cells.Degrade(resistive, 1, 1.5, 0)
	b.cells.Degrade(leaky, 1, 1, 200*rack.Milliampere)
}

// found lists the standing findings by cell.
func (b *rig) found() string {
	findings := slices.Clone(b.health.Condition().Findings)
	slices.SortStableFunc(findings, func(x, y rack.Finding) int { return int(x.Place.Cell - y.Place.Cell) })
	var list []string
	for _, f := range findings {
		list = append(list, fmt.Sprint(f.Kind, " ", f.Place.Cell))
	}
	return strings.Join(list, ", ")
}

func near[Q rack.Quantity](t *testing.T, what string, got rack.Maybe[Q], unit Q, want, tolerance float64) {
	t.Helper()
	x := rack.In(got.Value, unit)
	t.Logf("%s: %.4g, against %.4g", what, x, want)
	if !got.Valid || math.Abs(x-want) > tolerance {
		t.Errorf("%s is %.4g (known: %v), want %.4g ± %.2g", what, x, got.Valid, want, tolerance)
	}
}

// duties each take from 6 to 8 hours.
var duties = map[string]func(*rig){
	"full cycles": (*rig).cycle,
	"regulation":  func(b *rig) { b.regulate(8 * time.Hour) },
	"shallow cycles": func(b *rig) {
		for _, amps := range []float64{140, -140} {
			b.run(amps, 30*time.Minute)
			b.run(0, 3*time.Hour)
			b.run(-amps, 30*time.Minute)
		}
	},
}

func TestFindsTheThreeFaultsAndNothingElse(t *testing.T) {
	for name, duty := range duties {
		t.Run(name, func(t *testing.T) {
			b := newRig(board, 1, 50*rack.Percent)
			b.degrade()
			duty(b)
			if got := b.found(); got != "weak 5, weak 17" {
				t.Errorf("after one duty: %s", got)
			}
			for !strings.Contains(b.found(), Leaking) && b.now.Seconds() < 48*3600 {
				duty(b)
			}
			t.Logf("the leak was found within %.0f h", b.now.Seconds()/3600)
			if got := b.found(); got != "weak 5, weak 17, leaking 30" || len(b.ever) != 3 {
				t.Errorf("now %s, and ever %v", got, b.ever)
			}
		})
	}
}

func TestFindsNothingInAHealthyRack(t *testing.T) {
	for name, duty := range duties {
		t.Run(name, func(t *testing.T) {
			b := newRig(rack.Reference(), uint64(len(name)), 50*rack.Percent)
			if duty(b); len(b.ever) > 0 {
				t.Errorf("found %v", b.ever)
			}
		})
	}
}

func TestFiguresMatchTheEmulator(t *testing.T) {
	b := newRig(board, 2, 50*rack.Percent)
	b.degrade()
	b.run(0, time.Hour)
	if c := b.health.Condition(); c.SOH.Valid || c.Cells[0] != (rack.CellCondition{}) {
		t.Errorf("an hour at rest on the plateau gave %+v and %+v", c.SOH, c.Cells[0])
	}
	for range 5 {
		b.cycle()
		b.run(0, 6*time.Hour)
	}
	c := b.health.Condition()
	near(t, "state of health", c.SOH, rack.Percent, 90, 2)
	near(t, "a sound cell's capacity", c.Cells[0].Capacity, rack.AmpereHour, 280, 8)
	near(t, "the small cell's capacity", c.Cells[small-1].Capacity, rack.AmpereHour, 252, 6)
	// The resistances are those at 25 C, and the cells are a few degrees warmer.
	near(t, "a sound cell's resistance", c.Cells[0].Resistance, rack.Milliohm, 0.42, 0.05)
	near(t, "the resistive cell's", c.Cells[resistive-1].Resistance, rack.Milliohm, 0.63, 0.1)
	near(t, "the leak", c.Cells[leaky-1].Leak, rack.Milliampere, 200, 30)
	near(t, "a sound cell's leak", c.Cells[0].Leak, rack.Milliampere, 0, 20)
	usual := new(sorter).median(board.Cells(), func(k int) float64 { return rack.In(b.cells.SOC(rack.Cell(k+1)), rack.Whole) })
	for k, capacity := range map[rack.Cell]float64{small: 252, leaky: 280, 1: 280} {
		want := capacity*rack.In(b.cells.SOC(k), rack.Whole) - 280*usual
		near(t, fmt.Sprint("the offset of cell ", k), c.Cells[k-1].Offset, rack.AmpereHour, want, 2.8)
	}
}

func TestFindsALeakAtRest(t *testing.T) {
	b := newRig(board, 3, 50*rack.Percent)
	b.degrade()
	if b.run(0, 24*time.Hour); b.found() != "leaking 30" {
		t.Errorf("found %v", b.ever)
	}
}

func TestFollowsFaultsThatComeAndGo(t *testing.T) {
	b := newRig(board, 4, 50*rack.Percent)
	b.cycle()
	b.cycle()
	b.cells.Degrade(small, 0.9, 1, 0)
	b.cells.Degrade(resistive, 1, 1.5, 0)
	b.cycle()
	if b.cycle(); b.found() != "weak 5, weak 17" {
		t.Errorf("found %s", b.found())
	}
	b.cells.Degrade(resistive, 1, 1, 0)
	b.cycle()
	if b.cycle(); b.found() != "weak 5" {
		t.Errorf("once mended, found %s", b.found())
	}
}

func TestBalancingIsNoLeak(t *testing.T) {
	b := newRig(board, 5, 50*rack.Percent)
	b.cells.SetDrain(9, bleed)
	b.in.Bleeding[8] = true
	for range 5 {
		b.cycle()
		b.run(0, 6*time.Hour)
	}
	near(t, "the bled cell's leak", b.health.Condition().Cells[8].Leak, rack.Milliampere, 0, 30)
}

func TestFindsAnUnbalancedCell(t *testing.T) {
	b := newRig(board, 6, 50*rack.Percent)
	b.cells.SetDrain(12, -17*rack.Ampere)
	b.now = b.now.Add(time.Hour)
	b.cells.Advance(b.now)
	b.cells.SetDrain(12, 0)
	if b.cycle(); b.found() != "unbalanced 12" || !strings.Contains(b.ever[12].Evidence, "It is full") {
		t.Errorf("found %v", b.ever)
	}
}

func TestHeatComesAndGoes(t *testing.T) {
	b := newRig(board, 7, 50*rack.Percent)
	b.tamper = func() { b.in.Sensors[16].Value += 8 * rack.Degree }
	b.run(0, 10*time.Minute)
	if f := b.ever[16]; b.found() != "hot 16" || f.Place.Sensor != 17 || math.Abs(f.Severity-1.6) > 0.15 {
		t.Errorf("found %v", b.ever)
	}
	b.tamper = nil
	if b.run(0, 10*time.Minute); b.found() != "" {
		t.Errorf("once cool, found %s", b.found())
	}
}

func TestBadReadingsAreNoFindings(t *testing.T) {
	b := newRig(board, 8, 50*rack.Percent)
	b.tamper = func() {
		switch second := int(b.now.Seconds()); {
		case second%3000 > 1000 && second%3000 <= 1010:
			b.in.Cells[20].Value, b.in.Sensors[3].Value = 3700*rack.Millivolt, 70*rack.Degree
		case second%7000 > 6000:
			b.in.Current.Status = rack.Faulty
		case second%2000 < 300:
			clear(b.in.Cells[13:26])
		}
	}
	if b.cycle(); len(b.ever) > 0 {
		t.Errorf("found %v", b.ever)
	}
}

func TestACellThatFallsSuddenlyComesFirstAndOutlastsARestart(t *testing.T) {
	b := newRig(board, 10, 50*rack.Percent)
	b.degrade()
	b.run(140, 20*time.Minute)
	b.run(-140, 20*time.Minute)
	began := wall.Add(time.Duration(b.now))
	b.tamper = func() { b.in.Cells[39].Value -= 80 * rack.Millivolt }
	b.run(-140, 3*time.Minute)
	check := func(when string) {
		t.Helper()
		findings := b.health.Condition().Findings
		if len(findings) < 2 || findings[0].Kind != Sudden || findings[0].Place.Cell != 40 {
			t.Fatalf("%s: found %v", when, findings)
		}
		if since := findings[0].Since; since.Value.Sub(began).Abs() > time.Minute {
			t.Errorf("%s: it began at %v, want %v", when, since, began)
		}
	}
	check("at first")
	b.restartAfter(t, time.Hour)
	b.run(0, 5*time.Minute)
	check("after a restart")
	b.tamper = nil
	if b.run(0, 15*time.Minute); strings.Contains(b.found(), Sudden) {
		t.Errorf("once it is back, found %s", b.found())
	}
}

// restartAfter takes the state through JSON, at the rig's own time.
func (b *rig) restartAfter(t *testing.T, downtime time.Duration) {
	t.Helper()
	data, err := json.Marshal(b.health.Save(wall.Add(time.Duration(b.now))))
	if err != nil {
		t.Fatal(err)
	}
	b.now = b.now.Add(downtime)
	if err := restart(b, data, time.Duration(b.now)); err != nil {
		t.Fatal(err)
	}
}

func TestADriftIsDatedAcrossRestarts(t *testing.T) {
	const day = 24 * time.Hour
	b := newRig(rack.Topology{BMUs: 1, DeviceCells: []int{13}}, 11, 50*rack.Percent)
	b.tick = 50 * time.Second
	b.tamper = func() {
		b.in.Cells[6].Value -= rack.Of(10*max(b.now.Seconds()/day.Seconds()-4, 0), rack.Millivolt)
	}
	for range 4 {
		b.run(0, 2*day)
		b.restartAfter(t, time.Minute)
	}
	findings := b.health.Condition().Findings
	if len(findings) != 1 || findings[0].Place.Cell != 7 {
		t.Fatalf("found %v", findings)
	}
	f := findings[0]
	if f.Since.Value.Sub(wall.Add(4*day)).Abs() > day/2 || math.Abs(f.VoltsPerDay.Value+0.01) > 0.002 {
		t.Errorf("want 10 mV a day from day 4: %v", f)
	}
}

func TestAFlatCellIsCalledFlat(t *testing.T) {
	b := newRig(board, 12, 50*rack.Percent)
	b.tamper = func() { b.in.Cells[2].Value, b.in.Cells[8].Value = 2600*rack.Millivolt, 5*rack.Volt }
	if b.run(0, time.Hour); b.found() != "flat 3" {
		t.Errorf("found %v", b.health.Condition().Findings)
	}
}

func TestReadingsThatAreRefreshedInTurnMakeNoWeakCells(t *testing.T) {
	b := newRig(board, 13, 50*rack.Percent)
	b.cells.Degrade(resistive, 1, 2, 0)
	b.tick = time.Second
	shown, turn := make([]rack.Voltage, board.Cells()), 0
	b.tamper = func() {
		for k := range shown {
			if shown[k] == 0 || k/3 == turn%19 {
				shown[k] = b.in.Cells[k].Value
			}
			b.in.Cells[k].Value = shown[k]
		}
		turn++
	}
	b.regulate(2 * time.Hour)
	if !strings.HasPrefix(b.found(), "weak 17") || len(b.ever) != 1 {
		t.Errorf("found %s, and ever %v", b.found(), b.ever)
	}
}

func TestAWideSpreadIsThePacks(t *testing.T) {
	b := newRig(board, 14, 50*rack.Percent)
	for c := rack.Cell(1); c <= 20; c++ {
		b.cells.SetDrain(c, 15*rack.Ampere)
	}
	b.now = b.now.Add(time.Hour)
	b.cells.Advance(b.now)
	for c := rack.Cell(1); c <= 20; c++ {
		b.cells.SetDrain(c, 0)
	}
	b.cycle()
	if spread := b.health.Condition().Spread; b.found() != "" || !strings.Contains(spread, "cells 1 to 20") {
		t.Errorf("found %s; %s", b.found(), spread)
	}
}

func restart(b *rig, data []byte, after time.Duration) (err error) {
	var saved Saved
	if err := json.Unmarshal(data, &saved); err != nil {
		return err
	}
	b.health, err = New(DefaultSettings(), b.config, &saved, wall.Add(after))
	return err
}

func TestSurvivesARestart(t *testing.T) {
	b := newRig(board, 9, 50*rack.Percent)
	b.degrade()
	b.cycle()
	before := b.health.Condition()
	data, err := json.Marshal(b.health.Save(wall))
	if err == nil {
		err = restart(b, data, time.Minute)
	}
	if err != nil {
		t.Fatal(err)
	}
	near(t, "state of health", b.health.Condition().SOH, rack.Percent, rack.In(before.SOH.Value, rack.Percent), 0.01)
	for range 3 {
		b.cycle()
	}
	if got := b.found(); got != "weak 5, weak 17, leaking 30" || len(b.ever) != 3 {
		t.Errorf("found %s, and ever %v", got, b.ever)
	}
}

func TestSavedVersion1(t *testing.T) {
	data, err := os.ReadFile("testdata/saved-1.json")
	if err != nil {
		t.Fatal(err)
	}
	three := rack.Topology{BMUs: 1, DeviceCells: []int{3}}
	b := newRig(three, 1, 0)
	if err := restart(b, data, 0); err != nil || b.found() != "weak 2" {
		t.Fatalf("restoring: %v", err)
	}
	for want, change := range map[string][2]string{
		"use a newer rackbms":  {`"version":1`, `"version":2`},
		"3 cells of 100 Ah":    {`"rated_ah":280`, `"rated_ah":100`},
		"cell health is damag": {`"covariance":[`, `"covariance":[-`},
	} {
		changed := strings.Replace(string(data), change[0], change[1], 1)
		if err := restart(b, []byte(changed), 0); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestMedian(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		values := rapid.SliceOfN(rapid.IntRange(-9, 9), 1, 40).Draw(t, "values")
		got, n := new(sorter).median(len(values), func(i int) float64 { return float64(values[i]) }), len(values)
		if slices.Sort(values); got != float64(values[(n-1)/2]+values[n/2])/2 {
			t.Fatalf("got %v", got)
		}
	})
}

func TestSettings(t *testing.T) {
	s := DefaultSettings()
	if err := s.Validate(); err != nil {
		t.Error(err)
	}
	if s.Leak = 0; s.Validate() == nil {
		t.Error("a threshold of zero was taken")
	}
}

// BenchmarkRackHour steps 416 cells ten times a second for an hour, under a changing load.
func BenchmarkRackHour(b *testing.B) {
	r := newRig(rack.Reference(), 1, 50*rack.Percent)
	r.regulate(time.Hour)
	health, _ := New(DefaultSettings(), Config{Profile: cell.LFP280(), Topology: rack.Reference()}, nil, wall)
	r.in.Expiry = rack.Expiry{Cell: math.MaxInt64, Sensor: math.MaxInt64, Current: math.MaxInt64}
	b.ReportAllocs()
	for b.Loop() {
		for i := range 36000 {
			r.now = r.now.Add(100 * time.Millisecond)
			r.in.Current.Value = rack.Current(i/100%2*100-50) * rack.Ampere
			health.Step(r.now, r.in)
			health.Condition()
		}
	}
}
