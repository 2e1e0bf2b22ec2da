package scenario

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/plant"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// load is what the inverter is asked to do. The zero value is rest.
type load struct {
	amps          rack.Current
	ignoresLimits bool
	// cycling turns the load round once its limit has run out.
	cycling bool
}

// ems plays the site's energy management system: it gives the inverter its load, and passes the limits on to it.
type ems struct {
	loop  *clock.Loop
	plant *plant.Plant
	load  load
	// lowSince is when the limit in the load's direction ran out.
	lowSince rack.Instant
}

func (m *ems) setLoad(l load) {
	m.load, m.lowSince = l, m.loop.Now()
	m.plant.SetLoad(l.amps, !l.ignoresLimits)
}

// follow acts on a rack's latest limits.
func (m *ems) follow(s *rack.Snapshot) {
	const restBeforeTurning = time.Minute
	m.plant.SetLimits(s.Limits.Charge.Current, s.Limits.Discharge.Current)
	limit, rated := s.Limits.Charge.Current, s.Rating.MaxCharge
	if m.load.amps < 0 {
		limit, rated = s.Limits.Discharge.Current, s.Rating.MaxDischarge
	}
	runOut := s.State == rack.Connected && limit <= rated/10
	switch {
	case !runOut:
		m.lowSince = s.At
	case m.load.cycling && s.At.Sub(m.lowSince) >= restBeforeTurning:
		m.setLoad(load{amps: -m.load.amps, cycling: true})
	}
}
