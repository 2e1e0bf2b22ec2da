package current

import (
	"maps"
	"slices"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/internal/support/suggest"
)

// Settings describes the current sensor.
type Settings struct {
	Kind         string          `toml:"kind" help:"The make of sensor, as the manual's page on commissioning lists them."`
	Port         string          `toml:"port" help:"The sensor's CAN port, such as socketcan:can0 or slcan:/dev/ttyACM0; empty if there is no sensor."`
	BitRate      int             `toml:"bit_rate" help:"The CAN bit rate that an slcan adapter is set to."`
	ID           rack.Maybe[int] `toml:"id,hex" help:"The CAN identifier of the current, if it is not as delivered; an IVT-S sends U1, U2 and U3 on the next three."`
	Invert       bool            `toml:"invert" help:"Set this if the sensor is mounted so that it reads positive on discharge."`
	LittleEndian bool            `toml:"little_endian" help:"Set this if the sensor was configured to send the low byte first."`
	Range        rack.Current    `toml:"range" help:"An IVT-S's nominal range. A current that it flags is believed above this, and is an error below."`
	PackInput    int             `toml:"pack_input" help:"The voltage input (1 to 3) on the cells' side of the contactors, or 0 for none."`
	BusInput     int             `toml:"bus_input" help:"The voltage input (1 to 3) on the inverter's side of the contactors, or 0 for none."`
	Divider      float64         `toml:"divider" help:"The true voltage over the voltage at the sensor's inputs; 1 without a divider."`
}

// DefaultSettings has no port, and otherwise suits an IVT-S as delivered.
func DefaultSettings() Settings {
	return Settings{Kind: "ivt-s", BitRate: can.DefaultBitRate, Range: 100 * rack.Ampere, PackInput: 1, BusInput: 2, Divider: 1}
}

// Kinds returns the name of every make of sensor.
func Kinds() []string { return slices.Sorted(maps.Keys(kinds)) }

// Configured reports whether the rack has a sensor.
func (s Settings) Configured() bool { return s.Port != "" }

// Opener returns the way to the configured port.
func (s Settings) Opener(loop *clock.Loop) port.Opener { return can.Port(loop, s.Port) }

// HasVoltageInputs reports whether the make can measure voltages too.
func (s Settings) HasVoltageInputs() bool { return kinds[s.Kind] != nil && s.facts().voltageInputs > 0 }

// InsulatedFor returns the highest system voltage that the make may be used on, or 0 if that is not known.
func (s Settings) InsulatedFor() rack.Voltage { return s.facts().insulatedFor }

func (s Settings) facts() facts { return kinds[s.Kind].facts() }

func (s Settings) id() int {
	if s.ID.Valid {
		return s.ID.Value
	}
	return s.facts().id
}

// Validate names the first setting that is wrong.
func (s Settings) Validate() error {
	if kinds[s.Kind] == nil {
		return rack.BadSetting("kind", "%q is not a kind of current sensor; use %s", s.Kind, suggest.List(Kinds()))
	}
	if err := can.Validate(s.Port); s.Configured() && err != nil {
		return rack.BadSetting("port", "%v", err)
	}
	if err := can.ValidateBitRate(s.BitRate); err != nil {
		return rack.BadSetting("bit_rate", "%v", err)
	}
	if id, facts := s.id(), s.facts(); id < 0 || id+facts.voltageInputs > can.MaxID {
		return rack.BadSetting("id", "%d leaves no room for the sensor's 11-bit identifiers; it is delivered with 0x%03X", id, facts.id)
	}
	if s.Range <= 0 {
		return rack.BadSetting("range", "%v is no range; write the sensor's nominal current, such as \"500 A\"", s.Range)
	}
	if s.HasVoltageInputs() {
		return s.validateVoltageInputs()
	}
	return nil
}

func (s Settings) validateVoltageInputs() error {
	const noSuchInput = "the sensor has no input %d; use 1 to %d, or 0 for none"
	switch inputs := s.facts().voltageInputs; {
	case s.PackInput < 0 || s.PackInput > inputs:
		return rack.BadSetting("pack_input", noSuchInput, s.PackInput, inputs)
	case s.BusInput < 0 || s.BusInput > inputs:
		return rack.BadSetting("bus_input", noSuchInput, s.BusInput, inputs)
	case s.BusInput != 0 && s.BusInput == s.PackInput:
		return rack.BadSetting("bus_input", "input %d is also pack_input, so a precharge would always look complete; use another", s.BusInput)
	case !(s.Divider >= 1 && s.Divider <= 1000):
		return rack.BadSetting("divider", "%v is not between 1 and 1000; write 2 for a divider that halves the voltage", s.Divider)
	}
	return nil
}
