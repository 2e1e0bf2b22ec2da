package meter

import (
	"cmp"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/suggest"
)

// Settings describes how the voltages are measured. All but the kind are for meters on Modbus.
type Settings struct {
	Kind string `toml:"kind" help:"What measures the pack and the bus: sensor for the current sensor's own inputs, or a meter such as circutor-dhc96."`
	modbus.Line
	BusUnit   int           `toml:"bus_unit" help:"The Modbus unit of the meter on the inverter's side of the contactors, or 0 for none."`
	PackUnit  int           `toml:"pack_unit" help:"That of a second meter on the same line, on the cells' side, or 0 for none."`
	Poll      time.Duration `toml:"poll" help:"How often the meters are read."`
	WordOrder string        `toml:"word_order" help:"Which half of a number comes first: high or low; auto finds it from the values."`
}

// DefaultSettings uses the current sensor's inputs.
func DefaultSettings() Settings {
	return Settings{
		Kind: "sensor", Line: modbus.DefaultLine(9600, 150*time.Millisecond),
		BusUnit: 1, Poll: 100 * time.Millisecond, WordOrder: autoOrder,
	}
}

// HasPort reports whether the kind is a device of its own.
func (s Settings) HasPort() bool { return kinds[s.Kind] != nil && kinds[s.Kind].hasPort() }

// Validate names the first setting that is wrong.
func (s Settings) Validate() error {
	switch {
	case kinds[s.Kind] == nil:
		return rack.BadSetting("kind", "%q is not a kind of meter; use %s", s.Kind, suggest.List(Kinds()))
	case s.Configured() && !s.HasPort():
		return rack.BadSetting("kind", "%s has no port of its own; name the meter's kind, one of %s", s.Kind, suggest.List(Kinds()))
	case s.BusUnit == s.PackUnit:
		return rack.BadSetting("pack_unit", "%d is also bus_unit; give each meter its own unit, and at least one a unit that is not 0", s.PackUnit)
	case s.Poll < 20*time.Millisecond || s.Poll > time.Second:
		return rack.BadSetting("poll", "%v is not between 20ms and 1s", s.Poll)
	case !slices.Contains([]string{autoOrder, highFirst, lowFirst}, s.WordOrder):
		return rack.BadSetting("word_order", "%q is not an order; use auto, high or low", s.WordOrder)
	}
	return cmp.Or(s.Line.Validate(), s.ValidateUnit("bus_unit", cmp.Or(s.BusUnit, 1)), s.ValidateUnit("pack_unit", cmp.Or(s.PackUnit, 1)))
}
