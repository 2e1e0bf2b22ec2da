package rack

import (
	"strings"
	"time"
)

// SafetyInput is a named contact on the I/O module, such as a smoke detector's.
type SafetyInput struct {
	Name           string        `toml:"name,required" help:"What the alarm calls it. The names emergency-stop, smoke, gas, gas-warning, water, door and fuse bring their own defaults."`
	Input          int           `toml:"input,required" help:"The I/O module's discrete input, counted from 0."`
	NormallyClosed bool          `toml:"normally_closed" help:"The contact is closed when all is well, so a broken wire counts as active. Set it to false for one that closes on alarm."`
	Level          Level         `toml:"level" help:"What it does while active: off, notify, derate, trip or lockout."`
	Delay          time.Duration `toml:"delay" help:"How long it must be active first."`
	Climate        Climate       `toml:"climate" help:"What the fan and the heater do while it is active: run as usual, stop, or ventilate (fan on, heater off)."`
}

// Climate is what a safety input asks of the fan and the heater.
type Climate string

// The choices.
const (
	ClimateRun       Climate = "run"
	ClimateStop      Climate = "stop"
	ClimateVentilate Climate = "ventilate"
)

// usualInputs holds the defaults of the inputs that most cabinets have. Any other trips, and leaves the climate alone.
var usualInputs = map[string]SafetyInput{
	"emergency-stop": {Level: Trip, Climate: ClimateStop},
	"smoke":          {Level: Lockout, Delay: contactBounce, Climate: ClimateStop},
	"gas":            {Level: Lockout, Delay: contactBounce, Climate: ClimateVentilate},
	"gas-warning":    {Level: Notify, Delay: contactBounce, Climate: ClimateVentilate},
	"water":          {Level: Trip, Delay: contactBounce, Climate: ClimateStop},
	"door":           {Level: Notify, Delay: contactBounce, Climate: ClimateRun},
	"fuse":           {Level: Lockout, Delay: contactBounce, Climate: ClimateRun},
}

var hyphenated = strings.NewReplacer(" ", "-", "_", "-")

// contactBounce is two polls, so that one sample latches nothing.
const contactBounce = 100 * time.Millisecond

// SetDefaults gives an input of the settings the defaults of its name, however that is spelt.
func (s *SafetyInput) SetDefaults(given func(key string) string) {
	usual, known := usualInputs[hyphenated.Replace(strings.ToLower(given("name")))]
	if !known {
		usual = SafetyInput{Level: Trip, Delay: contactBounce, Climate: ClimateRun}
	}
	*s = usual
	s.NormallyClosed = true
}

// MaxInputs is the most safety inputs that a rack can have.
const MaxInputs = 32

// InputSet holds some of a rack's safety inputs, by their index in the settings.
type InputSet uint32

// Has reports whether the set holds an input.
func (s InputSet) Has(index int) bool { return s>>index&1 != 0 }

// With returns the set with one more input.
func (s InputSet) With(index int) InputSet { return s | 1<<index }
