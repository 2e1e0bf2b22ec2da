package estimate

// The constants of the model of errors that all filters share; trust.go has the rest. One set serves every cell: a profile
// scales them by its own resistances and error. A span is the share of the
// capacity that must move for an error to be forgotten by a factor of e.
const (
	// windowSeconds is the shortest time over which voltages are averaged before they are weighed.
	windowSeconds = 10
	// A window that is cut short is noisier in proportion, but counts as at least briefestSeconds.
	briefestSeconds = 2

	// A stated charge is good to statedSigma, or with the probability statedWrong is simply wrong.
	statedSigma, statedWrong = 0.01, 0.03
	// firstRate is the size, in units of 1C, of the current that may have flowed before the first sample.
	firstRate = 0.05
	// sideSigma is how far from the middle of its possible branches a cell of unknown past lies.
	sideSigma = 0.7

	// A capacity that is out by foreignGain hints at another cell, whose curves may be as wrong again.
	foreignGain = 0.2
	// leastGain keeps a filter from explaining a flat voltage by a cell so large that its charge stands still.
	leastGain = -0.7

	// leastSigma is how well empty and full are defined at all.
	leastSigma = 0.005

	// The curves are wrong by the profile's error and floorVolts, by beyondVolts
	// more for each degree outside the profile, and by frostVolts for each below frostCelsius.
	floorVolts, beyondVolts, frostVolts, frostCelsius = 0.002, 0.00015, 0.002, 5
	// The lasting and the changing part of that error, in its own units.
	levelShare, rippleShare, rippleSpan = 0.5, 1, 0.15
	// crossingShare is the further error midway between the curves, as a share of half their gap.
	crossingShare = 0.2
	// The curves' features lie shiftSigma from their place, and endShift of that at full.
	shiftSigma, shiftSpan, endShift = 0.012, 1.5, 0.3

	// The quick part of the hysteresis crosses in quickCrossing of the capacity.
	quickCrossing = 0.03

	// The circuit leaves relaxShare of the lags' voltage unexplained for relaxSeconds,
	// and beyondRelax more for each degree outside the profile.
	relaxShare, beyondRelax, relaxSeconds = 0.25, 0.005, 600

	// A window's own error is noiseVolts and noiseShare of the ohmic drop, with
	// more for each degree outside the profile and each of frost.
	noiseVolts, noiseShare, beyondNoise, frostNoise = 0.0025, 0.1, 0.00005, 0.0005
	// Under load the electrodes' surface runs surfaceHours of the current ahead of the charge.
	surfaceHours = 0.02

	// A voltage more than contradictionSigmas sigmas from the hypotheses contradicts them.
	// Once that has lasted, every charge is given the probability reopenWeight between them.
	contradictionSigmas, reopenWeight = 4, 0.01
	// A voltage that lies beyondEndsVolts beyond the ends of the curves contradicts them too.
	beyondEndsVolts = 0.1
	// The mismatch grows over mismatchRiseSeconds of contradiction and fades over mismatchFadeSeconds
	// without. Past a half the filter knows nothing, and its sigma is mismatchSigma.
	mismatchRiseSeconds, mismatchFadeSeconds, mismatchSigma = 600, hour, 0.3
)

// The constants by which the filters are weighed.
const (
	// The odds for the matched filter against the foreign one, before any evidence, and those for the resized one.
	ownOdds, borrowedOdds, resizedOdds = 15.0, 1.0, 0.02
	// The chance that the offset, or the capacity, is as well known as the settings say, if the cells are another maker's.
	asSetChance, borrowedAsSetChance = 0.8, 0.5
	// The cells that a profile was fitted to differ from it by these.
	ownStretchSigma, ownHysteresisSigma = 0.02, 0.15
	// Each refutation costs the matched filter refutation of its log odds, up to mostDiscredit.
	// That fades over discreditSeconds.
	refutation, mostDiscredit, discreditSeconds = 1.5, 10, 7 * 24 * hour
	// Its odds fall by a factor of e at beyondKelvin outside the profile, and its chance halves at coldMatchKelvin below.
	beyondKelvin, coldMatchKelvin = 20, 45
	// Evidence against the capacity falls by a factor of e at coldCapacityKelvin below the profile.
	coldCapacityKelvin = 24
	// The voltage tells the charge no better than colderSigma for each degree below the profile,
	// and than fasterSigma at twice its current.
	colderSigma, fasterSigma = 0.0025, 0.02
	// weightSeconds is how fast the weights follow the evidence.
	weightSeconds = 300
)
