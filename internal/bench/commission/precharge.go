package commission

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// The DC link must make up leastProgress of what it lacks in each progressTime, or the resistor is spared.
	leastProgress, progressTime = 0.05, 500 * time.Millisecond
	// leastCurrent is more than any sensor's noise.
	leastCurrent = rack.Ampere / 4
	// A current has died away at fadedShare of its peak.
	fadedShare = 0.7
)

// prechargeTrace is what was seen of a precharge.
type prechargeTrace struct {
	completed bool
	// The currents are less the one before it began. The peak has its sign.
	peak, last rack.Current
	// from and to are the DC link's share of the rack's voltage.
	from, to float64
	// sawRamp is set once the DC link has been seen between its start and its end.
	sawRamp bool
}

func (t *prechargeTrace) flowed() bool { return max(t.peak, -t.peak) >= leastCurrent }

func (t *prechargeTrace) faded() bool {
	return t.flowed() && math.Abs(float64(t.last)) < fadedShare*math.Abs(float64(t.peak))
}

func (s *session) tryPrecharge() (string, error) {
	if s.drivers.Contactors != nil && !s.drivers.Measured.Bus && s.Ports.Sensor == nil {
		return "", untried("neither the bus voltage nor the current is measured")
	}
	if err := s.begin("Close minus and precharge, which brings the DC bus to the rack's full voltage"); err != nil {
		return "", err
	}
	if err := s.closeOne(rack.Contactors{Minus: true}); err != nil {
		return "", err
	}
	began := s.Loop.Now()
	trace, err := s.followPrecharge()
	took := s.Loop.Now().Sub(began).Round(tick)
	reached := volts(s.devices.Bus.Value)
	if err == nil {
		err = s.openAll()
	}
	switch {
	case err != nil:
		return "", err
	case !trace.completed:
		return "", s.prechargeFault(&trace, took)
	case s.drivers.Measured.Bus && !trace.sawRamp && !trace.flowed():
		return "", errors.New("the DC link jumped to the rack's voltage at once; the precharge and plus contactors are swapped, " +
			"the resistor is bridged, or no capacitance is on the bus")
	}
	s.precharge = trace
	if !s.drivers.Measured.Bus {
		return fmt.Sprintf("the current died away in %v; the bus voltage is not measured", took), nil
	}
	return fmt.Sprintf("the DC link reached %s in %v, against the cells' %s; it stays charged for a while", reached, took, volts(s.cellSum)), nil
}

// followPrecharge closes the precharge contactor, and returns once the DC link is up or has stopped rising.
func (s *session) followPrecharge() (prechargeTrace, error) {
	t := prechargeTrace{from: s.linkShare()}
	gap := rack.In(s.Settings.Connecting.Gap, rack.Whole)
	atRest := s.current().Value
	// lacking is what is left to do, by the voltage if that is measured.
	lacking := func() float64 {
		switch {
		case s.drivers.Measured.Bus:
			return 1 - t.to
		case t.flowed():
			return math.Abs(float64(t.last) / float64(t.peak))
		}
		return 1
	}
	checkedAt, lackedThen := s.Loop.Now(), 1-t.from
	s.drive(rack.Contactors{Minus: true, Precharge: true})
	_, err := s.waitFor(s.Settings.Connecting.Timeout, func() bool {
		t.to, t.last = s.linkShare(), s.current().Value-atRest
		if max(t.last, -t.last) > max(t.peak, -t.peak) {
			t.peak = t.last
		}
		t.sawRamp = t.sawRamp || t.to > t.from+leastProgress && t.to < 1-gap
		// A small current is lost in the sensor's noise.
		settled := !s.drivers.Measured.Bus && t.faded() && max(t.last, -t.last) < leastCurrent
		t.completed = math.Abs(lacking()) <= gap || settled
		if t.completed || s.Loop.Now().Sub(checkedAt) < progressTime {
			return t.completed
		}
		stalled := lacking() > (1-leastProgress)*lackedThen || lacking() < 0
		checkedAt, lackedThen = s.Loop.Now(), lacking()
		return stalled
	})
	return t, err
}

// prechargeFault names the likely cause of a precharge that did not complete.
func (s *session) prechargeFault(t *prechargeTrace, took time.Duration) error {
	seen := fmt.Sprintf("after %v the DC link was at %.0f %% of the cells' sum, with %s flowing", took, 100*t.to, amps(t.last))
	if !s.drivers.Measured.Bus {
		seen = fmt.Sprintf("after %v, %s was flowing", took, amps(t.last))
	}
	moved := math.Abs(t.to-t.from) > leastProgress
	stillFlows := max(t.last, -t.last) >= leastCurrent
	var cause string
	switch {
	case moved && t.to < -leastProgress:
		cause = "the bus leads of the meter are reversed"
	case moved && took >= s.Settings.Connecting.Timeout:
		cause = "it was still rising, so the resistor or the capacitance is too large for the precharge timeout in the settings"
	case moved && s.Ports.Sensor != nil && !stillFlows:
		cause = "the current has stopped, so the meter disagrees with the cells: check its scale or divider, and the number of cells"
	case moved:
		cause = "a load on the bus holds it down; turn the inverter and its auxiliary supply off"
	case t.faded() && s.drivers.Measured.Bus:
		cause = "the current shows that it charged, so the bus lead of the meter is open or in the wrong place"
	case t.flowed():
		cause = "there is a short circuit or a load on the bus"
	default:
		cause = "the precharge resistor or its fuse is open, or minus and plus are swapped in both coil and feedback"
	}
	return errors.New(seen + "; " + cause)
}

// checkSign needs no inverter: a precharge is a discharge of the cells.
func (s *session) checkSign() (string, error) {
	t := &s.precharge
	switch {
	case s.Ports.Sensor == nil:
		return "", untried("the rack has no current sensor")
	case !t.completed:
		return "", untried("it shows in a precharge, and there was none")
	case !t.flowed():
		return "", fmt.Errorf("the sensor saw only %s of the precharge; it is not in the main circuit, or the precharge path goes round it", amps(t.peak))
	case t.peak > 0:
		return "", fmt.Errorf("the precharge discharges the cells, and read +%s; the current sensor is reversed, so turn it round or set sensor.invert = %t",
			amps(t.peak), !s.Settings.Sensor.Invert)
	}
	return fmt.Sprintf("the precharge read %s at its peak, as a discharge should", amps(t.peak)), nil
}
