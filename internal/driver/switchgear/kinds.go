// Package switchgear drives the contactors' coils and reads their feedback, on a Modbus I/O module.
//
// A make of module is one file that works its watchdog, and one row of kinds.
// The rest is the same for all: a task on the rack's loop that writes
// rack.Readings, raises faults there, and reopens the port. Protection says
// which contactors are to be closed.
//
// It may import rack, support and driver/port.
package switchgear

// kinds holds every make of module, under its name in the settings.
var kinds = map[string]kind{
	"modbus": generic{},
}

// kind is one make of I/O module. Modbus leaves the watchdog to each maker.
type kind interface {
	// validate names a watchdog setting that the make cannot follow.
	validate(w WatchdogSettings) error
	// arm makes sure that the watchdog will drop the outputs when requests stop.
	arm(m *module) error
}
