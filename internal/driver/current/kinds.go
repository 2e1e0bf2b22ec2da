// Package current reads the rack's current sensor, on CAN.
//
// A make of sensor is one file that decodes its frames, and one row of kinds.
// The rest is the same for all: a task on the rack's loop that writes
// rack.Readings, raises faults there, and reopens the port. It decides nothing.
//
// It may import rack, support and driver/port.
package current

import (
	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
)

// kinds holds every make of sensor, under its name in the settings.
var kinds = map[string]kind{
	"ivt-s":      ivtS{},
	"lem-cab500": cab500{},
}

// kind is one make of sensor.
type kind interface {
	facts() facts
	// decode reads a frame of a sensor that sends its current on id. It reports false for any other frame.
	decode(f *can.Frame, id uint32, s *Settings) (result, bool)
}

// facts is what a data sheet says of a make.
type facts struct {
	// id is the CAN identifier of the current, as delivered.
	id int
	// voltageInputs is their number. Input n is sent on the identifier id+n.
	voltageInputs int
	// insulatedFor is the highest system voltage that it may be used on, or 0 if that is not known.
	insulatedFor rack.Voltage
}

// result is what one frame says.
type result struct {
	// input is 0 for the current, and else the voltage input that was measured.
	input   int
	current rack.Current
	voltage rack.Voltage
	// counter moves with each new measurement, if the sensor has one.
	counter rack.Maybe[uint8]
	// problem is what the sensor reports, and what to do about it. With unusable, the value means nothing.
	problem  string
	unusable bool
	// overcurrent is set if the current is too large to be measured.
	overcurrent bool
	// coarse is set if it was measured with less precision than usual.
	coarse bool
}
