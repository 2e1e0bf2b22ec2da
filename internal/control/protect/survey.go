package protect

import (
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// span sums up the live readings of one kind. Places count from 1, and are 0 for none.
type span[Q rack.Quantity] struct {
	low, high     Q
	lowAt, highAt int
	sum           int64
	live          int
	// The first that is not live, and the first of those that no fault explains.
	firstUnknown, firstUnexplained int
	// oldest is the earliest sample that counts as live.
	oldest rack.Instant
}

func spanOf[Q rack.Quantity](readings []rack.Reading[Q], oldest rack.Instant) span[Q] {
	s := span[Q]{oldest: oldest}
	lowest, highest, sum, live := int64(math.MaxInt64), int64(math.MinInt64), int64(0), len(readings)
	for i := range readings {
		r := &readings[i]
		if r.Status != rack.Good || r.At < oldest {
			s.noteUnknown(i+1, r.Status)
			live--
			continue
		}
		value := int64(r.Value)
		sum += value
		if value < lowest {
			lowest, s.lowAt = value, i+1
		}
		if value > highest {
			highest, s.highAt = value, i+1
		}
	}
	if live > 0 {
		s.low, s.high, s.sum, s.live = Q(lowest), Q(highest), sum, live
	}
	return s
}

func (s *span[Q]) noteUnknown(place int, status rack.Status) {
	if s.firstUnknown == 0 {
		s.firstUnknown = place
	}
	if s.firstUnexplained == 0 && status != rack.Faulty {
		s.firstUnexplained = place
	}
}

func (s *span[Q]) complete() bool { return s.live > 0 && s.firstUnknown == 0 }

func (s *span[Q]) mean() Q { return Q(s.sum / int64(max(s.live, 1))) }

// outlier returns the extreme that lies farther from the mean.
func (s *span[Q]) outlier() int {
	if s.high-s.mean() > s.mean()-s.low {
		return s.highAt
	}
	return s.lowAt
}

// survey is what one step knows.
type survey struct {
	cells     span[rack.Voltage]
	sensors   span[rack.Temperature]
	current   live[rack.Current]
	pack, bus live[rack.Voltage]
	contacts  live[rack.Contacts]
}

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

func (p *Protector) survey(r *rack.Readings) {
	h, e := p.hardware, r.Expiry
	p.seen = survey{
		cells:    spanOf(r.Cells, max(p.now.Add(-e.Cell), p.wokeAt)),
		sensors:  spanOf(r.Sensors, max(p.now.Add(-e.Sensor), p.wokeAt)),
		current:  liveOf(r.Current, h.Current, p.now, e.Current),
		pack:     liveOf(r.Pack, h.Pack, p.now, e.Current),
		bus:      liveOf(r.Bus, h.Bus, p.now, e.Current),
		contacts: liveOf(r.Contacts, h.Contactors, p.now, e.Contacts),
	}
	p.warming.update(p.now, p.settings.Alarms.RiseWindow, r.Sensors, p.seen.sensors.oldest)
}

// warming measures each sensor's rise, once in each window.
type warming struct {
	due  rack.Instant
	last []rack.Reading[rack.Temperature]
	// rates are per minute.
	rates []rack.Reading[rack.Temperature]
	span  span[rack.Temperature]
}

func (w *warming) update(now rack.Instant, window time.Duration, sensors []rack.Reading[rack.Temperature], oldest rack.Instant) {
	if now < w.due {
		return
	}
	w.due = now.Add(window - jitter)
	for i, r := range sensors {
		last, rate := &w.last[i], &w.rates[i]
		switch elapsed := r.At.Sub(last.At); {
		case r.Status != rack.Good || r.At < oldest:
			last.Status, rate.Status = rack.Unread, rack.Unread
		case last.Status != rack.Good:
			*last = r
		case elapsed >= window/2: // over less, noise would pass for a rise
			*last, *rate = r, rack.Measured(rack.Temperature(float64(r.Value-last.Value)/elapsed.Minutes()), now)
		}
	}
	w.span = spanOf(w.rates, math.MinInt64)
}
