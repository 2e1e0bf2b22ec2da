package health

import (
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// period is the time between samples of a live rack.
	period = time.Second
	// A Step that comes later than stalled after the last leaves a gap.
	stalled = time.Minute
)

// Config describes a live rack.
type Config struct {
	// Profile has the rated capacity of the rack's cells.
	Profile  *cell.Profile
	Topology rack.Topology
	// Bleed is the mean current of a cell while Readings.Bleeding is set for it.
	Bleed rack.Current
}

// Rack assesses a live rack.
type Rack struct {
	assessor *Assessor
	sample   Sample
	restored bool

	started    bool
	last, read rack.Instant
	// coulombs is the integral of the current over sensed, since read.
	coulombs float64
	sensed   time.Duration
}

// New returns a Rack that goes on from a saved state, or starts from nothing
// if saved is nil. It fails only if the saved state cannot be used.
func New(s Settings, c Config, saved *Saved, wall time.Time) (*Rack, error) {
	p := PackOf(c.Topology)
	p.Profile, p.Bleed, p.Start = c.Profile, c.Bleed, wall
	r := &Rack{
		assessor: NewAssessor(s, p), restored: saved != nil,
		sample: Sample{Volts: make([]float64, len(p.Cells)), Celsius: make([]float64, len(p.Sensors))},
	}
	if saved != nil {
		if err := r.assessor.restore(saved, wall); err != nil {
			return nil, err
		}
	}
	return r, nil
}

// Reconfigure takes new thresholds, which must be valid, and keeps all that was learnt.
func (r *Rack) Reconfigure(s Settings) { r.assessor.settings = s }

// PackOf returns the places of a rack's cells and sensors.
func PackOf(t rack.Topology) Pack {
	p := Pack{Cells: make([]rack.Place, t.Cells()), Sensors: make([]rack.Place, t.Sensors())}
	for i := range p.Sensors {
		// A sensor that is no cell's nearest is taken to lie at its monitor's top cell.
		p.Sensors[i] = t.AtSensor(rack.Sensor(i + 1))
		first, count := t.CellsOf(p.Sensors[i].Device)
		p.Sensors[i].Cell = first + rack.Cell(count-1)
	}
	if t.DeviceSensors > 0 {
		p.Near = make([]int, t.Cells())
	}
	for c := rack.Cell(t.Cells()); c >= 1; c-- {
		p.Cells[c-1] = t.AtCell(c)
		if s := t.SensorNear(c); s != 0 {
			p.Near[c-1], p.Sensors[s-1].Cell = int(s-1), c
		}
	}
	return p
}

// Step counts the current, and once a second samples the cells. Call it at least that often.
func (r *Rack) Step(now rack.Instant, in *rack.Readings) {
	if !r.started {
		r.started, r.last, r.read = true, now, now
	}
	step, x := now.Sub(r.last), &r.sample
	r.last, x.Amps = now, math.NaN()
	if in.Current.Live(now, in.Expiry.Current) {
		x.Amps = rack.In(in.Current.Value, rack.Ampere)
		if step < stalled {
			r.coulombs, r.sensed = r.coulombs+x.Amps*step.Seconds(), r.sensed+step
		}
	}
	elapsed := now.Sub(r.read)
	if elapsed < period {
		return
	}
	x.Seconds, x.MeanAmps, x.Bleeding = elapsed.Seconds(), math.NaN(), in.Bleeding
	if 2*r.sensed >= elapsed {
		x.MeanAmps = r.coulombs / r.sensed.Seconds()
	}
	live(x.Volts, in.Cells, rack.Volt, now, in.Expiry.Cell)
	DropImpossible(x.Volts)
	live(x.Celsius, in.Sensors, rack.Degree, now, in.Expiry.Sensor)
	r.assessor.Add(x)
	r.read, r.coulombs, r.sensed = now, 0, 0
}

func live[Q rack.Quantity](values []float64, readings []rack.Reading[Q], unit Q, now rack.Instant, expiry time.Duration) {
	for i := range values {
		values[i] = math.NaN()
		if readings[i].Live(now, expiry) {
			values[i] = rack.In(readings[i].Value, unit)
		}
	}
}

// Condition returns the latest assessment, or nil before the first. It is never
// changed, and is the same pointer for the 30 s until the next.
func (r *Rack) Condition() *rack.Condition {
	if r.assessor.assessed == 0 && !r.restored {
		return nil
	}
	return r.assessor.Condition()
}
