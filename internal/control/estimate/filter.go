// Package estimate follows the state of charge of a cell, and from it that of
// a rack. It does no I/O and is handed the time. docs/estimation.md gives the
// method and its scores.
package estimate

import (
	"math"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

// sample is what was measured of a cell over one step. What was not measured is NaN.
type sample struct {
	// seconds is the length of the step, and meanAmps the mean current over it.
	seconds, meanAmps float64
	// doubt is the variance of the charge that moved, as a share of the capacity.
	doubt float64
	// amps, volts and celsius are at the step's end.
	amps, volts, celsius float64
	// isolated is set if no current can have flowed, so that the sensor shows its offset.
	isolated bool
}

// filter estimates one cell's state of charge. It counts the current in every
// sample, and weighs the mean voltage of each few seconds against its guesses.
type filter struct {
	profile *cell.Profile
	// oneC is the current that empties the cell in an hour.
	oneC                   float64
	offsetSigma, gainSigma float64
	// gainDrift is the variance that the gain gathers as one capacity moves.
	gainDrift     float64
	windowSeconds float64
	// rival is nil in a rival. suspected is the suspicion as of the last window.
	rival     *filter
	suspected float64

	bank bank
	past
	window window
	model  cell.Model
	// lagShare is how far each lag follows the current in a step of lagStep seconds.
	lagShare [cell.Lags]float64
	lagStep  float64

	// These summarise the bank as of the last window.
	soc, variance, offset, offsetVariance, gain, branch, ohmic, lagging float64
	// revised sums what the voltage has added to the counted charge.
	revised float64
	// amps is the latest current, less the offset.
	amps float64
	// heard is set once a voltage has been weighed, and fresh until one has since a start or a gap.
	heard, fresh bool
	// strained is for how many seconds the voltage has contradicted every guess.
	strained float64
	// discord rises from 0 to 1 while it keeps doing so.
	discord float64
	last    hearing
	blind   blindness
}

// past is what the current's history has left in the cell. It is the same for all guesses.
type past struct {
	LagAmps [cell.Lags]float64 `json:"lag_a"`
	// The cell's branch lies between these. They meet once enough charge has moved one way.
	LowBranch  float64 `json:"low_branch"`
	HighBranch float64 `json:"high_branch"`
	// Activity is the recent mean square of the current, in units of 1C.
	Activity float64 `json:"activity"`
}

// window sums the samples since the guesses were last moved.
type window struct {
	seconds float64
	// moved is the charge counted in sensed seconds. In unseen seconds the current was unknown.
	moved, sensed, unseen float64
	// doubt is the variance of moved.
	doubt float64
	// isolatedAmps is the integral of what the sensor read in isolated seconds.
	isolated, isolatedAmps float64
	// The rest are sums over the samples that had a voltage.
	count, volts, amps, squares, movedThen float64
	lagAmps                                [cell.Lags]float64
}

const (
	hour = 3600.0
	// roomCelsius is assumed until a temperature is given.
	roomCelsius = 25
	// activitySeconds is how long the current's size is remembered.
	activitySeconds = 900
)

func newLoneFilter(s Settings, p *cell.Profile, gainSigma float64, stated rack.Maybe[rack.Share]) *filter {
	f := &filter{
		profile: p, oneC: p.Coulombs() / hour, model: p.At(roomCelsius), bank: newBank(), windowSeconds: windowSeconds,
		offsetSigma: rack.In(s.OffsetSigma, rack.Whole), gainSigma: gainSigma, gainDrift: gainSigma * gainSigma / gainSpan,
	}
	f.begin(stated)
	return f
}

// begin forgets all that was learnt.
func (f *filter) begin(stated rack.Maybe[rack.Share]) {
	f.past, f.fresh = past{LowBranch: -1, HighBranch: 1}, true
	var g guess
	g.forget(offset, 0, f.offsetSigma)
	g.forget(gain, 0, f.gainSigma)
	g.forget(side, 0, sideSigma)
	g.forget(ohmic, 0, ohmicSigma)
	g.forget(lagging, 0, laggingSigma)
	g.forgetCurves()
	f.bank.placeAnywhere(g, statedDoubt)
	if stated.Valid {
		g.Weight = 1 - statedDoubt
		g.forget(charge, rack.In(stated.Value, rack.Whole), statedSigma)
		f.bank.place(&g)
	}
	f.bank.collect()
	f.summarise()
}

func (g *guess) forgetCurves() {
	g.forget(level, 0, levelShare)
	g.forget(ripple, 0, rippleShare)
	g.forget(shift, 0, shiftSigma)
}

// charge returns the state of charge and its standard deviation, both from 0 to 1.
func (f *filter) charge() (soc, sigma float64) {
	soc, sigma = f.counted(), math.Sqrt(f.variance+f.window.doubt+f.dispute()+leastSigma*leastSigma)
	if f.lost() {
		sigma = max(sigma, lostSigma)
	}
	// Nothing that lies between 0 and 1 has a sigma above a half.
	return min(max(soc, 0), 1), min(sigma, 0.5)
}

// counted returns the charge as of the last window, with what has been counted since.
func (f *filter) counted() float64 {
	return f.soc + f.window.moved*(1+f.gain) - f.offset*f.window.sensed/hour
}

// lost reports whether no charge explains the voltage, as with the profile of another cell.
func (f *filter) lost() bool { return f.discord > 0.5 }

// step takes in one sample.
func (f *filter) step(x sample) {
	if f.rival != nil {
		f.rival.step(x)
	}
	w := &f.window
	w.seconds += x.seconds
	w.doubt += x.doubt
	zero := f.offset * f.oneC
	// mean and amps are the current that really flowed, as far as is known.
	mean, amps := x.meanAmps-zero, x.amps-zero
	switch {
	case x.isolated:
		if !math.IsNaN(x.meanAmps) {
			w.isolated += x.seconds
			w.isolatedAmps += x.meanAmps * x.seconds
		}
		mean, amps = 0, 0
	case math.IsNaN(x.meanAmps):
		w.unseen += x.seconds
		mean = 0
	default:
		w.sensed += x.seconds
		w.moved += x.meanAmps * x.seconds / (f.oneC * hour)
	}
	if f.fresh && !math.IsNaN(x.celsius) {
		f.warm(x.celsius)
	}
	f.follow(mean, x.seconds)
	if math.IsNaN(amps) && math.IsNaN(x.meanAmps) {
		amps, f.blind.active = 0, true
	}
	if !math.IsNaN(amps) {
		f.amps = amps
	}
	if !math.IsNaN(x.volts + amps) {
		w.count++
		w.volts += x.volts
		w.amps += amps
		w.squares += amps * amps
		w.movedThen += w.moved
		for k, a := range f.LagAmps {
			w.lagAmps[k] += a
		}
	}
	if w.seconds >= f.windowSeconds || f.fresh && w.count > 0 {
		f.close()
		if !math.IsNaN(x.celsius) {
			f.warm(x.celsius)
		}
	}
}

func (f *filter) warm(celsius float64) {
	if math.Abs(celsius-f.model.Celsius) > 0.05 {
		f.model, f.lagStep = f.profile.At(celsius), -1
	}
}

// follow brings the cell's past up to date with a current.
func (f *filter) follow(amps, seconds float64) {
	if seconds != f.lagStep {
		f.lagStep = seconds
		for k, tau := range f.model.LagSeconds {
			f.lagShare[k] = -math.Expm1(-seconds / tau)
		}
	}
	for k, share := range f.lagShare {
		f.LagAmps[k] += (amps - f.LagAmps[k]) * share
	}
	rate := amps / f.oneC
	f.LowBranch = f.profile.Branch(f.LowBranch, rate*seconds/hour)
	f.HighBranch = f.profile.Branch(f.HighBranch, rate*seconds/hour)
	f.Activity += (rate*rate - f.Activity) * seconds / (seconds + activitySeconds)
}

// close moves the guesses to the end of the window and weighs its voltage.
func (f *filter) close() {
	w, counted := &f.window, f.counted()
	m := f.motion()
	for i := range f.bank.guesses {
		f.bank.guesses[i].move(&m)
	}
	if w.isolated > 0 {
		f.bank.learn(offset, w.isolatedAmps/w.isolated/f.oneC, f.offsetSigma*math.Sqrt(zeroSeconds/w.isolated))
	}
	if w.count > 0 {
		f.listen()
	}
	f.bank.tidy()
	f.summarise()
	if news := f.soc - counted; math.Abs(news) <= 1 {
		f.revised += news
	}
	f.window, f.blind.active = window{}, false
}

func (f *filter) summarise() {
	f.soc, f.variance = f.bank.moments(charge)
	if !(f.variance > 0) || math.IsInf(f.variance, 0) {
		// Absurd readings can break the arithmetic, and must not do so for good.
		f.begin(rack.Maybe[rack.Share]{})
		return
	}
	f.offset, f.offsetVariance = f.bank.moments(offset)
	f.gain, _ = f.bank.moments(gain)
	f.ohmic, _ = f.bank.moments(ohmic)
	f.lagging, _ = f.bank.moments(lagging)
	where, _ := f.bank.moments(side)
	f.branch = f.branchAt(where)
	if f.rival != nil {
		f.suspected = f.suspicion()
	}
}

// drop returns the voltage that the current is causing.
func (f *filter) drop() float64 {
	return f.model.Ohms*f.amps*(1+f.ohmic) + f.model.LagVolts(&f.LagAmps)*(1+f.lagging)
}

// learnCapacity takes in a measurement of the capacity, as a share of the profile's.
func (f *filter) learnCapacity(share, sigma float64) {
	if share < 0.2 || share > 2 {
		return
	}
	if f.rival != nil {
		f.rival.learnCapacity(share, sigma)
	}
	// Cells age, so a measurement far from the belief shows the belief to be old.
	// What was counted with it since the charge was last known is then wrong too, by roughly as much.
	for i := range f.bank.guesses {
		g := &f.bank.guesses[i]
		miss := 1/share - 1 - g.Mean[gain]
		counted := min(max(g.Covariance[charge][gain]/g.Covariance[gain][gain], -1), 1)
		g.condition(&vector{charge: counted * miss, gain: miss}, 0, -1)
		g.Covariance[charge][charge] += square(counted * miss / 2)
	}
	f.bank.learn(gain, 1/share-1, sigma)
	f.summarise()
}

func square(x float64) float64 { return x * x }

func (p *past) branchAt(side float64) float64 {
	return (p.HighBranch + p.LowBranch + side*(p.HighBranch-p.LowBranch)) / 2
}

const (
	// A sensor's offset changes over days, with the weather.
	offsetSeconds = 10 * 24 * hour
	// zeroSeconds is how long an isolated sensor must be watched to halve the variance of its offset.
	zeroSeconds = 1
	// The capacity may change by its sigma in gainSpan capacities of charge moved.
	gainSpan = 200
	// levelSeconds is how long a lasting error of the curves lasts.
	levelSeconds = 60 * 24 * hour
)

func (f *filter) motion() motion {
	w, m := &f.window, still()
	m.moved, m.hours = w.moved, w.sensed/hour
	// The model's errors belong to places on the curves, so they change as the
	// charge moves. A rest, however long, shows the same error again and again.
	travel := math.Abs(w.moved - f.offset*m.hours)
	f.last.travel += travel
	f.last.seconds += w.seconds
	m.noise[charge] = w.doubt + countSigma*countSigma*travel
	m.noise[gain] = f.gainDrift * travel
	m.noise[offset] = f.offsetSigma * f.offsetSigma * w.seconds / offsetSeconds
	m.fade(level, w.seconds/levelSeconds, levelShare)
	m.fade(ripple, travel/rippleSpan, rippleShare)
	m.fade(shift, travel/shiftSpan, shiftSigma)
	m.fade(ohmic, travel/resistSpan, ohmicSigma)
	m.fade(lagging, travel/resistSpan, laggingSigma)
	sizes := f.LagAmps
	for k, amps := range sizes {
		sizes[k] = math.Abs(amps)
	}
	m.fade(relax, w.seconds/relaxSeconds, (relaxShare+beyondRelax*f.model.Beyond)*f.model.LagVolts(&sizes))
	f.grope(&m)
	return m
}
