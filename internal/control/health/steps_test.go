package health

import (
	"math"
	"testing"
)

// stepping returns a log of cells of 1 mOhm, of which the odd one has half as much again.
func stepping(every float64) *tape {
	tp := newTape(10, 3.8, every)
	tp.ohms, tp.more[odd] = 1e-3, 0.5
	return tp.hold(4 * every)
}

func (tp *tape) milliohms(k int) float64 {
	tp.Assess()
	return float64(tp.Condition().Cells[k].Resistance.Value) / 1000
}

// ramp takes the current from zero to so many amperes, unevenly, over a time.
func (tp *tape) ramp(amps, seconds float64) *tape {
	for passed := tp.every; passed <= seconds; passed += tp.every {
		tp.draw(amps*passed/seconds + 5*math.Mod(passed/tp.every, 2)).hold(0)
	}
	return tp.draw(amps)
}

func TestWhichStepsShowAResistance(t *testing.T) {
	for name, c := range map[string]struct {
		every     float64
		play      func(*tape)
		milliohms float64
	}{
		"a step between quick rows": {1, func(tp *tape) { tp.draw(50).hold(3) }, 1.5},
		"one that has not settled":  {1, func(tp *tape) { tp.draw(50).hold(2) }, 0},
		"one that a cell shows late": {1, func(tp *tape) {
			tp.draw(50).move(0, -75, 0).move(0, 75, 0).hold(3)
		}, 1.5},
		"a ramp of 20 s":            {1, func(tp *tape) { tp.ramp(100, 20).hold(3) }, 1.5},
		"a step between slow rows":  {300, func(tp *tape) { tp.draw(-50).hold(0) }, 1.5},
		"between rows too slow":     {340, func(tp *tape) { tp.draw(-50).hold(0) }, 0},
		"the second of two":         {60, func(tp *tape) { tp.draw(10).move(30, 0, 0).draw(60).hold(0) }, 1.5},
		"a small step":              {60, func(tp *tape) { tp.draw(11.3).hold(0) }, 1.5},
		"one below 0.04C":           {60, func(tp *tape) { tp.draw(11.1).hold(0) }, 0},
		"a step against the volts":  {60, func(tp *tape) { tp.draw(50).move(-100, 0, 0) }, 0},
		"a step on a steep curve":   {60, func(tp *tape) { tp.move(15, 0, 0).draw(50).hold(0) }, 0},
		"one on a gentle slope":     {60, func(tp *tape) { tp.move(5, 0, 0).draw(50).hold(0) }, 1.5},
		"a step in a gap":           {60, func(tp *tape) { tp.draw(math.NaN()).hold(0).draw(50).hold(0) }, 0},
		"one that the cell missed":  {60, func(tp *tape) { tp.draw(50).blank().draw(0).hold(0).draw(50).hold(0) }, 1.5},
		"one with two cells live":   {60, func(tp *tape) { copy(tp.off[3:], nans(7)); tp.off[0] = math.NaN(); tp.draw(50).hold(0) }, 0},
		"one with three cells live": {60, func(tp *tape) { copy(tp.off[3:], nans(7)); tp.draw(50).hold(0) }, 1.5},
	} {
		tp := stepping(c.every)
		c.play(tp)
		about(t, name, tp.milliohms(odd), c.milliohms, 0.001)
	}
}

func nans(n int) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = math.NaN()
	}
	return values
}

func TestOldStepsFade(t *testing.T) {
	// A step of 50 mV leaves the earlier ones 2^-0.25 of their weight, and none leaves less than 0.7.
	for amps, keep := range map[float64]float64{50: math.Pow(2, -0.25), 200: 0.7} {
		tp := stepping(60).draw(amps).hold(2 * minute)
		tp.ohms, tp.volts = 1.02e-3, tp.volts-0.02e-3*amps
		tp.draw(0).hold(0)
		keep = max(math.Pow(keep, 1.02*1.02), 0.7)
		about(t, "the resistance", tp.milliohms(0), (keep+1.02)/(keep+1), 0.0006)
	}
}

func TestAColdCellIsExcusedItsResistance(t *testing.T) {
	for celsius, named := range map[float64]string{25: "weak 3", 20: "weak 3", 18: ""} {
		tp := newTape(10, 3.8, minute)
		tp.ohms, tp.more[odd], tp.celsius[odd] = 1e-3, 0.5, celsius
		want(t, "the findings", tp.hold(5*minute).draw(20).hold(0).named(), named)
	}
}

func TestAStepCountsAsFarAsThePackRepeatsIt(t *testing.T) {
	tp := stepping(60).draw(50).hold(2 * minute)
	// Four cells are 9 mV out, a sigma of 5.47 mV. Beyond 4 % of the step that is 4.3 times the noise.
	copy(tp.off[6:], []float64{9, 9, -9, -9})
	tp.draw(0).hold(0)
	weight := square(0.8 / (9/1.645 - 2))
	keep := math.Pow(2, -weight/4)
	about(t, "the cell's resistance", tp.milliohms(9), 1+weight*0.18/(keep+weight), 0.0006)
	about(t, "the share of a step by which cells scatter", tp.steps.lag.incoherence.value, (9/1.645-1.6)/50/2, 1e-6)
}

func TestReadingsThatLagAreComparedByTheirMeans(t *testing.T) {
	for name, c := range map[string]struct {
		every float64
		// stale is how many of the ten cells show each change one row late.
		stale   int
		lagging bool
	}{"two cells": {2, 2, false}, "three": {2, 3, true}, "three, in slower rows": {6, 3, true}} {
		tp := stepping(c.every)
		tp.hold(30 - 4*c.every)
		for n := range 12 {
			change := []float64{50, -50}[n%2]
			for k := range c.stale {
				tp.off[9-k] = -change
			}
			tp.draw(tp.amps + change).hold(0)
			clear(tp.off)
			tp.hold(30 - c.every)
		}
		want(t, name+": lagging", tp.steps.isLagging(), c.lagging)
		about(t, name+": the odd cell's resistance", tp.milliohms(odd), 1.5, 0.001)
		if c.lagging && c.every == 2 {
			tp.more[odd] = 1
			for n := range 6 {
				tp.draw([]float64{200, 0}[n%2]).hold(30)
			}
			want(t, name+": still lagging after six clean steps", tp.steps.isLagging(), true)
			about(t, name+": the resistance by the means, on its way to 2", tp.milliohms(odd), 1.8, 0.2)
			for n := range 8 {
				tp.draw([]float64{200, 0}[n%2]).hold(30)
			}
			want(t, name+": lagging after fourteen", tp.steps.isLagging(), false)
		}
	}
}
