// Package meter measures the voltage on either side of the contactors.
//
// A way to measure is one file, and one row of kinds. Each writes
// rack.Readings and raises faults there. None decides anything.
//
// It may import rack, support, driver/port and driver/current.
package meter

import (
	"maps"
	"slices"

	"github.com/rackbms/rackbms/internal/driver/current"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// kinds holds every way to measure, under its name in the settings.
var kinds = map[string]kind{
	"sensor":         sensorInputs{},
	"circutor-dhc96": circutor{},
}

// kind is one way to measure.
type kind interface {
	// hasPort reports whether it is a device of its own.
	hasPort() bool
	start(loop *clock.Loop, from Sources, s Settings, r *rack.Readings) Points
}

// Sources is what a meter may be read through. Each is nil where the rack lacks it.
type Sources struct {
	Sensor *current.Sensor
	Port   port.Opener
}

// Points says which voltages are measured: on the cells' side of the contactors, and on the inverter's.
type Points struct{ Pack, Bus bool }

// Kinds returns the name of every way to measure.
func Kinds() []string { return slices.Sorted(maps.Keys(kinds)) }

// Start fills r.Pack and r.Bus until the loop is closed, as far as it says. A device
// of its own raises rack.MeterFault while it cannot. The settings must be valid.
func Start(loop *clock.Loop, from Sources, s Settings, r *rack.Readings) Points {
	return kinds[s.Kind].start(loop, from, s, r)
}
