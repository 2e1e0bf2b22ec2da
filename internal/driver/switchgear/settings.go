package switchgear

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/suggest"
)

// Settings describes the I/O module and what is wired to it.
type Settings struct {
	Kind string `toml:"kind" help:"The make of I/O module, as the manual's page on commissioning lists them; modbus is any whose watchdog the settings describe."`
	modbus.Line
	Unit           int              `toml:"unit" help:"The module's Modbus unit identifier."`
	Poll           time.Duration    `toml:"poll" help:"How often the coils are written and the feedback is read."`
	InterlockInput int              `toml:"interlock_input" help:"The discrete input, counted from 0, that is on while the interlock loop (HVIL) is closed."`
	Minus          Wiring           `toml:"minus" help:"The main contactor at the negative end."`
	Precharge      Wiring           `toml:"precharge" help:"The contactor in series with the precharge resistor."`
	Plus           Wiring           `toml:"plus" help:"The main contactor at the positive end."`
	Watchdog       WatchdogSettings `toml:"watchdog" help:"The module's own timer, which opens the contactors if this program dies."`
}

// Wiring says where one contactor meets the module.
type Wiring struct {
	Coil           int  `toml:"coil" help:"The output, counted from 0, that closes it; the kind adds the module's offset."`
	Input          int  `toml:"input" help:"The discrete input, counted from 0, of its feedback contact."`
	NormallyClosed bool `toml:"normally_closed" help:"Set this if the input is on while the contactor is open."`
}

// WatchdogSettings says how the module's watchdog is set, which Modbus leaves to each maker.
type WatchdogSettings struct {
	Timeout  time.Duration `toml:"timeout" help:"The silence after which the module drops its outputs."`
	Manual   bool          `toml:"manual" help:"For the kind modbus: set this if you have enabled the watchdog with the maker's tool; it is then neither written nor checked."`
	Register int           `toml:"register" help:"For the kind modbus: the holding register, counted from 0, that holds the timeout; see the module's manual."`
	Step     time.Duration `toml:"step" help:"The time that one count of that register stands for; required with any register but the emulator's, which counts milliseconds."`
	Setup    [][]int       `toml:"setup" help:"Further [register, value] pairs to write after the timeout, for a module that needs its watchdog enabled or reset."`
}

// DefaultSettings has no port, and otherwise suits the emulator's module.
func DefaultSettings() Settings {
	return Settings{
		Kind: "modbus", Unit: 1, Poll: 50 * time.Millisecond,
		Line:  modbus.DefaultLine(115200, 150*time.Millisecond),
		Minus: Wiring{Coil: 0, Input: 0}, Precharge: Wiring{Coil: 1, Input: 1}, Plus: Wiring{Coil: 2, Input: 2},
		InterlockInput: 3,
		Watchdog:       WatchdogSettings{Timeout: time.Second, Register: emulatedRegister},
	}
}

// Kinds returns the name of every make of module.
func Kinds() []string { return slices.Sorted(maps.Keys(kinds)) }

// Note returns what the user has to see to with this make, if anything. The settings must be valid.
func (s Settings) Note() string { return kinds[s.Kind].facts().note }

// Output returns the number on the module of the output that a coil setting
// means. A setting may give that number, or the make's whole address.
func (s Settings) Output(coil int) int { return outputOf(coil, kinds[s.Kind].facts().firstOutput) }

func outputOf(coil, firstOutput int) int {
	if coil >= firstOutput {
		return coil - firstOutput
	}
	return coil
}

func (s Settings) coils() []int {
	return []int{s.Output(s.Minus.Coil), s.Output(s.Precharge.Coil), s.Output(s.Plus.Coil)}
}

func (s Settings) inputs() []int {
	return []int{s.Minus.Input, s.Precharge.Input, s.Plus.Input, s.InterlockInput}
}

// Validate names the first setting that is wrong.
func (s Settings) Validate() error {
	if kinds[s.Kind] == nil {
		return rack.BadSetting("kind", "%q is not a kind of I/O module; use %s", s.Kind, suggest.List(Kinds()))
	}
	return cmp.Or(
		s.Line.Validate(),
		s.ValidateUnit("unit", s.Unit),
		s.validateTiming(),
		validateBits(s.coils(), "minus.coil", "precharge.coil", "plus.coil"),
		validateBits(s.inputs(), "minus.input", "precharge.input", "plus.input", "interlock_input"),
		kinds[s.Kind].validate(s.Watchdog),
	)
}

func (s Settings) validateTiming() error {
	const longestWatchdog = 10 * time.Second
	shortestWatchdog := max(2*(s.Poll+s.Timeout), 200*time.Millisecond)
	switch watchdog := s.Watchdog.Timeout; {
	case s.Baud < 9600:
		return rack.BadSetting("baud", "%d is too slow to watch contactors; use 9600 or more", s.Baud)
	case s.Poll < 5*time.Millisecond || s.Poll > 250*time.Millisecond:
		return rack.BadSetting("poll", "%v is not between 5ms and 250ms", s.Poll)
	case watchdog < shortestWatchdog:
		return rack.BadSetting("watchdog.timeout", "%v would open the contactors after one lost reply; use at least %v", watchdog, shortestWatchdog)
	case watchdog > longestWatchdog:
		return rack.BadSetting("watchdog.timeout", "%v leaves the rack unwatched for too long; use at most %v", watchdog, longestWatchdog)
	}
	return nil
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
