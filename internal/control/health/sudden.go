package health

import (
	"fmt"
	"math"

	"github.com/rackbms/rackbms/internal/rack"
)

// observation is a row of a log, or the mean of a live window.
type observation struct {
	// amps is NaN if it is not known.
	seconds, volts, amps float64
	deviations           []float64
}

const (
	// What is usual is averaged over usualSeconds, and what is recent over recentSeconds.
	// One observation counts at most usualShare.
	usualSeconds, recentSeconds, usualShare = 3600, 300, 0.2
	// firstObservations of a cell only show what is usual.
	firstObservations = 4
	// A jump is a fault once it has lasted this long, which is more than readings lag.
	jumpObservations, jumpSeconds = 3, 30
	// jumpSigmas is how far it must lie from what the pack's other cells did.
	jumpSigmas = 6
	// A cell may answer a load by up to resistanceShare more than the median cell,
	// or by polarizationShare if its steps are like that one's.
	resistanceShare, polarizationShare = 3, 0.5
	// It may move along its curve by smallShare more, or by largeShare less.
	smallShare, largeShare = 0.6, 0.15
	// pauseSeconds is a time in which the pack may have gone anywhere on its curve.
	pauseSeconds = 600
	// No cell's curve bends within two steps of abruptSeconds, from a move of less than abruptShare as much.
	abruptSeconds, abruptShare = 60, 0.1
	// A chemistry that goes above slopedPeakVolts has neither plateau nor knee above slopedVolts.
	slopedPeakVolts, slopedVolts = 3.7, 3.55
)

// jumps watches for a cell that leaves the pack within minutes.
type jumps struct {
	cells []cellJump
	begun bool
	last  observation
	// These are averages of the median voltage and the current.
	usualVolts, recentVolts, usualAmps float64
	// unrest is the mean square of the median voltage around its last minute, by which a late reading can be off.
	unrest, minuteVolts float64
	peakVolts           float64
	// stepped is what the last change of load did to the median cell.
	stepped float64
}

type cellJump struct {
	observations int
	// inARow counts those since one lacked the cell, or came after a long step.
	inARow int
	// abrupt is set if the jump came within two observations, with no change of load to explain it.
	abrupt bool
	// usual is the deviation before any jump. excused holds it and what a bend of the curve has lately explained.
	usual   float64
	excused span
	// reach bounds how far its state of charge is from the median cell's. It is 0 until the first window
	// has closed. For heldSeconds it has been less than its filter says.
	reach, heldSeconds float64
	// last is the latest deviation, and moves are its last two changes, the newest first.
	last  float64
	moves [2]float64
	// calmAt and calmVolts are the time and the cell's own voltage when it was last as usual.
	calmAt, calmVolts float64
	// Of a jump's observations, away counts those that show a fault, and unclear those that the load may explain.
	away, unclear int
	// back counts those since it seemed to end.
	back int
	jump jump
	// past is the greatest jump that has ended.
	past jump
}

// jump is a departure from the usual deviation. The zero value is none.
type jump struct {
	from, size float64
	// It began after calm, was first seen at since, was greatest at peak, and was last seen at until.
	calm, since, peak, until float64
	confirmed                bool
}

// isSloped reports whether a cell's deviation changes only slowly with the charge, at a median voltage.
func (a *Assessor) isSloped(volts float64) bool {
	return a.jumps.peakVolts > slopedPeakVolts && volts > slopedVolts
}

// jumpContext is what all cells have in common in one observation.
type jumpContext struct {
	*observation
	threshold, unrest, share float64
	// moved is the median voltage less its usual value, and loaded spans what of that the load may have done.
	moved  float64
	loaded span
	// stepped is the most that the last two changes of load move the median cell.
	stepped                     float64
	sloped, discharging, paused bool
	spread                      func() packSpread
	// place is nil unless the median cell's place on its curve is known.
	place *operatingPoint
}

func (a *Assessor) newJumpContext(x *observation, amps float64) jumpContext {
	j := &a.jumps
	elapsed, sag := x.seconds-j.last.seconds, x.volts-j.recentVolts
	c := jumpContext{
		observation: x, threshold: rack.In(a.settings.Sudden, rack.Volt), unrest: math.Sqrt(j.unrest),
		share: min(-math.Expm1(-elapsed/usualSeconds), usualShare),
		moved: x.volts - j.usualVolts, stepped: math.Abs(x.volts - j.last.volts),
		sloped: a.isSloped(min(x.volts, j.last.volts)), paused: elapsed > pauseSeconds,
	}
	if !c.paused {
		c.place = a.plateau()
	}
	drop := c.moved
	c.discharging = c.moved < 0
	if !math.IsNaN(x.amps) {
		c.discharging = min(amps, j.last.amps) < -restRate*a.profile.Coulombs()/3600
		if ohms := a.steps.ohms.value(); ohms > 0 {
			drop, c.stepped = ohms*(amps-j.usualAmps), max(c.stepped, ohms*math.Abs(amps-j.last.amps))
		}
	}
	c.loaded = span{min(drop, sag, 0), max(drop, sag, 0)}
	c.spread = lazily(func() packSpread {
		return a.sorter.packSpread(len(j.cells), func(k int) float64 { return x.deviations[k] - j.cells[k].usual })
	})
	return c
}

func (a *Assessor) watchJumps(x *observation) {
	j := &a.jumps
	j.peakVolts = max(j.peakVolts, x.volts)
	amps := x.amps
	if math.IsNaN(amps) {
		amps = j.usualAmps
	}
	if !j.begun {
		j.begun, j.last = true, observation{x.seconds, x.volts, amps, nil}
		j.usualVolts, j.recentVolts, j.minuteVolts, j.usualAmps = x.volts, x.volts, x.volts, amps
	}
	elapsed := x.seconds - j.last.seconds
	if elapsed <= pauseSeconds {
		j.unrest += (square(x.volts-j.minuteVolts) - j.unrest) * min(-math.Expm1(-elapsed/recentSeconds), usualShare)
	}
	c := a.newJumpContext(x, amps)
	c.stepped, j.stepped = c.stepped+j.stepped, c.stepped
	unbroken := !c.paused || elapsed <= daySeconds && (c.sloped || math.Abs(x.volts-j.last.volts) <= restingVolts/2)
	for k, deviation := range x.deviations {
		cell := &j.cells[k]
		if !unbroken && cell.away == 0 {
			cell.observations = 0
		}
		if math.IsNaN(deviation) || elapsed > abruptSeconds {
			cell.inARow = 0
		}
		if !math.IsNaN(deviation) {
			cell.watch(&c, deviation, &a.steps.cells[k])
			cell.inARow++
		}
	}
	j.usualVolts += c.share * c.moved
	j.usualAmps += c.share * (amps - j.usualAmps)
	j.recentVolts -= (x.volts - j.recentVolts) * math.Expm1(-elapsed/recentSeconds)
	j.minuteVolts -= (x.volts - j.minuteVolts) * math.Expm1(-elapsed/60)
	j.last = observation{x.seconds, x.volts, amps, nil}
}

// watch takes in a cell's deviation. resistance is its fit of steps.
func (cell *cellJump) watch(c *jumpContext, deviation float64, resistance *fit) {
	if cell.observations == 0 {
		cell.usual, cell.last, cell.excused = deviation, deviation, span{deviation, deviation}
	}
	cell.observations++
	if cell.away == 0 {
		cell.checkAbrupt(c, deviation)
	} else if c.unrest > c.threshold/5 {
		cell.abrupt = false // it may have been the first to show a new load
	}
	cell.last, cell.moves = deviation, [2]float64{deviation - cell.last, cell.moves[0]}
	size := deviation - clamp(deviation, cell.excused.low, cell.excused.high)
	left := min((deviation-cell.usual)*math.Copysign(1, cell.jump.size), math.Abs(deviation))
	returned := cell.away > 0 && left < c.threshold/2
	switch {
	case cell.jump.confirmed:
		cell.follow(c, returned)
	case returned, cell.unclear > jumpObservations*cell.away:
		cell.forget()
	case cell.observations <= firstObservations, cell.away == 0 && !cell.abrupt && c.mayBeAKnee(cell, size, deviation):
		cell.excused = span{min(cell.excused.low, deviation), max(cell.excused.high, deviation)}
	case math.Abs(size) >= c.threshold && c.isFault(cell, size, deviation, resistance.slope(stepNoise)):
		if cell.away == 0 {
			cell.jump = jump{from: cell.usual, calm: cell.calmAt, since: c.seconds}
		}
		cell.away++
		cell.follow(c, false)
		cell.jump.confirmed = cell.away >= jumpObservations && c.seconds-cell.jump.since >= jumpSeconds
	case cell.away > 0:
		cell.unclear++
	}
	if cell.away == 0 {
		cell.settle(c, deviation)
	}
}

// checkAbrupt looks back two observations, since a step may fall in the middle of a window.
func (cell *cellJump) checkAbrupt(c *jumpContext, deviation float64) {
	before := cell.last - cell.moves[0]
	move := deviation - before
	outOfNowhere := cell.inARow >= 2 && math.Abs(cell.moves[1]) < abruptShare*math.Abs(move)
	cell.abrupt = outOfNowhere && math.Abs(move) > c.threshold+resistanceShare*c.stepped+2*c.unrest
	if cell.abrupt {
		cell.excused = span{min(cell.usual, before), max(cell.usual, before)}
	}
}

// settle moves what is usual towards a deviation that is no fault.
func (cell *cellJump) settle(c *jumpContext, deviation float64) {
	share := c.share
	if cell.observations <= firstObservations {
		share = 1 / float64(cell.observations)
	}
	cell.usual += share * (deviation - cell.usual)
	cell.excused.low = min(cell.excused.low+c.share*(deviation-cell.excused.low), cell.usual)
	cell.excused.high = max(cell.excused.high+c.share*(deviation-cell.excused.high), cell.usual)
	if math.Abs(deviation-cell.usual) < c.threshold/2 || cell.observations <= firstObservations {
		cell.calmAt, cell.calmVolts = c.seconds, c.volts+deviation
	}
}

func (cell *cellJump) forget() { cell.away, cell.unclear, cell.jump = 0, 0, jump{} }

// follow keeps a jump's greatest size, until the cell has been back for as long as it takes to confirm one.
func (cell *cellJump) follow(c *jumpContext, returned bool) {
	j := &cell.jump
	size := cell.last - j.from
	if !returned {
		cell.back, j.until = 0, c.seconds
		// The peak is dated only while the jump grows by much, and not by noise.
		if math.Abs(size) > 1.25*math.Abs(j.size) && (j.size == 0 || c.seconds-j.since <= suddenSeconds) {
			j.size, j.peak = size, c.seconds
		}
		return
	}
	cell.back++
	if cell.back >= jumpObservations && c.seconds-j.until >= pauseSeconds {
		if math.Abs(j.size) > math.Abs(cell.past.size) {
			cell.past = *j
		}
		cell.forget()
	}
}

// mayBeAKnee reports whether the cell, or the pack without it, may be running into an end of its curve.
func (c *jumpContext) mayBeAKnee(cell *cellJump, size, deviation float64) bool {
	outward := size*deviation > 0
	if c.sloped || !outward || size < 0 && !c.discharging && c.moved <= -size/2 {
		return false
	}
	// A cell that is apart already, by its resistance or its charge, may differ in more than its filter has learnt.
	wasWithThePack := cell.reach > 0 && math.Abs(cell.usual) < c.threshold/2
	return c.place == nil || !wasWithThePack || c.place.mostApart(math.Copysign(cell.reach, size)) >= c.threshold
}

// isFault reports whether a change of deviation is more than resistance, capacity, imbalance or a late reading explains.
func (c *jumpContext) isFault(cell *cellJump, size, deviation float64, resistance figure) bool {
	explained := largeShare * math.Abs(c.moved)
	if size*c.moved > 0 {
		explained = smallShare * math.Abs(c.moved)
	}
	loaded := c.loaded.high
	if size < 0 {
		loaded = -c.loaded.low
	}
	more := max(resistance.value, 0)
	byLoad := min(polarizationShare+2*more+jumpSigmas*resistance.sigma, resistanceShare+more) * loaded
	explained = max(explained, byLoad, 2*c.unrest*(1+more))
	if cell.abrupt {
		explained = 0
	}
	// A cell that is out of balance lies further off where the curve is steeper.
	if size*cell.usual > 0 && (c.paused || math.Abs(c.moved) > alikeVolts) {
		explained += 1.5 * math.Abs(cell.usual)
	}
	outward := size*deviation > 0 && math.Abs(deviation) >= c.threshold
	frozen := math.Abs(c.volts+deviation-cell.calmVolts) < floorVolts
	return math.Abs(size) >= explained && outward && !frozen && c.spread().isApart(size, jumpSigmas)
}

// sudden reports a jump that stands, or for a log one that has ended. It has not if the cell's drift dates from it.
func (a *Assessor) sudden(k int, drift verdict) (v verdict, lasting bool) {
	cell := &a.jumps.cells[k]
	j := cell.jump
	// A log may end, or the cell's readings may, before a jump is confirmed.
	cutShort := a.pack.Log && cell.away >= 2 && j.peak > j.since
	lasting = j.confirmed || cutShort
	if !lasting {
		j = cell.past
	}
	if !lasting && (!j.confirmed || !a.pack.Log) {
		return verdict{}, false
	}
	if drift.stands() && drift.voltsPerDay*j.size > 0 && math.Abs(drift.since-j.since) <= 2*a.levels.length {
		lasting = true
	}
	took := max(j.peak-j.calm, 1)
	v = verdict{
		severity: math.Abs(j.size) / rack.In(a.settings.Sudden, rack.Volt),
		dated:    true, since: j.since, voltsPerDay: j.size / took * daySeconds,
		evidence: fmt.Sprintf("It left the pack at %s. Within %s it had %s from %s the median cell to %s",
			a.when(j.since), duration(took), fallenOrRisen(j.size), millivoltsOff(j.from), millivoltsOff(j.from+j.size)),
	}
	if lasting {
		v.evidence += fmt.Sprintf(", and it was last %s.", millivoltsOff(cell.last))
	} else {
		v.evidence += fmt.Sprintf(". It was back after %s, so the fault may lie in its sense wire.", duration(j.until-j.since))
	}
	return v, lasting
}
