package cell

import (
	"math"

	"gonum.org/v1/gonum/mat"
)

// The voltage is linear in everything but the time constants and the crossing.
// So one pass over a log sums the products of a column for every candidate of
// those, and any choice among them is then a small least-squares problem.
var (
	candidateSeconds   = [...]float64{4, 8, 15, 30, 60, 120, 250, 500, 1000, 2000}
	candidateCrossings = [...]float64{0.02, 0.035, 0.05, 0.07, 0.09, 0.12, 0.16, 0.2, 0.25, 0.32}
)

// The candidates from firstSlow on serve the slow lags, and those before it the fast one.
const firstSlow = 4

// bends is the number of knots, from empty to full, at which a log may correct each curve.
const bends = 41

// The columns.
const (
	colOhms      = 0
	colLags      = colOhms + 1
	colCrossings = colLags + len(candidateSeconds)
	colBends     = colCrossings + len(candidateCrossings)
	colVolts     = colBends + 2*bends
	columns      = colVolts + 1
)

const (
	// A log's errors are about fitVolts, and persist for about fitSeconds.
	fitVolts, fitSeconds = 0.002, 300
	// fitShift is how far a log's state of charge may be from the table's.
	fitShift = 0.01
	// fitVoltsPerC is the error that a current of 1C adds, where the circuit is no longer linear.
	fitVoltsPerC = 0.002
	// The share of the gap that remains at rest, until a log shows otherwise.
	usualHysteresis, hysteresisSigma = 0.8, 0.15
	// usualCrossing is assumed to within a factor of e, until a log shows otherwise.
	usualCrossing = 0.12
	// fitKnee suits every measured run of two makes of LFP cell from -5 to 45 C, and single logs tell it poorly.
	fitKnee = 0.15
	// leastOhms keeps a fitted resistance above zero.
	leastOhms = 1e-7
)

// A log may move a curve by about bendVolts, and by bendStep more at each knot than at the last.
const bendVolts, bendStep = 0.005, 0.002

// sums holds the weighted products of the columns, in its upper triangle.
type sums struct {
	products [columns][columns]float64
	weight   float64
}

// add sums a run's rows, as if its first state of charge were start, taking one row in every stride.
func (s *sums) add(p *Profile, r *run, start, celsius float64, stride int) {
	var lagAmps [len(candidateSeconds)]float64
	var branches [len(candidateCrossings)]float64
	var keep [len(candidateSeconds)]float64
	var index [colBends + 5]int
	var value [colBends + 5]float64
	for k := range index {
		index[k] = k
	}
	for k := range branches {
		branches[k] = r.firstBranch(start)
	}
	model, warmth, step, seconds := p.At(celsius), 1.0, -1.0, 0.0
	for n := 1; n < len(r.Samples); n++ {
		x, before := r.Samples[n], r.Samples[n-1]
		if dt := x.Seconds - before.Seconds; dt != step {
			step = dt
			for k, tau := range candidateSeconds {
				keep[k] = math.Exp(-dt / tau)
			}
		}
		if math.Abs(x.Celsius-model.Celsius) > 0.2 {
			model, warmth = p.At(x.Celsius), arrhenius(celsius, x.Celsius)
		}
		amps := (x.Amps + before.Amps) / 2
		for k := range lagAmps {
			lagAmps[k] = amps + (lagAmps[k]-amps)*keep[k]
		}
		for k, crossing := range candidateCrossings {
			branches[k] = min(max(branches[k]+2*(r.moved[n]-r.moved[n-1])/crossing, -1), 1)
		}
		seconds += min(step, fitSeconds)
		if n%stride != 0 || math.IsNaN(x.Volts) {
			continue
		}
		soc := start + r.moved[n]
		mid, half := model.Curves(soc)
		value[colOhms] = x.Amps * warmth
		for k, a := range lagAmps {
			if k >= firstSlow {
				a = model.saturate(a)
			}
			value[colLags+k] = a * warmth
		}
		for k, b := range branches {
			value[colCrossings+k] = b * half
		}
		branch := branches[len(branches)/2]
		at := min(max(soc, 0), 1) * (bends - 1)
		k := min(int(at), bends-2)
		w, up := at-float64(k), (1+branch)/2
		copy(index[colBends:], []int{colBends + k, colBends + k + 1, colBends + bends + k, colBends + bends + k + 1, colVolts})
		copy(value[colBends:], []float64{(1 - w) * (1 - up), w * (1 - up), (1 - w) * up, w * up, x.Volts - mid})

		steep := (model.Rest(soc+fitShift, branch) - model.Rest(soc-fitShift, branch)) / 2
		load := fitVoltsPerC * x.Amps * 3600 / p.Coulombs()
		weight := seconds / fitSeconds / (fitVolts*fitVolts + steep*steep + load*load)
		seconds = 0
		s.weight += weight
		for a, i := range index {
			row, v := &s.products[i], weight*value[a]
			for b := a; b < len(index); b++ {
				row[index[b]] += v * value[b]
			}
		}
	}
}

func (s *sums) at(i, j int) float64 { return s.products[min(i, j)][max(i, j)] }

// choice picks among the candidates.
type choice struct {
	lags     [Lags]int
	crossing int
}

// solution is the best circuit for a choice.
type solution struct {
	Circuit
	// hysteresis is the share of the gap between the curves that remains at rest.
	// The remainder came from the current at which the curves were measured.
	hysteresis float64
	// bends corrects the discharge curve and then the charge curve, in volts.
	bends [2 * bends]float64
	// cost is twice the negative logarithm of the posterior, and misfit the error in volts.
	cost, misfit float64
}

// solve finds the circuit whose resistances are not negative, and if withCorrections is set, corrections to the curves.
func (s *sums) solve(c choice, withCorrections bool) solution {
	// The unknowns are the resistances, then the share of hysteresis, then the corrections.
	const share = 1 + Lags
	cols := []int{colOhms}
	for _, k := range c.lags {
		cols = append(cols, colLags+k)
	}
	cols = append(cols, colCrossings+c.crossing)
	for k := 0; withCorrections && k < 2*bends; k++ {
		cols = append(cols, colBends+k)
	}
	n := len(cols)
	a, b := mat.NewSymDense(n, nil), mat.NewVecDense(n, nil)
	for i, col := range cols {
		b.SetVec(i, s.at(col, colVolts))
		for j := i; j < n; j++ {
			a.SetSym(i, j, s.at(col, cols[j]))
		}
	}
	constant := s.at(colVolts, colVolts)
	addPrior := func(i int, value, sigma float64) {
		w := 1 / (sigma * sigma)
		a.SetSym(i, i, a.At(i, i)+w)
		b.SetVec(i, b.AtVec(i)+w*value)
		constant += w * value * value
	}
	for i := range share {
		addPrior(i, 0, 10)
	}
	addPrior(share, usualHysteresis, hysteresisSigma)
	for i := share + 1; i < n; i++ {
		addPrior(i, 0, bendVolts)
		if (i-share-1)%bends > 0 {
			w := 1 / (bendStep * bendStep)
			a.SetSym(i, i, a.At(i, i)+w)
			a.SetSym(i-1, i-1, a.At(i-1, i-1)+w)
			a.SetSym(i-1, i, a.At(i-1, i)-w)
		}
	}
	var x mat.VecDense
	var held [share + 1]bool
	for again := true; again; {
		var factors mat.Cholesky
		if !factors.Factorize(a) {
			return solution{cost: math.Inf(1)}
		}
		// The only error is a warning of poor conditioning, which holding a value causes.
		_ = factors.SolveVecTo(&x, b)
		again = false
		for i := range held {
			if !held[i] && x.AtVec(i) < 0 {
				addPrior(i, 0, 1e-9)
				held[i], again = true, true
				break
			}
		}
	}
	out := solution{cost: constant - mat.Dot(&x, b)}
	out.Ohms, out.hysteresis = max(x.AtVec(0), leastOhms), max(x.AtVec(share), 0)
	for k, candidate := range c.lags {
		out.LagOhms[k], out.LagSeconds[k] = max(x.AtVec(1+k), 0), candidateSeconds[candidate]
	}
	copy(out.bends[:], x.RawVector().Data[share+1:])
	out.misfit = math.Sqrt(max(out.cost, 0) / s.weight)
	return out
}
