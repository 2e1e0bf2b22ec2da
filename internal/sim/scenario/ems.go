package scenario

import (
	"sync"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/plant"
)

// load is what the inverter is asked to do. The zero value is rest.
type load struct {
	amps          rack.Current
	ignoresLimits bool
	// cycling turns the load round once its limit has run out.
	cycling bool
}

// ems plays the site's energy management system: it gives the inverter its load, and passes the limits on to it.
// Any goroutine may use it, since the racks of a bank share one.
type ems struct {
	bus *plant.Bus

	mu   sync.Mutex
	load load
	// lowSince is when the limit in the load's direction ran out, if it has.
	lowSince rack.Maybe[rack.Instant]
}

func newEMS(bus *plant.Bus) *ems {
	bus.SetResponse(plant.FieldResponse())
	return &ems{bus: bus}
}

func (m *ems) setLoad(l load) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.apply(l)
}

func (m *ems) apply(l load) {
	m.load, m.lowSince = l, rack.Maybe[rack.Instant]{}
	m.bus.SetLoad(l.amps, !l.ignoresLimits)
}

func (m *ems) cycling() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.load.cycling
}

// follow acts on the latest limits of a rack or a bank.
func (m *ems) follow(now rack.Instant, state rack.State, limits *rack.Limits, rating *rack.Rating) {
	const restBeforeTurning = time.Minute
	m.mu.Lock()
	defer m.mu.Unlock()
	m.bus.SetLimits(limits.Charge.Current, limits.Discharge.Current)
	limit, rated := limits.Charge.Current, rating.MaxCharge
	if m.load.amps < 0 {
		limit, rated = limits.Discharge.Current, rating.MaxDischarge
	}
	runOut := state == rack.Connected && limit <= rated/10
	switch {
	case !runOut:
		m.lowSince.Valid = false
	case !m.lowSince.Valid:
		m.lowSince = rack.Some(now)
	case m.load.cycling && now.Sub(m.lowSince.Value) >= restBeforeTurning:
		m.apply(load{amps: -m.load.amps, cycling: true})
	}
}
