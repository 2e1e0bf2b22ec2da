package logfile

import (
	"errors"
	"io"
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// signEvidence weighs whether a log's current is positive when charging. A cell's
// voltage steps the way its current does, and drifts the way its charge does.
type signEvidence struct {
	begun       bool
	first, last time.Duration
	amps, volts float64
	peakAmps    float64
	// with and against sum current step times voltage step, for each outcome.
	with, against float64
	steps         int

	// The drift counts from settledVolts, once the load before the log has faded.
	settledVolts         float64
	coulombs, throughput float64
}

const (
	// A step counts if it is this share of the greatest current, and moves the voltage this far.
	stepShare = 0.2
	stepVolts = 0.002
	// enoughSteps that nearly all agree end the check early.
	enoughSteps = 40
	settling    = 15 * time.Minute
	driftVolts  = 0.015
	driftAmps   = 0.05
)

func (w *signEvidence) add(at time.Duration, amps, volts float64) {
	w.peakAmps = max(w.peakAmps, math.Abs(amps))
	if !w.begun {
		w.begun, w.first, w.last, w.amps, w.volts = true, at, at, amps, volts
	}
	if di, dv := amps-w.amps, volts-w.volts; math.Abs(di) > max(stepShare*w.peakAmps, driftAmps) && math.Abs(dv) >= stepVolts {
		w.with, w.against = w.with+max(di*dv, 0), w.against+max(-di*dv, 0)
		w.steps++
	}
	if at-w.first <= settling {
		w.settledVolts = volts
	} else {
		moved := w.amps * (at - w.last).Seconds()
		w.coulombs, w.throughput = w.coulombs+moved, w.throughput+math.Abs(moved)
	}
	w.last, w.amps, w.volts = at, amps, volts
}

func (w *signEvidence) sure() bool {
	return w.steps >= enoughSteps && max(w.with, w.against) > 10*min(w.with, w.against)
}

// objection says how the voltage contradicts the sign, or is empty.
func (w *signEvidence) objection() string {
	// Steps too small to matter beside the greatest current are the sensor's noise.
	if max(w.with, w.against) >= stepShare*w.peakAmps*stepVolts {
		if w.against > 4*w.with {
			return "the voltage steps down when the current steps up"
		} else if w.with > 4*w.against {
			return ""
		}
	}
	drift := w.volts - w.settledVolts
	oneWay := math.Abs(w.coulombs) > max(0.5*w.throughput, driftAmps*(w.last-w.first).Seconds())
	if oneWay && math.Abs(drift) > driftVolts && drift*w.coulombs < 0 {
		return "the voltage moves against the charge that flows"
	}
	return ""
}

// checkSign reads on until the voltage has shown the current's sign, or to the end.
func (r *Reader) checkSign() error {
	o := &r.file.options
	if !r.HasCurrent() || o.KeepCurrent {
		return nil
	}
	if err := r.Rewind(); err != nil {
		return err
	}
	var w signEvidence
	var row Row
	for !w.sure() {
		if err := r.read(&row); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		sum, n := rack.Voltage(0), 0
		for _, v := range row.Cells {
			if v.Valid {
				sum, n = sum+v.Value, n+1
			}
		}
		if row.Current.Valid && 2*n > len(row.Cells) {
			w.add(row.At, rack.In(row.Current.Value, rack.Ampere), rack.In(sum, rack.Volt)/float64(n))
		}
	}
	switch objection := w.objection(); {
	case objection == "":
	case o.FlipCurrent:
		r.file.noticef("with --flip-current %s; check that the flag is needed", objection)
	default:
		return r.file.errorf(0, "the current's sign disagrees with the voltage: %s, and current must be positive when charging; "+
			"give --flip-current to reverse it, or --keep-current if it is right", objection)
	}
	return nil
}
