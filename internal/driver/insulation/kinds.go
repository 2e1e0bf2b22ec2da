// Package insulation reads an insulation monitoring device (IMD), on Modbus.
//
// A make is one file that reads its registers, and one row of kinds. The rest
// is the same for all: a task on the rack's loop that writes rack.Readings and
// raises faults there. Protection holds the resistance against its thresholds.
//
// It may import rack, support and driver/port.
package insulation

import (
	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
)

const defaultKind = "bender-isopv1685"

// kinds holds every make of monitor, under its name in the settings.
var kinds = map[string]func() kind{
	defaultKind:       func() kind { return &isoPV1685{} },
	"bender-isopv425": func() kind { return isoPV425{} },
}

// kind is one make of monitor.
type kind interface {
	facts() facts
	// read returns a modbus.Problem for a fault that the device reports.
	read(c *modbus.Client) (result, error)
}

// stopper is a make that can be told to stop measuring.
type stopper interface {
	// setMeasuring reports whether that was a change.
	setMeasuring(c *modbus.Client, on bool) (changed bool, err error)
}

// facts is what a maker's manual says of a make.
type facts struct {
	// unit and parity are as delivered.
	unit   int
	parity string
	// ratedFor is the highest system voltage that it may be used on.
	ratedFor rack.Voltage
}

// result is what one poll says.
type result struct {
	// resistance is unknown during a self-test, and before the first measurement.
	resistance rack.Maybe[rack.Resistance]
	// system is the voltage between its two terminals.
	system rack.Voltage
	// counter moves with each new measurement, if the make has one.
	counter rack.Maybe[float64]
}
