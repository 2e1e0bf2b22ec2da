package health

import (
	"fmt"
	"math"

	"github.com/rackbms/rackbms/internal/rack"
)

// The kinds of finding.
const (
	Sudden     = "sudden"
	Flat       = "flat"
	Drifting   = "drifting"
	Weak       = "weak"
	Unbalanced = "unbalanced"
	Leaking    = "leaking"
	Hot        = "hot"
)

// A figure is given once its standard deviation is within these.
const (
	knownResistance = 0.08
	knownOffset     = 0.01
	balancingOffset = 0.004 // live, since cells are balanced by it
	knownRate       = 0.015
	knownLeak       = 1e-4
)

const (
	// A finding must exceed fitSigmas of its own standard deviations, and packSigmas of the rack's.
	fitSigmas, packSigmas = 3, 4
	// tailSigmas is enough of a packSpread, which a pack's tails have already widened.
	tailSigmas = 3
	monthHours = 30 * 24
	// An end has been seen once the median cell has been within nearEnd of it.
	nearEnd = 0.15
	// rateAsLeak is how much of a difference in capacity can pass for a loss in an hour.
	rateAsLeak = 1e-3
)

// Condition returns the latest assessment. It is never changed, and is the
// same pointer until the next assessment.
func (a *Assessor) Condition() *rack.Condition {
	if a.condition != nil {
		return a.condition
	}
	c := &rack.Condition{Cells: make([]rack.CellCondition, len(a.filters))}
	known, least := 0, rack.Share(math.MaxInt32)
	for k := range c.Cells {
		c.Cells[k] = a.describe(k)
		if c.Cells[k].SOH.Valid {
			known, least = known+1, min(least, c.Cells[k].SOH.Value)
		}
	}
	nearlyAllKnown := known > 0 && 10*known >= 9*len(c.Cells)
	if nearlyAllKnown {
		c.SOH = rack.Some(least)
	}
	found := a.newAssessment()
	for k := range c.Cells {
		found.judgeCell(k)
	}
	found.judgeSensors()
	c.Findings, c.Spread = found.rank()
	a.condition = c
	return c
}

// ampereHours returns the median cell's capacity, as far as it is known.
func (a *Assessor) ampereHours() float64 { return a.profile.Coulombs() / 3600 * a.median.size() }

// ohms returns the median cell's resistance, and whether it is known.
func (a *Assessor) ohms() (float64, bool) {
	ohms := a.steps.ohms.slope(stepNoise)
	return ohms.value, ohms.exceeds(1 / knownResistance)
}

// isKnownRate reports whether a cell's socRate is precise enough to give its capacity.
func isKnownRate(rate figure) bool { return rate.sigma <= knownRate*square(1+max(rate.value, 0)) }

func (a *Assessor) describe(k int) (c rack.CellCondition) {
	ohms, known := a.ohms()
	more := a.steps.cells[k].slope(stepNoise)
	precise := more.sigma <= knownResistance*max(1+more.value, 1)
	if known && precise && more.value > -1 {
		c.Resistance = rack.Some(rack.Of(ohms*(1+more.value), rack.Ohm))
	}
	if a.pack.Unsized || a.voltageOnly {
		return c
	}
	b, ampereHours := &a.filters[k], a.ampereHours()
	ahead := b.figure(socOffset)
	if faster := b.figure(socRate); a.median.capacity > 0 && isKnownRate(faster) {
		ampereHours /= 1 + faster.value
		c.Capacity = rack.Some(rack.Of(ampereHours, rack.AmpereHour))
		if !a.pack.Unrated {
			c.SOH = rack.Some(rack.Of(a.median.capacity/(1+faster.value), rack.Whole))
		}
		// What a cell holds above the median cell is what it has left when that is empty.
		ahead = b.offsetAfter(-a.median.soc.middle())
	}
	within := knownOffset
	if !a.pack.Log {
		within = balancingOffset
	}
	if ahead.sigma <= max(within, math.Abs(ahead.value)/6) {
		c.Offset = rack.Some(rack.Of(ahead.value*ampereHours, rack.AmpereHour))
	}
	if loss := b.figure(leak); loss.sigma <= knownLeak || loss.exceeds(fitSigmas) {
		c.Leak = rack.Some(rack.Of(loss.value*ampereHours, rack.Ampere))
	}
	return c
}

// verdict is a finding before it has a place.
type verdict struct {
	severity float64
	evidence string
	// since is when it began, if dated is set, and voltsPerDay how fast it went, or 0.
	dated              bool
	since, voltsPerDay float64
}

func (v verdict) stands() bool { return v.severity >= 1 }

// and joins two verdicts on one cell. The date is the second's.
func (v verdict) and(w verdict) verdict {
	switch {
	case !w.stands():
		return v
	case v.stands():
		w.severity, w.evidence = max(v.severity, w.severity), v.evidence+" "+w.evidence
	}
	return w
}

func (a *assessment) resistive(k int) verdict {
	more := a.steps.cells[k].slope(stepNoise)
	if more.value < rack.In(a.settings.WeakResistance, rack.Whole) {
		return verdict{}
	}
	// A cold cell is excused what the cold explains.
	excess := figure{(1+more.value)*math.Exp(perKelvin*min(a.steps.warmth[k].slope(0).value, 0)) - 1, more.sigma}
	severity := excess.value / rack.In(a.settings.WeakResistance, rack.Whole)
	if severity < 1 || !excess.exceeds(fitSigmas+1) || excess.value < packSigmas*a.ohmsSigma() {
		return verdict{}
	}
	// Cells that are always read late, or early, seem to differ as a group.
	if a.steps.isLagging() && !a.ohmsSpread().isApart(more.value, packSigmas) {
		return verdict{}
	}
	evidence := fmt.Sprintf("Its resistance is %.0f %% above the median cell's", 100*more.value)
	if ohms, known := a.ohms(); known {
		evidence += fmt.Sprintf(": %.3g against %.3g mOhm", 1e3*ohms*(1+more.value), 1e3*ohms)
	}
	return verdict{severity: severity, evidence: evidence + "."}
}

// sagging judges resistance by a lasting load, for want of steps in the current.
func (a *assessment) sagging(k int) verdict {
	b, drop := &a.filters[k], a.peakDrop[ohmic]+a.peakDrop[polarization]
	if drop == 0 || a.peakDrop.dot(&b.mean) < drop*rack.In(a.settings.WeakResistance, rack.Whole) {
		return verdict{}
	}
	_, variance := b.covarianceWith(&a.peakDrop)
	more := figure{a.peakDrop.dot(&b.mean), math.Sqrt(variance)}
	excess := (1+more.value/drop)*math.Exp(perKelvin*min(a.warmth(k), 0)) - 1
	severity := excess / rack.In(a.settings.WeakResistance, rack.Whole)
	if severity < 1 || !more.exceeds(fitSigmas+1) || more.value < packSigmas*a.dropSigma() {
		return verdict{}
	}
	return verdict{severity: severity, evidence: fmt.Sprintf("The heaviest load moves its voltage %.0f mV more than the median cell's %.0f mV or so.", 1e3*more.value, 1e3*drop)}
}

func (a *assessment) small(k int) verdict {
	faster := a.filters[k].figure(socRate)
	less := faster.value / (1 + faster.value)
	severity := less / rack.In(a.settings.WeakCapacity, rack.Whole)
	if severity < 1 || !faster.exceeds(fitSigmas) || faster.value < packSigmas*a.rateSigma() {
		return verdict{}
	}
	return verdict{severity: severity, evidence: fmt.Sprintf("Its capacity is %.1f ± %.1f %%%s below the median cell's.",
		100*less, 100*faster.widened().sigma/square(1+faster.value), a.inUnits(less, "Ah"))}
}

func (a *assessment) leaking(k int) verdict {
	b := &a.filters[k]
	loss := b.figure(leak)
	loss.sigma = math.Hypot(loss.sigma, rateAsLeak*b.mean[socRate])
	severity := loss.value * monthHours / rack.In(a.settings.Leak, rack.Whole)
	// A cell that is still ahead may be losing its charge to a balancer.
	if severity < 1 || !loss.exceeds(fitSigmas) || loss.value < packSigmas*a.leakSigma() || b.figure(socOffset).exceeds(1) {
		return verdict{}
	}
	return verdict{severity: severity, evidence: fmt.Sprintf("It loses %.2f ± %.2f %% of its charge a day%s more than the median cell.",
		2400*loss.value, 2400*loss.widened().sigma, a.inUnits(1e3*loss.value, "mA"))}
}

// unbalanced goes by what a cell costs the rack: how much sooner than the median cell it is empty, or full.
func (a *assessment) unbalanced(k int) verdict {
	b, soc := &a.filters[k], a.median.soc.middle()
	end, unseen, early, now := "empty", a.median.nearest[0], b.offsetAfter(-soc).negated(), b.figure(socOffset).negated()
	spread := a.emptySpread
	if full := b.offsetAfter(1 - soc); full.value-full.sigma > early.value-early.sigma {
		spread = a.fullSpread
		end, unseen, early, now = "full", a.median.nearest[1], full, b.figure(socOffset)
	}
	threshold := rack.In(a.settings.Unbalanced, rack.Whole)
	shown := early.exceeds(fitSigmas) && (unseen <= nearEnd || early.value-2*early.sigma >= threshold)
	already := now.exceeds(fitSigmas) && now.value >= threshold
	if early.value < threshold || !shown && !already {
		return verdict{}
	}
	// The few cells that were seen to limit the rack are named, however close the next ones come.
	oneOfFew := unseen <= nearEnd && spread().top < threshold
	if !oneOfFew && !spread().isApart(early.value, tailSigmas) {
		a.inSpread = append(a.inSpread, a.pack.Cells[k].Cell)
		return verdict{}
	}
	early = early.widened()
	verb, severity := "is", early.value/threshold
	if unseen > nearEnd {
		// What has been seen to limit the rack ranks before what is only expected
		// to, which counts with the least that it is likely to be. Those that
		// this puts below the threshold stay just above it, in their order.
		early.sigma = math.Hypot(early.sigma, priorSigma[socRate]*unseen)
		verb, severity = "would be", max((early.value-2*early.sigma)/threshold, 1+(severity-1)/50)
	}
	return verdict{severity: severity, evidence: fmt.Sprintf("It %s %s %.1f ± %.1f %% of the capacity%s before the median cell.",
		verb, end, 100*early.value, 100*early.sigma, a.inUnits(early.value, "Ah"))}
}

// inUnits puts a multiple of the capacity in brackets, if that is known.
func (a *Assessor) inUnits(share float64, unit string) string {
	if a.pack.Unsized {
		return ""
	}
	x := share * a.ampereHours()
	return fmt.Sprintf(" (%.*f %s)", int(clamp(1-math.Floor(math.Log10(x*1.005)), 0, 4)), x, unit)
}

func (a *assessment) judgeSensors() {
	for i, s := range a.heat.sensors {
		if severity := s.hot / rack.In(a.settings.Hot, rack.Degree); severity >= 1 {
			place := a.pack.Sensors[i]
			a.add(Hot, standing, place, verdict{severity: severity,
				evidence: fmt.Sprintf("Sensor %d read %.1f C above the median sensor's %.1f C.", place.Sensor, s.hot, s.beside)})
		}
	}
}
