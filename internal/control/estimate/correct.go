package estimate

import (
	"math"

	"github.com/rackbms/rackbms/internal/control/cell"
)

// measurement is a window's mean voltage, with what the model makes of its current.
type measurement struct {
	volts, amps float64
	lagAmps     [cell.Lags]float64
	// ohmicVolts and lagVolts are the overpotentials by the profile.
	ohmicVolts, lagVolts float64
	// behind is how far the charge has moved since the voltages were sampled, on average.
	behind float64
	// noise is the variance of volts, and curveError how far the cell at rest may lie from the curves.
	noise, curveError float64
	// charging is set if the current is more than an offset explains.
	charging bool
}

func (f *filter) measurement() measurement {
	w := &f.window
	m := measurement{volts: w.volts / w.count, amps: w.amps / w.count, behind: w.moved - w.movedThen/w.count}
	for k, sum := range w.lagAmps {
		m.lagAmps[k] = sum / w.count
	}
	m.ohmicVolts, m.lagVolts = f.model.Ohms*m.amps, f.model.LagVolts(&m.lagAmps)
	m.charging = min(m.amps, m.lagAmps[1]) > f.offsetBound()*f.oneC
	return m
}

// correct weighs the window's mean voltage against each hypothesis.
func (f *filter) correct() {
	m := f.measurement()
	if f.holdFull(&m) {
		f.informed, f.awaitingVoltage, f.outlierSeconds = true, false, 0
		return
	}
	now := observation{volts: m.volts, overpotential: m.ohmicVolts + m.lagVolts}
	untroubled := f.outlierSeconds == 0 && f.outage.seconds == 0
	if f.awaitingVoltage {
		f.allowForUnknownLags(m.amps)
	} else if untroubled && f.last.repeatedBy(now) {
		if f.last.seconds < f.last.holdoff {
			return
		}
		now.holdoff = 2 * f.last.seconds
	}
	sinceLast := f.last.seconds
	f.last = now
	m.noise, m.curveError = f.noise(&m), f.curveError(&m)

	var likelihoods [slots]float64
	var sigmas float64
	for i := range f.mixture.hypotheses {
		h := &f.mixture.hypotheses[i]
		likelihood, own := f.update(h, &m)
		likelihoods[i] = likelihood
		sigmas += h.Weight * own
	}
	f.mixture.reweight(&likelihoods)
	f.informed, f.awaitingVoltage = true, false

	rest := m.volts - now.overpotential
	offTheCurves := rest > f.model.Rest(1, 1)+beyondEndsVolts || rest < f.model.Rest(0, -1)-beyondEndsVolts
	if sigmas < contradictionSigmas && !offTheCurves {
		f.outlierSeconds = 0
		f.mismatch *= math.Exp(-sinceLast / mismatchFadeSeconds)
		return
	}
	f.mismatch = 1 - (1-f.mismatch)*math.Exp(-f.window.seconds/mismatchRiseSeconds)
	f.outlierSeconds += f.window.seconds
	if f.outlierSeconds >= f.contradictionSeconds {
		f.reopen()
	}
}

// noise returns the variance of a window's voltage. It must be the same for all hypotheses. Otherwise
// those on the flattest part of the curves would gain a little with every window, whatever it showed.
func (f *filter) noise(m *measurement) float64 {
	w, model := &f.window, &f.model
	load := model.Ohms * math.Sqrt(w.squares/w.count) * noiseShare
	frost, beyond := frostNoise*max(0, frostCelsius-model.Celsius), beyondNoise*model.Beyond
	shortWindow := max(1, windowSeconds/max(w.seconds, briefestSeconds))
	// What changes from minute to minute must not pass for the slope of the curves. A first voltage shows no change.
	unrested := f.workingVolts
	if !f.informed {
		unrested = 0
	}
	noise := (noiseVolts*noiseVolts + unrested*unrested + load*load + frost*frost + beyond*beyond) * shortWindow
	ahead := surfaceHours * m.lagAmps[1] / f.oneC
	for i := range f.mixture.hypotheses {
		h := &f.mixture.hypotheses[i]
		soc := clamp(h.Mean[charge], 0, 1)
		surface := model.Rest(clamp(soc+ahead, 0, 1), f.branch) - model.Rest(soc, f.branch)
		noise += h.Weight * surface * surface
	}
	return noise
}

// colder returns by how many degrees the cell is colder than the profile reaches, and than a room.
func (f *filter) colder() float64 { return clamp(roomCelsius-f.model.Celsius, 0, f.model.Beyond) }

// curveError returns how far, in volts, the cell at rest may lie from the profile's curves.
func (f *filter) curveError(m *measurement) float64 {
	model, foreign := &f.model, f.foreignVolts
	frost := max(0, frostCelsius-model.Celsius)
	// Cold slows a cell, but cannot lift one that is not being charged to the top of its curve.
	if restingOnTop := !m.charging && m.volts >= f.fullVolts(); restingOnTop && foreign > 0 {
		return math.Hypot(model.ErrorVolts, foreign)
	}
	const nearKelvin, deepFrostKelvin = 10, 15
	foreign += f.colderVolts * max(f.colder()-nearKelvin, 0) * (1 + square(frost/deepFrostKelvin))
	return math.Sqrt(square(floorVolts)+square(model.ErrorVolts)+square(foreign)) + beyondVolts*model.Beyond + frostVolts*frost
}

// update corrects one hypothesis. It returns the logarithm of the voltage's likelihood, and by how
// many sigmas the voltage, or the errors of the curves that explain it, lie from what was expected.
func (f *filter) update(h *hypothesis, m *measurement) (likelihood, sigmas float64) {
	x, model := &h.Mean, &f.model
	branch := f.branchAt(x[side])
	soc := x[charge] - m.behind
	// Full is where the curves were measured from, so they cannot be shifted there.
	shiftable := clamp(endShift+10*(1-soc), endShift, 1)
	along := vector{charge: 1, shift: shiftable, stretch: stretchShare(soc)}
	soc += along[shift]*x[shift] + along[stretch]*x[stretch]
	if f.plateau && soc > kneeSOC && !m.charging && !f.topStands {
		// A cell that is not being charged may have relaxed from the steep top, so a lower voltage says nothing.
		if shown := max(model.SOC(m.volts-m.ohmicVolts-m.lagVolts, branch), kneeSOC); shown < soc {
			soc, along = shown, vector{}
		}
	}
	gap := branch*(1+x[hysteresis]) + x[quick]*(f.QuickBranch-branch)
	// The slope is taken across the hypothesis's own width, and what bends within it is noise.
	width := math.Sqrt(3 * max(h.varianceAlong(&along), 1e-7))
	mid, half := model.Curves(soc)
	rest := mid + gap*half
	below, above := model.Rest(soc-width, gap), model.Rest(soc+width, gap)
	slope, bend := (above-below)/(2*width), (above+below-2*rest)/6
	// Between the curves the path is less certain than on them.
	between := crossingShare * half * (1 - branch*branch)
	rippleVolts := math.Sqrt(m.curveError*m.curveError + between*between)

	slopes := vector{
		charge: slope * along[charge], shift: slope * along[shift], stretch: slope * along[stretch],
		hysteresis: branch * half, quick: (f.QuickBranch - branch) * half, side: half * (f.HighBranch - f.LowBranch) / 2,
		level: m.curveError, ripple: rippleVolts, ohmic: m.ohmicVolts, lagging: m.lagVolts, relax: 1,
	}
	overpotential := m.ohmicVolts*(1+x[ohmic]) + m.lagVolts*(1+x[lagging]) + x[relax]
	expected := rest + bend + overpotential + m.curveError*x[level] + rippleVolts*x[ripple]
	likelihood, sigmas = h.update(&slopes, m.volts-expected, m.noise, 2*bend*bend)
	x[side], x[gain] = clamp(x[side], -1, 1), max(x[gain], leastGain)
	return likelihood, max(sigmas, math.Abs(x[level]/levelShare), math.Abs(x[ripple]/rippleShare), math.Abs(x[shift]/shiftSigma))
}

// stretchShare says how far the state stretch moves the curves at a charge. Their features are the graphite's
// stages, which lie at fixed charges from empty, while the steep top is the cathode's and stays at full.
func stretchShare(soc float64) float64 { return max(min(soc, 0.8*(kneeSOC-soc)/(kneeSOC-0.8)), 0) }

// observation is a voltage that was weighed, with what has happened since.
type observation struct {
	// overpotential is the part of volts that the current explains.
	volts, overpotential float64
	// throughput is the charge that has moved in seconds, either way.
	throughput, seconds float64
	// holdoff is how long a repetition is passed over. It doubles with each that is weighed.
	holdoff float64
}

// A window tells something new if it differs from the last that was weighed by one of these.
const newVolts, newThroughput = 0.001, 0.001

// repeatedBy reports whether a window shows the same as this one did. To weigh it
// would count one piece of evidence twice, and a long rest would feign certainty.
func (o *observation) repeatedBy(now observation) bool {
	sameVoltage := math.Abs(now.volts-o.volts) < newVolts
	sameLoad := math.Abs(now.overpotential-o.overpotential) < newVolts
	return sameVoltage && sameLoad && o.throughput < newThroughput
}

// allowForUnknownLags allows for what unknown current has left in the lags, at a start or after a gap.
func (f *filter) allowForUnknownLags(amps float64) {
	sigma := (f.model.SettledOhms() - f.model.Ohms) * math.Hypot(firstRate*f.oneC, amps)
	if f.outage.active {
		sigma = f.model.SettledOhms() * usualRate * f.oneC
	}
	for i := range f.mixture.hypotheses {
		f.mixture.hypotheses[i].Covariance[relax][relax] += sigma * sigma
	}
}

// refute notes that the voltage has proved the filter wrong.
func (f *filter) refute() {
	f.discredit = min(f.discredit+refutation, mostDiscredit)
	if !f.foreignCurves() {
		return
	}
	// What it has learnt of the cell for good may be what misled it.
	f.gainDoubt = square(f.gainSigma)
	for i := range f.mixture.hypotheses {
		p := &f.mixture.hypotheses[i].Covariance
		p[gain][gain] = max(p[gain][gain], square(f.gainSigma))
		p[stretch][stretch] = max(p[stretch][stretch], square(f.stretchSigma))
	}
}

// reopen lets every charge compete again. The old hypotheses give up the
// errors with which they have explained the voltage, so that the contest is fair.
func (f *filter) reopen() {
	f.outlierSeconds = 0
	f.refute()
	for i := range f.mixture.hypotheses {
		h := &f.mixture.hypotheses[i]
		h.resetCurveErrors()
		f.mixture.add(h)
	}
	f.mixture.addEverywhere(f.mixture.merged(), reopenWeight)
	f.mixture.commit()
}
