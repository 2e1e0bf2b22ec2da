package health

import (
	"math"

	"github.com/rackbms/rackbms/internal/support/order"
)

// sorter takes medians without allocating.
type sorter struct{ values []float64 }

// median returns the median of value(0) to value(n-1), leaving NaNs out. It is NaN if all are.
func (s *sorter) median(n int, value func(int) float64) float64 {
	s.collect(n, value)
	return s.middle()
}

func (s *sorter) collect(n int, value func(int) float64) {
	s.values = s.values[:0]
	for i := range n {
		if x := value(i); !math.IsNaN(x) {
			s.values = append(s.values, x)
		}
	}
}

// medianOf is median for a list.
func (s *sorter) medianOf(values []float64) float64 {
	s.values = s.values[:0]
	for _, x := range values {
		if !math.IsNaN(x) {
			s.values = append(s.values, x)
		}
	}
	return s.middle()
}

func (s *sorter) middle() float64 {
	n := len(s.values)
	if n == 0 {
		return math.NaN()
	}
	order.Select(s.values, n/2)
	if n%2 == 1 {
		return s.values[n/2]
	}
	// slices.Max allows for NaNs, which makes it several times slower.
	lower := s.values[0]
	for _, x := range s.values[:n/2] {
		if x > lower {
			lower = x
		}
	}
	return (lower + s.values[n/2]) / 2
}

// perDeviation turns a median absolute deviation into a standard deviation.
const perDeviation = 1.4826

// spread returns the median, and a standard deviation that outliers do not move.
func (s *sorter) spread(n int, value func(int) float64) (median, sigma float64) {
	median = s.median(n, value)
	return median, perDeviation * s.median(n, func(i int) float64 { return math.Abs(value(i) - median) })
}

// figure is an estimate with its standard deviation.
type figure struct{ value, sigma float64 }

// exceeds reports whether the value is above zero by more than some standard deviations.
func (f figure) exceeds(sigmas float64) bool { return f.value > sigmas*f.sigma }

// widened allows for a profile whose slopes are a tenth off, which no amount of data averages out.
func (f figure) widened() figure { return figure{f.value, math.Hypot(f.sigma, 0.1*f.value)} }

func (f figure) negated() figure { return figure{-f.value, f.sigma} }

func square(x float64) float64 { return x * x }

func clamp(x, low, high float64) float64 {
	if x < low {
		return low
	}
	if x > high {
		return high
	}
	return x
}
