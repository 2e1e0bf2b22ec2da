package estimate

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

// ending is how a charge at 28 A ends, and what the cell does for twelve hours afterwards.
type ending struct {
	// The charge stops at soc. With taper, its last 1 % goes in at a falling current.
	soc   float64
	taper bool
	// The voltage then sinks to restVolts, with the time constant relaxSeconds.
	restVolts, relaxSeconds float64
	offset, rowSeconds      float64
}

// log returns the rows of a 280 Ah cell, and the first of its rest.
func (e ending) log() (rows []cell.Sample, rest int) {
	model := cell.LFP280().At(25)
	seconds, volts := 0.0, 0.0
	add := func(amps float64) {
		rows = append(rows, cell.Sample{Seconds: seconds, Amps: amps + e.offset, Volts: volts, Celsius: 25})
		seconds += e.rowSeconds
	}
	for soc := 0.7; soc < e.soc; {
		amps := 28.0
		if e.taper {
			amps = clamp(2800*(e.soc-soc), 4, amps)
		}
		volts = model.Rest(soc, 1) + model.Ohms*amps + (model.SettledOhms()-model.Ohms)*28*-math.Expm1(-seconds/600)
		add(amps)
		soc += amps * e.rowSeconds / (280 * hour)
	}
	rest = len(rows)
	for from, began := volts-0.01, seconds; seconds < began+12*hour; {
		volts = e.restVolts + (from-e.restVolts)*math.Exp(-(seconds-began)/e.relaxSeconds)
		add(0)
	}
	return rows, rest
}

func TestARestDoesNotUndoACharge(t *testing.T) {
	for _, e := range []ending{
		{0.995, true, 3.35, 500, 0.85, 60},
		{0.995, true, 3.35, 500, -2, 10},
		{0.995, true, 3.37, 5000, -4, 60},
		{0.995, true, 3.40, 60, 4, 300},
		{0.995, true, 3.335, 1500, 0, 60},
		{0.995, true, 3.335, 1500, 2, 60},
		{0.992, false, 3.35, 200, 0.85, 30},
		{0.992, false, 3.35, 900, -2, 300},
		{0.96, false, 3.34, 900, 0, 60},
		{0.90, false, 3.335, 900, 0, 60},
	} {
		rows, rest := e.log()
		tracker := NewTracker(DefaultSettings(), cell.LFP280(), rack.Some(70*rack.Percent))
		worst, widest := 0.0, 0.0
		for i, x := range rows {
			soc, sigma := tracker.Add(x)
			if i >= rest {
				worst, widest = max(worst, math.Abs(soc-e.soc)), max(widest, sigma)
			}
		}
		// A charge that stopped short of full leaves only the count, and the doubt in the offset.
		most := 3.0
		if e.soc < fullSOC {
			most = 5
		}
		atMost(t, fmt.Sprintf("the worst error at rest after %+v", e), 100*worst, most)
		atMost(t, fmt.Sprintf("the widest sigma at rest after %+v", e), 100*widest, 3*most)
	}
}

// The case's charge tapers at 3.46 V, and from 11160 s the cell rests at 100 %.
func TestRestAfterFull(t *testing.T) {
	run := readMeasured(t, "testdata/rest-after-full.csv")
	tracker := NewTracker(DefaultSettings(), cell.LFP280(), rack.Maybe[rack.Share]{})
	for _, x := range run.Samples {
		if soc, sigma := tracker.Add(x); x.Seconds >= 11160 && (soc < 0.97 || sigma > 0.03 || 1-soc > 2*sigma) {
			t.Fatalf("at %g s the charge is %.3f +/- %.3f", x.Seconds, soc, sigma)
		}
	}
}

func TestALogThatBeginsFullStaysSo(t *testing.T) {
	rows, rest := ending{0.995, true, 3.35, 900, 0.85, 60}.log()
	for name, c := range map[string]struct {
		first  int
		stated rack.Maybe[rack.Share]
	}{"still on the steep top": {first: rest}, "relaxed, and said to be full": {rest + 120, rack.Some(rack.Whole)}} {
		tracker := NewTracker(DefaultSettings(), cell.LFP280(), c.stated)
		least := 1.0
		for i, x := range rows[c.first:] {
			// One row alone might be a wrong reading.
			if soc, _ := tracker.Add(x); i > 0 {
				least = min(least, soc)
			}
		}
		atMost(t, name+": the fall", 100*(1-least), 3)
	}
}

func TestASmallLoadAfterFullIsCounted(t *testing.T) {
	for _, amps := range []float64{-1.5, -4, -12} {
		g := newRig(t, small, 95)
		g.runUntil(28, 3.5)
		g.runUntil(10, 3.55)
		g.run(0, 10*time.Minute)
		g.run(amps, time.Duration(56/-amps*float64(time.Hour)))
		g.honest(fmt.Sprintf("after a fifth was drawn at %g A", amps), 10)
	}
}

func TestARackStaysFullWhileItRelaxesAndRestarts(t *testing.T) {
	g := newRig(t, small, 95)
	g.offset = -2
	g.runUntil(28, 3.5)
	g.runUntil(10, 3.55)
	g.run(0, 5*time.Minute)
	// The emulator's cells do not relax, so their readings are lowered to 3.35 V.
	g.noCells = true
	volts, least := 3.5, 100.0
	relax := func() {
		volts += (3.35 - volts) / 900
		for k := range g.in.Cells {
			g.in.Cells[k] = rack.Measured(rack.Of(volts, rack.Volt), g.now.Add(time.Second))
		}
		least = min(least, g.percent())
	}
	g.each = relax
	for _, off := range []time.Duration{time.Minute, 3 * time.Hour} {
		g.run(0, 4*time.Hour)
		g.reboot(off, 0)
		g.each = nil
		g.run(0, time.Second)
		g.each = relax
	}
	g.run(0, 4*time.Hour)
	atMost(t, "the fall", 100-least, 3)
	near(t, "the offset", rack.In(g.estimate().Offset.Value, rack.Ampere), -2, 0.3)
}
