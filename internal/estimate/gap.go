package estimate

import "math"

const (
	// usualRate is the size of a current that nothing is known of, in units of
	// 1C, and usualSeconds is how long such a current keeps its direction.
	usualRate, usualSeconds = 0.25, 1800
	// A cell whose recent current is below restRate is at rest, and stays so
	// through a gap with the probability staysAtRest.
	restRate, staysAtRest = 0.02, 0.9
	// selfDischarge is the share of the capacity that a resting cell may lose in a second.
	selfDischarge = 0.03 / (30 * 24 * hour)
	// stillVolts is the most that the voltage of a resting cell moves, and
	// each stillSeconds within it make a current less likely.
	stillVolts, stillSeconds = 0.002, 300
)

// Gap passes over a time in which nothing was measured.
func (f *Filter) Gap(seconds float64) {
	if !(seconds > 0) {
		return
	}
	f.close()
	rate, rested := math.Sqrt(f.Activity), 0.0
	if rate < restRate {
		rate, rested = usualRate, staysAtRest
	}
	// A load is likely to have gone on for a while.
	amps := f.LagAmps[1]
	flowed := -usualSeconds * math.Expm1(-seconds/usualSeconds)
	spread := min(max(rate, usualRate)*seconds/hour, 1)

	m := still()
	m.noise[charge] = math.Pow(min(selfDischarge*seconds, 1), 2)
	m.noise[offset] = f.offsetSigma * f.offsetSigma * min(seconds/offsetSeconds, 1)
	m.fade(level, seconds/levelSeconds, levelShare)
	moving := m
	moving.moved = amps / f.oneC * flowed / hour
	moving.noise[charge] += spread * spread
	moving.fade(ripple, spread/rippleSpan, rippleShare)
	moving.fade(shift, spread/shiftSpan, shiftSigma)

	// The branches that are possible widen, but a cell that rested is where it was.
	before := f.past
	f.follow(amps*flowed/seconds, seconds)
	f.Activity = before.Activity
	f.widen(spread)
	for i := range f.bank.guesses {
		g := f.bank.guesses[i]
		if h := g; rested > 0 {
			h.Weight *= rested
			if span := f.HighBranch - f.LowBranch; span > 0 {
				where := (2*before.branchAt(h.Mean[side]) - f.HighBranch - f.LowBranch) / span
				h.forget(side, min(max(where, -1), 1), sideSigma*(before.HighBranch-before.LowBranch)/span)
			}
			h.move(&m)
			f.bank.place(&h)
		}
		g.Weight *= 1 - rested
		g.forget(side, 0, sideSigma)
		g.move(&moving)
		f.bank.place(&g)
	}
	f.bank.collect()
	f.summarise()
	f.fresh = true
}

// widen allows for charge that may have moved either way.
func (f *Filter) widen(moved float64) {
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
func (f *Filter) grope(m *motion) {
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
	rate := max(usualRate, math.Sqrt(f.Activity)) / (1 + math.Pow(b.stillFor/stillSeconds, 2)/4)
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
