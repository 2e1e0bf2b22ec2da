// Package link is what the ways of reaching monitors' registers have in
// common. A link opens its port, wakes and addresses the monitors, and carries
// reads and writes. It knows nothing of what the registers mean.
//
// A link's methods are for one task, except Report and Explain. The links
// import rack, the ports, support and the public codecs, and nothing else of ours.
package link

import (
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
)

// Op is a read or a write.
type Op struct {
	Register bq.Address
	// Count is the number of bytes to read, or 0 to write Data.
	Count int
	Data  []byte
	// Monitor picks one monitor of each BMU, from 1. With 0 it is every one.
	Monitor int
	// After is the least time between the op before and this one.
	After time.Duration
	// Confirm marks a write whose register reads back as written. A monitor's
	// later reads in the exchange are reported only if the write is known to have reached it.
	Confirm bool
}

// IsRead reports whether the op asks for data.
func (op Op) IsRead() bool { return op.Count > 0 }

// On returns the op for one monitor of each BMU, counted from 1.
func (op Op) On(monitor int) Op {
	op.Monitor = monitor
	return op
}

// Read returns a read from every monitor.
func Read(register bq.Address, count int) Op { return Op{Register: register, Count: count} }

// Write returns a write of up to eight bytes to every monitor.
func Write(register bq.Address, data ...byte) Op { return Op{Register: register, Data: data} }

// Every stands for all the BMUs.
const Every rack.BMU = 0

// Tag is the caller's name for an exchange.
type Tag uint64

// Reply is one monitor's answer to one read. It is valid during the call that it is passed to.
type Reply struct {
	Tag      Tag
	Device   rack.Device
	Register bq.Address
	Data     []byte
	// Sent is the earliest that the read can have run. Done is the latest that
	// the confirmed writes before it can have.
	Sent, Done rack.Instant
	// Noisy is set if the line has lately damaged frames.
	Noisy bool
}

// Sink takes replies in the order in which each monitor made them. It must not call the link.
// A reply whose exchange is in any doubt is never passed on, and none is passed twice.
type Sink func(*Reply)

// Link reaches monitors. After an error it must be closed, and may be opened anew.
type Link interface {
	// Open opens the port and addresses what it can reach. It fails if that is nothing, or with a Mismatch.
	Open(Sink) error
	// Resumed reports whether Open found the monitors as an earlier session left them, and so woke none.
	Resumed() bool
	// Exchange runs ops in order on a BMU or on Every one, and waits a bounded
	// time for the replies. A monitor's silence is no error.
	Exchange(bmu rack.BMU, tag Tag, ops []Op) error
	// Idle waits, passing on late replies and doing the link's own upkeep.
	Idle(until rack.Instant) error
	// Repair tries to reach the monitors of a BMU again, and reports whether any
	// answers. It limits its own rate, so it may be asked at every poll.
	Repair(rack.BMU) (bool, error)
	// CanSleep says why Sleep would fail, if the settings rule it out.
	CanSleep() error
	// Sleep puts the monitors into their low-power state. Close and Open wake them.
	Sleep() error
	// Explain says why a BMU may be silent and what to check.
	Explain(rack.BMU) string
	// Report fills in what the link knows. It does not keep or reuse r's slices.
	Report(r *rack.LinkReport)
	Close()
}

// Mismatch is the error for hardware that has boards or monitors which the settings lack.
type Mismatch string

func (m Mismatch) Error() string { return string(m) }

// Shape is what a link has to know about the rack.
type Shape struct {
	Topology rack.Topology
	Chip     *bq.Chip
	// Faults receives the link's own: ring-broken and link-degraded.
	Faults *rack.Faults
}
