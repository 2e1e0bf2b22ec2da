package estimate

import "math"

// stillVolts is the most that the voltage of a resting cell moves, and
// each stillSeconds within it make a current less likely.
const stillVolts, stillSeconds = 0.002, 300

// currentOutage is what is kept while the current is unknown.
type currentOutage struct {
	// active is set if the window holds a voltage with no current.
	active bool
	// seconds is how long the current has been unknown.
	seconds float64
	// The voltage has been near anchor for stillFor seconds, and was last at volts.
	anchor, stillFor, volts float64
}

// followVoltage notes for how long the voltage has stood still, and returns its change since the last window.
func (o *currentOutage) followVoltage(w *window) (jump float64) {
	if w.count == 0 {
		o.stillFor = 0
		return 0
	}
	volts := w.volts / w.count
	o.stillFor += w.seconds
	if math.Abs(volts-o.anchor) > stillVolts {
		o.anchor, o.stillFor = volts, 0
	}
	if o.volts != 0 {
		jump = volts - o.volts
	}
	o.volts = volts
	return jump
}

// allowForOutage allows for a current that was not measured. It may be moving the
// charge, and any part of the voltage may be its doing, until the voltage has
// stood still for so long that little can be flowing.
func (f *filter) allowForOutage(t *transition) {
	w, o := &f.window, &f.outage
	unsensed := w.unsensedSeconds
	if unsensed == 0 && !o.active {
		*o = currentOutage{}
		return
	}
	jump := o.followVoltage(w)
	rate := max(usualRate, math.Sqrt(f.Activity)) / (1 + square(o.stillFor/stillSeconds)/4)
	t.noise[charge] += rate * rate * unsensed * (2*min(o.seconds, usualSeconds) + unsensed) / (hour * hour)
	f.widenBranches(rate * unsensed / hour)
	t.decay(side, rate*unsensed/hour/f.profile.Crossing(), sideSigma)
	sigma := f.model.SettledOhms() * rate * f.oneC
	t.decay(relax, w.seconds/usualSeconds, sigma)
	t.noise[relax] += jump * jump
	if o.seconds == 0 {
		t.noise[relax] += sigma * sigma * min(unsensed/windowSeconds, 1)
	}
	o.seconds += unsensed
}
