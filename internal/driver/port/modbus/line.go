package modbus

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// Line is the part of a device's settings that says how it is reached.
type Line struct {
	Port     string        `toml:"port" help:"The device's Modbus port, such as tcp://192.168.1.50:502 or /dev/ttyUSB1; empty if the rack has no such device."`
	Framing  string        `toml:"framing" help:"Either tcp or rtu; auto is tcp on a tcp:// port and rtu on any other."`
	Baud     int           `toml:"baud" help:"The rate of a serial port, which runs with 8 data bits."`
	Parity   string        `toml:"parity" help:"A serial port's parity: none, even or odd. Empty is the device's own as delivered, and none if that is not known."`
	StopBits int           `toml:"stop_bits" help:"A serial port's stop bits: 1 or 2."`
	Timeout  time.Duration `toml:"timeout" help:"How long the device may take to answer."`
}

// DefaultLine has no port.
func DefaultLine(baud int, timeout time.Duration) Line {
	return Line{Framing: "auto", Baud: baud, StopBits: 1, Timeout: timeout}
}

var parities = map[string]port.Parity{"": port.NoParity, "none": port.NoParity, "even": port.EvenParity, "odd": port.OddParity}

// Configured reports whether the rack has the device.
func (l Line) Configured() bool { return l.Port != "" }

// Opener returns the way to the configured port.
func (l Line) Opener(loop *clock.Loop) port.Opener {
	return port.OpenAs(loop, l.Port, port.Mode{Baud: l.Baud, Parity: parities[l.Parity], TwoStopBits: l.StopBits == 2})
}

// Frames returns the framing in use. It is TCP where no port is named, as on the emulator's line.
func (l Line) Frames() Framing {
	scheme, _, err := port.Parse(l.Port)
	serial := err == nil && scheme != port.TCP
	if l.Framing == "rtu" || l.Framing == "auto" && serial {
		return RTU
	}
	return TCP
}

// Validate names the first setting that is wrong.
func (l Line) Validate() error {
	if _, _, err := port.Parse(l.Port); l.Configured() && err != nil {
		return rack.BadSetting("port", "%v", err)
	}
	_, knownParity := parities[l.Parity]
	switch {
	case l.Baud < 1200:
		return rack.BadSetting("baud", "%d is too slow; write the device's rate, such as 9600", l.Baud)
	case !knownParity:
		return rack.BadSetting("parity", "%q is not a parity; use none, even or odd", l.Parity)
	case l.StopBits != 1 && l.StopBits != 2:
		return rack.BadSetting("stop_bits", "a serial line has 1 or 2, not %d", l.StopBits)
	case !slices.Contains([]string{"auto", "tcp", "rtu"}, l.Framing):
		return rack.BadSetting("framing", "%q is not a Modbus framing; use auto, tcp or rtu", l.Framing)
	case l.Timeout < 5*time.Millisecond || l.Timeout > time.Second:
		return rack.BadSetting("timeout", "%v is not between 5ms and 1s", l.Timeout)
	}
	return nil
}

// ValidateUnit says what is wrong with the unit identifier under a key.
func (l Line) ValidateUnit(key string, unit int) error {
	switch {
	case l.Frames() == RTU && (unit < 1 || unit > 247):
		return rack.BadSetting(key, "%d is not a unit on a serial line; use 1 to 247", unit)
	case unit < 0 || unit > 255:
		return rack.BadSetting(key, "%d is not a Modbus unit; use 0 to 255", unit)
	}
	return nil
}

// Name returns a device's name with its port, for messages.
func (l Line) Name(device string) string {
	if l.Port == "" {
		return device
	}
	return device + " at " + l.Port
}
