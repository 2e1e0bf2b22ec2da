package estimate

import "math"

// A bank keeps at most one guess for each slot of charge, each so narrow that
// the curves are nearly straight across it.
const (
	slots     = 51
	slotWidth = 1.0 / (slots - 1)
	// A guess wider than widest is split into guesses of the sigma narrow.
	narrow, widest = 0.6 * slotWidth, 1.1 * slotWidth
	// A guess less probable than negligible is dropped.
	negligible = 1e-9
	// overrun is how far past empty and full a guess may lie.
	overrun = 0.02
)

// bank is a weighted sum of guesses. On a flat curve one normal distribution
// will not do: a voltage may fit 30 % after charging and 60 % after
// discharging, and nothing between them.
type bank struct {
	guesses []guess
	// sorted is where guesses are gathered by slot. It is empty between calls.
	sorted *[slots]guess
}

func newBank() bank { return bank{make([]guess, 0, slots), new([slots]guess)} }

func slotOf(soc float64) int { return min(max(int(soc/slotWidth+0.5), 0), slots-1) }

// place gathers a guess, split if it is wide. What would lie past empty or full is ruled out.
func (b *bank) place(g *guess) {
	g.Mean[charge] = min(max(g.Mean[charge], -overrun), 1+overrun)
	variance := g.Covariance[charge][charge]
	if variance <= widest*widest {
		b.sorted[slotOf(g.Mean[charge])].absorb(g)
		return
	}
	between := variance - narrow*narrow
	var shares [slots]float64
	total := 0.0
	for i := range shares {
		away := float64(i)*slotWidth - g.Mean[charge]
		shares[i] = math.Exp(-away * away / (2 * between))
		total += shares[i]
	}
	for i, share := range shares {
		if weight := g.Weight * share / total; weight > negligible {
			part := *g
			part.Weight = weight
			part.condition(&g.Covariance[charge], (float64(i)*slotWidth-g.Mean[charge])/variance, between/(variance*variance))
			b.sorted[i].absorb(&part)
		}
	}
}

// placeAnywhere gathers a guess as if nothing were known of its charge.
func (b *bank) placeAnywhere(g guess, weight float64) {
	g.Weight = weight / slots
	for i := range b.sorted {
		g.forget(charge, float64(i)*slotWidth, narrow)
		b.sorted[i].absorb(&g)
	}
}

// collect makes the gathered guesses the bank's.
func (b *bank) collect() {
	b.guesses = b.guesses[:0]
	total := 0.0
	for i := range b.sorted {
		total += b.sorted[i].Weight
	}
	for i := range b.sorted {
		g := &b.sorted[i]
		if g.Weight /= total; g.Weight > negligible {
			b.guesses = append(b.guesses, *g)
		}
		g.Weight = 0
	}
}

// tidy splits guesses that have grown wide, joins those that have met, and drops the refuted.
func (b *bank) tidy() {
	for i := range b.guesses {
		b.place(&b.guesses[i])
	}
	b.collect()
}

// whole returns the one guess that is closest to the bank.
func (b *bank) whole() guess {
	var all guess
	for i := range b.guesses {
		all.absorb(&b.guesses[i])
	}
	return all
}

// moments returns the mean and variance of one state.
func (b *bank) moments(state int) (mean, variance float64) {
	for i := range b.guesses {
		mean += b.guesses[i].Weight * b.guesses[i].Mean[state]
	}
	for i := range b.guesses {
		g := &b.guesses[i]
		away := g.Mean[state] - mean
		variance += g.Weight * (g.Covariance[state][state] + away*away)
	}
	return mean, variance
}

// weigh multiplies each guess's weight by a likelihood, given as a logarithm.
func (b *bank) weigh(likelihoods *[slots]float64) {
	best, total := math.Inf(-1), 0.0
	for i := range b.guesses {
		best = max(best, likelihoods[i])
	}
	for i := range b.guesses {
		b.guesses[i].Weight *= math.Exp(likelihoods[i] - best)
		total += b.guesses[i].Weight
	}
	for i := range b.guesses {
		b.guesses[i].Weight /= total
	}
}

// learn takes in a direct measurement of one state.
func (b *bank) learn(state int, value, sigma float64) {
	var slopes vector
	var likelihoods [slots]float64
	slopes[state] = 1
	for i := range b.guesses {
		g := &b.guesses[i]
		likelihoods[i], _ = g.observe(&slopes, value-g.Mean[state], sigma*sigma, 0)
	}
	b.weigh(&likelihoods)
}
