package health

import "github.com/rackbms/rackbms/internal/rack"

// Settings say how far a cell must differ from the median cell to be a finding.
type Settings struct {
	WeakResistance rack.Share       `toml:"weak_resistance" help:"A cell with this much more resistance than the median cell is weak."`
	WeakCapacity   rack.Share       `toml:"weak_capacity" help:"A cell with this much less capacity than the median cell is weak."`
	Unbalanced     rack.Share       `toml:"unbalanced" help:"A cell that is empty or full this share of the capacity before the median cell is unbalanced."`
	Leak           rack.Share       `toml:"leak" help:"A cell that loses this share of its capacity in 30 days, beyond the median cell, is leaking."`
	Hot            rack.Temperature `toml:"hot" help:"A sensor this much warmer than the median sensor is hot."`
	Sudden         rack.Voltage     `toml:"sudden" help:"A cell that leaves the pack by this much within an hour, for no reason in the load or its charge, has a sudden fault."`
	Drift          rack.Voltage     `toml:"drift" help:"A cell that has moved this far from the pack over a longer time is drifting."`
	Flat           rack.Share       `toml:"flat" help:"A cell that rests this share of the median cell's voltage below it is flat."`
}

// DefaultSettings lie well outside the spread of new, graded cells.
func DefaultSettings() Settings {
	return Settings{
		WeakResistance: 25 * rack.Percent, WeakCapacity: 5 * rack.Percent, Unbalanced: 3 * rack.Percent,
		Leak: 10 * rack.Percent, Hot: 5 * rack.Degree,
		Sudden: 50 * rack.Millivolt, Drift: 20 * rack.Millivolt, Flat: 10 * rack.Percent,
	}
}

// Validate reports the first setting that cannot be used.
func (s Settings) Validate() error {
	for _, x := range []struct {
		key         string
		value, most rack.Share
	}{
		{"weak_resistance", s.WeakResistance, 10 * rack.Whole},
		{"weak_capacity", s.WeakCapacity, rack.Whole},
		{"unbalanced", s.Unbalanced, rack.Whole},
		{"leak", s.Leak, 10 * rack.Whole},
		{"flat", s.Flat, rack.Whole},
	} {
		if x.value < rack.Percent/2 || x.value > x.most {
			return rack.BadSetting(x.key, "is %v; it must be from 0.5 %% to %v", x.value, x.most)
		}
	}
	for _, x := range []struct {
		key   string
		value rack.Voltage
	}{{"sudden", s.Sudden}, {"drift", s.Drift}} {
		if x.value < 5*rack.Millivolt || x.value > 5*rack.Volt {
			return rack.BadSetting(x.key, "is %v; it must be from 5 mV to 5 V", x.value)
		}
	}
	if s.Hot < rack.Degree || s.Hot > 50*rack.Degree {
		return rack.BadSetting("hot", "is %v; it must be from 1 C to 50 C", s.Hot)
	}
	return nil
}
