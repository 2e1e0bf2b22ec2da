package emulator

import (
	"math"

	"github.com/rackbms/rackbms/internal/rack"
)

const maxCells = 18

// samples remembers the true values behind the last few conversions.
type samples[T any] struct {
	at     [8]rack.Instant
	values [8]T
	count  int
}

func (s *samples[T]) add(at rack.Instant) *T {
	i := s.count % len(s.at)
	s.count++
	s.at[i] = at
	return &s.values[i]
}

// closest returns the least distance of any sample taken at or after a moment.
// It reports false if there is none.
func closest[T any, Q rack.Quantity](s *samples[T], since rack.Instant, distance func(*T) Q) (Q, bool) {
	least, found := Q(math.MaxInt32), false
	for n := s.count - 1; n >= max(0, s.count-len(s.at)); n-- {
		if i := n % len(s.at); s.at[i] >= since {
			least, found = min(least, distance(&s.values[i])), true
		}
	}
	return least, found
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
	return closest(&r.boards[d-1].sampled, at, func(truth *[maxCells]rack.Voltage) (worst rack.Voltage) {
		for i := range cells {
			if c := &cells[i]; c.Status == rack.Good && c.At == at {
				worst = max(worst, c.Value-truth[i], truth[i]-c.Value)
			}
		}
		return worst
	})
}

// SensorError is CellError for one good reading of a thermistor.
func (r *Rack) SensorError(s rack.Sensor, reading rack.Reading[rack.Temperature]) (rack.Temperature, bool) {
	if int(s) > r.config.Topology.Sensors() {
		return 0, false
	}
	return closest(&r.probe(s).sampled, reading.At, func(truth *rack.Temperature) rack.Temperature {
		return max(reading.Value-*truth, *truth-reading.Value)
	})
}

func (r *Rack) probe(s rack.Sensor) *probe {
	b := r.boards[r.config.Topology.AtSensor(s).Device-1]
	n := 0
	for b.probes[n].sensor != s {
		n++
	}
	return &b.probes[n]
}
