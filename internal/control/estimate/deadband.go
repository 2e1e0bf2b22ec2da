package estimate

import "math"

// Many BMSs show a small current as zero. A standing load may hide behind that zero, and so may the sensor's own offset.
const (
	// widestBand is the widest dead band, in units of 1C. A log with no smaller currents is that of a tester that makes none.
	widestBand = 0.02
	// What a zero hides lies hiddenSigma of the band from it, and changes over hiddenSeconds.
	hiddenSigma, hiddenSeconds = 0.6, 3 * 24 * hour
)

// deadBand finds how large a current the sensor may show as zero.
type deadBand struct {
	// These are the smallest readings in either direction that were not zero, in units of 1C.
	charging, discharging float64
}

func newDeadBand() deadBand { return deadBand{math.Inf(1), math.Inf(1)} }

// hides takes in a reading, and returns how far from it the sensor may really be. Both are in units of 1C.
func (b *deadBand) hides(read float64) float64 {
	switch {
	case read > 0:
		b.charging = min(b.charging, read)
	case read < 0:
		b.discharging = min(b.discharging, -read)
	case read == 0 && max(b.charging, b.discharging) <= widestBand:
		return min(b.charging, b.discharging)
	}
	return 0
}
