package estimate

import (
	"cmp"
	"math"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/order"
)

// survey sums up the live cells, in volts. With fewer than half of them live, all is NaN.
type survey struct{ low, median, mean, high float64 }

func noSurvey() survey { return survey{math.NaN(), math.NaN(), math.NaN(), math.NaN()} }

func surveyCells(now rack.Instant, in *rack.Readings, scratch []rack.Voltage) survey {
	live := scratch[:0]
	var low, high, sum rack.Voltage = math.MaxInt64, math.MinInt64, 0
	for i := range in.Cells {
		if c := &in.Cells[i]; c.Live(now, in.Expiry.Cell) {
			live = append(live, c.Value)
			low, high, sum = min(low, c.Value), max(high, c.Value), sum+c.Value
		}
	}
	if len(live) == 0 || 2*len(live) < len(in.Cells) {
		return noSurvey()
	}
	return survey{
		low: rack.In(low, rack.Volt), median: rack.In(median(live), rack.Volt),
		mean: rack.In(sum, rack.Volt) / float64(len(live)), high: rack.In(high, rack.Volt),
	}
}

// meanCelsius returns the mean of the live sensors, or NaN.
func meanCelsius(now rack.Instant, in *rack.Readings) float64 {
	var sum, count int64
	for i := range in.Sensors {
		if s := &in.Sensors[i]; s.Live(now, in.Expiry.Sensor) {
			sum, count = sum+int64(s.Value), count+1
		}
	}
	return float64(sum) / float64(count) / float64(rack.Degree)
}

// median reorders values and returns the middle one, in linear time.
func median[T cmp.Ordered](values []T) T { return order.Select(values, len(values)/2) }
