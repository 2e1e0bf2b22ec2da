// Package battery holds the emulator's cells: a model of them, or a measured log replayed.
// It may import the vocabulary and the cell profiles.
package battery

import "github.com/rackbms/rackbms/internal/rack"

// Pack is a string of cells with their thermistors.
type Pack interface {
	// Advance moves the cells on to a moment. An earlier moment changes nothing.
	Advance(to rack.Instant)
	// SetCurrent sets the string's current from the last Advance on.
	SetCurrent(rack.Current)
	Current() rack.Current
	// SetDrain sets an extra discharge of one cell, such as balancing or a
	// board's supply. A positive current discharges.
	SetDrain(c rack.Cell, i rack.Current)
	// Voltages returns the true voltage of each cell, and Temperatures that of
	// each sensor. The slices belong to the pack, which updates them in place.
	Voltages() []rack.Voltage
	Temperatures() []rack.Temperature
}

// Resistance returns by how much a pack's voltage follows its current at once. A log's voltages follow no current but its own.
func Resistance(p Pack) rack.Resistance {
	if modelled, ok := p.(interface{ Resistance() rack.Resistance }); ok {
		return modelled.Resistance()
	}
	return 0
}
