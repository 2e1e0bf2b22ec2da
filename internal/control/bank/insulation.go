package bank

import "github.com/rackbms/rackbms/internal/rack"

// chooseInsulationMonitor keeps one monitor measuring the bus, since two would each take the other for an earth fault.
// The rack that has the turn keeps it for as long as any of its contactors may be closed.
func (b *Bank) chooseInsulationMonitor() {
	if turn := b.insulationTurn; turn.Valid && b.members[turn.Value].touchesBus() {
		return
	}
	b.insulationTurn = rack.Maybe[int]{}
	for i := range b.members {
		if m := &b.members[i]; m.HasInsulationMonitor && m.touchesBus() {
			b.insulationTurn = rack.Some(i)
			return
		}
	}
}

// touchesBus reports whether the rack and the bus are one system to an insulation monitor, for which one pole is enough.
func (m *member) touchesBus() bool {
	var open rack.Contactors
	return m.onBus || m.Driven != open || m.Contacts.Value.Contactors != open
}

// measuredByOther reports whether a rack other than i has the turn.
func (b *Bank) measuredByOther(i int) bool {
	return b.insulationTurn.Valid && b.insulationTurn.Value != i
}
