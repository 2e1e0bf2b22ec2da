package estimate

import "math"

// The steep top of an LFP cell's curve is there only while the cell is charged. At rest it relaxes to a
// voltage that a cell at 60 % has on its way up. So full is recognised when it happens, and then held.
const (
	// The curve is steep above kneeSOC, and a cell whose voltage puts it above fullSOC is full.
	kneeSOC, fullSOC = 0.95, 0.98
	// It must also be aboveMakersVolts above the charge curve's plateau, which lies higher on other makers' cells.
	aboveMakersVolts = 0.04
	// That is believed up to gentleRate, in units of 1C, and after taperSeconds. The charge has ended below taperRate.
	gentleRate, taperRate, taperSeconds = 0.15, 0.05, 120
	// A cell that is found full, with no charge seen, is held once it sinks by sinkVolts, or after foundSeconds.
	sinkVolts, foundSeconds = 0.005, 600
	// All that tells the charge to warmFullSigma. A cold cell's voltage rises sooner, which adds coldFullSigma for each degree.
	warmFullSigma, coldFullSigma = 0.007, 0.0006
	// A cell may be full at plateauVolts above the discharge curve's plateau, and is if it stands at clearVolts above.
	plateauVolts, clearVolts = 0.012, 0.018
	// Its voltage stands if it falls by less than standVolts from one block of blockSeconds to the next.
	standVolts, blockSeconds = 0.0005, 900
	// A full cell that rests or floats takes or gives about floatCharge of its capacity, and floatRate of 1C for good.
	floatCharge, floatRate = 0.012, 0.0005
	// The hold ends once leaveCharge has surely been drawn, or mostPending may have been.
	leaveCharge, mostPending = 0.015, 0.08
	// It outlasts a gap of up to holdGapSeconds, if the voltage after it agrees.
	holdGapSeconds = 6 * hour
)

// fullHold is what is kept while the cell is full.
type fullHold struct {
	Active bool `json:"active"`
	// SOC is the charge at which the cell is held, and Seconds how long the sensor has been watched there.
	SOC     float64 `json:"soc"`
	Seconds float64 `json:"seconds"`
	// The cell has looked full for lookedFull seconds, in which its highest voltage at rest was peakVolts.
	lookedFull, peakVolts float64
	// pending is the discharge that has been counted since the cell was last known to be full.
	// Of that, drawn is the part at currents that no offset explains.
	pending, drawn float64
	block          block
	// lastVolts is the mean voltage of the block before, or 0.
	lastVolts float64
}

// block sums the windows over which a full cell's sensor is read.
type block struct{ seconds, voltSeconds, moved, hidable float64 }

// holdFull recognises the end of a charge, and keeps the cell full while it rests or floats. It reports whether it does.
func (f *filter) holdFull(m *measurement) bool {
	hold, rate := &f.full, m.amps/f.oneC
	if !f.plateau || f.outage.active {
		*hold, f.nearFull = fullHold{}, false
		return false
	}
	overpotential := m.ohmicVolts*(1+f.ohmic) + m.lagVolts*(1+f.lagging)
	restVolts := m.volts - overpotential
	// The overpotential is taken on the large side, so that a cold cell under charge does not pass for full.
	if f.chargeHasEnded(restVolts-max(overpotential, 0)/2, rate) {
		// The charge curve was measured under a current, and the taper goes on past it.
		soc := (1 + f.model.SOC(hold.peakVolts, 1)) / 2
		if !hold.Active {
			f.reachFull(soc)
		}
		hold.SOC = max(hold.SOC, soc)
	}
	// A small draw ends the hold, but a cell that then rests above the plateau has not left the top.
	if resting := math.Abs(rate) <= f.offsetBound(); !hold.Active && resting && f.nearFull && f.clearOfPlateau(restVolts) {
		hold.Active, hold.SOC = true, min(f.soc, 1)
	}
	if hold.Active || m.charging {
		f.topStands = false
	}
	if !hold.Active {
		return false
	}
	onPlateau := restVolts < f.model.Rest(0.9, -1)+plateauVolts
	chargingBelowTop := m.charging && restVolts < f.fullVolts()
	if onPlateau || chargingBelowTop || rate > gentleRate || hold.drawn > leaveCharge || hold.pending > mostPending {
		f.leaveFull()
		return false
	}
	f.watchFull(restVolts, rate)
	for i := range f.mixture.hypotheses {
		f.mixture.hypotheses[i].reset(charge, hold.SOC-hold.drawn, f.fullSigma())
	}
	return true
}

// watchFull tells a small load from the sensor's offset. Under a load the voltage keeps sinking until it
// is on the plateau. A relaxing cell's comes to stand above it, and what was counted meanwhile never flowed.
func (f *filter) watchFull(restVolts, rate float64) {
	w, hold, b := &f.window, &f.full, &f.full.block
	discharge := -rate * w.sensedSeconds / hour
	hold.pending = max(hold.pending+discharge, 0)
	if restVolts >= f.model.Rest(kneeSOC, 1) {
		hold.pending = min(hold.pending, 1-fullSOC) // more would have taken it off the steep top
	}
	if beyondOffset := math.Abs(rate) > f.offsetBound(); beyondOffset {
		hold.drawn = max(hold.drawn+discharge, 0)
	}
	if math.Abs(rate) > taperRate {
		*b = block{}
		return
	}
	b.seconds += w.sensedSeconds
	b.voltSeconds += restVolts * w.sensedSeconds
	b.moved += w.moved
	b.hidable += w.hidable
	if b.seconds < blockSeconds {
		return
	}
	volts, read := b.voltSeconds/b.seconds, b.moved*hour/b.seconds
	stands := volts >= hold.lastVolts-standVolts && hold.lastVolts != 0 && f.clearOfPlateau(volts)
	readsCharging := read >= f.offset && hold.pending == 0
	hold.Seconds += b.seconds
	if stands || readsCharging {
		f.learnOffsetAtFull(read, b.hidable*hour/b.seconds, b.seconds)
		hold.pending, hold.drawn = 0, 0
	}
	hold.lastVolts, *b = volts, block{}
}

// leaveFull ends the hold. The discharge that was in doubt has most likely been real.
func (f *filter) leaveFull() {
	doubtful := max(f.full.pending-f.full.drawn, 0)
	for i := range f.mixture.hypotheses {
		h := &f.mixture.hypotheses[i]
		h.Mean[charge] -= doubtful
		h.Covariance[charge][charge] += square(doubtful / 2)
	}
	f.full = fullHold{}
}

// chargeHasEnded reports whether the cell has stood on the steep top of its curve for long enough, and its current has tapered.
func (f *filter) chargeHasEnded(restVolts, rate float64) bool {
	hold := &f.full
	gentle := rate <= gentleRate && rate >= -f.offsetBound()
	onTop := restVolts >= f.fullVolts() && restVolts <= f.model.Rest(1, 1)+beyondEndsVolts
	// One window is never enough, however long: it may hold one wrong reading.
	confirmed := hold.lookedFull > 0
	// A charge that is cut off leaves the top within minutes, but stays above the plateau.
	relaxing := confirmed && restVolts < hold.peakVolts-sinkVolts && restVolts >= f.model.Rest(0.9, 1)
	if !gentle || !onTop && !relaxing {
		hold.lookedFull, hold.peakVolts = 0, 0
		return false
	}
	hold.lookedFull += max(f.window.seconds, 1)
	hold.peakVolts = max(hold.peakVolts, restVolts)
	wait := float64(taperSeconds)
	if sawNoCharge := f.Activity < restRate*restRate; sawNoCharge && !relaxing {
		wait, f.topStands = foundSeconds, true
	}
	return confirmed && hold.lookedFull >= wait && rate <= taperRate+math.Sqrt(f.offsetVariance)
}

// fullVolts returns the least voltage at rest that shows a full cell.
func (f *filter) fullVolts() float64 {
	return max(f.model.Rest(fullSOC, 1), f.model.Rest(0.9, 1)+aboveMakersVolts)
}

// clearOfPlateau reports whether a voltage at rest is too high for a cell that has been discharged from full.
func (f *filter) clearOfPlateau(volts float64) bool { return volts >= f.model.Rest(0.9, -1)+clearVolts }

// fullSigma returns how well the end of a charge tells the charge.
func (f *filter) fullSigma() float64 {
	return math.Hypot(warmFullSigma, coldFullSigma*max(roomCelsius-f.model.Celsius, 0))
}

// offsetBound returns the largest current, in units of 1C, that may be nothing but the sensor's offset.
func (f *filter) offsetBound() float64 { return 3*math.Sqrt(f.rateVariance()) + 0.002 }

// reachFull takes in that the cell is full. How far the count was from that teaches the offset and the capacity.
func (f *filter) reachFull(soc float64) {
	f.full.Active = true
	sigma := f.fullSigma()
	if surprised := square(soc-f.soc) > 9*(f.variance+sigma*sigma); surprised {
		f.refute()
	}
	f.mixture.measure(charge, soc, sigma)
	// A cell that relaxes, or is discharged, leaves the charge curve sooner than the model says.
	f.LowBranch, f.HighBranch, f.branchSpan = -1, 1, 2
	for i := range f.mixture.hypotheses {
		h := &f.mixture.hypotheses[i]
		h.reset(side, 0, sideSigma)
		h.reset(charge, soc, sigma)
	}
}

// learnOffsetAtFull takes what the sensor has read, in units of 1C, for its offset. A full cell can
// take or give little more, so the longer that lasts the less of the reading can be real. A reading
// within a dead band tells the offset no better than that band.
func (f *filter) learnOffsetAtFull(read, band, seconds float64) {
	information := func(seconds float64) float64 {
		return 1 / (square(floatCharge*hour/seconds) + square(floatRate) + square(band))
	}
	total := information(f.full.Seconds)
	// A sensor that has been replaced, or has zeroed itself anew, is far from what was learnt of it.
	if change := read - f.offset; square(change) > 9*(f.offsetVariance+1/total) {
		for i := range f.mixture.hypotheses {
			f.mixture.hypotheses[i].Covariance[offset][offset] += change * change
		}
	}
	gained := total - information(f.full.Seconds-seconds)
	f.mixture.measure(offset, read, 1/math.Sqrt(max(gained, negligible)))
}
