package estimate

var (
	windowSeconds = 10.0
	statedSigma   = 0.015
	statedDoubt   = 0.03
	sideSigma     = 0.7
	levelShare    = 1.0
	rippleShare   = 0.7
	rippleSpan    = 0.15
	shiftSigma    = 0.012
	shiftSpan     = 0.5
	ohmicSigma    = 0.2
	laggingSigma  = 0.3
	resistSpan    = 0.7
	relaxSeconds  = 200.0
	relaxShare    = 0.15
	firstRate     = 0.15
	noiseVolts    = 0.001
	noiseShare    = 0.1
	floorVolts    = 0.003
	errorShare    = 0.7
	beyondVolts   = 0.0003
	crossingShare = 0.2
	frostVolts    = 0.002
	offsetScale   = 1.0
	gainScale     = 1.0
	countSigma    = 0.002
	leastSigma    = 0.005
	endShift      = 0.3
	surfaceHours  = 0.02
	strainLimit   = 4.0
	lostDoubt     = 0.01
)
