package protect

import (
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// riseRates measures how fast each sensor's temperature rises, once in each window.
type riseRates struct {
	due  rack.Instant
	last []rack.Reading[rack.Temperature]
	// rates are per minute.
	rates   []rack.Reading[rack.Temperature]
	summary summary[rack.Temperature]
}

func newRiseRates(sensors int) riseRates {
	return riseRates{
		last:  make([]rack.Reading[rack.Temperature], sensors),
		rates: make([]rack.Reading[rack.Temperature], sensors),
	}
}

func (r *riseRates) update(now, oldest rack.Instant, window time.Duration, sensors []rack.Reading[rack.Temperature]) {
	if now < r.due {
		return
	}
	r.due = now.Add(window - jitter)
	for i, reading := range sensors {
		last, rate := &r.last[i], &r.rates[i]
		switch elapsed := reading.At.Sub(last.At); {
		case reading.Status != rack.Good || reading.At < oldest:
			last.Status, rate.Status = rack.Unread, rack.Unread
		case last.Status != rack.Good:
			*last = reading
		case elapsed >= window/2: // over less, noise would pass for a rise
			perMinute := float64(reading.Value-last.Value) / elapsed.Minutes()
			*last, *rate = reading, rack.Measured(rack.Temperature(perMinute), now)
		}
	}
	r.summary = summarize(r.rates, math.MinInt64)
}
