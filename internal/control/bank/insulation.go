package bank

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// weldedAfter is longer than any rack takes to open after a trip.
const weldedAfter = 5 * time.Second

// chooseInsulationMonitor keeps one monitor measuring the bus, since two would each take the other for an earth fault.
// The rack that has the turn keeps it for as long as any of its contactors may be closed. One that is welded
// to the bus can no longer trip on what it measures, so it hands the turn to one that can.
func (b *Bank) chooseInsulationMonitor() {
	canTrip := func(m member) bool { return m.HasInsulationMonitor && m.touchesBus() && !m.welded(b.now) }
	canMeasure := func(m member) bool { return m.HasInsulationMonitor && m.touchesBus() }
	for _, fits := range [...]func(member) bool{canTrip, canMeasure} {
		if turn := b.insulationTurn; turn.Valid && fits(b.members[turn.Value]) {
			return
		}
		if i := slices.IndexFunc(b.members, fits); i >= 0 {
			b.insulationTurn = rack.Some(i)
			return
		}
	}
	b.insulationTurn = rack.Maybe[int]{}
}

func (m *member) welded(now rack.Instant) bool { return now.Sub(m.unlatchedAt) >= weldedAfter }

// earthsBus reports whether the rack touches the bus, and has tripped on an earth fault.
func (m *member) earthsBus() bool { return m.touchesBus() && m.trippedOn(rack.InsulationLow) }

// touchesBus reports whether the rack and the bus are one system to an insulation monitor, for which one pole is enough.
func (m *member) touchesBus() bool {
	var open rack.Contactors
	return m.onBus || m.Driven != open || m.Contacts.Value.Contactors != open
}

// measuredByOther reports whether a rack other than i has the turn.
func (b *Bank) measuredByOther(i int) bool {
	return b.insulationTurn.Valid && b.insulationTurn.Value != i
}
