package estimate

import "math"

// A mixture keeps at most one hypothesis for each slot of charge, each so narrow that
// the curves are nearly straight across it.
const (
	slots     = 51
	slotWidth = 1.0 / (slots - 1)
	// A hypothesis wider than widest is split into hypotheses of the sigma narrow.
	narrow, widest = 0.6 * slotWidth, 1.1 * slotWidth
	// A hypothesis less probable than negligible is dropped.
	negligible = 1e-9
	// overrun is how far past empty and full a hypothesis may lie.
	overrun = 0.02
)

// mixture is a weighted sum of hypotheses. On a flat curve one normal distribution
// will not do: a voltage may fit 30 % after charging and 60 % after
// discharging, and nothing between them.
type mixture struct {
	hypotheses []hypothesis
	// sorted is where hypotheses are gathered by slot. It is empty between calls, so the filters of an ensemble share one.
	sorted *[slots]hypothesis
}

func newMixture() mixture {
	return mixture{hypotheses: make([]hypothesis, 0, slots), sorted: new([slots]hypothesis)}
}

func slotOf(soc float64) int { return min(max(int(soc/slotWidth+0.5), 0), slots-1) }

// add gathers a hypothesis, split if it is wide. What would lie past empty or full is ruled out.
func (m *mixture) add(h *hypothesis) {
	h.Mean[charge] = clamp(h.Mean[charge], -overrun, 1+overrun)
	variance := h.Covariance[charge][charge]
	if variance <= widest*widest {
		m.sorted[slotOf(h.Mean[charge])].merge(h)
		return
	}
	between := variance - narrow*narrow
	var shares [slots]float64
	total := 0.0
	for i := range shares {
		away := float64(i)*slotWidth - h.Mean[charge]
		shares[i] = math.Exp(-away * away / (2 * between))
		total += shares[i]
	}
	for i, share := range shares {
		if weight := h.Weight * share / total; weight > negligible {
			part := *h
			part.Weight = weight
			part.condition(&h.Covariance[charge], (float64(i)*slotWidth-h.Mean[charge])/variance, between/(variance*variance))
			m.sorted[i].merge(&part)
		}
	}
}

// addEverywhere gathers a hypothesis as if nothing were known of its charge.
func (m *mixture) addEverywhere(h hypothesis, weight float64) {
	h.Weight = weight / slots
	for i := range m.sorted {
		h.reset(charge, float64(i)*slotWidth, narrow)
		m.sorted[i].merge(&h)
	}
}

// commit makes the gathered hypotheses the mixture's.
func (m *mixture) commit() {
	m.hypotheses = m.hypotheses[:0]
	total := 0.0
	for i := range m.sorted {
		total += m.sorted[i].Weight
	}
	for i := range m.sorted {
		h := &m.sorted[i]
		h.Weight /= total
		if h.Weight > negligible {
			m.hypotheses = append(m.hypotheses, *h)
		}
		h.Weight = 0
	}
}

// regroup splits hypotheses that have grown wide, joins those that have met, and drops the refuted.
func (m *mixture) regroup() {
	if m.grouped() {
		return
	}
	for i := range m.hypotheses {
		m.add(&m.hypotheses[i])
	}
	m.commit()
}

// grouped reports whether regroup has nothing to do, as in most windows.
func (m *mixture) grouped() bool {
	last := -1
	for i := range m.hypotheses {
		h := &m.hypotheses[i]
		soc, slot := h.Mean[charge], slotOf(h.Mean[charge])
		fits := h.Covariance[charge][charge] <= widest*widest && within(soc, -overrun, 1+overrun)
		if !(fits && slot > last && h.Weight > negligible) {
			return false
		}
		last = slot
	}
	return true
}

// merged returns the one hypothesis that is closest to the mixture.
func (m *mixture) merged() hypothesis {
	if len(m.hypotheses) == 1 {
		return m.hypotheses[0]
	}
	all := hypothesis{Weight: 1}
	for k := range m.hypotheses {
		h := &m.hypotheses[k]
		for i, x := range &h.Mean {
			all.Mean[i] += h.Weight * x
		}
	}
	for k := range m.hypotheses {
		h := &m.hypotheses[k]
		var apart vector
		for i := range apart {
			apart[i] = h.Mean[i] - all.Mean[i]
			weight, sum, own := h.Weight, &all.Covariance[i], &h.Covariance[i]
			for j, a := range apart[:i+1] {
				sum[j] += weight * (own[j] + apart[i]*a)
			}
		}
	}
	for i := range states {
		for j := range i {
			all.Covariance[j][i] = all.Covariance[i][j]
		}
	}
	return all
}

// reweight multiplies each hypothesis's weight by a likelihood, given as a logarithm.
func (m *mixture) reweight(likelihoods *[slots]float64) {
	best, total := math.Inf(-1), 0.0
	for i := range m.hypotheses {
		best = max(best, likelihoods[i])
	}
	for i := range m.hypotheses {
		m.hypotheses[i].Weight *= math.Exp(likelihoods[i] - best)
		total += m.hypotheses[i].Weight
	}
	for i := range m.hypotheses {
		m.hypotheses[i].Weight /= total
	}
}

// measure takes in a direct measurement of one state.
func (m *mixture) measure(state int, value, sigma float64) {
	var slopes vector
	var likelihoods [slots]float64
	slopes[state] = 1
	for i := range m.hypotheses {
		h := &m.hypotheses[i]
		likelihoods[i], _ = h.update(&slopes, value-h.Mean[state], sigma*sigma, 0)
	}
	m.reweight(&likelihoods)
}
