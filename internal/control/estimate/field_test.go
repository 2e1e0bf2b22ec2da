package estimate

import (
	"math"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// calibrated returns a rack that has been full, and then gave some of its charge at 140 A.
func calibrated(t *testing.T, discharge time.Duration) *rig {
	t.Helper()
	g := newRig(t, small, 95)
	g.runUntil(28, 3.6)
	g.run(-140, discharge)
	return g
}

func TestIsolatedSensorShowsItsOffset(t *testing.T) {
	g := calibrated(t, time.Hour)
	g.offset, g.contactorOpen = 1.4, true
	before := g.percent()
	g.run(0, 24*time.Hour)
	near(t, "the offset", rack.In(g.estimate().Offset.Value, rack.Ampere), 1.4, 0.05)
	near(t, "the charge after a day in which the sensor counted 12 %", g.percent(), before, 1)
	g.contactorOpen = false
	g.run(0, 24*time.Hour)
	g.honest("a day later", 6)
	near(t, "the charge", g.percent(), g.truth(), 1)
}

func TestOffsetIsLearntWhileCycling(t *testing.T) {
	for _, offset := range []float64{-1.4, 1.4} {
		g := newRig(t, small, 80)
		g.offset = offset
		for range 8 {
			g.run(-56, 3*time.Hour)
			g.run(56, 3*time.Hour)
		}
		// Counting would be 24 points out by now.
		g.honest("after two days between 20 and 80 %", 3)
		near(t, "the offset", rack.In(g.estimate().Offset.Value, rack.Ampere), offset, 0.3)
	}
}

func TestSmallDrainIsCounted(t *testing.T) {
	g := calibrated(t, 10*time.Minute)
	for range 3 {
		g.run(-2.8, 24*time.Hour)
		g.honest("under a drain of C/100", 15)
	}
	near(t, "the charge", g.percent(), g.truth(), 3)
}

func TestChargeIsContinuous(t *testing.T) {
	g := calibrated(t, time.Minute)
	last, jump := g.percent(), 0.0
	g.each = func() { last, jump = g.percent(), max(jump, math.Abs(g.percent()-last)) }
	for _, amps := range []float64{-140, 0, 140, -280, 280, 0, -70} {
		g.run(amps, 20*time.Minute)
	}
	g.runUntil(-140, 2.7)
	g.runUntil(140, 3.6)
	if jump > 0.5 {
		t.Errorf("the charge jumped by %.2f points in a second", jump)
	}
}

func TestLostSensorWidensSigma(t *testing.T) {
	g := calibrated(t, 30*time.Minute)
	before := g.sigma()
	g.noSensor = true
	g.run(-140, 15*time.Minute)
	g.honest("blind", 20)
	if g.sigma() < 2*before {
		t.Errorf("sigma went from %.1f to %.1f while 12 %% flowed unseen", before, g.sigma())
	}
	g.noSensor = false
	g.run(-140, time.Hour)
	g.honest("with the sensor back", 8)
}

func TestNothingMeasuredBecomesUnknown(t *testing.T) {
	g := calibrated(t, 30*time.Minute)
	g.noSensor, g.noCells = true, true
	g.run(-50, 2*time.Hour)
	if e := g.estimate(); e.SOC.Valid || e.Sigma.Valid || e.Stored.Valid || e.ChargePower.Valid {
		t.Errorf("after two hours of silence the estimate is %+v", e)
	}
}

// The built-in profile's capacity may well be 10 % out, and a count cannot show that. A sigma of 3 would not cover it.
func TestCountsWithoutCells(t *testing.T) {
	for _, c := range []struct{ capacity, mostError, mostSigma float64 }{{1, 1, 4.5}, {0.9, 9, 5.5}} {
		g := newRig(t, small, 95)
		g.age(c.capacity, 1)
		g.runUntil(28, 3.6)
		g.run(-140, 30*time.Minute)
		g.noCells = true
		g.run(-140, time.Hour)
		g.honest("counting alone", c.mostSigma)
		near(t, "the charge", g.percent(), g.truth(), c.mostError)
	}
}

func TestStallWidensSigma(t *testing.T) {
	g := calibrated(t, 45*time.Minute)
	before := g.sigma()
	g.now = g.now.Add(20 * time.Minute)
	g.run(-140, 5*time.Second)
	g.honest("after a stall", 20)
	if g.sigma() < 2*before {
		t.Errorf("sigma went from %.1f to %.1f over 20 minutes unseen", before, g.sigma())
	}
}

func TestFaultyCellsDoNotMoveTheCharge(t *testing.T) {
	g := calibrated(t, time.Hour)
	before := g.percent()
	g.pack.SetCurrent(0)
	for range 600 {
		g.now = g.now.Add(time.Second)
		g.measure()
		g.in.Cells[3].Value, g.in.Cells[4].Value = 4870*rack.Millivolt, 2570*rack.Millivolt
		g.Step(g.now, g.in)
	}
	near(t, "the charge with a loose sense wire", g.percent(), before, 0.5)
}

func TestWeakCellLimitsTheRack(t *testing.T) {
	g := newRig(t, small, 95)
	g.pack.Degrade(5, 0.85, 1, 0)
	g.runUntil(28, 3.6)
	g.runUntil(-70, 2.5)
	near(t, "the charge when the weak cell is empty", g.percent(), 0, 0.5)
	g.runUntil(70, 3.6)
	g.run(-70, 102*time.Minute)
	near(t, "the charge after half of the weak cell's 238 Ah", g.percent(), 50, 2.5)

	stored, drawn := rack.In(g.estimate().Stored.Value, rack.WattHour), 0.0
	g.each = func() { drawn += 28 * g.survey.mean * float64(g.cells) / hour }
	g.runUntil(-28, 2.6)
	near(t, "the energy promised", stored, drawn, 0.04*drawn)
}

// The first full charge is met while the median cell's charge is still a guess, and so is the lead of the fullest cell.
func TestAMarginIsRevisedWithTheCharge(t *testing.T) {
	g := newRig(t, small, 50)
	g.pack.Degrade(5, 0.9, 1, 0)
	g.runUntil(140, 3.55)
	g.runUntil(14, 3.55)
	g.runUntil(-140, 2.8)
	g.runUntil(-14, 2.8)
	g.run(140, 90*time.Minute)
	near(t, "the charge against the weak cell's", g.percent(), rack.In(g.pack.SOC(5), rack.Percent), 2)
}

// The count goes far wrong between full and empty. That is no news of how far the fullest cell led before.
func TestAMarginOutlastsAWrongCapacity(t *testing.T) {
	g := newRig(t, small, 50)
	g.age(0.7, 1)
	g.runUntil(140, 3.58)
	g.runUntil(-140, 2.7)
	if _, full := g.margins.span(); full < 0.96 {
		t.Errorf("the rack is taken to be full when its median cell is at %.0f %%, though its cells are level", 100*full)
	}
}

func TestAMeasuredCapacityCorrectsWhatWasCounted(t *testing.T) {
	g := newRig(t, small, 95)
	c := &rack.Condition{Cells: make([]rack.CellCondition, g.cells)}
	for i := range c.Cells {
		g.pack.Degrade(rack.Cell(i+1), 0.7, 1, 0)
		c.Cells[i].Capacity = rack.Some(196 * rack.AmpereHour)
	}
	g.runUntil(28, 3.6)
	g.noCells = true
	g.run(-140, time.Hour)
	g.SetCondition(c)
	g.honest("with the capacity given", 15)
	near(t, "the charge", g.percent(), g.truth(), 5)
}

func TestRestartsKeepTheChargeAndItsDoubt(t *testing.T) {
	for _, capacity := range []float64{1, 0.85} {
		g := newRig(t, small, 90)
		g.age(capacity, 1)
		g.runUntil(28, 3.6)
		g.run(-70, 2*time.Hour)
		g.run(0, time.Minute)
		g.honest("before the restart", 20)
		percent, sigma := g.percent(), g.sigma()
		g.restart(g.Save(noon), noon.Add(10*time.Second))
		near(t, "the charge before any reading", g.percent(), percent, 0.2)
		g.run(0, time.Minute)
		near(t, "the charge a minute later", g.percent(), percent, 0.5)
		near(t, "its sigma", g.sigma(), sigma, sigma/4)
	}
}

func TestFadedCapacityIsLearnt(t *testing.T) {
	g := newRig(t, small, 90)
	g.age(0.85, 1.4)
	for range 3 {
		g.runUntil(100, 3.55)
		g.runUntil(20, 3.55)
		g.runUntil(-100, 2.8)
	}
	g.run(100, 70*time.Minute)
	g.honest("after three cycles", 1.5)
	near(t, "the capacity in use", g.oneC/(1+g.ensemble.gain()), 0.85*280, 4)
}

func TestConditionSetsTheMargins(t *testing.T) {
	g := calibrated(t, time.Hour)
	before := g.estimate()
	c := &rack.Condition{Cells: make([]rack.CellCondition, g.cells)}
	for i := range c.Cells {
		c.Cells[i].Offset.Valid = true
	}
	c.Cells[2].Offset.Value = -28 * rack.AmpereHour
	g.SetCondition(nil)
	g.SetCondition(c)
	g.run(0, time.Second)
	near(t, "the charge with a cell 10 % behind", g.percent(), (rack.In(before.SOC.Value, rack.Percent)-10)/0.9, 0.5)
	near(t, "the energy lost", rack.In(before.Stored.Value-g.estimate().Stored.Value, rack.WattHour), 13*28*3.1, 50)

	for i := range c.Cells {
		c.Cells[i] = rack.CellCondition{Offset: rack.Some(rack.Charge(0)), Capacity: rack.Some(224 * rack.AmpereHour)}
	}
	for range 3 {
		g.SetCondition(c)
	}
	near(t, "the capacity in use", g.oneC/(1+g.ensemble.gain()), 224, 3)
}

func TestPowerFollowsTheLimits(t *testing.T) {
	g := newRig(t, small, 50)
	g.run(0, 5*time.Second)
	e := g.Estimate(rack.Limits{Charge: rack.Limit{Current: 50 * rack.Ampere}, Discharge: rack.Limit{Current: 140 * rack.Ampere}})
	for amps, promised := range map[float64]rack.Maybe[rack.Power]{50: e.ChargePower, -140: e.DischargePower} {
		g.pack.SetCurrent(rack.Of(amps, rack.Ampere))
		volts := 0.0
		for _, v := range g.pack.Voltages() {
			volts += rack.In(v, rack.Volt)
		}
		near(t, "the power", rack.In(promised.Value, rack.Watt), volts*math.Abs(amps), 5)
	}
}

func TestSettings(t *testing.T) {
	if err := DefaultSettings().Validate(); err != nil {
		t.Error(err)
	}
	for _, s := range []Settings{{0, rack.Percent}, {rack.Percent, 0}, {rack.Whole, rack.Percent}, {rack.Percent, rack.Whole}} {
		if s.Validate() == nil {
			t.Errorf("%+v passes", s)
		}
	}
}
