package bank

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Settings describes one bank.
type Settings struct {
	Name  string   `toml:"name,always" help:"The bank's name in routes, topics and history: letters, digits, - and _."`
	Racks []string `toml:"racks,required,always" help:"The names of the racks on its bus."`
	Rules
}

// Rules are a bank's thresholds and delays.
type Rules struct {
	Margin          rack.Share    `toml:"margin" help:"The bank's limit is this share of the connected racks times the lowest rack's limit."`
	InverterDelay   time.Duration `toml:"inverter_delay" help:"The longest that the inverter takes to follow a lower limit."`
	HandoverCurrent rack.Share    `toml:"handover_current" help:"The share of its rated current that a rack may carry for that long after another has left."`
	Join            JoinRules     `toml:"join" help:"How racks join the bus."`
}

// JoinRules say when a rack joins. The voltage window is each rack's own.
type JoinRules struct {
	RestCurrent   rack.Current  `toml:"rest_current" help:"A rack joins only while the connected ones carry no more than this each."`
	InterruptLoad bool          `toml:"interrupt_load" help:"Stop a running load for a rack that the bus has come to; otherwise it waits for a rest."`
	Gather        time.Duration `toml:"gather" help:"How long the first rack waits for those that are still starting."`
	Pause         time.Duration `toml:"pause" help:"The longest that the limits are held at zero for one rack."`
	Retry         time.Duration `toml:"retry" help:"The wait after a rack has failed to join."`
}

// DefaultRules returns rules for an inverter that is up to 3 s late.
func DefaultRules() Rules {
	return Rules{
		Margin:          90 * rack.Percent,
		InverterDelay:   4 * time.Second,
		HandoverCurrent: 220 * rack.Percent,
		Join: JoinRules{
			RestCurrent:   20 * rack.Ampere,
			InterruptLoad: true,
			Gather:        10 * time.Second,
			Pause:         15 * time.Second,
			Retry:         time.Minute,
		},
	}
}

// SetDefaults implements tomlfile.Defaulter.
func (s *Settings) SetDefaults(func(key string) string) {
	*s = Settings{Name: "bank1", Rules: DefaultRules()}
}

// Validate names the first rule that is wrong.
func (r *Rules) Validate() error {
	const (
		longestDelay = 10 * time.Second
		// A rack needs this long to close, once the inverter has stopped.
		closingTime = 2 * time.Second
	)
	switch j := &r.Join; {
	case r.Margin < 10*rack.Percent || r.Margin > rack.Whole:
		return rack.BadSetting("margin", "%v is out of range; write 10 to 100 %%, such as \"90 %%\"", r.Margin)
	case r.InverterDelay < 0 || r.InverterDelay > longestDelay:
		return rack.BadSetting("inverter_delay", "%v is out of range; write up to %v", r.InverterDelay, longestDelay)
	case r.HandoverCurrent < rack.Whole || r.HandoverCurrent > 3*rack.Whole:
		return rack.BadSetting("handover_current", "%v is out of range; write 100 to 300 %%", r.HandoverCurrent)
	case j.RestCurrent < 100*rack.Milliampere:
		return rack.BadSetting("join.rest_current", "%v cannot be told from a sensor's error; write 0.1 A or more", j.RestCurrent)
	case j.Gather < 0 || j.Gather > time.Hour:
		return rack.BadSetting("join.gather", "%v is out of range; write up to 1h", j.Gather)
	case j.Pause < r.InverterDelay+closingTime || j.Pause > time.Hour:
		return rack.BadSetting("join.pause", "%v is out of range; write from %v, which is inverter_delay and the time to close, to 1h",
			j.Pause, r.InverterDelay+closingTime)
	case j.Retry < time.Second || j.Retry > 24*time.Hour:
		return rack.BadSetting("join.retry", "%v is out of range; write 1s to 24h", j.Retry)
	}
	return nil
}
