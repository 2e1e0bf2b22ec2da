package estimate

import (
	"math"
	"testing"

	"github.com/rackbms/rackbms/internal/control/cell"
)

func TestADeadBandIsFound(t *testing.T) {
	for _, c := range []struct {
		name     string
		readings []float64
		want     float64
	}{
		{"a gap about zero", []float64{0.3, 0.008, 0, -0.009, -0.2, math.NaN(), 0}, 0.008},
		{"a reading outside it", []float64{0.008, -0.009, 0, 0.01}, 0},
		{"no reading", []float64{0.008, -0.009, math.NaN()}, 0},
		{"a tester's steps", []float64{0.5, 0, -0.5, 0}, 0},
		{"a tester's taper", []float64{0.5, 0.01, 0, -0.5, 0}, 0},
	} {
		band, got := newDeadBand(), 0.0
		for _, read := range c.readings {
			got = band.hides(read)
		}
		near(t, c.name, got, c.want, 0)
	}
}

// Each night's 3.6 A read as 1.6 A, which the sensor shows as zero, as it does the rest after a charge.
func TestAStandingLoadHidesInADeadBand(t *testing.T) {
	h := home{profile: cell.LFP280(), seed: 1, ampereHours: 280, offset: 2, sun: 2, deadBand: 2.5, rowSeconds: 60}
	s := h.run().play(cell.LFP280())
	atMost(t, "the error after the first day", s.afterADay, 3)
	atMost(t, "the percentage of rows beyond two sigma", 100-s.within, 10)
	atMost(t, "the largest fall in a rest after full", s.fall, 3)
}
