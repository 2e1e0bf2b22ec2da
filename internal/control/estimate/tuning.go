package estimate

// The constants of the model of errors. One set serves every cell: a profile
// scales them by its own resistances and error. A span is the share of the
// capacity that must move for an error to be forgotten by a factor of e.
const (
	// windowSeconds is how long voltages are averaged before they are weighed.
	windowSeconds = 10

	// A stated charge is good to statedSigma, or with the probability statedWrong is simply wrong.
	statedSigma, statedWrong = 0.01, 0.03
	// firstRate is the size, in units of 1C, of the current that may have flowed before the first sample.
	firstRate = 0.05
	// sideSigma is how far from the middle of its possible branches a cell of unknown past lies.
	sideSigma = 0.7

	// A capacity that is simply wrong is so by about shadowGainSigma.
	shadowGainSigma = 0.3
	// A capacity that is out by foreignGain hints at another cell, whose curves may be as wrong again.
	foreignGain = 0.2
	// shadowSeconds is the window of the filter that watches for this.
	shadowSeconds = 30

	// countSigma is the error of counting one whole capacity, beyond offset and gain.
	countSigma = 0.002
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

	// The resistances are wrong by these shares.
	ohmicSigma, laggingSigma, resistSpan = 0.2, 0.3, 0.7
	// The circuit leaves relaxShare of the lags' voltage unexplained for relaxSeconds,
	// and beyondRelax more for each degree outside the profile.
	relaxShare, beyondRelax, relaxSeconds = 0.25, 0.005, 600

	// A window's own error is noiseVolts and noiseShare of the ohmic drop, with
	// more for each degree outside the profile and each of frost.
	noiseVolts, noiseShare, beyondNoise, frostNoise = 0.0025, 0.1, 0.00005, 0.0005
	// Under load the electrodes' surface runs surfaceHours of the current ahead of the charge.
	surfaceHours = 0.02

	// A voltage more than contradictionSigmas sigmas from the hypotheses contradicts them.
	// After contradictionSeconds of that, every charge is given the probability reopenWeight between them.
	contradictionSigmas, contradictionSeconds, reopenWeight = 4, 60, 0.01
	// So does one that lies beyondEndsVolts beyond the ends of the curves.
	beyondEndsVolts = 0.1
	// The mismatch grows over mismatchRiseSeconds of contradiction and fades over mismatchFadeSeconds
	// without. Past a half the filter knows nothing, and its sigma is mismatchSigma.
	mismatchRiseSeconds, mismatchFadeSeconds, mismatchSigma = 600, hour, 0.3
)
