package estimate

import "math"

// What a guess estimates. All but the first are errors of the sensor or the model.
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
	states
)

type vector [states]float64

// guess is one Kalman filter: a normal distribution of the states, and its probability.
type guess struct {
	Weight     float64        `json:"weight"`
	Mean       vector         `json:"mean"`
	Covariance [states]vector `json:"covariance"`
}

// forget replaces what is known of one state.
func (g *guess) forget(state int, mean, sigma float64) {
	for k := range states {
		g.Covariance[state][k], g.Covariance[k][state] = 0, 0
	}
	g.Mean[state], g.Covariance[state][state] = mean, sigma*sigma
}

// motion is what one stretch of time does to every guess.
type motion struct {
	// moved is the charge counted, and hours the time for which the sensor counted it.
	moved, hours float64
	// Each state is multiplied by keep, and its variance grows by noise.
	keep, noise vector
}

func still() motion {
	var m motion
	for k := range m.keep {
		m.keep[k] = 1
	}
	return m
}

// fade lets a state return towards zero, over a number of its time constants, and wander with a lasting sigma.
func (m *motion) fade(state int, constants, sigma float64) {
	keep := math.Exp(-constants)
	m.keep[state], m.noise[state] = keep, sigma*sigma*(1-keep*keep)
}

func (g *guess) move(m *motion) {
	x, p := &g.Mean, &g.Covariance
	x[charge] += m.moved*(1+x[gain]) - m.hours*x[offset]
	for k := range states {
		p[charge][k] += m.moved*p[gain][k] - m.hours*p[offset][k]
	}
	for k := range states {
		p[k][charge] += m.moved*p[k][gain] - m.hours*p[k][offset]
	}
	for i, keep := range &m.keep {
		x[i] *= keep
		row := &p[i]
		for j := range row {
			row[j] *= keep * m.keep[j]
		}
		row[i] += m.noise[i]
	}
}

// outlier is the number of sigmas beyond which a measurement is believed less and less.
const outlier = 3

// observe takes in a measurement that depends on the states by slopes and
// lies miss above what the guess expected. It returns the logarithm of the
// measurement's likelihood, and the miss in sigmas. The variance coarse is
// the slopes' own error, which slows the guess and does not count against it.
func (g *guess) observe(slopes *vector, miss, noise, coarse float64) (likelihood, sigmas float64) {
	var with vector
	variance := noise
	for i := range with {
		sum := 0.0
		for j, c := range &g.Covariance[i] {
			sum += c * slopes[j]
		}
		with[i] = sum
		variance += sum * slopes[i]
	}
	spread := math.Log(variance)
	variance += coarse
	squared := miss * miss / variance
	likelihood, sigmas = -(squared+spread)/2, math.Sqrt(squared)
	if excess := squared / (outlier * outlier); excess > 1 {
		likelihood = -(outlier*outlier*(1+math.Log(excess)) + spread) / 2
		variance *= excess
	}
	g.condition(&with, miss/variance, 1/variance)
	return likelihood, sigmas
}

// condition moves the mean along a direction, and narrows the covariance along it.
func (g *guess) condition(along *vector, move, narrow float64) {
	for i, a := range along {
		g.Mean[i] += a * move
		row := &g.Covariance[i]
		for j := range row {
			row[j] -= a * along[j] * narrow
		}
	}
}

// absorb makes g the normal distribution that is closest to g and h together.
func (g *guess) absorb(h *guess) {
	if g.Weight == 0 {
		*g = *h
		return
	}
	g.Weight += h.Weight
	w := h.Weight / g.Weight
	var apart vector
	for i := range apart {
		apart[i] = h.Mean[i] - g.Mean[i]
		g.Mean[i] += w * apart[i]
	}
	for i := range states {
		for j := range states {
			g.Covariance[i][j] += w * (h.Covariance[i][j] - g.Covariance[i][j] + (1-w)*(apart[i]*apart[j]))
		}
	}
}
