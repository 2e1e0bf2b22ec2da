package protect

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// summary sums up the live readings of one kind. Places count from 1, and are 0 for none.
type summary[Q rack.Quantity] struct {
	low, high     Q
	lowAt, highAt int
	sum           int64
	live          int
	// The first that is not live, and the first of those that no fault explains.
	firstUnknown, firstUnexplained int
	// oldest is the earliest sample that counts as live.
	oldest rack.Instant
}

func summarize[Q rack.Quantity](readings []rack.Reading[Q], oldest rack.Instant) summary[Q] {
	s := summary[Q]{oldest: oldest}
	for next := 0; next < len(readings); next++ {
		if r := &readings[next]; !s.isLive(r) {
			s.noteUnknown(next+1, r.Status)
			continue
		}
		s.note(next+1, readings[next].Value)
		ordinary, sum := sumWithin(readings[next+1:], oldest, s.low, s.high)
		s.live, s.sum = s.live+ordinary, s.sum+sum
		next += ordinary
	}
	return s
}

// sumWithin adds up readings until one is not live or lies outside a range. Nearly all of a rack's pass through here,
// so it is not inlined, and its loop has the registers to itself.
//
//go:noinline
func sumWithin[Q rack.Quantity](readings []rack.Reading[Q], oldest rack.Instant, low, high Q) (count int, sum int64) {
	width := uint64(int64(high) - int64(low))
	for _, r := range readings {
		above := int64(r.Value) - int64(low)
		if uint64(above) > width || r.At < oldest || r.Status != rack.Good {
			break
		}
		count, sum = count+1, sum+above
	}
	return count, sum + int64(count)*int64(low)
}

func (s *summary[Q]) note(place int, value Q) {
	if s.live == 0 || value < s.low {
		s.low, s.lowAt = value, place
	}
	if s.live == 0 || value > s.high {
		s.high, s.highAt = value, place
	}
	s.live++
	s.sum += int64(value)
}

func (s *summary[Q]) noteUnknown(place int, status rack.Status) {
	if status == rack.Masked {
		return
	}
	if s.firstUnknown == 0 {
		s.firstUnknown = place
	}
	if s.firstUnexplained == 0 && status != rack.Faulty {
		s.firstUnexplained = place
	}
}

func (s *summary[Q]) isLive(r *rack.Reading[Q]) bool {
	return r.Status == rack.Good && r.At >= s.oldest
}

func (s *summary[Q]) complete() bool { return s.live > 0 && s.firstUnknown == 0 }

func (s *summary[Q]) mean() Q { return Q(s.sum / int64(max(s.live, 1))) }

// outlier returns the extreme that lies farther from the mean.
func (s *summary[Q]) outlier() int {
	if s.high-s.mean() > s.mean()-s.low {
		return s.highAt
	}
	return s.lowAt
}

// measurements is what one step knows.
type measurements struct {
	cells     summary[rack.Voltage]
	sensors   summary[rack.Temperature]
	current   live[rack.Current]
	pack, bus live[rack.Voltage]
	contacts  live[rack.Contacts]
	// unmeasurable is set if the sensor says that the current is beyond its range, and coarse as in rack.Readings.
	unmeasurable, coarse bool
}

// packVoltage returns the rack's voltage as measured, or else as the sum of its cells.
func (m *measurements) packVoltage() rack.Voltage {
	if m.pack.known {
		return m.pack.value
	}
	return rack.Voltage(m.cells.sum)
}

// busGap returns the rack's voltage less the bus's.
func (m *measurements) busGap() (gap rack.Voltage, known bool) {
	return m.packVoltage() - m.bus.value, m.bus.known && (m.pack.known || m.cells.complete())
}

func (m *measurements) busLive() bool { return m.bus.value > rack.Part(m.packVoltage(), deadBus) }

// live is a reading that has been checked for age.
type live[T any] struct {
	value T
	at    rack.Instant
	known bool
}

func liveOf[T any](r rack.Reading[T], fitted bool, now rack.Instant, expiry time.Duration) live[T] {
	if !fitted || !r.Live(now, expiry) {
		return live[T]{}
	}
	return live[T]{r.Value, r.At, true}
}

// since reports whether the value is known, and was sampled no earlier than a moment.
func (l live[T]) since(t rack.Instant) bool { return l.known && l.at >= t }

func (p *Protector) measure(r *rack.Readings) {
	h, e := p.hardware, r.Expiry
	p.measured = measurements{
		cells:    summarize(r.Cells, max(p.now.Add(-e.Cell), p.wokeAt)),
		sensors:  summarize(r.Sensors, max(p.now.Add(-e.Sensor), p.wokeAt)),
		current:  liveOf(r.Current, h.Current, p.now, e.Current),
		pack:     liveOf(r.Pack, h.Pack, p.now, e.Current),
		bus:      liveOf(r.Bus, h.Bus, p.now, e.Current),
		contacts: liveOf(r.Contacts, h.Contactors, p.now, e.Contacts),

		unmeasurable: r.Faults.Has(rack.Overcurrent, rack.Place{}), coarse: r.CurrentCoarse,
	}
	p.rise.update(p.now, p.measured.sensors.oldest, p.settings.Alarms.RiseWindow, r.Sensors)
}
