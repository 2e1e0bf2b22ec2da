package protect_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
)

// leg is a time over which the sensor's reading and every cell's voltage change evenly, by so many A and mV.
type leg struct {
	amps, millivolts float64
	over             time.Duration
}

func hold(d time.Duration) leg { return leg{over: d} }

// sensing returns a rack whose current sensor is held against its cells, with no delay.
func sensing(t *testing.T) *rig {
	t.Helper()
	r := connected(t, fiveMonitors, with(func(s *protect.Settings) {
		s.Alarms.CurrentImplausible = protect.Response{Level: rack.Notify}
	}))
	r.Waive(rack.CurrentImplausible, false)
	r.ignores = true
	r.run(3 * sec)
	return r
}

func (r *rig) follow(legs ...leg) {
	for _, l := range legs {
		load, volts, steps := r.load, r.volts[0], max(int(l.over/protect.Period), 1)
		for n := range steps {
			share := float64(n+1) / float64(steps)
			r.load = load + rack.Of(share*l.amps, amp)
			fill(r.volts, volts+rack.Of(share*l.millivolts, mV))
			r.step()
		}
	}
}

// firstDetail returns what an alarm said when it was first raised.
func (r *rig) firstDetail(code rack.Code) string {
	for _, e := range r.events {
		if e.Kind == rack.AlarmRaised && e.Alarm.Code == code {
			return e.Alarm.Detail
		}
	}
	return ""
}

func (r *rig) wantDetail(what string, code rack.Code, part string) {
	r.t.Helper()
	if got := r.firstDetail(code); !strings.Contains(got, part) || part == "" && got != "" {
		r.t.Fatalf("after %s, %s says %q, want %q", what, code, got, part)
	}
}

const (
	sensorStuck    = "while the sensor saw no change"
	cellsStill     = "the cells' voltages have not"
	sensorReversed = "check the sensor's direction"
)

// A step of 1C, which is 280 A, moves a cell by at least 8 mV.
func TestTheCurrentSensorIsHeldAgainstTheCells(t *testing.T) {
	for name, c := range map[string]struct {
		legs []leg
		says string
	}{
		"a load":                                {[]leg{{-100, -40, 0}}, ""},
		"a charge":                              {[]leg{{100, 40, 0}}, ""},
		"a ramp":                                {[]leg{{-100, -40, 10 * sec}}, ""},
		"a sensor that is 200 ms late":          {[]leg{{0, -40, 0}, hold(150 * ms), {-100, 0, 0}}, ""},
		"cells that are 200 ms late":            {[]leg{{100, 0, 0}, hold(150 * ms), {0, 40, 0}}, ""},
		"the cells step up alone":               {[]leg{{0, 5, 0}}, sensorStuck},
		"the cells step down alone":             {[]leg{{0, -5, 0}}, sensorStuck},
		"the cells step a little":               {[]leg{{0, 4.9, 0}}, ""},
		"the sensor wavers as they step":        {[]leg{{0.14, 20, 0}}, sensorStuck},
		"the sensor moves a little as they do":  {[]leg{{0.15, 20, 0}}, ""},
		"the cells ramp alone for 3 s":          {[]leg{{0, -9, 3 * sec}}, sensorStuck},
		"the cells ramp alone for 15 s":         {[]leg{hold(25 * sec), {0, 9, 15 * sec}}, sensorStuck},
		"the cells creep":                       {[]leg{hold(25 * sec), {0, 6, 24 * sec}}, ""},
		"they relax after a load":               {[]leg{{-100, -40, 0}, hold(3 * sec), {100, 40, 0}, {0, 50, 10 * sec}}, ""},
		"they relax after a charge":             {[]leg{{100, 40, 0}, hold(3 * sec), {-100, -40, 0}, {0, -50, 10 * sec}}, ""},
		"a charge lifts them along their curve": {[]leg{{140, 40, 0}, hold(27 * sec), {0, 17, 16 * sec}}, ""},
		"a load lowers them along their curve":  {[]leg{{-140, -40, 0}, hold(27 * sec), {0, -17, 16 * sec}}, ""},
		"they fall faster than a load explains": {[]leg{{-140, -40, 0}, hold(27 * sec), {0, -21, 16 * sec}}, sensorStuck},
		"the sensor steps alone":                {[]leg{{14, 0, 0}}, cellsStill},
		"the sensor steps down alone":           {[]leg{{-14, 0, 0}}, cellsStill},
		"the sensor steps a little":             {[]leg{{13.9, 0, 0}}, ""},
		"the sensor ramps alone":                {[]leg{hold(3 * sec), {30, 0, 3 * sec}}, cellsStill},
		"the cells follow by the least":         {[]leg{{140, 4, 0}}, ""},
		"the cells follow by too little":        {[]leg{{140, 3, 0}}, cellsStill},
		"the cells go slightly the other way":   {[]leg{{140, -3.9, 0}}, cellsStill},
		"the cells go the other way":            {[]leg{{140, -4.5, 0}}, sensorReversed},
		"a load lifts the cells":                {[]leg{{-100, 40, 0}}, sensorReversed},
		"a small charge as they sink": {
			[]leg{{-100, -40, 0}, {0, -24, 6 * sec}, {20, 0, 0}, {0, -1, 250 * ms}, {0, 4, 250 * ms}, {0, -8, 4 * sec}}, "",
		},
		"a pulse that the sensor misses": {[]leg{{0, -20, 0}, hold(200 * ms), {0, 20, 0}, hold(20 * sec)}, ""},
		"a pulse of a second":            {[]leg{{0, -20, 0}, hold(sec), {0, 20, 0}}, sensorStuck},
		"they relax only after a while": {
			[]leg{{-140, -60, 0}, hold(30 * sec), {140, 60, 0}, hold(3 * sec), {0, 6, sec}}, "",
		},
		"they step long after a load": {
			[]leg{{-140, -60, 0}, hold(30 * sec), {140, 60, 0}, hold(time.Minute), {0, 6, 0}}, sensorStuck,
		},
		"they turn round as they relax": {
			[]leg{{-100, -40, 0}, {100, 40, 0}, {0, -8, sec}, {0, 30, 10 * sec}}, "",
		},
		"a quarter of the last step's answer": {[]leg{{-140, -80, 0}, hold(4 * sec), {140, 21, 0}}, ""},
		"less than a quarter of it":           {[]leg{{-140, -80, 0}, hold(4 * sec), {140, 17, 0}}, cellsStill},
	} {
		r := sensing(t)
		r.follow(c.legs...)
		r.run(2 * sec)
		r.wantDetail(name, rack.CurrentImplausible, c.says)
	}
}

func TestCellsThatAreRelaxingWhenTheSensorReturnsHaveNotStepped(t *testing.T) {
	r := sensing(t)
	r.Waive(rack.CurrentSensorFault, true)
	r.sensorLost = true
	r.run(sec)
	r.sensorLost = false
	r.follow(hold(700 * ms))
	for range 20 {
		r.follow(leg{0, 2.5, 0}, hold(950*ms))
	}
	r.wantDetail("the relaxation", rack.CurrentImplausible, "")
}

// The sensor says 15 A of a step of 140 A, which makes the cells seem to have nine times their resistance.
func TestAFalseStepDoesNotCondemnEveryLaterOne(t *testing.T) {
	for name, c := range map[string]struct {
		noisy  bool
		alarms int
	}{"a sensor that is seen to stick": {true, 0}, "one that is not": {false, 1}} {
		r := sensing(t)
		flicker := func(d time.Duration) {
			for range d / (2 * protect.Period) {
				if c.noisy {
					r.follow(leg{0.02, 0, 0}, leg{-0.02, 0, 0})
				} else {
					r.run(2 * protect.Period)
				}
			}
		}
		flicker(3 * sec)
		r.follow(leg{15, 60, 0}, hold(3*sec), leg{-15, -60, 0})
		for n := range 4 {
			flicker(6 * sec)
			sign := float64(1 - n%2*2)
			r.follow(leg{140 * sign, 60 * sign, 0})
		}
		flicker(6 * sec)
		alarms := 0
		for _, e := range r.events {
			if e.Kind == rack.AlarmRaised && e.Alarm.Code == rack.CurrentImplausible {
				alarms++
			}
		}
		want(t, "the alarms with "+name, alarms, c.alarms)
	}
}

func TestAReversedSensorIsFoundUnderARestlessLoad(t *testing.T) {
	for millivolts, says := range map[float64]string{40: "", 0: "", -40: sensorReversed} {
		r := sensing(t)
		r.Waive(rack.CurrentImplausible, true)
		for n := range 12 {
			r.Waive(rack.CurrentImplausible, n < 8)
			sign := float64(1 - n%2*2)
			r.follow(leg{100 * sign, millivolts * sign, 0}, hold(950*ms))
		}
		r.wantDetail(fmt.Sprint("steps of ", millivolts, " mV"), rack.CurrentImplausible, says)
	}
}

func TestNoOneCellOfAMonitorBearsWitnessAgainstTheSensor(t *testing.T) {
	r := sensing(t)
	r.volts[0], r.volts[8] = 3500*mV, 3100*mV
	r.run(2 * sec)
	r.volts[0], r.volts[8] = 3000*mV, 3000*mV
	r.run(2 * sec)
	r.wantDetail("two cells' jumps", rack.CurrentImplausible, "")
}

func TestAStepThatFallsInAGapOfTheReadings(t *testing.T) {
	for name, c := range map[string]struct {
		gap        time.Duration
		sensorLost bool
		says       string
	}{
		"a short gap of the cells": {4 * sec, false, sensorStuck},
		"a long one":               {6 * sec, false, ""},
		"a gap of the sensor":      {sec, true, ""},
	} {
		r := sensing(t)
		r.Waive(rack.CellStale, true)
		r.silentCells[1], r.sensorLost = !c.sensorLost, c.sensorLost
		r.run(c.gap)
		r.silentCells[1], r.sensorLost = false, false
		r.follow(leg{0, 20, 0}, hold(2*sec))
		r.wantDetail(name, rack.CurrentImplausible, c.says)
	}
}

func TestANoisySensorThatStopsFlickeringIsStuck(t *testing.T) {
	const stuck = "repeats one value"
	for name, c := range map[string]struct {
		// The sensor says these in turn, in mA, and then the last for ever.
		pattern []rack.Current
		coarse  bool
		says    string
	}{
		"noise under load":                 {[]rack.Current{5000, 5040, 5010, 5030}, false, stuck},
		"the same in its coarse range":     {[]rack.Current{5000, 5040, 5010, 5030}, true, ""},
		"a sensor that seldom changes":     {[]rack.Current{5000, 5000, 5000, 5040, 5000, 5040}, false, ""},
		"a sawtooth":                       {[]rack.Current{10, 20, 30, 40, 50, 60, 70, 80, 90, 100}, false, ""},
		"noise across zero":                {[]rack.Current{-100, 100, -100, 0}, false, stuck},
		"noise that may be rounded to 0":   {[]rack.Current{40, 10, 30, 0}, false, ""},
		"swings across zero, and then 0 A": {[]rack.Current{-150, 150, -150, 0}, false, ""},
	} {
		r := sensing(t)
		r.readings.CurrentCoarse = c.coarse
		for n := range 60 {
			r.load = c.pattern[n%len(c.pattern)] * rack.Milliampere
			r.step()
		}
		r.run(10*sec - protect.Period)
		r.wantDetail("less than 10 s of "+name, rack.CurrentImplausible, "")
		r.step()
		r.wantDetail(name, rack.CurrentImplausible, c.says)
	}
}
