package lifetime

import (
	"fmt"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Settings give the battery's dates, and say what counts as harmful to it.
type Settings struct {
	Manufactured Date `toml:"manufactured" help:"The battery's date of manufacture, such as 2026-01-31."`
	InService    Date `toml:"in_service" help:"The date on which it was put into service."`

	DeepDischarge rack.Voltage  `toml:"deep_discharge" help:"A cell below this voltage is deeply discharged."`
	Delay         time.Duration `toml:"delay" help:"How long a cell must stay below deep_discharge to be counted."`
	Recharge      rack.Share    `toml:"recharge" help:"A deep discharge has ended once this share of the capacity has been put back."`

	Hot           rack.Temperature `toml:"hot" help:"Time is counted while a sensor is above this."`
	Cold          rack.Temperature `toml:"cold" help:"Time is counted while a sensor is below this."`
	ChargingAbove rack.Share       `toml:"charging_above" help:"The current, as a share of 1C, above which that time counts as charging."`
}

// DefaultSettings suit cells that trip the rack below cellMin.
func DefaultSettings(cellMin rack.Voltage) Settings {
	return Settings{
		DeepDischarge: cellMin + 150*rack.Millivolt, Delay: time.Second, Recharge: 5 * rack.Percent,
		Hot: 45 * rack.Degree, Cold: 0, ChargingAbove: rack.Percent,
	}
}

// Validate reports the first setting that cannot be used.
func (s Settings) Validate() error {
	switch {
	case s.InService != "" && s.InService < s.Manufactured:
		return rack.BadSetting("in_service", "%s lies before manufactured, which is %s; correct one of them", s.InService, s.Manufactured)
	case s.DeepDischarge < 500*rack.Millivolt || s.DeepDischarge > 3600*rack.Millivolt:
		return rack.BadSetting("deep_discharge", "%v is out of range; give one cell's voltage, from 0.5 to 3.6 V", s.DeepDischarge)
	case s.Delay < 200*time.Millisecond || s.Delay > time.Hour:
		return rack.BadSetting("delay", "%v is out of range; use 200ms to 1h", s.Delay)
	case s.Recharge <= 0 || s.Recharge > 50*rack.Percent:
		return rack.BadSetting("recharge", "is %v; it must be above 0 %% and at most 50 %%", s.Recharge)
	case s.Hot <= s.Cold:
		return rack.BadSetting("hot", "%v must be above cold, which is %v; change one of them", s.Hot, s.Cold)
	case s.ChargingAbove <= 0 || s.ChargingAbove > rack.Whole:
		return rack.BadSetting("charging_above", "is %v; it must be above 0 %% and at most 100 %%", s.ChargingAbove)
	}
	return nil
}

// Date is a day such as 2026-01-31, or "" if it is unknown. Dates sort as text.
type Date string

// UnmarshalText reads a day, or the day of a time as TOML writes it.
func (d *Date) UnmarshalText(text []byte) error {
	day, _, _ := strings.Cut(strings.TrimSpace(string(text)), "T")
	parsed, err := time.Parse(time.DateOnly, day)
	if len(text) > 0 && (err != nil || parsed.Year() < 1990) {
		return fmt.Errorf("cannot read %q as a battery's date; write the year, the month and the day, such as 2026-01-31", text)
	}
	*d = Date(day)
	return nil
}

// time returns the zero time for an unknown date.
func (d Date) time() time.Time {
	t, _ := time.Parse(time.DateOnly, string(d))
	return t
}
