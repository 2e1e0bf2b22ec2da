package emulator

import (
	"math"
	"math/bits"

	"github.com/rackbms/rackbms/internal/rack"
)

const maxCells, keptSamples = 18, 8

// samples remembers the true values behind the last few conversions.
type samples[T any] struct {
	at     [keptSamples]rack.Instant
	values [keptSamples]T
	count  uint
}

func (s *samples[T]) add(at rack.Instant) *T {
	i := s.count % keptSamples
	s.count++
	s.at[i] = at
	return &s.values[i]
}

// since has a bit for each sample that was taken at or after a moment.
func (s *samples[T]) since(t rack.Instant) (found uint) {
	for i, at := range s.at[:min(s.count, keptSamples)] {
		if at >= t {
			found |= 1 << (i % keptSamples)
		}
	}
	return found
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
	least, candidates := rack.Voltage(math.MaxInt32), sampled.since(at)
	for rest := candidates; rest != 0; rest &= rest - 1 {
		least = min(least, worstError(cells, at, sampled.values[bits.TrailingZeros(rest)][:]))
	}
	return least, candidates != 0
}

func worstError(cells []rack.Reading[rack.Voltage], at rack.Instant, truth []rack.Voltage) rack.Voltage {
	var above, below rack.Voltage
	truth = truth[:len(cells)]
	for i := range cells {
		if c := &cells[i]; c.At == at && c.Status == rack.Good {
			above, below = max(above, c.Value-truth[i]), min(below, c.Value-truth[i])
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
	least, candidates := rack.Temperature(math.MaxInt32), sampled.since(reading.At)
	for rest := candidates; rest != 0; rest &= rest - 1 {
		off := reading.Value - sampled.values[bits.TrailingZeros(rest)]
		least = min(least, max(off, -off))
	}
	return least, candidates != 0
}

func (r *Rack) probe(s rack.Sensor) *probe { return r.probes[s-1] }
