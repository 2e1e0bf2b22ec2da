package thermal

import (
	"cmp"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Settings describes the fan and the heater. Their tables stand in the rack's own.
type Settings struct {
	Fan    FanSettings    `toml:"fan" help:"A fan or a chiller, on an output of the I/O module."`
	Heater HeaterSettings `toml:"heater" help:"A heater, on an output of the I/O module."`
}

// Switching is what a fan and a heater have in common.
type Switching struct {
	Coil       rack.Maybe[int]  `toml:"coil" help:"The output, counted from 0, that turns it on; leave it out if the rack has none."`
	MinRun     time.Duration    `toml:"min_run" help:"The least time that it runs, unless safety stops it."`
	MinRest    time.Duration    `toml:"min_rest" help:"The least time that it rests, unless safety starts it."`
	MustWorkIn time.Duration    `toml:"must_work_in" help:"It is reported if it has run for so long without effect."`
	MustMoveBy rack.Temperature `toml:"must_move_by" help:"The least change that counts as an effect."`
}

// Band is a pair of thresholds: one for the mean of the sensors, and one for the hottest or the coldest.
type Band struct {
	Mean    rack.Temperature `toml:"mean"`
	Extreme rack.Temperature `toml:"extreme"`
}

// FanSettings says when the rack is cooled.
type FanSettings struct {
	Switching
	Start   Band             `toml:"start,inline" help:"It starts when the mean or the hottest sensor is above its value."`
	Stop    Band             `toml:"stop,inline" help:"It stops when both are at or below theirs."`
	TooWarm rack.Temperature `toml:"too_warm" help:"Under load, cells that stay below this are cooled well enough."`
	Blind   time.Duration    `toml:"blind" help:"It runs once temperatures have been missing for so long."`
}

// HeaterSettings says when the rack is warmed.
type HeaterSettings struct {
	Switching
	Start            Band             `toml:"start,inline" help:"It starts when the mean or the coldest sensor is below its value, so that the rack can be charged."`
	StartDischarging Band             `toml:"start_discharging,inline" help:"The same, while the rack discharges."`
	Stop             Band             `toml:"stop,inline" help:"It stops when both are at or above theirs."`
	CutOut           rack.Temperature `toml:"cut_out" help:"It is off at once while any sensor is this warm."`
}

// DefaultSettings has neither a fan nor a heater.
func DefaultSettings() Settings {
	const c = rack.Degree
	usual := Switching{MinRun: time.Minute, MinRest: time.Minute, MustWorkIn: 30 * time.Minute, MustMoveBy: c / 2}
	return Settings{
		Fan: FanSettings{
			Switching: usual, Start: Band{30 * c, 32 * c}, Stop: Band{28 * c, 30 * c}, TooWarm: 40 * c, Blind: 30 * time.Second,
		},
		Heater: HeaterSettings{
			Switching: usual, Start: Band{10 * c, 5 * c}, StartDischarging: Band{-5 * c, -10 * c},
			Stop: Band{25 * c, 20 * c}, CutOut: 35 * c,
		},
	}
}

// Validate names the first setting that is wrong.
func (s *Settings) Validate() error {
	fan, heater := &s.Fan, &s.Heater
	const hottestCutOut = 60 * rack.Degree
	switch {
	case !fan.Stop.below(fan.Start):
		return rack.BadSetting("fan.stop", "it must lie below fan.start in both values, or the fan would never rest")
	case !heater.Start.below(heater.Stop):
		return rack.BadSetting("heater.stop", "it must lie above heater.start in both values, or the heater would never rest")
	case !heater.StartDischarging.below(heater.Stop):
		return rack.BadSetting("heater.stop", "it must lie above heater.start_discharging in both values, or the heater would never rest")
	case heater.CutOut <= max(heater.Stop.Mean, heater.Stop.Extreme) || heater.CutOut > hottestCutOut:
		return rack.BadSetting("heater.cut_out", "%v is not between heater.stop and %v", heater.CutOut, hottestCutOut)
	case fan.Coil.Valid && heater.Coil.Valid && heater.Stop.Mean > fan.Stop.Mean:
		return rack.BadSetting("heater.stop", "its mean is above that of fan.stop, so the two would work against each other")
	case fan.Blind < 0 || fan.Blind > time.Hour:
		return rack.BadSetting("fan.blind", "%v is not between 0s and 1h", fan.Blind)
	}
	return cmp.Or(fan.validate("fan"), heater.validate("heater"))
}

func (b Band) below(other Band) bool { return b.Mean < other.Mean && b.Extreme < other.Extreme }

func (s *Switching) validate(table string) error {
	const notWithin = "%v is not between %s and %s"
	switch {
	case s.MinRun < 0 || s.MinRun > time.Hour:
		return rack.BadSetting(table+".min_run", notWithin, s.MinRun, "0s", "1h")
	case s.MinRest < 0 || s.MinRest > time.Hour:
		return rack.BadSetting(table+".min_rest", notWithin, s.MinRest, "0s", "1h")
	case s.MustWorkIn < time.Minute || s.MustWorkIn > 24*time.Hour:
		return rack.BadSetting(table+".must_work_in", notWithin, s.MustWorkIn, "1m", "24h")
	case s.MustMoveBy <= 0 || s.MustMoveBy > 20*rack.Degree:
		return rack.BadSetting(table+".must_move_by", notWithin, s.MustMoveBy, "0.01 C", "20 C")
	}
	return nil
}
