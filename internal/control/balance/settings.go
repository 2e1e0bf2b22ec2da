package balance

import (
	"cmp"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Settings says when cells are bled. Start from DefaultSettings.
type Settings struct {
	Enabled  bool            `toml:"enabled" help:"Whether cells are balanced. The can link cannot balance."`
	Resistor rack.Resistance `toml:"resistor" help:"The total resistance of a cell's balancing path; TI measured 98.23 mA at 3.509 V."`
	Turn     time.Duration   `toml:"turn" help:"How long odd cells are balanced before even cells are."`

	Floor   rack.Voltage `toml:"floor" help:"No cell is balanced below this."`
	Top     rack.Voltage `toml:"top" help:"Voltage tells cells apart once the highest is above this."`
	Ceiling rack.Voltage `toml:"ceiling" help:"A cell above this is always balanced, even while the rack is tripped."`
	Spread  rack.Voltage `toml:"spread" help:"Without a cell profile or a current sensor, a cell above top is balanced while it is this far above the lowest."`

	MaxCurrent rack.Current  `toml:"max_current" help:"Voltages are compared only up to this charge current."`
	Tolerance  rack.Share    `toml:"tolerance" help:"The share of its capacity by which a cell may stay above the lowest."`
	MaxBudget  rack.Share    `toml:"max_budget" help:"The most that one comparison may take from a cell."`
	BudgetLife time.Duration `toml:"budget_life" help:"What is left of a budget is dropped after this long."`

	Coldest rack.Temperature `toml:"coldest" help:"A monitor does not balance while one of its sensors is below this."`
	Hottest rack.Temperature `toml:"hottest" help:"A monitor does not balance while one of its sensors is above this."`
}

// levels are the voltages that suit a chemistry.
type levels struct {
	floor, top, ceiling rack.Voltage
	// No floor may be set below leastFloor, and no ceiling below leastCeiling.
	leastFloor, leastCeiling rack.Voltage
}

const mV = rack.Millivolt

// Each ceiling lies just below the voltage at which protection notifies.
var chemistries = map[string]levels{
	"lfp":        {floor: 3100 * mV, top: 3420 * mV, ceiling: 3595 * mV, leastFloor: 2800 * mV, leastCeiling: 3400 * mV},
	"nmc":        {floor: 3500 * mV, top: 3950 * mV, ceiling: 4195 * mV, leastFloor: 2800 * mV, leastCeiling: 3400 * mV},
	"sodium-ion": {floor: 2600 * mV, top: 3600 * mV, ceiling: 3945 * mV, leastFloor: 2000 * mV, leastCeiling: 3400 * mV},
	"lto":        {floor: 2150 * mV, top: 2450 * mV, ceiling: 2695 * mV, leastFloor: 1800 * mV, leastCeiling: 2400 * mV},
}

func levelsOf(chemistry string) levels { return cmp.Or(chemistries[chemistry], chemistries["lfp"]) }

// DefaultSettings suits TI's boards with cells of a chemistry and a capacity. An unknown chemistry stands for LFP.
func DefaultSettings(chemistry string, capacity rack.Charge) Settings {
	v := levelsOf(chemistry)
	return Settings{
		Enabled: true, Resistor: 35700 * rack.Milliohm, Turn: 30 * time.Second,
		Floor: v.floor, Top: v.top, Ceiling: v.ceiling, Spread: 30 * mV,
		MaxCurrent: rack.Current(cmp.Or(capacity, 280*rack.AmpereHour)) / 4,
		Tolerance:  rack.Percent / 20, MaxBudget: 5 * rack.Percent, BudgetLife: 14 * 24 * time.Hour,
		Coldest: 0, Hottest: 50 * rack.Degree,
	}
}

// Check names the first setting that is wrong for cells of a chemistry.
func (s Settings) Check(chemistry string) error {
	v := levelsOf(chemistry)
	switch {
	case s.Top <= s.Floor:
		return rack.BadSetting("top", "%v must be above floor, which is %v; change one of them", s.Top, s.Floor)
	case s.Ceiling <= s.Top:
		return rack.BadSetting("ceiling", "%v must be above top, which is %v; change one of them", s.Ceiling, s.Top)
	case s.Hottest <= s.Coldest+2*temperatureHysteresis:
		return rack.BadSetting("hottest", "%v must be more than %v above coldest, which is %v", s.Hottest, 2*temperatureHysteresis, s.Coldest)
	}
	return cmp.Or(
		between("resistor", s.Resistor, 5*rack.Ohm, 10000*rack.Ohm),
		between("turn", s.Turn, 5*time.Second, 150*time.Second),
		between("floor", s.Floor, v.leastFloor, 4200*mV),
		between("ceiling", s.Ceiling, v.leastCeiling, 4400*mV),
		between("spread", s.Spread, 2*accuracy, 500*mV),
		between("max_current", s.MaxCurrent, rack.Milliampere, 10000*rack.Ampere),
		between("tolerance", s.Tolerance, 0, 5*rack.Percent),
		between("max_budget", s.MaxBudget, rack.Percent/10, 20*rack.Percent),
		between("budget_life", s.BudgetLife, time.Hour, 90*24*time.Hour),
		between("coldest", s.Coldest, -40*rack.Degree, 80*rack.Degree),
		between("hottest", s.Hottest, -40*rack.Degree, 80*rack.Degree),
	)
}

func between[T cmp.Ordered](key string, value, least, most T) error {
	if value < least || value > most {
		return rack.BadSetting(key, "%v is out of range; use %v to %v", value, least, most)
	}
	return nil
}
