// Package health learns how each cell differs from the rack's median cell: in
// resistance, charge, capacity, self-discharge and temperature, and whether that
// has changed. docs/logs.md describes the findings.
// It does no I/O and is handed the time, so it imports only rack,
// control and the parts of support that do none.
//
// A Rack runs live on a rack's Readings; an Assessor takes samples from anywhere.
package health

import (
	"cmp"
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

// FewestCells is the least number of cells that have a median to differ from.
const FewestCells = 3

// A reading outside these is a missing one: an open input reads 0 or 5 V, or the top of its range.
const lowestVolts, highestVolts = 0.5, 4.9

// DropImpossible turns the cell voltages that cannot be true into NaN.
func DropImpossible(volts []float64) {
	for k, v := range volts {
		if v < lowestVolts || v > highestVolts {
			volts[k] = math.NaN()
		}
	}
}

// Pack describes the string of cells that an Assessor watches.
type Pack struct {
	// Profile has the cells' rated capacity.
	Profile *cell.Profile
	// Size is the cells' likely capacity over the rated one, or 0 for 1.
	Size float64
	// Cells and Sensors give the place of each entry of a Sample. A sensor's has the cell nearest to it.
	Cells, Sensors []rack.Place
	// Near holds, for each cell, the index of the nearest sensor. It is nil if there are none.
	Near []int
	// Bleed is the mean current of a cell that is being balanced.
	Bleed rack.Current

	// Start is the date of the first sample, or zero.
	Start time.Time

	// Unrated is set if the profile's capacity is not the maker's, so that there is no state of health.
	Unrated bool
	// Unsized is set if it is not even near the truth, so that there are no amperes or ampere-hours.
	Unsized bool
	// VoltageOnly is set if the profile's curves do not fit, or there is no
	// current. Cells are then compared by voltage, and not by charge.
	VoltageOnly bool
	// Log reports what has been, and not only what is: a sensor that was
	// hot, and a voltage that strayed for no reason that could be found.
	Log bool
}

// Sample is a pack at one moment. An unknown value is NaN.
type Sample struct {
	// Seconds have passed since the last sample, in which MeanAmps flowed.
	Seconds, MeanAmps float64
	Amps              float64
	Volts, Celsius    []float64
	// Bleeding may be nil.
	Bleeding []bool
}

// Assessor compares the cells of one pack.
type Assessor struct {
	settings    Settings
	pack        Pack
	profile     *cell.Profile
	model       cell.Model
	voltageOnly bool

	// seconds is the time of the last sample, and assessed that of the last assessment.
	seconds, assessed float64
	median            medianCell
	filters           []cellFilter
	gauges            []gauge
	// uncounted is the most that has flowed unseen since the gauges were cleared.
	uncounted float64
	steps     steps
	heat      heat

	// These judge by voltage alone.
	levels levels
	jumps  jumps
	flats  []flatWatch
	// firstWindow is the time of the first window, and lastAmps the current in the last.
	firstWindow, lastAmps float64
	// mean is the last window.
	mean observation

	window    window
	corrected bool
	lastDrop  float64
	// peakDrop holds the two parts of the greatest drop so far, as operatingPoint.linear does.
	peakDrop vector
	// condition is nil when it is out of date.
	condition *rack.Condition

	point     operatingPoint
	residuals []float64
	sorter    sorter
}

const (
	roomCelsius = 25
	// modelStepKelvin is the change of temperature at which the cell model is looked up again.
	modelStepKelvin = 0.1
)

// NewAssessor returns an assessor that knows nothing yet.
func NewAssessor(s Settings, p Pack) *Assessor {
	n := len(p.Cells)
	a := &Assessor{
		settings: s, pack: p, profile: p.Profile, model: p.Profile.At(roomCelsius), voltageOnly: p.VoltageOnly,
		median: newMedianCell(cmp.Or(p.Size, 1)), filters: make([]cellFilter, n), gauges: make([]gauge, n),
		residuals: make([]float64, n), flats: make([]flatWatch, n), jumps: jumps{cells: make([]cellJump, n)},
		levels: levels{length: windowSeconds, bands: map[int]*levelSums{}},
		steps:  steps{cells: make([]fit, n), warmth: make([]fit, n)},
		heat:   heat{sensors: make([]sensor, len(p.Sensors)), celsius: math.NaN()},
		window: window{cells: make([]cellSums, n)},
	}
	for k := range a.filters {
		a.filters[k].reset()
	}
	return a
}

// Add takes in a sample. It keeps none of its slices.
func (a *Assessor) Add(x *Sample) {
	w := &a.window
	if math.IsNaN(x.MeanAmps) && !a.voltageOnly {
		a.skipGap(x.Seconds)
	} else {
		if x.Seconds > pauseSeconds && w.samples > 0 {
			a.closeWindow()
		}
		w.seconds += x.Seconds
		if !math.IsNaN(x.MeanAmps) {
			moved, pushed := a.median.flow(a.profile, &a.model, x.MeanAmps, x.Seconds)
			w.moved, w.pushed = w.moved+moved, w.pushed+pushed
		}
	}
	a.seconds += x.Seconds
	balanced := rack.In(a.pack.Bleed, rack.Ampere) * x.Seconds / a.profile.Coulombs()
	for k, on := range x.Bleeding {
		if on {
			w.cells[k].balanced += balanced
		}
	}
	a.heat.add(x.Celsius, x.Seconds, &a.sorter)
	if math.Abs(a.heat.celsius-a.model.Celsius) > modelStepKelvin {
		a.model = a.profile.At(a.heat.celsius)
	}
	a.addVoltages(x)
	if a.seconds-a.assessed >= windowSeconds {
		a.Assess()
	}
}

func (a *Assessor) addVoltages(x *Sample) {
	w, now := &a.window, a.steps.next()
	volts := a.sorter.medianOf(x.Volts)
	tooFewCells := len(a.sorter.values) < FewestCells
	lacksCurrent := math.IsNaN(x.Amps) && !a.voltageOnly
	if tooFewCells || lacksCurrent {
		return
	}
	ohmic, polarization := a.model.Ohms*x.Amps, a.median.lagVolts(&a.model)
	w.samples++
	w.volts += volts
	w.amps += x.Amps
	w.ohmic += ohmic
	w.polarization += polarization
	*now = stepSample{
		valid: !math.IsNaN(x.Amps), seconds: a.seconds, rate: x.Amps * 3600 / a.profile.Coulombs(),
		volts: volts, drop: ohmic + polarization, amps: x.Amps, deviations: now.deviations[:0],
	}
	for k, v := range x.Volts {
		now.deviations = append(now.deviations, v-volts)
		if !math.IsNaN(v) {
			w.cells[k].samples++
			w.cells[k].deviation += v - volts
		}
	}
	if now.valid {
		a.steps.detect(a.warmth, &a.sorter)
	}
	if a.pack.Log {
		// A log may end seconds after a fault begins, so each of its rows is watched.
		a.watchJumps(&observation{a.seconds, volts, x.Amps, now.deviations})
	}
}

// warmth returns how many degrees a cell is above the median.
func (a *Assessor) warmth(k int) float64 {
	if a.pack.Near == nil {
		return 0
	}
	return a.heat.sensors[a.pack.Near[k]].above
}

// skipGap allows for a time in which the current is not known.
func (a *Assessor) skipGap(seconds float64) {
	if seconds > windowSeconds {
		a.closeWindow()
	}
	a.steps.interrupt()
	most := a.median.skipGap(a.profile, &a.model, seconds)
	a.uncounted += most
	if a.uncounted > lostCount {
		clear(a.gauges)
		a.uncounted = 0
	}
	for k := range a.filters {
		a.filters[k].skipGap(seconds/3600, most)
	}
}

// Assess updates every figure from the samples so far. Add calls it every 30 s.
func (a *Assessor) Assess() {
	a.assessed = a.seconds
	a.closeWindow()
	a.heat.judge(a.pack.Log, &a.sorter)
}
