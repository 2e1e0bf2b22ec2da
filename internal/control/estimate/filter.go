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
	// band is the sensor's dead band if the current lies within it, and otherwise 0. It is in units of 1C.
	band float64
}

// filter estimates one cell's state of charge. It counts the current in every
// sample, and weighs the mean voltage of each few seconds against its hypotheses.
type filter struct {
	profile *cell.Profile
	// oneC is the current that empties the cell in an hour.
	oneC float64
	// plateau is set for a cell whose voltage says little through the middle.
	plateau bool
	trust

	mixture mixture
	polarisation
	// branchSpan is how far apart the bounds of the branch lay at the last window.
	branchSpan float64
	window     window
	model      cell.Model
	// lagShare is how far each lag follows the current in a step of lagStep seconds.
	lagShare [cell.Lags]float64
	lagStep  float64

	// These summarise the mixture as of the last window.
	merged                                                              hypothesis
	soc, variance, offset, offsetVariance, gain, branch, ohmic, lagging float64
	refinement                                                          refinement
	// gainDoubt is the variance that restrainGain leaves the gain, whatever the mixture has made of it.
	gainDoubt float64
	// wayLeft is how much of newWay is left.
	wayLeft float64
	// corrected sums what the voltage has added to the counted charge.
	corrected float64
	// amps is the latest current, less the offset, and band is the latest sample's.
	amps, band float64
	// informed is set once a voltage has been weighed.
	informed bool
	// awaitingVoltage is set from a start or a gap until the next is.
	awaitingVoltage bool
	// outlierSeconds is for how long the voltage has contradicted every hypothesis.
	outlierSeconds float64
	// mismatch rises from 0 to 1 while it keeps doing so.
	mismatch float64
	// discredit grows with each time that the voltage has refuted the filter, and fades over weeks.
	discredit float64
	// topStands is set for a cell that was found on the steep top of its curve, and has not been seen to relax from it.
	topStands bool
	// nearFull lasts from a hold until the cell is below the knee of its curve.
	nearFull bool
	full     fullHold
	last     observation
	outage   currentOutage
}

// window sums the samples since the last prediction.
type window struct {
	seconds float64
	// moved is the charge counted in sensedSeconds. In unsensedSeconds the current was unknown.
	moved, sensedSeconds, unsensedSeconds float64
	// hidable is the most charge that the sensor's dead band may have hidden.
	hidable float64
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
func newFilter(t trust, p *cell.Profile, stated rack.Maybe[rack.Share]) *filter {
	f := &filter{trust: t, profile: p, oneC: p.Coulombs() / hour, model: p.At(roomCelsius), mixture: newMixture()}
	f.plateau = f.model.HasPlateau()
	f.reset(stated)
	return f
}

// reset forgets all that was learnt.
func (f *filter) reset(stated rack.Maybe[rack.Share]) {
	f.polarisation = polarisation{LowBranch: -1, HighBranch: 1}
	f.awaitingVoltage, f.branchSpan, f.full = true, 2, fullHold{}
	f.gainDoubt, f.wayLeft = square(f.gainSigma), newWay
	var h hypothesis
	h.reset(offset, 0, f.offsetSigma)
	h.reset(gain, 0, f.gainSigma)
	h.reset(side, 0, sideSigma)
	h.reset(hidden, 0, hiddenSigma)
	f.resetCellErrors(&h)
	f.mixture.addEverywhere(h, statedWrong)
	if stated.Valid {
		h.Weight = 1 - statedWrong
		h.reset(charge, rack.In(stated.Value, rack.Whole), statedSigma)
		f.mixture.add(&h)
	}
	f.mixture.commit()
	f.summarise()
}

// resetCellErrors forgets how the cell differs from the profile, but for its capacity.
func (f *filter) resetCellErrors(h *hypothesis) {
	h.reset(ohmic, 0, f.ohmicSigma)
	h.reset(lagging, 0, f.laggingSigma)
	h.reset(stretch, 0, f.stretchSigma)
	h.reset(hysteresis, 0, f.hysteresisSigma)
	h.reset(quick, 0, f.quickSigma)
	h.resetCurveErrors()
}

// charge returns the state of charge, from 0 to 1.
func (f *filter) charge() float64 { return clamp(f.counted()+f.refinement.soc, 0, 1) }

func (f *filter) chargeVariance() float64 {
	return max(f.variance+f.refinement.variance, 0) + f.window.countVariance
}

// counted returns the charge as of the last window, with what has been counted since.
func (f *filter) counted() float64 {
	return f.soc + f.flowed()*(1+f.gain)
}

// flowed returns the charge that has really moved in the window, as a share of the profile's capacity.
func (f *filter) flowed() float64 {
	w := &f.window
	return w.moved - f.offset*w.sensedSeconds/hour + f.merged.Mean[hidden]*w.hidable
}

// rateVariance returns the variance of the latest current, in units of 1C.
func (f *filter) rateVariance() float64 { return f.offsetVariance + square(hiddenSigma*f.band) }

// step takes in one sample, and reports whether it closed a window.
func (f *filter) step(x sample) (closed bool) {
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
	if w.seconds < f.windowSeconds && !firstVoltage {
		return false
	}
	f.closeWindow()
	f.setTemperature(x.celsius)
	return true
}

// count adds a sample's charge to the window. It returns the mean and the last
// current that really flowed, as far as is known.
func (f *filter) count(x sample) (meanAmps, amps float64) {
	w := &f.window
	w.seconds += x.seconds
	w.countVariance += x.countVariance
	f.band = x.band
	offsetAmps := (f.offset - f.merged.Mean[hidden]*x.band) * f.oneC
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
	w.hidable += x.band * x.seconds / hour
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
	t, gainBefore := f.transition(), f.gain
	f.gainDoubt = min(f.gainDoubt, f.merged.Covariance[gain][gain]) + t.noise[gain]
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
	f.restrainGain(gainBefore)
	if correction := f.soc - counted; math.Abs(correction) <= 1 {
		f.corrected += correction
	}
	f.nearFull = f.full.Active || f.nearFull && f.soc > kneeSOC
	f.followWay(f.flowed())
	f.window, f.outage.active = window{}, false
}

func (f *filter) summarise() {
	f.merged = f.mixture.merged()
	x, p := &f.merged.Mean, &f.merged.Covariance
	if !(p[charge][charge] > 0) || math.IsInf(p[charge][charge], 0) {
		// Absurd readings can break the arithmetic, and must not do so for good.
		f.reset(rack.Maybe[rack.Share]{})
		return
	}
	f.soc, f.variance = x[charge], p[charge][charge]
	f.offset, f.offsetVariance = x[offset], p[offset][offset]
	f.gain, f.ohmic, f.lagging, f.branch = x[gain], x[ohmic], x[lagging], f.branchAt(x[side])
}

// overpotential returns the voltage that the current is causing.
func (f *filter) overpotential() float64 {
	return f.model.Ohms*f.amps*(1+f.ohmic) + f.model.LagVolts(&f.LagAmps)*(1+f.lagging)
}

func square(x float64) float64 { return x * x }

func clamp(x, low, high float64) float64 { return min(max(x, low), high) }
