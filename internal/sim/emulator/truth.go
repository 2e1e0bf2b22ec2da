package emulator

import (
	"math"

	"github.com/rackbms/rackbms/internal/rack"
)

const maxCells, keptSamples = 18, 8

// samples remembers the true values behind the last few conversions.
type samples[T any] struct {
	count uint
	ring  [keptSamples]struct {
		at    rack.Instant
		value T
	}
}

func (s *samples[T]) add(at rack.Instant) *T {
	sample := &s.ring[s.count%keptSamples]
	s.count++
	sample.at = at
	return &sample.value
}

// takenSince returns the sample that lies so many before the newest, if it was taken at or after a moment.
func (s *samples[T]) takenSince(back uint, t rack.Instant) *T {
	sample := &s.ring[(s.count-1-back)%keptSamples]
	if back >= min(s.count, keptSamples) || sample.at < t {
		return nil
	}
	return &sample.value
}

// Voltages returns the true voltage of each cell. The slice is the rack's own.
func (r *Rack) Voltages() []rack.Voltage { return r.pack.Voltages() }

// TrueVoltage returns the sum of the cells' true voltages.
func (r *Rack) TrueVoltage() (sum rack.Voltage) {
	for _, v := range r.Voltages() {
		sum += v
	}
	return sum
}

// Temperatures returns the true temperature of each sensor. The slice is the rack's own.
func (r *Rack) Temperatures() []rack.Temperature { return r.pack.Temperatures() }

// CellError returns how far the fresh, good readings of one monitor's cells,
// all from one conversion, are from the truth when they were sampled. It
// reports false if the monitor sampled nothing at or after their time.
func (r *Rack) CellError(d rack.Device, at rack.Instant, cells []rack.Reading[rack.Voltage]) (rack.Voltage, bool) {
	if int(d) > len(r.boards) {
		return 0, false
	}
	sampled := &r.boards[d-1].sampled
	least := rack.Voltage(math.MaxInt32)
	for back := uint(0); ; back++ {
		truth := sampled.takenSince(back, at)
		if back == keptSamples {
			return 0, true // a reply that was held back for so long may be of a sample that is no longer kept
		}
		if truth == nil {
			return least, back > 0
		}
		least = min(least, worstError(cells, at, truth[:]))
	}
}

// worstError is not inlined, so that its loop has the registers to itself.
//
//go:noinline
func worstError(cells []rack.Reading[rack.Voltage], at rack.Instant, truth []rack.Voltage) rack.Voltage {
	var above, below rack.Voltage
	truth = truth[:len(cells)]
	for i, c := range cells {
		if c.At == at && c.Status == rack.Good {
			off := c.Value - truth[i]
			above, below = max(above, off), min(below, off)
		}
	}
	return max(above, -below)
}

// SensorError is CellError for one good reading of a thermistor.
func (r *Rack) SensorError(s rack.Sensor, reading rack.Reading[rack.Temperature]) (rack.Temperature, bool) {
	if int(s) > len(r.probes) {
		return 0, false
	}
	sampled := &r.probe(s).sampled
	least := rack.Temperature(math.MaxInt32)
	for back := uint(0); ; back++ {
		truth := sampled.takenSince(back, reading.At)
		if truth == nil {
			return least, back > 0
		}
		least = min(least, max(reading.Value-*truth, *truth-reading.Value))
	}
}

func (r *Rack) probe(s rack.Sensor) *probe { return r.probes[s-1] }
