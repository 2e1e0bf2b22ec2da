package estimate

import (
	"math"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	hour = 3600.0
	// roomCelsius is assumed until a temperature is given.
	roomCelsius = 25
)

// sample is what was measured of a cell over one step. What was not measured is NaN.
type sample struct {
	// seconds is the length of the step, and meanAmps the mean current over it.
	seconds, meanAmps float64
	// countVariance is the variance of the charge that moved, as a share of the capacity.
	countVariance float64
	// amps, volts and celsius are at the step's end.
	amps, volts, celsius float64
	// isolated is set if no current can have flowed, so that the sensor shows its offset.
	isolated bool
}

// filter estimates one cell's state of charge. It counts the current in every
// sample, and weighs the mean voltage of each few seconds against its hypotheses.
type filter struct {
	profile *cell.Profile
	// oneC is the current that empties the cell in an hour.
	oneC                   float64
	offsetSigma, gainSigma float64
	// gainDrift is the variance that the gain gathers as one capacity moves.
	gainDrift     float64
	windowSeconds float64
	// shadow is the filter that hardly trusts the capacity. It has none of its own.
	shadow *filter
	// capacityEvidence is the shadow's evidence against the capacity as of the last window, from 0 to 1.
	capacityEvidence float64

	mixture mixture
	polarisation
	window window
	model  cell.Model
	// lagShare is how far each lag follows the current in a step of lagStep seconds.
	lagShare [cell.Lags]float64
	lagStep  float64

	// These summarise the mixture as of the last window.
	soc, variance, offset, offsetVariance, gain, branch, ohmic, lagging float64
	// corrected sums what the voltage has added to the counted charge.
	corrected float64
	// amps is the latest current, less the offset.
	amps float64
	// informed is set once a voltage has been weighed.
	informed bool
	// awaitingVoltage is set from a start or a gap until the next is.
	awaitingVoltage bool
	// outlierSeconds is for how long the voltage has contradicted every hypothesis.
	outlierSeconds float64
	// mismatch rises from 0 to 1 while it keeps doing so.
	mismatch float64
	last     observation
	outage   currentOutage
}

// window sums the samples since the last prediction.
type window struct {
	seconds float64
	// moved is the charge counted in sensedSeconds. In unsensedSeconds the current was unknown.
	moved, sensedSeconds, unsensedSeconds float64
	// countVariance is the variance of moved.
	countVariance float64
	// isolatedCoulombs is the integral of what the sensor read in isolatedSeconds.
	isolatedSeconds, isolatedCoulombs float64
	// The rest are sums over the samples that had a voltage.
	count, volts, amps, squares, movedThen float64
	lagAmps                                [cell.Lags]float64
}

// newFilter returns a filter that knows nothing of the charge, or that takes
// a stated charge as probably right.
func newFilter(s Settings, p *cell.Profile, stated rack.Maybe[rack.Share]) *filter {
	f := newSingleFilter(s, p, rack.In(s.CapacitySigma, rack.Whole), stated)
	f.shadow = newSingleFilter(s, p, max(shadowGainSigma, 2*f.gainSigma), stated)
	f.shadow.gainDrift, f.shadow.windowSeconds = f.gainDrift, shadowSeconds
	return f
}

func newSingleFilter(s Settings, p *cell.Profile, gainSigma float64, stated rack.Maybe[rack.Share]) *filter {
	f := &filter{
		profile: p, oneC: p.Coulombs() / hour, model: p.At(roomCelsius), mixture: newMixture(), windowSeconds: windowSeconds,
		offsetSigma: rack.In(s.OffsetSigma, rack.Whole), gainSigma: gainSigma, gainDrift: gainSigma * gainSigma / gainSpan,
	}
	f.reset(stated)
	return f
}

// reset forgets all that was learnt.
func (f *filter) reset(stated rack.Maybe[rack.Share]) {
	f.polarisation = polarisation{LowBranch: -1, HighBranch: 1}
	f.awaitingVoltage = true
	var h hypothesis
	h.reset(offset, 0, f.offsetSigma)
	h.reset(gain, 0, f.gainSigma)
	h.reset(side, 0, sideSigma)
	h.reset(ohmic, 0, ohmicSigma)
	h.reset(lagging, 0, laggingSigma)
	h.resetCurveErrors()
	f.mixture.addEverywhere(h, statedWrong)
	if stated.Valid {
		h.Weight = 1 - statedWrong
		h.reset(charge, rack.In(stated.Value, rack.Whole), statedSigma)
		f.mixture.add(&h)
	}
	f.mixture.commit()
	f.summarise()
}

// charge returns the state of charge and its standard deviation, both from 0 to 1.
func (f *filter) charge() (soc, sigma float64) {
	sigma = math.Sqrt(f.variance + f.window.countVariance + f.capacityVariance() + leastSigma*leastSigma)
	if f.mismatched() {
		sigma = max(sigma, mismatchSigma)
	}
	// Nothing that lies between 0 and 1 has a sigma above a half.
	return clamp(f.counted(), 0, 1), min(sigma, 0.5)
}

// counted returns the charge as of the last window, with what has been counted since.
func (f *filter) counted() float64 {
	return f.soc + f.window.moved*(1+f.gain) - f.offset*f.window.sensedSeconds/hour
}

// mismatched reports whether no charge explains the voltage, as with the profile of another chemistry.
func (f *filter) mismatched() bool { return f.mismatch > 0.5 }

// step takes in one sample.
func (f *filter) step(x sample) {
	if f.shadow != nil {
		f.shadow.step(x)
	}
	meanAmps, amps := f.count(x)
	if f.awaitingVoltage {
		f.setTemperature(x.celsius)
	}
	f.polarise(meanAmps, x.seconds)
	if math.IsNaN(amps) && math.IsNaN(x.meanAmps) {
		amps, f.outage.active = 0, true
	}
	if !math.IsNaN(amps) {
		f.amps = amps
	}
	w := &f.window
	if !math.IsNaN(x.volts) && !math.IsNaN(amps) {
		w.addVoltage(x.volts, amps, &f.LagAmps)
	}
	firstVoltage := f.awaitingVoltage && w.count > 0
	if w.seconds >= f.windowSeconds || firstVoltage {
		f.closeWindow()
		f.setTemperature(x.celsius)
	}
}

// count adds a sample's charge to the window. It returns the mean and the last
// current that really flowed, as far as is known.
func (f *filter) count(x sample) (meanAmps, amps float64) {
	w := &f.window
	w.seconds += x.seconds
	w.countVariance += x.countVariance
	offsetAmps := f.offset * f.oneC
	switch {
	case x.isolated:
		if !math.IsNaN(x.meanAmps) {
			w.isolatedSeconds += x.seconds
			w.isolatedCoulombs += x.meanAmps * x.seconds
		}
		return 0, 0
	case math.IsNaN(x.meanAmps):
		w.unsensedSeconds += x.seconds
		return 0, x.amps - offsetAmps
	}
	w.sensedSeconds += x.seconds
	w.moved += x.meanAmps * x.seconds / (f.oneC * hour)
	return x.meanAmps - offsetAmps, x.amps - offsetAmps
}

func (w *window) addVoltage(volts, amps float64, lagAmps *[cell.Lags]float64) {
	w.count++
	w.volts += volts
	w.amps += amps
	w.squares += amps * amps
	w.movedThen += w.moved
	for k, a := range lagAmps {
		w.lagAmps[k] += a
	}
}

// setTemperature renews the model, unless the temperature is unknown or has hardly changed.
func (f *filter) setTemperature(celsius float64) {
	if math.Abs(celsius-f.model.Celsius) > 0.05 {
		f.model, f.lagStep = f.profile.At(celsius), -1
	}
}

// closeWindow predicts each hypothesis to the end of the window, and corrects it by the window's voltage.
func (f *filter) closeWindow() {
	w, counted := &f.window, f.counted()
	t := f.transition()
	for i := range f.mixture.hypotheses {
		f.mixture.hypotheses[i].predict(&t)
	}
	if w.isolatedSeconds > 0 {
		read := w.isolatedCoulombs / w.isolatedSeconds / f.oneC
		f.mixture.measure(offset, read, f.offsetSigma*math.Sqrt(zeroSeconds/w.isolatedSeconds))
	}
	if w.count > 0 {
		f.correct()
	}
	f.mixture.regroup()
	f.summarise()
	if correction := f.soc - counted; math.Abs(correction) <= 1 {
		f.corrected += correction
	}
	f.window, f.outage.active = window{}, false
}

func (f *filter) summarise() {
	f.soc, f.variance = f.mixture.moments(charge)
	if !(f.variance > 0) || math.IsInf(f.variance, 0) {
		// Absurd readings can break the arithmetic, and must not do so for good.
		f.reset(rack.Maybe[rack.Share]{})
		return
	}
	f.offset, f.offsetVariance = f.mixture.moments(offset)
	f.gain, _ = f.mixture.moments(gain)
	f.ohmic, _ = f.mixture.moments(ohmic)
	f.lagging, _ = f.mixture.moments(lagging)
	meanSide, _ := f.mixture.moments(side)
	f.branch = f.branchAt(meanSide)
	if f.shadow != nil {
		f.capacityEvidence = f.weighCapacity()
	}
}

// overpotential returns the voltage that the current is causing.
func (f *filter) overpotential() float64 {
	return f.model.Ohms*f.amps*(1+f.ohmic) + f.model.LagVolts(&f.LagAmps)*(1+f.lagging)
}

func square(x float64) float64 { return x * x }

func clamp(x, low, high float64) float64 { return min(max(x, low), high) }
