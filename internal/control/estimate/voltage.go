package estimate

import "math"

// listen weighs the window's mean voltage against each guess.
func (f *filter) listen() {
	w, model := &f.window, &f.model
	volts, amps := w.volts/w.count, w.amps/w.count
	lagAmps := w.lagAmps
	for k := range lagAmps {
		lagAmps[k] /= w.count
	}
	ohmicVolts, lagVolts := model.Ohms*amps, model.LagVolts(&lagAmps)
	now := hearing{volts: volts, driven: ohmicVolts + lagVolts}
	if f.fresh {
		f.unsettle(amps)
	} else if f.strained == 0 && f.blind.seconds == 0 && f.last.repeats(now) {
		if now.patience = 2 * f.last.seconds; f.last.seconds < f.last.patience {
			return
		}
	}
	since := f.last.seconds
	f.last = now
	// behind is how far the charge has moved since the voltages were sampled, on average.
	behind := w.moved - w.movedThen/w.count
	swing := model.Ohms * math.Sqrt(w.squares/w.count) * noiseShare
	frost, beyond := frostNoise*max(0, frostCelsius-model.Celsius), beyondNoise*model.Beyond
	noise := (noiseVolts*noiseVolts + swing*swing + frost*frost + beyond*beyond) * max(1, windowSeconds/max(w.seconds, windowSeconds/4))
	curveError := f.curveError()
	ahead := surfaceHours * lagAmps[1] / f.oneC

	// The noise must be the same for all guesses. Otherwise those on the flattest
	// part of the curves would gain a little with every window, whatever it showed.
	for i := range f.bank.guesses {
		g := &f.bank.guesses[i]
		soc := min(max(g.Mean[charge], 0), 1)
		surface := model.Rest(min(max(soc+ahead, 0), 1), f.branch) - model.Rest(soc, f.branch)
		noise += g.Weight * surface * surface
	}

	var likelihoods [slots]float64
	var strain float64
	for i := range f.bank.guesses {
		g := &f.bank.guesses[i]
		x, p := &g.Mean, &g.Covariance
		branch := f.branchAt(x[side])
		soc := x[charge] - behind
		// Full is where the curves were measured from, so they cannot be shifted there.
		loose := min(max(endShift+10*(1-soc), endShift), 1)
		soc += loose * x[shift]
		// The slope is taken across the guess's own width, and what bends within it is noise.
		width := math.Sqrt(3 * max(p[charge][charge]+loose*(2*p[charge][shift]+loose*p[shift][shift]), 1e-7))
		mid, half := model.Curves(soc)
		rest := mid + branch*half
		below, above := model.Rest(soc-width, branch), model.Rest(soc+width, branch)
		slope, bend := (above-below)/(2*width), (above+below-2*rest)/6
		// Between the curves the path is less certain than on them.
		between := crossingShare * half * (1 - branch*branch)
		errorVolts := math.Sqrt(curveError*curveError + between*between)

		slopes := vector{
			charge: slope, shift: slope * loose, side: half * (f.HighBranch - f.LowBranch) / 2,
			level: curveError, ripple: errorVolts, ohmic: ohmicVolts, lagging: lagVolts, relax: 1,
		}
		driven := ohmicVolts*(1+x[ohmic]) + lagVolts*(1+x[lagging]) + x[relax]
		expected := rest + bend + driven + curveError*x[level] + errorVolts*x[ripple]
		var sigmas float64
		likelihoods[i], sigmas = g.observe(&slopes, volts-expected, noise, 2*bend*bend)
		x[side] = min(max(x[side], -1), 1)
		strain += g.Weight * max(sigmas, math.Abs(x[level]/levelShare), math.Abs(x[ripple]/rippleShare), math.Abs(x[shift]/shiftSigma))
	}
	if rest := volts - now.driven; rest > model.Rest(1, 1)+pastVolts || rest < model.Rest(0, -1)-pastVolts {
		strain = math.Inf(1)
	}
	f.bank.weigh(&likelihoods)
	f.heard, f.fresh = true, false
	if strain < strainLimit {
		f.strained, f.discord = 0, f.discord*math.Exp(-since/concordSeconds)
		return
	}
	f.discord = 1 - (1-f.discord)*math.Exp(-w.seconds/discordSeconds)
	if f.strained += w.seconds; f.strained >= strainSeconds {
		f.reconsider()
	}
}

// hearing is a voltage that was weighed, with what has happened since.
type hearing struct {
	// driven is the part of volts that the current explains.
	volts, driven float64
	// travel is the charge that has moved in seconds, either way.
	travel, seconds float64
	// patience is how long a repetition is passed over. It doubles with each that is weighed.
	patience float64
}

// A window tells something new if it differs from the last that was weighed by one of these.
const newsVolts, newsTravel = 0.001, 0.001

// repeats reports whether a window shows the same as this one did. To weigh it
// would count one piece of evidence twice, and a long rest would feign certainty.
func (h *hearing) repeats(now hearing) bool {
	return math.Abs(now.volts-h.volts) < newsVolts && math.Abs(now.driven-h.driven) < newsVolts && h.travel < newsTravel
}

// curveError returns how far, in volts, the cell at rest may lie from the profile's curves.
func (f *filter) curveError() float64 {
	m := &f.model
	return math.Hypot(floorVolts, m.ErrorVolts) + beyondVolts*m.Beyond + frostVolts*max(0, frostCelsius-m.Celsius)
}

// unsettle allows for what unknown current has left in the lags, at a start or after a gap.
func (f *filter) unsettle(amps float64) {
	sigma := (f.model.SettledOhms() - f.model.Ohms) * math.Hypot(firstRate*f.oneC, amps)
	if f.blind.active {
		sigma = f.model.SettledOhms() * usualRate * f.oneC
	}
	for i := range f.bank.guesses {
		f.bank.guesses[i].Covariance[relax][relax] += sigma * sigma
	}
}

// reconsider lets every charge compete again. The old guesses give up the
// errors with which they have excused the voltage, so that the contest is fair.
func (f *filter) reconsider() {
	f.strained = 0
	for i := range f.bank.guesses {
		g := &f.bank.guesses[i]
		g.forgetCurves()
		f.bank.place(g)
	}
	f.bank.placeAnywhere(f.bank.whole(), lostDoubt)
	f.bank.collect()
}
