package estimate

import (
	"math"
	"testing"

	"github.com/rackbms/rackbms/internal/control/cell"
)

// working returns a filter at some charge whose cell has long carried a current, in units of 1C.
func working(soc, rate float64) *filter {
	f := matchedAt(builtInNMC, soc)
	f.amps, f.Activity = rate*f.oneC, rate*rate
	for k := range cell.Lags {
		f.LagAmps[k] = f.amps
	}
	return f
}

func TestALoadIsTakenToGoOnForAWhileInAGap(t *testing.T) {
	f := working(0.5, -0.2)
	f.gap(600, f.amps)
	// It fades over half an hour, so 600 s count as 510.
	near(t, "the charge", f.soc, 0.5-0.2*510/hour, 0.001)
	near(t, "the current that the quickest lag has followed, in C", f.LagAmps[0]/f.oneC, -0.2*510/600, 0.002)
}

func TestAGapIsUnlikelyToHaveTakenACellPastAnEnd(t *testing.T) {
	for soc, inward := range map[float64]float64{0.97: -1, 0.03: 1} {
		f := working(soc, 0)
		f.Activity = square(usualRate)
		f.gap(hour, f.oneC)
		// Of courses of 6, 20 and 40 points either way, only the inward ones and the shortest other are left.
		near(t, "the move away from the end", inward*(f.soc-soc), 0.125, 0.025)
	}
}

func TestADayOnTheShelfMayHaveCostATenthOfAPoint(t *testing.T) {
	f := knowing(matchedTrust(DefaultSettings()), builtInNMC, 0.5, 0.001)
	f.gap(24*hour, 0)
	var likeliest hypothesis
	for _, h := range f.mixture.hypotheses {
		if h.Weight > likeliest.Weight {
			likeliest = h
		}
	}
	near(t, "the sigma if it stayed at rest", math.Sqrt(likeliest.Covariance[charge][charge]), math.Hypot(0.001, 0.001), 2e-4)
}

func TestTheFirstVoltageAfterAGapIsReadAtTheNewTemperature(t *testing.T) {
	read := func(before float64) float64 {
		f := working(0.5, 0)
		f.setTemperature(before)
		f.awaitingVoltage = true
		f.step(sample{seconds: 1, meanAmps: -f.oneC, amps: -f.oneC, volts: 3.6, celsius: 0})
		return f.soc
	}
	near(t, "the charge of a cell that was last seen warm", read(25), read(0), 1e-9)
}

func TestTheChargeGrowsUnsureWhileNothingIsSensed(t *testing.T) {
	nan := math.NaN()
	f := working(0.5, -0.5)
	f.step(sample{seconds: 1, meanAmps: -0.5 * f.oneC, amps: nan, volts: nan, celsius: 25})
	same(t, "whether a mean current without a last one is an outage", f.outage.active, false)
	for range 60 {
		f.step(sample{seconds: 10, meanAmps: nan, amps: nan, volts: nan, celsius: 25})
	}
	same(t, "whether ten minutes at up to 0.5C leave a sigma of over 3 points", f.sigmaOf(charge) > 0.03, true)
}
