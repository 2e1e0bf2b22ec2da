package estimate

import (
	"math"

	"github.com/rackbms/rackbms/internal/control/cell"
)

const (
	// A sensor's offset changes over days, with the weather.
	offsetSeconds = 10 * 24 * hour
	// zeroSeconds is how long an isolated sensor must be watched to halve the variance of its offset.
	zeroSeconds = 1
	// The capacity may change by its sigma in gainSpan capacities of charge moved.
	gainSpan = 200
	// levelSeconds is how long a lasting error of the curves lasts.
	levelSeconds = 60 * 24 * hour
)

// polarisation is what the current's history has left in the cell. It is the same for all hypotheses.
type polarisation struct {
	LagAmps [cell.Lags]float64 `json:"lag_a"`
	// The cell's hysteresis branch lies between these. They meet once enough charge has moved one way.
	LowBranch  float64 `json:"low_branch"`
	HighBranch float64 `json:"high_branch"`
	// QuickBranch is the branch of a cell that crosses in quickCrossing.
	QuickBranch float64 `json:"quick_branch"`
	// Activity is the recent mean square of the current, in units of 1C.
	Activity float64 `json:"activity"`
}

func (p *polarisation) branchAt(side float64) float64 {
	return (p.HighBranch + p.LowBranch + side*(p.HighBranch-p.LowBranch)) / 2
}

// polarise brings the lags and the hysteresis up to date with a current.
func (f *filter) polarise(amps, seconds float64) {
	if seconds != f.lagStep {
		f.lagStep = seconds
		for k, tau := range f.model.LagSeconds {
			f.lagShare[k] = -math.Expm1(-seconds / tau)
		}
	}
	for k, share := range f.lagShare {
		f.LagAmps[k] += (amps - f.LagAmps[k]) * share
	}
	rate := amps / f.oneC
	// Hysteresis follows the charge that really moved. What may be the sensor's offset only widens its bounds.
	counted := rate * seconds / hour
	surely := counted * rate * rate / (rate*rate + f.rateVariance())
	f.LowBranch = f.profile.Branch(f.LowBranch, min(counted, surely))
	f.HighBranch = f.profile.Branch(f.HighBranch, max(counted, surely))
	f.QuickBranch = clamp(f.QuickBranch+2*surely/quickCrossing, -1, 1)
	f.Activity += (rate*rate - f.Activity) * seconds / (seconds + cell.LastingSeconds)
}

// beyondRate returns the share by which the recent current exceeds those at which the profile was tested, up to 3.
func (f *filter) beyondRate() float64 {
	return clamp(math.Sqrt(f.Activity)/f.profile.TestedRate()-1, 0, 3)
}

// widenBranches allows for charge that may have moved either way.
func (f *filter) widenBranches(moved float64) {
	f.LowBranch, f.HighBranch = f.profile.Branch(f.LowBranch, -moved), f.profile.Branch(f.HighBranch, moved)
}

// transition returns what the window does to every hypothesis.
func (f *filter) transition() transition {
	w, t := &f.window, identity()
	t.moved, t.hours, t.hidable = w.moved, w.sensedSeconds/hour, w.hidable
	// The model's errors belong to places on the curves, so they change as the
	// charge moves. A rest, however long, shows the same error again and again.
	throughput := math.Abs(f.flowed())
	f.last.throughput += throughput
	f.last.seconds += w.seconds
	t.noise[charge] = w.countVariance + f.countSigma*f.countSigma*throughput
	if intoAnEnd := f.soc > fullSOC && f.amps > 0 || f.soc < 1-fullSOC && f.amps < 0; intoAnEnd {
		t.noise[charge] += f.endDrift * throughput
	}
	t.noise[gain] = f.gainDrift * throughput
	t.noise[offset] = f.offsetDrift * w.seconds
	t.decay(hidden, w.seconds/hiddenSeconds, hiddenSigma)
	t.decay(level, w.seconds/levelSeconds, levelShare)
	t.decay(ripple, throughput/rippleSpan+w.seconds/f.rippleSeconds, rippleShare)
	t.decay(shift, throughput/shiftSpan, shiftSigma)
	t.decay(ohmic, throughput/f.resistSpan, f.ohmicSigma)
	t.decay(lagging, throughput/f.resistSpan, f.laggingSigma)
	if span := f.HighBranch - f.LowBranch; span > f.branchSpan {
		t.decay(side, 1-f.branchSpan/span, sideSigma)
	}
	f.branchSpan = f.HighBranch - f.LowBranch
	f.discredit *= math.Exp(-w.seconds / discreditSeconds)
	sizes := f.LagAmps
	for k, amps := range sizes {
		sizes[k] = math.Abs(amps)
	}
	unexplained := relaxShare*(1+f.fasterRelax*f.beyondRate()) + beyondRelax*f.model.Beyond
	t.decay(relax, w.seconds/relaxSeconds, unexplained*f.model.LagVolts(&sizes))
	f.allowForOutage(&t)
	return t
}
