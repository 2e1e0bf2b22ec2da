package estimate

import (
	"math"
	"testing"
)

// A cell of half the capacity moves twice as far for what flows, and not at all for the sensor's offset.
func TestTheGainLeavesTheOffsetOut(t *testing.T) {
	h := hypothesis{Mean: vector{charge: 0.5, offset: 0.01, gain: 1}}
	h.Covariance[offset][offset] = square(0.001)
	step := identity()
	step.moved, step.hours = 0.1+0.05, 10
	h.predict(&step)
	near(t, "the charge", h.Mean[charge], 0.6, 1e-12)
	near(t, "its sigma", math.Sqrt(h.Covariance[charge][charge]), 0.02, 1e-12)
}
