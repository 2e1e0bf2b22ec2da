package estimate

import (
	"math"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

// trust is how far one filter trusts the sensor and the profile. A sigma is that of the state of its name, before any evidence.
type trust struct {
	// windowSeconds is how long voltages are averaged before they are weighed.
	windowSeconds float64

	offsetSigma, gainSigma float64
	// offsetDrift is the variance that the offset gathers in a second, and gainDrift the gain as one capacity moves.
	offsetDrift, gainDrift float64
	// countSigma is the error of counting one whole capacity, beyond offset and gain.
	countSigma float64
	// endDrift is the variance that the charge gathers for each share of the capacity that is counted into an end. Makers'
	// steep ends differ in width, and a cell that takes longer over one must not pass for a larger cell.
	endDrift float64

	stretchSigma, hysteresisSigma, quickSigma float64
	// foreignVolts adds to the profile's own error of the curves, and so does colderVolts for each degree well below the profile.
	foreignVolts, colderVolts float64
	// The changing part of that error is forgotten over rippleSeconds, even at rest.
	rippleSeconds float64
	// workingVolts adds to the error of each window but the first.
	workingVolts float64

	// The resistances' errors are forgotten as resistSpan of the capacity moves.
	ohmicSigma, laggingSigma, resistSpan float64
	// fasterRelax is how much more of the lags' voltage is unexplained at twice the profile's tested current.
	fasterRelax float64
	// A voltage must contradict the filter for contradictionSeconds before the count is given up.
	contradictionSeconds float64
}

// foreignCurves reports whether the curves are taken for those of another maker's cell.
func (t *trust) foreignCurves() bool { return t.stretchSigma > 0 }

// matchedTrust takes the profile for that of these cells, and the settings at their word.
func matchedTrust(s Settings) trust {
	offset, gain := rack.In(s.OffsetSigma, rack.Whole), rack.In(s.CapacitySigma, rack.Whole)
	return trust{
		windowSeconds: windowSeconds,
		offsetSigma:   offset, offsetDrift: offset * offset / offsetSeconds,
		gainSigma: gain, gainDrift: gain * gain / gainSpan, countSigma: 0.002,
		rippleSeconds: math.Inf(1),
		ohmicSigma:    0.2, laggingSigma: 0.3, resistSpan: 0.7,
		contradictionSeconds: 60,
	}
}

// shadowTrust is matchedTrust with a capacity that may be simply wrong.
func shadowTrust(s Settings) trust {
	t := matchedTrust(s)
	t.windowSeconds, t.gainSigma = 30, max(0.3, 2*t.gainSigma)
	return t
}

// foreignTrust takes the profile for that of another maker's cell of the same chemistry, in a pack that has aged, behind a
// cheap sensor. It learns the few ways in which such cells differ for good, and otherwise mostly counts.
func foreignTrust(s Settings, p *cell.Profile) trust {
	set, room := matchedTrust(s), p.At(roomCelsius)
	// A power cell's profile has a small part of a storage cell's resistance, so a share of its own is too little doubt.
	const storageOhmAmpereHours = 0.06
	storageOhms := storageOhmAmpereHours / (p.Coulombs() / hour)
	return trust{
		windowSeconds: 120,
		offsetSigma:   max(0.012, 2*set.offsetSigma), offsetDrift: 2 * set.offsetDrift,
		gainSigma: max(0.1, 1.5*set.gainSigma), gainDrift: set.gainDrift, countSigma: 0.007, endDrift: 0.02,
		stretchSigma: 0.11, hysteresisSigma: 0.35, quickSigma: 0.4,
		foreignVolts: 0.008, colderVolts: 0.0006, rippleSeconds: 24 * hour, workingVolts: 0.015,
		ohmicSigma:   clamp(storageOhms/room.Ohms, 0.5, 5),
		laggingSigma: clamp(storageOhms/(room.SettledOhms()-room.Ohms), 0.5, 5), resistSpan: 10, fasterRelax: 1,
		contradictionSeconds: 600,
	}
}

// resizedTrust is foreignTrust with a capacity that may be simply wrong.
func resizedTrust(s Settings, p *cell.Profile) trust {
	t := foreignTrust(s, p)
	t.windowSeconds, t.gainSigma = 240, max(0.5, 2*t.gainSigma)
	return t
}
