package estimate

import "math"

const (
	// usualRate is the size of a current that nothing is known of, in units of
	// 1C, and usualSeconds is how long such a current keeps its direction.
	usualRate, usualSeconds = 0.25, 1800
	// A cell whose recent current is below restRate is at rest, and stays so
	// through a gap with the probability staysAtRest.
	// One whose current has only just stopped does with staysStopped.
	restRate, staysAtRest, staysStopped = 0.02, 0.9, 0.5
	// selfDischarge is the share of the capacity that a resting cell may lose in a second.
	selfDischarge = 0.03 / (30 * 24 * hour)
	// stillVolts is the most that the voltage of a resting cell moves, and
	// each stillSeconds within it make a current less likely.
	stillVolts, stillSeconds = 0.002, 300
)

// gap passes over a time in which nothing was measured. The current at its
// end is given as far as it is known, and otherwise as 0.
func (f *filter) gap(seconds, ampsAfter float64) {
	if !(seconds > 0) {
		return
	}
	if f.rival != nil {
		f.rival.gap(seconds, ampsAfter)
	}
	f.close()
	rate, rested := math.Sqrt(f.Activity), 0.0
	if rate < restRate {
		rate, rested = usualRate, staysAtRest
	} else if max(math.Abs(f.amps), math.Abs(ampsAfter)) < restRate*f.oneC {
		rested = staysStopped
	}
	// A load is likely to have gone on for a while.
	amps := f.LagAmps[1]
	flowed := -usualSeconds * math.Expm1(-seconds/usualSeconds)
	spread := min(max(rate, usualRate)*seconds/hour, 1)

	m := still()
	m.noise[charge] = square(min(selfDischarge*seconds, 1))
	m.noise[offset] = f.offsetSigma * f.offsetSigma * min(seconds/offsetSeconds, 1)
	m.fade(level, seconds/levelSeconds, levelShare)
	m.fade(relax, seconds/relaxSeconds, 0)
	moving := m
	moving.fade(relax, seconds/relaxSeconds, (f.model.SettledOhms()-f.model.Ohms)*max(rate, usualRate)*f.oneC)
	moving.fade(ripple, spread/rippleSpan, rippleShare)
	moving.fade(shift, spread/shiftSpan, shiftSigma)

	before := f.past
	f.follow(amps*flowed/seconds, seconds)
	f.Activity = before.Activity
	f.widen(spread)
	span := max(f.HighBranch-f.LowBranch, 1e-9)
	// place gathers a guess whose cell has come to a branch, give or take some of the span of branches.
	place := func(g guess, m *motion, weight, branch, doubt float64) {
		g.Weight *= weight
		g.forget(side, min(max((2*branch-f.HighBranch-f.LowBranch)/span, -1), 1), sideSigma*min(doubt, 1))
		g.move(m)
		f.bank.place(&g)
	}
	for _, g := range f.bank.guesses {
		branch, doubt := before.branchAt(g.Mean[side]), (before.HighBranch-before.LowBranch)/span
		if rested > 0 {
			place(g, &m, rested, branch, doubt)
		}
		for _, c := range courses {
			course := moving
			course.moved = amps/f.oneC*flowed/hour + c.mean*spread
			course.noise[charge] += c.sigma * c.sigma * spread * spread
			// A course that would have passed empty or full is less likely.
			soc := g.Mean[charge] + course.moved
			past := max(soc-1, -soc, 0) / (c.sigma*spread + slotWidth)
			place(g, &course, (1-rested)*c.weight*max(math.Exp(-past*past/2), negligible), f.profile.Branch(branch, course.moved), doubt+courseDoubt)
		}
	}
	f.bank.collect()
	f.summarise()
	f.fresh = true
}

// courses are the ways in which the charge may have moved unseen, in units of
// its spread. Each leaves the cell near the curve of its own direction, to
// within courseDoubt of what a wholly unknown past would allow.
var courses = []struct{ mean, sigma, weight float64 }{
	{-1.6, 0.5, 0.08}, {-0.8, 0.35, 0.17}, {-0.25, 0.2, 0.25}, {0.25, 0.2, 0.25}, {0.8, 0.35, 0.17}, {1.6, 0.5, 0.08},
}

const courseDoubt = 0.6

// widen allows for charge that may have moved either way.
func (f *filter) widen(moved float64) {
	f.LowBranch, f.HighBranch = f.profile.Branch(f.LowBranch, -moved), f.profile.Branch(f.HighBranch, moved)
}

// blindness is what is kept while the current is unknown.
type blindness struct {
	// active is set if the window holds a voltage with no current.
	active bool
	// seconds is how long the current has been unknown.
	seconds float64
	// The voltage has been near anchor for stillFor seconds, and was last at volts.
	anchor, stillFor, volts float64
}

// grope allows for a current that was not measured. It may be moving the
// charge, and any part of the voltage may be its doing, until the voltage has
// stood still for so long that little can be flowing.
func (f *filter) grope(m *motion) {
	w, b := &f.window, &f.blind
	if w.unseen == 0 && !b.active {
		*b = blindness{}
		return
	}
	jump := 0.0
	if w.count == 0 {
		b.stillFor = 0
	} else {
		volts := w.volts / w.count
		if b.stillFor += w.seconds; math.Abs(volts-b.anchor) > stillVolts {
			b.anchor, b.stillFor = volts, 0
		}
		if b.volts != 0 {
			jump = volts - b.volts
		}
		b.volts = volts
	}
	rate := max(usualRate, math.Sqrt(f.Activity)) / (1 + square(b.stillFor/stillSeconds)/4)
	m.noise[charge] += rate * rate * w.unseen * (2*min(b.seconds, usualSeconds) + w.unseen) / (hour * hour)
	f.widen(rate * w.unseen / hour)
	m.fade(side, rate*w.unseen/hour/f.profile.Crossing(), sideSigma)
	sigma := f.model.SettledOhms() * rate * f.oneC
	m.fade(relax, w.seconds/usualSeconds, sigma)
	m.noise[relax] += jump * jump
	if b.seconds == 0 {
		m.noise[relax] += sigma * sigma * min(w.unseen/windowSeconds, 1)
	}
	b.seconds += w.unseen
}
