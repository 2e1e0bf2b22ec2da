// Package rackio drives the parts of a rack beyond its cell monitors: an IVT-S
// current sensor on CAN, and the contactors on a Modbus I/O module.
//
// Each driver is a task on the rack's loop. It writes rack.Readings, raises
// faults there, and reopens its port when that is lost. Neither decides anything.
package rackio

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// SensorSettings describes the current sensor.
type SensorSettings struct {
	Port         string  `toml:"port" help:"The IVT-S sensor's CAN port, such as socketcan:can0 or slcan:/dev/ttyACM0; empty if there is no sensor."`
	BitRate      int     `toml:"bit_rate" help:"The CAN bit rate that an slcan adapter is set to."`
	ID           int     `toml:"id" help:"The CAN identifier of the current (1313 is 0x521); U1, U2 and U3 have the next three."`
	Invert       bool    `toml:"invert" help:"Set this if the sensor is mounted so that it reads positive on discharge."`
	LittleEndian bool    `toml:"little_endian" help:"Set this if the sensor was configured to send the low byte first."`
	PackInput    int     `toml:"pack_input" help:"The voltage input (1 to 3) on the cells' side of the contactors, or 0 for none."`
	BusInput     int     `toml:"bus_input" help:"The voltage input (1 to 3) on the inverter's side of the contactors, or 0 for none."`
	Divider      float64 `toml:"divider" help:"The true voltage over the voltage at the sensor's inputs; 1 without a divider."`
}

// DefaultSensorSettings has no port, and otherwise suits a sensor as delivered.
func DefaultSensorSettings() SensorSettings {
	return SensorSettings{BitRate: can.DefaultBitRate, ID: 0x521, PackInput: 1, BusInput: 2, Divider: 1}
}

// Configured reports whether the rack has a sensor.
func (s SensorSettings) Configured() bool { return s.Port != "" }

// Opener returns the way to the configured port.
func (s SensorSettings) Opener(loop *clock.Loop) port.Opener { return can.Port(loop, s.Port) }

// Validate names the first setting that is wrong.
func (s SensorSettings) Validate() error {
	if err := can.Validate(s.Port); s.Configured() && err != nil {
		return rack.BadSetting("port", "%v", err)
	}
	if err := can.ValidateBitRate(s.BitRate); err != nil {
		return rack.BadSetting("bit_rate", "%v", err)
	}
	const inputs = "the sensor has no input %d; use 1, 2 or 3, or 0 for none"
	switch {
	case s.ID < 0 || s.ID > can.MaxID-voltageInputs:
		return rack.BadSetting("id", "%d leaves no room for four 11-bit identifiers; a sensor is delivered with 0x521", s.ID)
	case s.PackInput < 0 || s.PackInput > voltageInputs:
		return rack.BadSetting("pack_input", inputs, s.PackInput)
	case s.BusInput < 0 || s.BusInput > voltageInputs:
		return rack.BadSetting("bus_input", inputs, s.BusInput)
	case s.BusInput != 0 && s.BusInput == s.PackInput:
		return rack.BadSetting("bus_input", "input %d is also pack_input, so a precharge would always look complete; use another", s.BusInput)
	case !(s.Divider >= 1 && s.Divider <= 1000):
		return rack.BadSetting("divider", "%v is not between 1 and 1000; write 2 for a divider that halves the voltage", s.Divider)
	}
	return nil
}

// ContactorSettings describes the I/O module and what is wired to it.
type ContactorSettings struct {
	Port           string           `toml:"port" help:"The Modbus I/O module's port, such as tcp://192.168.1.50:502 or /dev/ttyUSB1; empty if there are no contactors."`
	Framing        string           `toml:"framing" help:"Either tcp or rtu; auto is tcp on a tcp:// port and rtu on any other."`
	Baud           int              `toml:"baud" help:"The rate of a serial port, which runs with 8 data bits, no parity and 1 stop bit."`
	Unit           int              `toml:"unit" help:"The module's Modbus unit identifier."`
	Poll           time.Duration    `toml:"poll" help:"How often the coils are written and the feedback is read."`
	Timeout        time.Duration    `toml:"timeout" help:"How long the module may take to answer."`
	InterlockInput int              `toml:"interlock_input" help:"The discrete input, counted from 0, that is on while the interlock loop is whole."`
	Minus          Wiring           `toml:"minus" help:"The main contactor at the negative end."`
	Precharge      Wiring           `toml:"precharge" help:"The contactor in series with the precharge resistor."`
	Plus           Wiring           `toml:"plus" help:"The main contactor at the positive end."`
	Watchdog       WatchdogSettings `toml:"watchdog" help:"The module's own timer, which opens the contactors if this program dies."`
}

// Wiring says where one contactor meets the module.
type Wiring struct {
	Coil           int  `toml:"coil" help:"The coil, counted from 0, that closes it."`
	Input          int  `toml:"input" help:"The discrete input, counted from 0, of its feedback contact."`
	NormallyClosed bool `toml:"normally_closed" help:"Set this if the input is on while the contactor is open."`
}

// WatchdogSettings says how the module's watchdog is set, which Modbus leaves to each maker.
type WatchdogSettings struct {
	Timeout  time.Duration `toml:"timeout" help:"The silence after which the module drops its outputs."`
	Manual   bool          `toml:"manual" help:"Set this if you have enabled the watchdog with the maker's tool; it is then neither written nor checked."`
	Register int           `toml:"register" help:"The holding register, counted from 0, that holds the timeout; see the module's manual."`
	Step     time.Duration `toml:"step" help:"The time that one count of that register stands for; required with any register but the emulator's, which counts milliseconds."`
	Setup    [][]int       `toml:"setup" help:"Further [register, value] pairs to write after the timeout, for a module that needs its watchdog enabled or reset."`
}

const emulatedRegister = 0x1120

// step is never guessed for a real module: one that counts seconds would wait a thousand times too long.
func (w WatchdogSettings) step() time.Duration {
	if w.Step == 0 && w.Register == emulatedRegister {
		return time.Millisecond
	}
	return w.Step
}

// DefaultContactorSettings has no port, and otherwise suits the emulator's module.
func DefaultContactorSettings() ContactorSettings {
	return ContactorSettings{
		Framing: "auto", Baud: 115200, Unit: 1, Poll: 50 * time.Millisecond, Timeout: 150 * time.Millisecond,
		Minus: Wiring{Coil: 0, Input: 0}, Precharge: Wiring{Coil: 1, Input: 1}, Plus: Wiring{Coil: 2, Input: 2}, InterlockInput: 3,
		Watchdog: WatchdogSettings{Timeout: time.Second, Register: emulatedRegister},
	}
}

// Configured reports whether the rack has contactors.
func (s ContactorSettings) Configured() bool { return s.Port != "" }

// Opener returns the way to the configured port.
func (s ContactorSettings) Opener(loop *clock.Loop) port.Opener {
	return port.Open(loop, s.Port, s.Baud)
}

// framing is TCP where no port is named, as on the emulator's line.
func (s ContactorSettings) framing() modbus.Framing {
	scheme, _, err := port.Parse(s.Port)
	if s.Framing == "rtu" || s.Framing == "auto" && err == nil && scheme != port.TCP {
		return modbus.RTU
	}
	return modbus.TCP
}

func (s ContactorSettings) coils() []int { return []int{s.Minus.Coil, s.Precharge.Coil, s.Plus.Coil} }

func (s ContactorSettings) inputs() []int {
	return []int{s.Minus.Input, s.Precharge.Input, s.Plus.Input, s.InterlockInput}
}

// Validate names the first setting that is wrong.
func (s ContactorSettings) Validate() error {
	if _, _, err := port.Parse(s.Port); s.Configured() && err != nil {
		return rack.BadSetting("port", "%v", err)
	}
	switch {
	case !slices.Contains([]string{"auto", "tcp", "rtu"}, s.Framing):
		return rack.BadSetting("framing", "%q is not a Modbus framing; use auto, tcp or rtu", s.Framing)
	case s.Baud < 9600:
		return rack.BadSetting("baud", "%d is too slow to watch contactors; use 9600 or more", s.Baud)
	case s.framing() == modbus.RTU && (s.Unit < 1 || s.Unit > 247):
		return rack.BadSetting("unit", "%d is not a unit on a serial line; use 1 to 247", s.Unit)
	case s.Unit < 0 || s.Unit > 255:
		return rack.BadSetting("unit", "%d is not a Modbus unit; use 0 to 255", s.Unit)
	case s.Poll < 5*time.Millisecond || s.Poll > 250*time.Millisecond:
		return rack.BadSetting("poll", "%v is not between 5ms and 250ms", s.Poll)
	case s.Timeout < 5*time.Millisecond || s.Timeout > time.Second:
		return rack.BadSetting("timeout", "%v is not between 5ms and 1s", s.Timeout)
	}
	if err := validateBits(s.coils(), "minus.coil", "precharge.coil", "plus.coil"); err != nil {
		return err
	}
	if err := validateBits(s.inputs(), "minus.input", "precharge.input", "plus.input", "interlock_input"); err != nil {
		return err
	}
	return s.Watchdog.validate(max(2*(s.Poll+s.Timeout), 200*time.Millisecond))
}

const maxWord = 0xFFFF

func validateBits(addresses []int, keys ...string) error {
	const widest = 2000 // bits in one request
	for i, a := range addresses {
		switch first := slices.Index(addresses, a); {
		case a < 0 || a > maxWord:
			return rack.BadSetting(keys[i], "%d is not a Modbus address; use 0 to 65535", a)
		case first < i:
			return rack.BadSetting(keys[i], "%d is also %s; give each its own", a, keys[first])
		}
	}
	if low, high := slices.Min(addresses), slices.Max(addresses); high-low >= widest {
		return rack.BadSetting(keys[slices.Index(addresses, high)],
			"%d is too far from %d to be read with it; count addresses from 0, so that input 10001 is 0", high, low)
	}
	return nil
}

func (w WatchdogSettings) validate(shortest time.Duration) error {
	const longest = 10 * time.Second
	switch {
	case w.Timeout < shortest:
		return rack.BadSetting("watchdog.timeout", "%v would open the contactors after one lost reply; use at least %v", w.Timeout, shortest)
	case w.Timeout > longest:
		return rack.BadSetting("watchdog.timeout", "%v leaves the rack unwatched for too long; use at most %v", w.Timeout, longest)
	case w.Register < 0 || w.Register > maxWord:
		return rack.BadSetting("watchdog.register", "%d is not a Modbus address; use 0 to 65535", w.Register)
	case !w.Manual && w.step() == 0:
		return rack.BadSetting("watchdog.step", "say what one count of register %d stands for, such as \"100ms\"; see the module's manual", w.Register)
	case !w.Manual && (w.step() < time.Millisecond || w.Timeout%w.step() != 0):
		return rack.BadSetting("watchdog.step", "the timeout of %v is not a whole number of steps of %v; use 1ms or more, as the module's manual says", w.Timeout, w.step())
	}
	for _, pair := range w.Setup {
		if len(pair) != 2 || slices.Min(pair) < 0 || slices.Max(pair) > maxWord {
			return rack.BadSetting("watchdog.setup", "%v is not a register and a value from 0 to 65535; write pairs such as [[4385, 1]]", pair)
		}
	}
	return nil
}
