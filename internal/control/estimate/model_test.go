package estimate

import (
	"fmt"
	"math"
	"testing"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

var builtInLFP, builtInNMC = cell.LFP280(), cell.NMC5()

// knowing returns a filter that is sure of the charge, to so many points, and has the first doubts of all else.
func knowing(t trust, p *cell.Profile, soc, sigma float64) *filter {
	f := newFilter(t, p, rack.Maybe[rack.Share]{})
	h := f.merged
	h.reset(charge, soc, sigma)
	f.believe(h)
	f.informed, f.awaitingVoltage = true, false
	return f
}

func (f *filter) believe(h hypothesis) {
	f.mixture = mixtureOf(h)
	f.summarise()
}

func matchedAt(p *cell.Profile, soc float64) *filter {
	return knowing(matchedTrust(DefaultSettings()), p, soc, 0.01)
}

func foreignAt(p *cell.Profile, soc float64) *filter {
	return knowing(foreignTrust(DefaultSettings(), p), p, soc, 0.01)
}

// feed gives a filter a steady current, in units of 1C, and a voltage for so many seconds.
func (f *filter) feed(rate, volts, seconds float64) *filter {
	for range int(seconds / 10) {
		f.step(sample{seconds: 10, meanAmps: rate * f.oneC, amps: rate * f.oneC, volts: volts, celsius: f.model.Celsius})
	}
	return f
}

func (f *filter) sigmaOf(state int) float64 { return math.Sqrt(f.merged.Covariance[state][state]) }

// The cell differs from the profile in every way at once. With all but one of those known, one exact voltage must give the last.
func TestEachErrorOfTheModelIsReadFromTheVoltageThatItCauses(t *testing.T) {
	f := foreignAt(builtInNMC, 0.3)
	f.LowBranch, f.HighBranch, f.QuickBranch = -0.8, 0.4, 0.9
	m := measurement{ohmicVolts: 0.04, lagVolts: 0.02, behind: 0.01, noise: 1e-18, curveError: 0.003, charging: true}
	truth := vector{
		charge: 0.3125, side: 0.3, level: 0.2, ripple: -0.4, shift: 0.004, ohmic: 0.1, lagging: -0.2, relax: 0.003,
		stretch: 0.02, hysteresis: 0.25, quick: 0.3,
	}
	branch, soc := -0.2+0.6*truth[side], truth[charge]-m.behind
	place := soc + truth[shift] + truth[stretch]*soc
	_, half := f.model.Curves(place)
	m.volts = f.model.Rest(place, branch*(1+truth[hysteresis])+truth[quick]*(0.9-branch)) +
		0.04*(1+truth[ohmic]) + 0.02*(1+truth[lagging]) + truth[relax] +
		0.003*truth[level] + math.Hypot(0.003, crossingShare*half*(1-branch*branch))*truth[ripple]
	for state, off := range map[int]float64{
		charge: 2e-4, level: 0.1, ripple: 0.1, shift: 2e-4, ohmic: 0.1, lagging: 0.1, relax: 0.001, stretch: 5e-4,
		hysteresis: 0.1, quick: 0.1, side: 0.1,
	} {
		h := hypothesis{Mean: truth}
		h.reset(state, truth[state]-off, off)
		f.update(&h, &m)
		near(t, fmt.Sprint("state ", state), h.Mean[state], truth[state], off*map[bool]float64{false: 0.04, true: 0.15}[state == side])
	}

	h := hypothesis{Mean: truth}
	h.Mean[gain], h.Mean[side], m.noise = -5, 3, 1
	for state, far := range map[int]float64{level: 5 * levelShare, ripple: 5 * rippleShare, shift: -5 * shiftSigma} {
		h := h
		h.Mean[state] = far
		_, sigmas := f.update(&h, &m)
		near(t, "how far the curves have had to give", sigmas, 5, 1e-9)
		same(t, "the side and the gain", [2]float64{h.Mean[side], h.Mean[gain]}, [2]float64{1, leastGain})
	}
}

func TestTheCurvesMayBeMovedLessTowardsFull(t *testing.T) {
	for soc, share := range map[float64]float64{-0.1: 0, 0.4: 0.4, 0.8: 0.8, 0.875: 0.4, 0.95: 0, 1: 0} {
		near(t, fmt.Sprint("the stretch at ", soc), stretchShare(soc), share, 1e-12)
	}
	f := matchedAt(builtInNMC, 0.5)
	f.LowBranch, f.HighBranch = 1, 1
	for soc, share := range map[float64]float64{0.9: 1, 0.97: 0.6, 1: 0.3} {
		h := hypothesis{Mean: vector{charge: soc, shift: -0.01}}
		_, sigmas := f.update(&h, &measurement{volts: f.model.Rest(soc-0.01*share, 1), noise: 1e-9})
		near(t, fmt.Sprint("the surprise at ", soc), sigmas, 0.01/shiftSigma, 1e-9)
	}
}

func TestALowVoltageSaysNothingOfAnLFPCellThatMayHaveRelaxedFromTheTop(t *testing.T) {
	for name, c := range map[string]struct {
		profile             *cell.Profile
		soc                 float64
		charging, topStands bool
		moves               bool
	}{
		"at rest":               {builtInLFP, 0.99, false, false, false},
		"in a charge":           {builtInLFP, 0.99, true, false, true},
		"found on the top":      {builtInLFP, 0.99, false, true, true},
		"below the knee":        {builtInLFP, 0.1, false, false, true},
		"on a curve that tilts": {builtInNMC, 0.99, false, false, true},
	} {
		f := matchedAt(c.profile, c.soc)
		f.topStands, f.LowBranch = c.topStands, 1
		h := f.merged
		f.update(&h, &measurement{volts: f.model.Rest(c.soc-0.02, 1) + 0.05, ohmicVolts: 0.03, lagVolts: 0.02, noise: 1e-5,
			charging: c.charging})
		same(t, "whether the charge moves "+name, h.Mean[charge] < c.soc-1e-4, c.moves)
	}
}

func TestAWindowIsTheMeanOfItsSamples(t *testing.T) {
	f := matchedAt(builtInLFP, 0.5)
	f.offset = 0.01 // 2.8 A
	var lag [3]float64
	for n, amps := range []float64{102.8, 202.8, 302.8} {
		f.step(sample{seconds: 2, meanAmps: amps, amps: amps, volts: []float64{3.3, math.NaN(), 3.4}[n], celsius: 25,
			countVariance: 1e-6})
		lag[n] = f.LagAmps[0]
	}
	m := f.measurement()
	near(t, "the voltage", m.volts, 3.35, 1e-12)
	near(t, "the current", m.amps, 200, 1e-9)
	near(t, "the quick lag", m.lagAmps[0], (lag[0]+lag[2])/2, 1e-9)
	near(t, "its first step", lag[0], 100*(1-math.Exp(-2/f.model.LagSeconds[0])), 1e-9)
	near(t, "the ohmic drop", m.ohmicVolts, 200*0.42e-3, 1e-9)
	near(t, "the charge since the voltages", m.behind*280*3600, (202.8+302.8)*2/2, 1e-6)
	f.gain = 0.25
	near(t, "the charge", f.charge(), 0.5+1.25*1200/3600/280, 1e-12)
	near(t, "its variance", f.chargeVariance(), 1e-4+3e-6, 1e-12)
	near(t, "the noise of a short window under load", f.noise(&measurement{}), (square(0.0025)+square(0.042e-3)*(1e4+9e4)/2)*10/6, 1e-12)
	f.ohmic, f.lagging = 0.5, -0.5
	near(t, "the overpotential", f.overpotential(), 1.5*300*0.42e-3+0.5*f.model.LagVolts(&f.LagAmps), 1e-9)
}

func TestOnlyACurrentBeyondTheOffsetThatHasLastedIsACharge(t *testing.T) {
	// The offset may be three times 0.3 % of 1C and 0.2 % more, which is 3.08 A.
	for _, c := range []struct {
		amps, lasting float64
		charging      bool
	}{{3.1, 3.1, true}, {3, 50, false}, {50, 3, false}} {
		f := matchedAt(builtInLFP, 0.5)
		f.window.addVoltage(3.3, c.amps, &[cell.Lags]float64{1: c.lasting})
		same(t, fmt.Sprint("charging at ", c), f.measurement().charging, c.charging)
	}
}

func TestWhatTheSensorReadsIsCountedLessItsOffsetAndWithItsDeadBand(t *testing.T) {
	nan := math.NaN()
	for name, c := range map[string]struct {
		x                      sample
		meanAmps, amps, flowed float64
	}{
		"a current":   {sample{meanAmps: 30.8, amps: 2.8}, 28, 0, 0.1},
		"a dead band": {sample{band: 0.004}, -2.8 - 0.56, -2.8 - 0.56, -0.012},
		"isolation":   {sample{meanAmps: 5, amps: 5, isolated: true}, 0, 0, 0},
		"a return":    {sample{meanAmps: nan, amps: 30.8}, 0, 28, 0},
	} {
		f := matchedAt(builtInLFP, 0.5)
		f.offset, f.merged.Mean[hidden], c.x.seconds = 0.01, -0.5, hour
		meanAmps, amps := f.count(c.x)
		near(t, name+": the mean current", meanAmps, c.meanAmps, 1e-9)
		near(t, name+": the last", amps, c.amps, 1e-9)
		near(t, name+": the charge", f.flowed(), c.flowed, 1e-12)
		near(t, name+": the doubt of the current", f.rateVariance(), square(0.003)+square(0.6*c.x.band), 1e-15)
	}
	f := matchedAt(builtInLFP, 0.5)
	f.step(sample{seconds: 1, meanAmps: nan, amps: nan, volts: nan, isolated: true})
	f.step(sample{seconds: 9, meanAmps: 0.56, amps: 0.56, volts: nan, isolated: true})
	near(t, "the offset after 9 s of isolation", f.offset, 0.9*0.002, 1e-6)
	near(t, "its variance", f.offsetVariance, square(0.003)/10, 1e-10)
}

func TestTheVoltageIsTrustedLessWhereTheProfileIsLessSure(t *testing.T) {
	const own = 0.008 // the built-in profile's error, at 25 C
	for name, c := range map[string]struct {
		foreign, informed bool
		celsius, volts    float64
		noise, curveError float64
	}{
		"its own cell": {false, true, 25, 3.3, 0.0025, math.Hypot(0.002, own)},
		"a hot one":    {false, true, 45, 3.3, math.Hypot(0.0025, 0.001), math.Hypot(0.002, own) + 0.003},
		"one in a frost": {false, true, -5, 3.3, math.Sqrt(square(0.0025) + square(0.005) + square(0.0015)),
			math.Hypot(0.002, own) + 0.0045 + 0.02},
		"another maker's":   {true, true, 25, 3.3, math.Hypot(0.0025, 0.015), math.Sqrt(square(0.002) + 2*square(own))},
		"its first voltage": {true, false, 25, 3.3, 0.0025, math.Sqrt(square(0.002) + 2*square(own))},
		"its frost": {true, false, -5, 3.3, math.Sqrt(square(0.0025) + square(0.005) + square(0.0015)),
			math.Sqrt(square(0.002)+square(own)+square(own+0.012*(1+4.0/9))) + 0.0045 + 0.02},
		"its top in a frost": {true, false, -5, 3.6, math.Sqrt(square(0.0025) + square(0.005) + square(0.0015)), math.Hypot(own, own)},
		"the own cell's top": {false, true, 25, 3.6, 0.0025, math.Hypot(0.002, own)},
	} {
		f := map[bool]func(*cell.Profile, float64) *filter{false: matchedAt, true: foreignAt}[c.foreign](builtInLFP, 0.5)
		f.setTemperature(c.celsius)
		f.informed, f.window.seconds, f.window.count = c.informed, 20, 1
		near(t, "the noise of "+name, math.Sqrt(f.noise(&measurement{})), c.noise, 1e-9)
		near(t, "the curves' error for "+name, f.curveError(&measurement{volts: c.volts}), c.curveError, 1e-9)
	}
	f := matchedAt(builtInNMC, 0.5)
	f.mixture = mixtureOf(someHypothesis(1, 0.5, 0.1), someHypothesis(2, 0.5, 0.5))
	f.window.seconds, f.window.count, f.branch = 1, 1, 0
	ahead := func(soc float64) float64 { return f.model.Rest(soc-0.04, 0) - f.model.Rest(soc, 0) }
	atRest := f.noise(&measurement{})
	near(t, "the noise that 2C adds", f.noise(&measurement{lagAmps: [cell.Lags]float64{1: -2 * f.oneC}})-atRest,
		(square(ahead(0.1))+square(ahead(0.5)))/2, 1e-12)
	f.window.seconds = windowSeconds
	near(t, "the noise of one second against that of a whole window", atRest/f.noise(&measurement{}), 5, 1e-9)
}

func TestHysteresisFollowsOnlyChargeThatSurelyMoved(t *testing.T) {
	crossing := builtInLFP.Crossing()
	f := matchedAt(builtInLFP, 0.5)
	f.LowBranch, f.HighBranch = -0.5, 0
	f.polarise(0.003*280, hour) // one sigma of the offset, of which half counts as sure
	near(t, "the lower bound", f.LowBranch, -0.5+0.003/crossing, 1e-9)
	near(t, "the upper bound", f.HighBranch, 0.006/crossing, 1e-9)
	near(t, "the quick branch", f.QuickBranch, 0.1, 1e-9)
	near(t, "a place between them", f.branchAt(0.5), 0.25*f.LowBranch+0.75*f.HighBranch, 1e-12)
	f.Activity = 1
	f.polarise(-3*280, 900)
	same(t, "the branches after a long discharge", [3]float64{f.LowBranch, f.HighBranch, f.QuickBranch}, [3]float64{-1, -1, -1})
	near(t, "the lasting current's square", f.Activity, 5, 1e-9)
	for activity, beyond := range map[float64]float64{0.25: 0, 4: 1, 100: 3} {
		f.Activity = activity * square(builtInLFP.TestedRate())
		near(t, "how far that is beyond the tests", f.beyondRate(), beyond, 1e-9)
	}
}

func TestTheModelsErrorsChangeAsChargeMovesAndTimePasses(t *testing.T) {
	f := foreignAt(builtInLFP, 0.5)
	f.setTemperature(45)
	f.window = window{seconds: 7200, sensedSeconds: 7200, moved: -0.3, countVariance: 1e-6}
	f.LagAmps, f.Activity, f.discredit = [cell.Lags]float64{-20, 10, -5}, 9*square(builtInLFP.TestedRate()), 2
	f.LowBranch, f.HighBranch, f.branchSpan = -1, 0, 0.25
	step := f.transition()
	for state, constants := range map[int]float64{
		charge: 0, hidden: 2.0 / 72, level: 2.0 / 1440, ripple: 2 + 2.0/24, shift: 0.2,
		ohmic: 0.03, lagging: 0.03, side: 0.75, relax: 12,
	} {
		near(t, fmt.Sprint("the time constants of state ", state), -math.Log(step.keep[state]), constants, 1e-9)
	}
	near(t, "the hours counted", step.hours, 2, 0)
	near(t, "the count's error", step.noise[charge], 1e-6+0.3*square(0.007), 1e-15)
	near(t, "the capacity's drift", step.noise[gain], 0.3*square(0.03)/200, 1e-15)
	near(t, "the offset's drift", step.noise[offset], 2*square(0.003)*2/240, 1e-15)
	near(t, "what the circuit leaves unexplained", math.Sqrt(step.noise[relax]), (0.75+0.1)*f.model.LagVolts(&[cell.Lags]float64{20, 10, 5}), 1e-9)
	near(t, "the discredit", f.discredit, 2*math.Exp(-2.0/168), 1e-9)
	same(t, "what has passed since the last voltage", [2]float64{f.last.throughput, f.last.seconds}, [2]float64{0.3, 7200})
	same(t, "the side's decay in the next window", f.transition().keep[side], 1)
	for _, c := range [][3]float64{{0.99, 1, 0.02}, {0.99, -1, 0}, {0.99, 0, 0}, {0.01, -1, 0.02}, {0.01, 1, 0},
		{0.01, 0, 0}, {0.5, -1, 0}} {
		f.soc, f.amps = c[0], c[1]
		near(t, fmt.Sprint("the drift into an end at ", c), f.transition().noise[charge]-step.noise[charge], 0.3*c[2], 1e-12)
	}
}

func TestARepeatedVoltageIsWeighedEverMoreSeldom(t *testing.T) {
	f := matchedAt(builtInNMC, 0.5)
	volts := f.model.Rest(0.5, 0)
	var weighed []int
	for n := range 20 {
		if f.feed(0, volts, 10).last.seconds == 0 {
			weighed = append(weighed, n)
		}
	}
	same(t, "the windows that are weighed", fmt.Sprint(weighed), "[0 1 3 7 15]")
	same(t, "whether a new voltage is", f.feed(0, volts+0.0011, 10).last.seconds, 0)
	last := observation{volts: 3.3, overpotential: 0.01}
	for o, repeats := range map[observation]bool{
		{volts: 3.3009, overpotential: 0.0109}: true, {volts: 3.2989, overpotential: 0.01}: false,
		{volts: 3.3, overpotential: 0.0089}: false,
	} {
		same(t, fmt.Sprint("whether ", o, " repeats"), last.repeatedBy(o), repeats)
	}
	last.throughput = 0.001
	same(t, "whether anything repeats once charge has moved", last.repeatedBy(last), false)
}

func TestAVoltageThatContradictsTheCountForAMinuteReopensEveryCharge(t *testing.T) {
	f := matchedAt(builtInNMC, 0.5)
	far, own := f.model.Rest(0.9, 0), f.model.Rest(0.5, 0)
	f.feed(0, far, 50)
	near(t, "the mismatch after 50 s", f.mismatch, 1-math.Exp(-50.0/600), 1e-9)
	same(t, "the discredit", f.discredit, 0)
	f.feed(0, far, 10)
	near(t, "the discredit after a minute", f.discredit, 1.5, 1e-3)
	same(t, "the count of hypotheses", len(f.mixture.hypotheses), slots)
	near(t, "the curves' error that is kept", f.merged.Mean[level], 0, 1e-9)
	near(t, "the charge soon after", f.feed(0, far, 30).charge(), 0.9, 0.05)

	f = matchedAt(builtInNMC, 0.5)
	f.mismatch, f.outlierSeconds, f.last.seconds = 0.5, 50, hour-10
	f.feed(0, own, 10)
	near(t, "the mismatch an hour after it ended", f.mismatch, 0.5/math.E, 1e-9)
	same(t, "the contradiction", f.outlierSeconds, 0)

	for _, end := range []float64{0, 1} {
		for beyond, contradicts := range map[float64]bool{0.09: false, 0.11: true} {
			f = matchedAt(builtInNMC, end)
			h := f.merged
			h.reset(relax, 0, 1) // which would explain anything
			f.believe(h)
			f.LagAmps, f.last.seconds = [cell.Lags]float64{5, 5, 5}, 0
			drop := f.model.Ohms*5 + f.model.LagVolts(&f.LagAmps)
			f.feed(1, f.model.Rest(end, 2*end-1)+(2*end-1)*beyond+drop, 10)
			same(t, fmt.Sprint("a contradiction ", beyond, " V beyond ", end), f.outlierSeconds > 0, contradicts)
		}
	}
}

func TestARefutedForeignFilterDoubtsWhatItHadLearnt(t *testing.T) {
	for foreign, want := range map[bool][2]float64{true: {0.1, 0.11}, false: {0.001, 0.001}} {
		f := map[bool]func(*cell.Profile, float64) *filter{false: matchedAt, true: foreignAt}[foreign](builtInLFP, 0.5)
		f.mixture.hypotheses[0].reset(gain, 0, 0.001)
		f.mixture.hypotheses[0].reset(stretch, 0, 0.001)
		f.discredit, f.gainDoubt = 9, 1e-6
		f.refute()
		f.summarise()
		near(t, "the gain's sigma", f.sigmaOf(gain), want[0], 1e-9)
		near(t, "what it is restrained to", math.Sqrt(f.gainDoubt), want[0], 1e-9)
		near(t, "the stretch's", f.sigmaOf(stretch), want[1], 1e-9)
		same(t, "the discredit, at its most", f.discredit, 10)
	}
}

func TestAFirstVoltageMayHoldWhatAnUnknownCurrentLeft(t *testing.T) {
	for outage, amps := range map[bool]float64{false: math.Hypot(14, 48), true: 70} {
		f := matchedAt(builtInLFP, 0.5)
		ohms := f.model.SettledOhms()
		if f.outage.active = outage; !outage {
			ohms -= f.model.Ohms
		}
		f.allowForUnknownLags(48)
		f.summarise()
		near(t, "its sigma", f.sigmaOf(relax), ohms*amps, 1e-9)
	}
	f := newFilter(foreignTrust(DefaultSettings(), builtInNMC), builtInNMC, rack.Some(40*rack.Percent))
	for state, sigma := range map[int]float64{offset: 0.012, gain: 0.1, side: 0.7, hidden: 0.6, level: 0.5, ripple: 1,
		shift: 0.012, quick: 0.4} {
		near(t, fmt.Sprint("the first sigma of state ", state), f.sigmaOf(state), sigma, 1e-9)
	}
	near(t, "a stated charge, which may be wrong", f.charge(), 0.97*0.4+0.03*0.5, 1e-9)
	same(t, "whether the first voltage is weighed at once", f.step(sample{seconds: 1, volts: 3.7, celsius: 5}), true)
	same(t, "by a model of its temperature", f.model.Celsius, 5)
	same(t, "whether the second is", f.step(sample{seconds: 1, volts: 3.7, celsius: 15}) || f.model.Celsius != 5, false)
	same(t, "the temperature after a window", f.step(sample{seconds: 119, volts: 3.7, celsius: 15}) && f.model.Celsius == 15, true)
	f.mixture.hypotheses[0].Covariance[charge][charge] = math.Inf(1)
	f.summarise()
	near(t, "the charge after absurd readings", f.charge(), 0.5, 1e-9)
}

func TestHowFarEachFilterTrustsTheSettings(t *testing.T) {
	wide := Settings{OffsetSigma: rack.Percent, CapacitySigma: 30 * rack.Percent}
	for s, want := range map[Settings]string{DefaultSettings(): "0.012 0.1 0.5 0.3", wide: "0.02 0.45 0.9 0.6"} {
		f := foreignTrust(s, builtInLFP)
		got := fmt.Sprintf("%.3g %.3g %.3g %.3g", f.offsetSigma, f.gainSigma, resizedTrust(s, builtInLFP).gainSigma, shadowTrust(s).gainSigma)
		same(t, "the foreign offset's sigma, and the foreign, resized and shadow gains'", got, want)
	}
	// A storage cell of 280 Ah has 0.214 mOhm, and so that much doubt.
	m, f := builtInLFP.At(25), foreignTrust(DefaultSettings(), builtInLFP)
	near(t, "the ohmic sigma", f.ohmicSigma, 0.06/280/m.Ohms, 1e-9)
	near(t, "the lags' sigma", f.laggingSigma, max(0.06/280/(m.SettledOhms()-m.Ohms), 0.5), 1e-9)
	for s, valid := range map[Settings]bool{
		{1, 1}: true, {5 * rack.Percent, 30 * rack.Percent}: true,
		{0, 1}: false, {1, 0}: false, {6 * rack.Percent, 1}: false, {1, 31 * rack.Percent}: false,
	} {
		same(t, fmt.Sprint("whether ", s, " is valid"), s.Validate() == nil, valid)
	}
}
