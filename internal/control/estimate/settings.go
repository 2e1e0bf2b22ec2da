package estimate

import "github.com/rackbms/rackbms/internal/rack"

// Settings say how far the sensor and the profile are to be trusted at first.
// The estimator learns both errors from there.
type Settings struct {
	OffsetSigma   rack.Share `toml:"offset_sigma" help:"The likely zero error of the current sensor, as a share of the current that empties the rack in an hour."`
	CapacitySigma rack.Share `toml:"capacity_sigma" help:"The likely error of the cells' capacity and the current sensor's gain together."`
}

// DefaultSettings suit a Hall sensor and cells whose capacity is known.
func DefaultSettings() Settings {
	return Settings{OffsetSigma: 3 * rack.Percent / 10, CapacitySigma: 3 * rack.Percent}
}

// Validate reports the first setting that cannot be used.
func (s Settings) Validate() error {
	if s.OffsetSigma <= 0 || s.OffsetSigma > 5*rack.Percent {
		return rack.BadSetting("offset_sigma", "is %v; it must be above 0 %% and at most 5 %%", s.OffsetSigma)
	}
	if s.CapacitySigma <= 0 || s.CapacitySigma > 30*rack.Percent {
		return rack.BadSetting("capacity_sigma", "is %v; it must be above 0 %% and at most 30 %%", s.CapacitySigma)
	}
	return nil
}
