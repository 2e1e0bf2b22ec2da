package cell

import (
	"slices"

	"github.com/rackbms/rackbms/internal/rack"
)

// builtIn is a profile that needs no file.
type builtIn struct {
	name, chemistry string
	profile         func() *Profile
}

var builtIns = []builtIn{
	{"lfp-280ah", "lfp", LFP280},
	{"nmc-5ah", "nmc", NMC5},
}

// IsBuiltIn reports whether Load takes a name for that of a built-in profile, and not for a path.
func IsBuiltIn(name string) bool {
	return slices.ContainsFunc(builtIns, func(b builtIn) bool { return b.name == name })
}

// BuiltInFor returns the name of the built-in profile of a chemistry, or "" if it has none.
func BuiltInFor(chemistry string) string {
	for _, b := range builtIns {
		if b.chemistry == chemistry {
			return b.name
		}
	}
	return ""
}

// roomCelsius is the temperature at which a profile is described.
const roomCelsius = 25

// VoltageRange returns the voltages of the cell at rest when it has been discharged to empty, and charged to full.
func (p *Profile) VoltageRange() (empty, full rack.Voltage) {
	m := p.At(roomCelsius)
	return rack.Of(m.Rest(0, -1), rack.Volt), rack.Of(m.Rest(1, 1), rack.Volt)
}

// plateauSlope is the slope, in volts for a whole capacity, below which the middle of a curve is a plateau.
const plateauSlope = 0.4

// Slope returns the mean slope of the curves from 20 to 80 %, in volts for a whole capacity.
func (m *Model) Slope() float64 { return (m.Rest(0.8, 0) - m.Rest(0.2, 0)) / 0.6 }

// HasPlateau reports whether the voltage says little about the charge through the middle, as with LFP.
func (m *Model) HasPlateau() bool { return m.Slope() < plateauSlope }

// Chemistry tells the chemistry from the curves: "lfp", "nmc" (for any nickel or cobalt
// cathode on graphite), "lto" or "sodium-ion". It is "" for curves that look like none of them.
func (p *Profile) Chemistry() string {
	m := p.At(roomCelsius)
	halfFullWithin := func(low, high float64) bool { return m.Rest(0.5, 0) >= low && m.Rest(0.5, 0) <= high }
	switch {
	case halfFullWithin(3.15, 3.4) && m.HasPlateau():
		return "lfp"
	case halfFullWithin(3.55, 3.95) && !m.HasPlateau():
		return "nmc"
	case halfFullWithin(2.1, 2.55) && m.Rest(1, 0) < 3:
		return "lto"
	case halfFullWithin(2.7, 3.4) && m.Slope() > 1:
		return "sodium-ion"
	}
	return ""
}
