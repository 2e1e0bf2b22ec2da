package estimate

import "math"

// What a hypothesis estimates. All but the first are errors of the sensor or the model.
const (
	// charge is the state of charge, from 0 to 1.
	charge = iota
	// offset is what the current sensor adds to the current, as a share of 1C.
	offset
	// gain is how much faster the charge moves than the profile's capacity implies.
	gain
	// side is where the cell lies, from -1 to 1, among the branches that its known past allows.
	side
	// level is a lasting error of the curves and ripple one that changes
	// along them, both in units of the model's error.
	level
	ripple
	// shift is how far along the curves their features lie from the profile's.
	shift
	// ohmic and lagging are the shares by which the resistances exceed the profile's.
	ohmic
	lagging
	// relax is a passing voltage that the circuit does not explain.
	relax
	// stretch is the share by which the curves' features lie nearer to empty than the profile's, for good.
	stretch
	// hysteresis is the share by which the gap between the curves exceeds the profile's.
	hysteresis
	// quick is the share of the hysteresis that follows a reversal at once, and not over the profile's crossing.
	quick
	// hidden is what the sensor would read without its dead band, while it reads zero, as a share of that band.
	hidden
	states
)

type vector [states]float64

// hypothesis is one Kalman filter: a normal distribution of the states, and its probability.
type hypothesis struct {
	Weight     float64        `json:"weight"`
	Mean       vector         `json:"mean"`
	Covariance [states]vector `json:"covariance"`
}

// reset replaces what is known of one state.
func (h *hypothesis) reset(state int, mean, sigma float64) {
	for k := range states {
		h.Covariance[state][k], h.Covariance[k][state] = 0, 0
	}
	h.Mean[state], h.Covariance[state][state] = mean, sigma*sigma
}

func (h *hypothesis) resetCurveErrors() {
	h.reset(level, 0, levelShare)
	h.reset(ripple, 0, rippleShare)
	h.reset(shift, 0, shiftSigma)
}

// varianceAlong returns the variance of a weighted sum of the states.
func (h *hypothesis) varianceAlong(weights *vector) (variance float64) {
	for i, w := range weights {
		if w == 0 {
			continue
		}
		for j, c := range &h.Covariance[i] {
			variance += w * c * weights[j]
		}
	}
	return variance
}

// transition is what one stretch of time does to every hypothesis.
type transition struct {
	// moved is the charge counted, and hours the time for which the sensor counted it.
	moved, hours float64
	// hidable is the most charge that the sensor's dead band may have hidden.
	hidable float64
	// Each state is multiplied by keep, and its variance grows by noise.
	keep, noise vector
}

func identity() transition {
	var t transition
	for k := range t.keep {
		t.keep[k] = 1
	}
	return t
}

// decay lets a state return towards zero, over a number of its time constants, and wander with a lasting sigma.
func (t *transition) decay(state int, constants, sigma float64) {
	keep := math.Exp(-constants)
	t.keep[state], t.noise[state] = keep, sigma*sigma*(1-keep*keep)
}

func (h *hypothesis) predict(t *transition) {
	x, p := &h.Mean, &h.Covariance
	flowed, scale := t.moved-t.hours*x[offset]+t.hidable*x[hidden], 1+x[gain]
	x[charge] += flowed * scale
	for k := range states {
		p[charge][k] += flowed*p[gain][k] + scale*(t.hidable*p[hidden][k]-t.hours*p[offset][k])
	}
	for k := range states {
		p[k][charge] += flowed*p[k][gain] + scale*(t.hidable*p[k][hidden]-t.hours*p[k][offset])
	}
	for i, keep := range &t.keep {
		x[i] *= keep
		row := &p[i]
		for j := range row {
			row[j] *= keep * t.keep[j]
		}
		row[i] += t.noise[i]
	}
}

// outlier is the number of sigmas beyond which a measurement is believed less and less.
const outlier = 3

// update takes in a measurement that depends on the states by slopes and
// lies residual above what the hypothesis expected. It returns the logarithm of the
// measurement's likelihood, and the residual in sigmas. The variance linearisation is
// the slopes' own error, which slows the hypothesis and does not count against it.
func (h *hypothesis) update(slopes *vector, residual, noise, linearisation float64) (likelihood, sigmas float64) {
	var cross vector
	variance := noise
	for i := range cross {
		sum := 0.0
		for j, c := range &h.Covariance[i] {
			sum += c * slopes[j]
		}
		cross[i] = sum
		variance += sum * slopes[i]
	}
	logVariance := math.Log(variance)
	variance += linearisation
	squared := residual * residual / variance
	likelihood, sigmas = -(squared+logVariance)/2, math.Sqrt(squared)
	if excess := squared / (outlier * outlier); excess > 1 {
		likelihood = -(outlier*outlier*(1+math.Log(excess)) + logVariance) / 2
		variance *= excess
	}
	h.condition(&cross, residual/variance, 1/variance)
	return likelihood, sigmas
}

// condition moves the mean along a direction, and narrows the covariance along it.
func (h *hypothesis) condition(along *vector, move, narrow float64) {
	for i, a := range along {
		h.Mean[i] += a * move
		row := &h.Covariance[i]
		for j := range row {
			row[j] -= a * along[j] * narrow
		}
	}
}

// merge makes h the normal distribution that is closest to h and other together.
func (h *hypothesis) merge(other *hypothesis) {
	if h.Weight == 0 {
		*h = *other
		return
	}
	h.Weight += other.Weight
	w := other.Weight / h.Weight
	var apart vector
	for i := range apart {
		apart[i] = other.Mean[i] - h.Mean[i]
		h.Mean[i] += w * apart[i]
	}
	for i := range states {
		for j := range states {
			h.Covariance[i][j] += w * (other.Covariance[i][j] - h.Covariance[i][j] + (1-w)*(apart[i]*apart[j]))
		}
	}
}
