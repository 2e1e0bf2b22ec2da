package health

import "math"

// The ways in which a cell differs from the median cell.
const (
	lead   = iota // state of charge
	play          // the part of lead that has moved the cell between its two voltage curves
	pace          // how much faster its state of charge moves: 1/capacity - 1
	leak          // capacities lost in an hour
	bias          // volts: the error of its measuring channel
	ohmic         // share of the voltage drop that follows the current at once
	lagged        // share of the drop that follows slowly
	states
)

type vector [states]float64

// Standard deviations before anything is known, and of what a day can change.
var (
	priorSigma = vector{lead: 0.04, play: 0.002, pace: 0.04, leak: 4e-4, bias: 0.0015, ohmic: 0.15, lagged: 0.15}
	dailySigma = vector{lead: 0.0005, pace: 0.003, leak: 4e-5, bias: 0.0003, ohmic: 0.02, lagged: 0.02}
)

const (
	// resistancesAgree is the correlation of the two resistances.
	resistancesAgree = 0.7
	// cycleSigma is how far lead wanders over one capacity of flow.
	cycleSigma = 0.001
	// Over that flow a cell warms, which moves its resistance by warmingSigma,
	// and by warmingShare of its difference from the median cell's.
	warmingSigma, warmingShare = 0.02, 0.2
)

// belief is a Kalman filter of one cell.
type belief struct {
	mean       vector
	covariance [states]vector
	// surprised is how long, in seconds, the cell's voltage has been far from what was expected.
	surprised float64
}

func (b *belief) reset() {
	*b = belief{}
	for i, sigma := range priorSigma {
		b.covariance[i][i] = sigma * sigma
	}
	shared := resistancesAgree * priorSigma[ohmic] * priorSigma[lagged]
	b.covariance[ohmic][lagged], b.covariance[lagged][ohmic] = shared, shared
}

func (b *belief) figure(state int) figure {
	return figure{b.mean[state], math.Sqrt(b.covariance[state][state])}
}

// leadAfter returns the lead once the median cell has moved on by a share of its capacity.
func (b *belief) leadAfter(moved float64) figure {
	c := &b.covariance
	return figure{b.mean[lead] + moved*b.mean[pace], math.Sqrt(max(c[lead][lead]+2*moved*c[lead][pace]+moved*moved*c[pace][pace], 0))}
}

// mix replaces a state by keep times itself, plus multiples of pace and leak.
func (b *belief) mix(state int, keep, perPace, perLeak float64) {
	b.mean[state] = keep*b.mean[state] + perPace*b.mean[pace] + perLeak*b.mean[leak]
	c := &b.covariance
	for j := range states {
		c[state][j] = keep*c[state][j] + perPace*c[pace][j] + perLeak*c[leak][j]
	}
	for i := range states {
		c[i][state] = keep*c[i][state] + perPace*c[i][pace] + perLeak*c[i][leak]
	}
}

// advance lets time pass and charge move. bled is what balancing took, and
// kept is the share of play that survives.
func (b *belief) advance(hours, moved, bled, kept float64) {
	b.mix(lead, 1, moved, -hours)
	b.mix(play, kept, kept*moved, -kept*hours)
	b.mean[lead] -= bled
	b.mean[play] -= kept * bled
	for i, sigma := range dailySigma {
		if b.covariance[i][i] < square(priorSigma[i]) {
			b.covariance[i][i] += sigma * sigma * hours / 24
		}
	}
	b.covariance[lead][lead] += square(cycleSigma)*math.Abs(moved) + square(bled)
	warming := square(warmingSigma+warmingShare*min(math.Abs(b.mean[ohmic]), 1)) * math.Abs(moved)
	for _, i := range [...]int{ohmic, lagged} {
		b.covariance[i][i] += warming
	}
	b.covariance[ohmic][lagged] += resistancesAgree * warming
	b.covariance[lagged][ohmic] += resistancesAgree * warming
}

// lose allows for a gap in which the median cell moved by an unknown share, up to most.
func (b *belief) lose(hours, most float64) {
	b.advance(hours, 0, 0, 1-most)
	unknown := (square(b.mean[pace]) + b.covariance[pace][pace]) * square(most/2)
	b.covariance[lead][lead] += unknown
	b.covariance[play][play] += square(most * priorSigma[play])
	if b.covariance[lead][lead] > square(3*priorSigma[lead]) {
		b.reset()
	}
}

func (v *vector) dot(w *vector) (sum float64) {
	for i := range v {
		sum += v[i] * w[i]
	}
	return sum
}

// along returns the covariance of each state with a combination of them, and that combination's variance.
func (b *belief) along(h *vector) (with vector, variance float64) {
	for i := range with {
		with[i] = b.covariance[i].dot(h)
	}
	return with, with.dot(h)
}

// learn takes in a miss of the given total variance.
func (b *belief) learn(with *vector, miss, variance float64) {
	for i, w := range with {
		b.mean[i] += w * miss / variance
		for j := range with {
			b.covariance[i][j] -= w * with[j] / variance
		}
	}
	b.mean[lead], b.mean[pace] = clamp(b.mean[lead], -1, 1), clamp(b.mean[pace], -0.5, 4)
}
