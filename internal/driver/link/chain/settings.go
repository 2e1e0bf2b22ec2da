package chain

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Baud is the rate of a base's UART.
const Baud = 1_000_000

// The values of the settings.
const (
	Ring        = "ring"
	North       = "north"
	South       = "south"
	Bridge      = "bq79600"
	MonitorBase = "monitor"
	InShutdown  = "shutdown"
	InSleep     = "sleep"
)

// Settings describes the daisy chain.
type Settings struct {
	Base      string        `toml:"base" help:"What the UART is wired to: bq79600, or monitor if device 1 is the base."`
	Wiring    string        `toml:"wiring" help:"Either ring, north (from the base's upper port to device 1) or south (from its lower port to the last device)."`
	Alternate time.Duration `toml:"alternate" help:"How often a ring changes direction, which evens out supply currents and finds a cut at either end."`
	LowPower  string        `toml:"low_power" help:"What the monitors do while the rack is asleep: shutdown, or sleep."`
	Latency   time.Duration `toml:"latency" help:"The least that is allowed for the port and this machine to delay a reply; a slower port is measured, and allowed more."`
	Stall     time.Duration `toml:"stall_timeout" help:"How long the base may be silent before the port is opened anew."`
	Padding   int           `toml:"padding" help:"How many FF bytes end a damaged command, with a comm clear or in place of one; 0 if your base does not skip them."`
}

// DefaultSettings returns TI's arrangement: a ring behind a bridge.
func DefaultSettings() Settings {
	return Settings{
		Base: Bridge, Wiring: Ring, Alternate: 400 * time.Millisecond, LowPower: InShutdown, Latency: 20 * time.Millisecond,
		Stall: 400 * time.Millisecond, Padding: longestCommand,
	}
}

// Validate names the first setting that is wrong.
func (s Settings) Validate() error {
	switch {
	case s.Base != Bridge && s.Base != MonitorBase:
		return rack.BadSetting("base", "%q is not a base; use bq79600 or monitor", s.Base)
	case s.Wiring != Ring && s.Wiring != North && s.Wiring != South:
		return rack.BadSetting("wiring", "%q is not a wiring; use ring, north or south", s.Wiring)
	case s.LowPower != InShutdown && s.LowPower != InSleep:
		return rack.BadSetting("low_power", "%q is not a mode; use shutdown or sleep", s.LowPower)
	case s.Alternate < 100*time.Millisecond:
		return rack.BadSetting("alternate", "%v is too short; allow at least 100ms", s.Alternate)
	case s.Latency < time.Millisecond || s.Latency > longestDelay:
		return rack.BadSetting("latency", "%v is out of range; write a time from 1ms to 200ms", s.Latency)
	case s.Stall < 50*time.Millisecond || s.Stall > 5*time.Second:
		return rack.BadSetting("stall_timeout", "%v is out of range; write a time from 50ms to 5s", s.Stall)
	case s.Padding < 0 || s.Padding > 255:
		return rack.BadSetting("padding", "%d is out of range; write 0 to 255, and %d to end any command", s.Padding, longestCommand)
	}
	return nil
}
