package estimate

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distuv"
)

// These tests hold the filters' own arithmetic, which is written for speed, against the textbook's as gonum has it.

// someHypothesis has every state correlated with every other, and a sigma of about 0.01 in each.
func someHypothesis(seed uint64, weight, soc float64) hypothesis {
	random, h := rand.New(rand.NewPCG(seed, 1)), hypothesis{Weight: weight}
	root := mat.NewDense(states, states, nil)
	root.Apply(func(_, _ int, _ float64) float64 { return 0.01 * random.NormFloat64() / math.Sqrt(states) }, root)
	var p mat.Dense
	p.Mul(root, root.T())
	for i := range states {
		h.Mean[i] = 0.05 * random.NormFloat64()
		copy(h.Covariance[i][:], p.RawRowView(i))
	}
	h.Mean[charge] = soc
	return h
}

func (h hypothesis) matrices() (x *mat.VecDense, p *mat.Dense) {
	x, p = mat.NewVecDense(states, h.Mean[:]), mat.NewDense(states, states, nil)
	for i := range states {
		p.SetRow(i, h.Covariance[i][:])
	}
	return x, p
}

func (h hypothesis) equals(t *testing.T, what string, x *mat.VecDense, p *mat.Dense, tolerance float64) {
	t.Helper()
	ownX, ownP := h.matrices()
	if !mat.EqualApprox(ownX, x, tolerance) || !mat.EqualApprox(ownP, p, tolerance/100) {
		t.Errorf("%s: the mean is %v with the variance %g, want %v with %g", what, h.Mean, ownP.At(0, 0), x.RawVector().Data, p.At(0, 0))
	}
}

func same[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func TestAPredictionIsAnExtendedKalmanFilters(t *testing.T) {
	h, step := someHypothesis(1, 1, 0.5), identity()
	step.moved, step.hours, step.hidable, step.noise[charge] = -0.2, 1.5, 0.03, 1e-5
	step.decay(ripple, 0.5, 2)
	advance := func(x vector) vector {
		x[charge] += (step.moved - step.hours*x[offset] + step.hidable*x[hidden]) * (1 + x[gain])
		x[ripple] *= math.Exp(-0.5)
		return x
	}
	next, jacobian := advance(h.Mean), mat.NewDense(states, states, nil)
	for j := range states {
		nudged := h.Mean
		nudged[j]++ // the step is linear in each state alone
		for i, x := range advance(nudged) {
			jacobian.Set(i, j, x-next[i])
		}
	}
	_, p := h.matrices()
	p.Product(jacobian, mat.DenseCopyOf(p), jacobian.T())
	p.Set(charge, charge, p.At(charge, charge)+1e-5)
	p.Set(ripple, ripple, p.At(ripple, ripple)+4*(1-math.Exp(-1)))
	h.predict(&step)
	h.equals(t, "after a step", mat.NewVecDense(states, next[:]), p, 1e-10)
}

func TestAnUpdateIsKalmansAndAnOutlierCountsForLess(t *testing.T) {
	slopes := vector{charge: 0.3, level: 0.5, ohmic: -0.2, relax: 1}
	for _, sigmas := range []float64{-2.9, 6} {
		h := someHypothesis(2, 1, 0.5)
		x, p := h.matrices()
		row := mat.NewVecDense(states, slopes[:])
		near(t, "the variance of a sum", h.varianceAlong(&slopes), mat.Inner(row, p, row), 1e-15)
		const noise, linearisation = 1e-4, 5e-5
		own := mat.Inner(row, p, row) + noise
		total, residual := own+linearisation, sigmas*math.Sqrt(own+linearisation)
		likelihood := -(sigmas*sigmas + math.Log(own)) / 2
		if sigmas > 3 {
			// It counts as lying three sigmas out on a wider distribution, and its likelihood falls as a power.
			total, likelihood = total*4, -(9+9*math.Log(4)+math.Log(own))/2
		}
		var cross mat.VecDense
		cross.MulVec(p, row)
		x.AddScaledVec(x, residual/total, &cross)
		p.RankOne(p, -1/total, &cross, &cross)
		gotLikelihood, gotSigmas := h.update(&slopes, residual, noise, linearisation)
		h.equals(t, "after an update", x, p, 1e-10)
		near(t, "the likelihood", gotLikelihood, likelihood, 1e-9)
		near(t, "the sigmas", gotSigmas, math.Abs(sigmas), 1e-9)
	}
}

// moments returns the mean and the covariance of a mixture, by the law of total variance.
func moments(hypotheses []hypothesis) (*mat.VecDense, *mat.Dense) {
	mean, second, total := mat.NewVecDense(states, nil), mat.NewDense(states, states, nil), 0.0
	for _, h := range hypotheses {
		total += h.Weight
	}
	for _, h := range hypotheses {
		x, p := h.matrices()
		mean.AddScaledVec(mean, h.Weight/total, x)
		p.RankOne(p, 1, x, x)
		p.Scale(h.Weight/total, p)
		second.Add(second, p)
	}
	second.RankOne(second, -1, mean, mean)
	return mean, second
}

func mixtureOf(hypotheses ...hypothesis) mixture {
	m := newMixture()
	for _, h := range hypotheses {
		m.add(&h)
	}
	m.commit()
	return m
}

func TestMergingAndSplittingKeepTheMoments(t *testing.T) {
	parts := []hypothesis{someHypothesis(1, 0.1, 0.3), someHypothesis(2, 0.3, 0.305), someHypothesis(3, 0.2, 0.6)}
	x, p := moments(parts)
	m := mixtureOf(parts...)
	same(t, "the count, with two in one slot", len(m.hypotheses), 2)
	near(t, "their weight", m.hypotheses[0].Weight, 2.0/3, 1e-12)
	m.merged().equals(t, "merged", x, p, 1e-10)

	wide := someHypothesis(4, 1, 0.5)
	wide.condition(&wide.Covariance[gain], 0, 0)
	wide.condition(&vector{charge: 0.08, gain: 0.03}, 0, -1)
	x, p = wide.matrices()
	m = mixtureOf(wide)
	m.merged().equals(t, "split", x, p, 1e-6)
	for _, h := range m.hypotheses {
		near(t, "a part's sigma", math.Sqrt(h.Covariance[charge][charge]), 0.012, 1e-6)
	}
	same(t, "the count of a narrow one's parts", len(mixtureOf(someHypothesis(4, 1, 0.5)).hypotheses), 1)
	near(t, "a charge far past empty", mixtureOf(someHypothesis(4, 1, -3)).hypotheses[0].Mean[charge], -0.02, 0)
	same(t, "the slots", [...]int{slotOf(-1), slotOf(0.009), slotOf(0.011), slotOf(0.5), slotOf(2)}, [...]int{0, 0, 1, 25, 50})
}

func TestAMixtureIsRegroupedWhenItNeedsTo(t *testing.T) {
	for name, c := range map[string]struct {
		change func(h []hypothesis)
		count  func(int) bool
	}{
		"nothing":        {func([]hypothesis) {}, func(n int) bool { return n == 2 }},
		"two that meet":  {func(h []hypothesis) { h[1].Mean[charge] = 0.301 }, func(n int) bool { return n == 1 }},
		"one refuted":    {func(h []hypothesis) { h[1].Weight = 1e-10 }, func(n int) bool { return n == 1 }},
		"one grown wide": {func(h []hypothesis) { h[1].Covariance[charge][charge] = square(0.023) }, func(n int) bool { return n > 5 }},
		"one past full":  {func(h []hypothesis) { h[1].Mean[charge] = 1.5 }, func(n int) bool { return n == 2 }},
	} {
		m := mixtureOf(someHypothesis(1, 0.5, 0.3), someHypothesis(2, 0.5, 0.6))
		c.change(m.hypotheses)
		same(t, "grouped with "+name, m.grouped(), name == "nothing")
		if m.regroup(); !c.count(len(m.hypotheses)) || m.merged().Mean[charge] > 0.66 {
			t.Errorf("%s leaves %d", name, len(m.hypotheses))
		}
	}
}

func TestAMeasurementWeighsTheHypothesesByBayesRule(t *testing.T) {
	parts := []hypothesis{someHypothesis(1, 0.25, 0.3), someHypothesis(2, 0.75, 0.34)}
	m := mixtureOf(parts...)
	var posterior [2]float64
	for i, h := range parts {
		predicted := distuv.Normal{Mu: h.Mean[charge], Sigma: math.Sqrt(h.Covariance[charge][charge] + square(0.02))}
		posterior[i] = h.Weight * predicted.Prob(0.31)
	}
	m.measure(charge, 0.31, 0.02)
	near(t, "the first's weight", m.hypotheses[0].Weight, posterior[0]/(posterior[0]+posterior[1]), 1e-9)
	m.reweight(&[slots]float64{-5000, -4000})
	near(t, "the weight of the less hopeless", m.hypotheses[1].Weight, 1, 1e-12)
}

// One filter begins with a wide belief and is narrowed afterwards. It must end as one that began narrow, and the
// support must be the ratio of the two beliefs' probabilities of what was measured.
func TestNarrowingABeliefAfterwardsIsAsIfItHadBegunSo(t *testing.T) {
	const wideSigma, narrowSigma, noise, measured = 0.1, 0.03, 0.02, 0.06
	begin := func(sigma float64) (h hypothesis, probability float64) {
		h.reset(gain, 0, sigma)
		h.reset(charge, 0, 0.01)
		h.update(&vector{gain: 1, charge: 2}, measured, noise*noise, 0)
		return h, distuv.Normal{Sigma: math.Sqrt(sigma*sigma + square(0.02) + noise*noise)}.Prob(measured)
	}
	wide, byWide := begin(wideSigma)
	narrow, byNarrow := begin(narrowSigma)
	near(t, "the support", wide.narrow(expectation{gain, narrowSigma, wideSigma}), byNarrow/byWide, 1e-9)
	x, p := narrow.matrices()
	wide.equals(t, "narrowed", x, p, 1e-10)
}

func TestTheCellsAreSurveyedOnlyWhileHalfAreLive(t *testing.T) {
	for live, want := range map[int]string{0: "{NaN NaN NaN NaN}", 2: "{NaN NaN NaN NaN}", 3: "{3 3.25 3.5 4.25}"} {
		g := newBench(t)
		for k, volts := range []float64{3.25, 4.25, 3}[:live] {
			g.setCell(k, volts)
		}
		same(t, fmt.Sprint("the survey of ", live), fmt.Sprint(surveyCells(g.now, g.in, g.scratch)), want)
	}
}
