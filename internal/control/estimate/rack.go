package estimate

import (
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// period is how often the cells are read and the filter is stepped.
	period = time.Second
	// Steps further apart than stalled leave a gap.
	stalled = 5 * time.Second
	// mostSigma is the sigma beyond which the state of charge is unknown.
	mostSigma = 0.2
	// mostOffset is the largest reading, in sigmas of the offset, that an
	// isolated sensor can give. Beyond it the current is taken to be real.
	mostOffset = 5
)

// Rack estimates a rack's charge. A filter follows the median cell, and the
// rack is empty when its lowest cell is, and full when its highest is.
type Rack struct {
	ensemble *ensemble
	// oneC is the current that empties a cell of the profile in an hour.
	oneC    float64
	cells   int
	margins margins
	// learntCapacity is the median cell's capacity as SetCondition last gave it, over the profile's.
	learntCapacity float64

	started    bool
	last, read rack.Instant
	// coulombs is the integral of the current over sensed, since read.
	coulombs float64
	sensed   time.Duration
	// connected is set if current could have flowed since read.
	connected bool

	scratch []rack.Voltage
	survey  survey
	amps    float64
	// emptyingVolts and fillingVolts are a cell's mean voltage from here to either end.
	emptyingVolts, fillingVolts float64
	sinceCalibration            rack.Maybe[time.Duration]
}

// NewRack returns an estimator that goes on from a saved state, or starts from
// nothing if saved is nil. The profile has the capacity of the rack's cells.
// It fails only if the saved state cannot be used.
func NewRack(s Settings, p *cell.Profile, t rack.Topology, saved *Saved, wall time.Time) (*Rack, error) {
	r := &Rack{
		ensemble: newEnsemble(s, p, rack.Maybe[rack.Share]{}), oneC: p.Coulombs() / hour,
		cells: t.Cells(), scratch: make([]rack.Voltage, 0, t.Cells()),
	}
	if saved != nil {
		if err := r.restore(saved, wall); err != nil {
			return nil, err
		}
	}
	r.survey = noSurvey()
	r.updateMeanVolts()
	return r, nil
}

// Step counts the current, and once a second weighs the cells' voltages.
func (r *Rack) Step(now rack.Instant, in *rack.Readings) {
	if !r.started {
		r.started, r.last, r.read = true, now, now
	}
	step := now.Sub(r.last)
	if step > stalled {
		r.ensemble.gap(now.Sub(r.read).Seconds(), 0)
		r.sinceCalibration.Value += now.Sub(r.read)
		r.read, r.coulombs, r.sensed, step = now, 0, 0, 0
	}
	r.last, r.amps = now, math.NaN()
	if in.Current.Live(now, in.Expiry.Current) {
		r.amps = rack.In(in.Current.Value, rack.Ampere)
		r.coulombs += r.amps * step.Seconds()
		r.sensed += step
	}
	if !r.isolated(now, in) {
		r.connected = true
	}
	if now.Sub(r.read) >= period {
		r.sampleCells(now, in)
	}
}

// isolated reports whether no current can be flowing, so that the sensor shows its offset.
func (r *Rack) isolated(now rack.Instant, in *rack.Readings) bool {
	c := in.Contacts.Value
	circuitClosed := c.Minus && (c.Plus || c.Precharge)
	beyondAnyOffset := math.Abs(r.amps) > mostOffset*r.ensemble.filters[matched].offsetSigma*r.oneC
	return in.Contacts.Live(now, in.Expiry.Contacts) && !circuitClosed && !beyondAnyOffset
}

// sampleCells steps the filter with the cells' voltages and the charge counted since they were last read.
func (r *Rack) sampleCells(now rack.Instant, in *rack.Readings) {
	elapsed := now.Sub(r.read)
	r.survey = surveyCells(now, in, r.scratch)
	x := sample{
		seconds: elapsed.Seconds(), meanAmps: math.NaN(), amps: r.amps,
		volts: r.survey.median, celsius: meanCelsius(now, in), isolated: !r.connected,
	}
	if r.sensed > 0 {
		x.meanAmps = r.coulombs / r.sensed.Seconds()
	}
	r.ensemble.step(x)
	r.read, r.coulombs, r.sensed, r.connected = now, 0, 0, false

	r.sinceCalibration.Value += elapsed
	if r.margins.watch(r.ensemble, &r.survey, elapsed) {
		r.sinceCalibration = rack.Some(time.Duration(0))
	}
	r.updateMeanVolts()
}

func (r *Rack) updateMeanVolts() {
	soc, _ := r.ensemble.charge()
	empty, full := r.margins.span()
	r.emptyingVolts = r.ensemble.filters[matched].model.MeanVolts(empty, soc, -1)
	r.fillingVolts = r.ensemble.filters[matched].model.MeanVolts(soc, full, 1)
}

// Estimate returns the rack's charge as of the last second, and the power that
// the current limits allow. A charge too uncertain to be of use is unknown.
func (r *Rack) Estimate(limits rack.Limits) rack.Estimate {
	var e rack.Estimate
	f, cells := r.ensemble.likeliest(), float64(r.cells)
	if r.sinceCalibration.Valid {
		e.SinceCalibration = r.sinceCalibration
	}
	if f.offsetVariance < square(r.ensemble.filters[matched].offsetSigma)/2 {
		e.Offset = rack.Some(rack.Of(f.offset*r.oneC, rack.Ampere))
	}
	if !math.IsNaN(r.survey.mean) {
		power := func(amps float64) rack.Maybe[rack.Power] {
			volts := r.survey.mean + f.model.Ohms*(amps-f.amps)
			return rack.Some(rack.Of(cells*max(volts, 0)*math.Abs(amps), rack.Watt))
		}
		e.ChargePower = power(rack.In(limits.Charge.Current, rack.Ampere))
		e.DischargePower = power(-rack.In(limits.Discharge.Current, rack.Ampere))
	}
	soc, sigma := r.ensemble.charge()
	empty, full := r.margins.span()
	soc, sigma = min(max(soc, empty), full), math.Hypot(sigma, r.margins.sigma())/(full-empty)
	if sigma > mostSigma {
		return e
	}
	e.SOC, e.Sigma = rack.Some(rack.Of((soc-empty)/(full-empty), rack.Whole)), rack.Some(rack.Of(sigma, rack.Whole))
	ampereHours := cells * r.oneC / (1 + r.ensemble.gain())
	e.Stored = rack.Some(rack.Of((soc-empty)*ampereHours*r.emptyingVolts, rack.WattHour))
	e.Room = rack.Some(rack.Of((full-soc)*ampereHours*r.fillingVolts, rack.WattHour))
	return e
}

// assessedSigma is the error of a capacity that an assessment gives.
const assessedSigma = 0.02

// SetCondition takes each cell's charge offset and capacity from an assessment, which may be nil.
func (r *Rack) SetCondition(c *rack.Condition) {
	if c == nil {
		return
	}
	capacity := r.oneC / (1 + r.ensemble.gain())
	known := make([]rack.Charge, 0, len(c.Cells))
	for i := range c.Cells {
		if x := c.Cells[i].Capacity; x.Valid && x.Value > 0 {
			known = append(known, x.Value)
		}
	}
	if 2*len(known) > r.cells {
		capacity = rack.In(median(known), rack.AmpereHour)
		// The same assessment comes again and again, and must count once.
		if share := capacity / r.oneC; math.Abs(share-r.learntCapacity) > assessedSigma/2 {
			r.learntCapacity = share
			r.ensemble.learnCapacity(share, assessedSigma)
		}
	}
	r.margins.assess(c.Cells, capacity)
}
