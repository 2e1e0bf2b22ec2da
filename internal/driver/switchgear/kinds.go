// Package switchgear drives the contactors' coils and reads their feedback, on a
// Modbus I/O module. The module's other inputs and outputs are served here too.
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
	"modbus":          generic{},
	"wago-750":        wago{},
	"beckhoff-bk9000": beckhoff{},
	"moxa-e1200":      moxa{},
	"adam-6000":       adam{},
}

// kind is one make of I/O module. Modbus leaves the watchdog to each maker.
type kind interface {
	facts() facts
	// validate names a watchdog setting that the make cannot follow.
	validate(w WatchdogSettings) error
	// arm clears an expired watchdog, and makes sure that it will drop the outputs when requests stop.
	// It is called only while every contactor is to be open, and it leaves no coil on that was off.
	arm(m *module) error
	// verify returns a refusal if the watchdog can be checked and is not running. It changes nothing.
	verify(m *module) error
}

// facts is what a maker's manual says of a make.
type facts struct {
	// firstOutput is the coil address of output 0.
	firstOutput int
	// signature is an address that this make has and the others lack, if one is known.
	signature probe
	// fedByOneClient is set if only the client that started the watchdog feeds it.
	fedByOneClient bool
	// note is what the user has to see to.
	note string
}

// probe is a read of one coil or register. The zero value is none.
type probe struct {
	function uint8
	address  int
}
