package rack

import "time"

// Status says whether a reading holds a value, and if not, why.
type Status uint8

// Only Good comes with a value.
const (
	// Unread: nothing has arrived yet, or the value was withdrawn.
	Unread Status = iota
	// Good: the value was measured at the reading's time.
	Good
	// NoResult: the chip answered that it has not converted this channel.
	NoResult
	// Faulty: a standing Fault names this input, so what it reads means nothing.
	Faulty
	// Masked: the settings take this sensor out.
	Masked
)

// Reading is the latest measurement of one thing.
type Reading[T any] struct {
	// At is the earliest moment at which the value can have been sampled.
	At     Instant
	Value  T
	Status Status
}

// Measured returns a good reading.
func Measured[T any](value T, at Instant) Reading[T] {
	return Reading[T]{Value: value, At: at, Status: Good}
}

// Live reports whether the reading is good and no older than expiry.
func (r Reading[T]) Live(now Instant, expiry time.Duration) bool {
	return r.Status == Good && now.Sub(r.At) <= expiry
}

// Known returns the value while the reading is live.
func (r Reading[T]) Known(now Instant, expiry time.Duration) Maybe[T] {
	if !r.Live(now, expiry) {
		return Maybe[T]{}
	}
	return Some(r.Value)
}

// Expiry says how long each kind of reading stays live.
type Expiry struct {
	Cell       time.Duration `toml:"cell" help:"A cell voltage older than this is unknown."`
	Sensor     time.Duration `toml:"sensor" help:"A temperature older than this is unknown."`
	Current    time.Duration `toml:"current" help:"A current or rack voltage older than this is unknown."`
	Contacts   time.Duration `toml:"contacts" help:"Contactor feedback older than this is unknown."`
	Insulation time.Duration `toml:"insulation" help:"An insulation resistance older than this is unknown. Allow for the monitor's self-test."`
}

// DefaultExpiry returns the usual lifetimes.
func DefaultExpiry() Expiry {
	const half = 500 * time.Millisecond
	return Expiry{Cell: half, Sensor: 2 * time.Second, Current: half, Contacts: half, Insulation: time.Minute}
}

// Contactors holds a state for each contactor. True is closed.
type Contactors struct{ Minus, Precharge, Plus bool }

// Contacts is what the I/O module's inputs say.
type Contacts struct {
	Contactors
	// Interlock is true while the interlock loop (HVIL) is closed.
	Interlock bool
}

// Phase is how far the path to the monitors has come.
type Phase uint8

// The phases.
const (
	// BringingUp: first start, or waking. Readings are not expected yet.
	BringingUp Phase = iota
	// Polling: the link has been up, so readings are expected, even while it is being mended.
	Polling
	// Sleeping: the monitors were put to sleep on request.
	Sleeping
)

// Readings is all that is known of a rack's hardware. It belongs to the rack's
// clock loop: the monitor and the rack I/O write it, and the decisions read it.
type Readings struct {
	Topology Topology
	Expiry   Expiry
	Phase    Phase
	// SelfTested is set once every monitor has been through its first self-test
	// since the start or the last wake, and any failure stands in Faults.
	SelfTested bool
	// Cells[c-1] is cell c, and Sensors[s-1] is sensor s.
	Cells   []Reading[Voltage]
	Sensors []Reading[Temperature]
	// Bleeding[c-1] is set while the chip is known to be balancing cell c.
	Bleeding []bool

	Current Reading[Current]
	// CurrentCoarse is set while the sensor measures beyond its nominal range, in steps that may hide its noise.
	CurrentCoarse bool
	// Pack is measured on the cells' side of the contactors, and Bus on the inverter's.
	Pack, Bus Reading[Voltage]
	Contacts  Reading[Contacts]
	// Inputs holds the safety inputs that are active. It expires with Contacts.
	Inputs Reading[InputSet]
	// Insulation is the resistance to earth. With InsulationStandby, another rack's monitor measures the bus instead.
	Insulation        Reading[Resistance]
	InsulationStandby bool

	Faults Faults
}

// NewReadings returns a rack of which nothing is known yet.
func NewReadings(t Topology, e Expiry) *Readings {
	return &Readings{
		Topology: t,
		Expiry:   e,
		Cells:    make([]Reading[Voltage], t.Cells()),
		Sensors:  make([]Reading[Temperature], t.Sensors()),
		Bleeding: make([]bool, t.Cells()),
	}
}

// Maybe is a value that may be unknown, which the zero value is.
type Maybe[T any] struct {
	Value T
	Valid bool
}

// Some returns a known value.
func Some[T any](value T) Maybe[T] { return Maybe[T]{Value: value, Valid: true} }
