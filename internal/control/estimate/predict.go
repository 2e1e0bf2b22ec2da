package estimate

import (
	"math"

	"github.com/rackbms/rackbms/internal/control/cell"
)

const (
	// activitySeconds is how long the current's size is remembered.
	activitySeconds = 900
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
	f.LowBranch = f.profile.Branch(f.LowBranch, rate*seconds/hour)
	f.HighBranch = f.profile.Branch(f.HighBranch, rate*seconds/hour)
	f.Activity += (rate*rate - f.Activity) * seconds / (seconds + activitySeconds)
}

// widenBranches allows for charge that may have moved either way.
func (f *filter) widenBranches(moved float64) {
	f.LowBranch, f.HighBranch = f.profile.Branch(f.LowBranch, -moved), f.profile.Branch(f.HighBranch, moved)
}

// transition returns what the window does to every hypothesis.
func (f *filter) transition() transition {
	w, t := &f.window, identity()
	t.moved, t.hours = w.moved, w.sensedSeconds/hour
	// The model's errors belong to places on the curves, so they change as the
	// charge moves. A rest, however long, shows the same error again and again.
	throughput := math.Abs(w.moved - f.offset*t.hours)
	f.last.throughput += throughput
	f.last.seconds += w.seconds
	t.noise[charge] = w.countVariance + countSigma*countSigma*throughput
	t.noise[gain] = f.gainDrift * throughput
	t.noise[offset] = f.offsetSigma * f.offsetSigma * w.seconds / offsetSeconds
	t.decay(level, w.seconds/levelSeconds, levelShare)
	t.decay(ripple, throughput/rippleSpan, rippleShare)
	t.decay(shift, throughput/shiftSpan, shiftSigma)
	t.decay(ohmic, throughput/resistSpan, ohmicSigma)
	t.decay(lagging, throughput/resistSpan, laggingSigma)
	sizes := f.LagAmps
	for k, amps := range sizes {
		sizes[k] = math.Abs(amps)
	}
	t.decay(relax, w.seconds/relaxSeconds, (relaxShare+beyondRelax*f.model.Beyond)*f.model.LagVolts(&sizes))
	f.allowForOutage(&t)
	return t
}
