package health

import "math"

// The ways in which a cell differs from the median cell.
const (
	socOffset    = iota // state of charge (SoC)
	hysteresis          // the part of socOffset that has moved the cell between its two voltage curves
	socRate             // how much faster its SoC moves: 1/capacity - 1
	leak                // capacities lost in an hour
	bias                // volts: the error of its measuring channel
	ohmic               // share of the voltage drop that follows the current at once
	polarization        // share of the drop that follows slowly
	states
)

type vector [states]float64

// Standard deviations before anything is known, and of what a day can change.
var (
	priorSigma = vector{
		socOffset: 0.04, hysteresis: 0.002, socRate: 0.04, leak: 4e-4, bias: 0.0015, ohmic: 0.15, polarization: 0.15,
	}
	dailySigma = vector{socOffset: 0.0005, socRate: 0.003, leak: 4e-5, bias: 0.0003, ohmic: 0.02, polarization: 0.02}
)

const (
	// resistancesAgree is the correlation of the two resistances.
	resistancesAgree = 0.7
	// cycleSigma is how far socOffset wanders over one capacity of flow.
	cycleSigma = 0.001
	// Over that flow a cell warms, which moves its resistance by warmingSigma,
	// and by warmingShare of its difference from the median cell's.
	warmingSigma, warmingShare = 0.02, 0.2
)

// cellFilter is a Kalman filter of one cell.
type cellFilter struct {
	mean       vector
	covariance [states]vector
	// outlierSeconds is how long the cell's voltage has been far from what was expected.
	outlierSeconds float64
}

func (b *cellFilter) reset() {
	*b = cellFilter{}
	for i, sigma := range priorSigma {
		b.covariance[i][i] = sigma * sigma
	}
	shared := resistancesAgree * priorSigma[ohmic] * priorSigma[polarization]
	b.covariance[ohmic][polarization], b.covariance[polarization][ohmic] = shared, shared
}

func (b *cellFilter) figure(state int) figure {
	return figure{b.mean[state], math.Sqrt(b.covariance[state][state])}
}

// offsetAfter returns the SoC offset once the median cell has moved on by a share of its capacity.
func (b *cellFilter) offsetAfter(moved float64) figure {
	c := &b.covariance
	variance := c[socOffset][socOffset] + 2*moved*c[socOffset][socRate] + moved*moved*c[socRate][socRate]
	return figure{b.mean[socOffset] + moved*b.mean[socRate], math.Sqrt(max(variance, 0))}
}

// mix replaces a state by keep times itself, plus multiples of socRate and leak.
func (b *cellFilter) mix(state int, keep, perRate, perLeak float64) {
	b.mean[state] = keep*b.mean[state] + perRate*b.mean[socRate] + perLeak*b.mean[leak]
	c := &b.covariance
	for j := range states {
		c[state][j] = keep*c[state][j] + perRate*c[socRate][j] + perLeak*c[leak][j]
	}
	for i := range states {
		c[i][state] = keep*c[i][state] + perRate*c[i][socRate] + perLeak*c[i][leak]
	}
}

// advance lets time pass and charge move. balanced is what balancing
// took, and kept is the share of hysteresis that survives.
func (b *cellFilter) advance(hours, moved, balanced, kept float64) {
	b.mix(socOffset, 1, moved, -hours)
	b.mix(hysteresis, kept, kept*moved, -kept*hours)
	b.mean[socOffset] -= balanced
	b.mean[hysteresis] -= kept * balanced
	for i, sigma := range dailySigma {
		if b.covariance[i][i] < square(priorSigma[i]) {
			b.covariance[i][i] += sigma * sigma * hours / 24
		}
	}
	b.covariance[socOffset][socOffset] += square(cycleSigma)*math.Abs(moved) + square(balanced)
	warming := square(warmingSigma+warmingShare*min(math.Abs(b.mean[ohmic]), 1)) * math.Abs(moved)
	for _, i := range [...]int{ohmic, polarization} {
		b.covariance[i][i] += warming
	}
	b.covariance[ohmic][polarization] += resistancesAgree * warming
	b.covariance[polarization][ohmic] += resistancesAgree * warming
}

// skipGap allows for a gap in which the median cell moved by an unknown share, up to most.
func (b *cellFilter) skipGap(hours, most float64) {
	b.advance(hours, 0, 0, 1-most)
	unknown := (square(b.mean[socRate]) + b.covariance[socRate][socRate]) * square(most/2)
	b.covariance[socOffset][socOffset] += unknown
	b.covariance[hysteresis][hysteresis] += square(most * priorSigma[hysteresis])
	if b.covariance[socOffset][socOffset] > square(3*priorSigma[socOffset]) {
		b.reset()
	}
}

func (v *vector) dot(w *vector) (sum float64) {
	for i := range v {
		sum += v[i] * w[i]
	}
	return sum
}

// covarianceWith returns the covariance of each state with a combination of them, and that combination's variance.
func (b *cellFilter) covarianceWith(h *vector) (with vector, variance float64) {
	for i := range with {
		with[i] = b.covariance[i].dot(h)
	}
	return with, with.dot(h)
}

// update takes in a residual of the given total variance.
func (b *cellFilter) update(with *vector, residual, variance float64) {
	for i, w := range with {
		b.mean[i] += w * residual / variance
		for j := range with {
			b.covariance[i][j] -= w * with[j] / variance
		}
	}
	b.mean[socOffset] = clamp(b.mean[socOffset], -1, 1)
	b.mean[socRate] = clamp(b.mean[socRate], -0.5, 4)
}
