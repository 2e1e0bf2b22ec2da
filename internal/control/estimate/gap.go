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
)

// gap passes over a time in which nothing was measured. The current at its
// end is given as far as it is known, and otherwise as 0.
func (f *filter) gap(seconds, ampsAfter float64) {
	if !(seconds > 0) {
		return
	}
	f.closeWindow()
	f.nearFull = false
	if seconds > holdGapSeconds {
		f.full, f.topStands = fullHold{}, false
	}
	rate, restChance := math.Sqrt(f.Activity), 0.0
	if rate < restRate {
		rate, restChance = usualRate, staysAtRest
	} else if max(math.Abs(f.amps), math.Abs(ampsAfter)) < restRate*f.oneC {
		restChance = staysStopped
	}
	// A load is likely to have gone on for a while.
	amps := f.LagAmps[1]
	flowed := -usualSeconds * math.Expm1(-seconds/usualSeconds)
	spread := min(max(rate, usualRate)*seconds/hour, 1)

	t := identity()
	t.noise[charge] = square(min(selfDischarge*seconds, 1))
	t.noise[offset] = f.offsetDrift * min(seconds, offsetSeconds)
	t.decay(hidden, seconds/hiddenSeconds, hiddenSigma)
	t.decay(level, seconds/levelSeconds, levelShare)
	t.decay(relax, seconds/relaxSeconds, 0)
	t.decay(ripple, seconds/f.rippleSeconds, rippleShare)
	moving := t
	if math.Abs(f.amps) < restRate*f.oneC && math.Abs(f.amps) > f.offsetBound()*f.oneC {
		t.moved = f.amps / f.oneC * flowed / hour // a standby load goes on
	}
	moving.decay(relax, seconds/relaxSeconds, (f.model.SettledOhms()-f.model.Ohms)*max(rate, usualRate)*f.oneC)
	moving.decay(ripple, spread/rippleSpan+seconds/f.rippleSeconds, rippleShare)
	moving.decay(shift, spread/shiftSpan, shiftSigma)

	before := f.polarisation
	f.polarise(amps*flowed/seconds, seconds)
	f.Activity = before.Activity
	f.widenBranches(spread)
	span := max(f.HighBranch-f.LowBranch, 1e-9)
	// add adds a hypothesis whose cell has come to a branch, give or take some of the span of branches.
	add := func(h hypothesis, t *transition, weight, branch, branchSpread float64) {
		h.Weight *= weight
		h.reset(side, clamp((2*branch-f.HighBranch-f.LowBranch)/span, -1, 1), sideSigma*min(branchSpread, 1))
		h.predict(t)
		f.mixture.add(&h)
	}
	for _, h := range f.mixture.hypotheses {
		branch, branchSpread := before.branchAt(h.Mean[side]), (before.HighBranch-before.LowBranch)/span
		if restChance > 0 {
			add(h, &t, restChance, branch, branchSpread)
		}
		for _, c := range courses {
			course := moving
			course.moved = amps/f.oneC*flowed/hour + c.mean*spread
			course.noise[charge] += c.sigma * c.sigma * spread * spread
			// A course that would have passed empty or full is less likely.
			soc := h.Mean[charge] + course.moved
			overshoot := max(soc-1, -soc, 0) / (c.sigma*spread + slotWidth)
			weight := (1 - restChance) * c.weight * max(math.Exp(-overshoot*overshoot/2), negligible)
			add(h, &course, weight, f.profile.Branch(branch, course.moved), branchSpread+courseSpread)
		}
	}
	f.mixture.commit()
	f.summarise()
	f.awaitingVoltage, f.branchSpan = true, span
}

// courses are the ways in which the charge may have moved unseen, in units of
// its spread. Each leaves the cell near the curve of its own direction, to
// within courseSpread of what a wholly unknown past would allow.
var courses = []struct{ mean, sigma, weight float64 }{
	{-1.6, 0.5, 0.08}, {-0.8, 0.35, 0.17}, {-0.25, 0.2, 0.25}, {0.25, 0.2, 0.25}, {0.8, 0.35, 0.17}, {1.6, 0.5, 0.08},
}

const courseSpread = 0.6
