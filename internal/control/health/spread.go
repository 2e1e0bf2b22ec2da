package health

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/order"
)

// quota is how many of some cells can stand apart: a tenth, or a few of a small
// pack. What more than that share is the pack's own spread.
func quota(cells int) int { return max(cells/10, min(cells/5, 3), 1) }

// packSpread is how widely a figure scatters over a pack. Each side has its own
// standard deviation, taken from the farthest cell that is within the quota, so
// a pack that is skewed or split into groups counts as wide.
type packSpread struct {
	median, below, above float64
	// top is the value of that cell on the upper side.
	top float64
}

func (s *sorter) packSpread(n int, value func(int) float64) packSpread {
	median := s.median(n, value)
	n = len(s.values)
	if n < FewestCells {
		return packSpread{median, math.Inf(1), math.Inf(1), median}
	}
	edge := quota(n)
	// sigmas is where that cell lies in a normal distribution. In a very small pack it is too near the middle to tell.
	sigmas := max(math.Sqrt2*math.Erfinv(1-2*(float64(edge)+0.625)/(float64(n)+0.25)), 0.8)
	bottom, top := order.Select(s.values, edge), order.Select(s.values, n-1-edge)
	return packSpread{median, (median - bottom) / sigmas, (top - median) / sigmas, top}
}

// tail returns the standard deviation of a figure around zero, given its sizes, by the largest that is within the quota.
func (s *sorter) tail(n int, size func(int) float64) float64 {
	const sigmas = 1.645 // a tenth of a normal distribution lies further out
	s.collect(n, size)
	if len(s.values) < FewestCells {
		return math.NaN()
	}
	edge := len(s.values) - 1 - quota(len(s.values))
	return order.Select(s.values, edge) / sigmas
}

// isApart reports whether a value lies more than some standard deviations from the pack.
func (p packSpread) isApart(value, sigmas float64) bool {
	return value-p.median > sigmas*p.above || p.median-value > sigmas*p.below
}

// lazily returns a function that computes a value when it is first needed, which in a healthy pack is never.
func lazily[T any](compute func() T) func() T {
	var value T
	computed := false
	return func() T {
		if !computed {
			value, computed = compute(), true
		}
		return value
	}
}

// mostRuns bounds a list of cells in a sentence.
const mostRuns = 12

// cellRuns spells a set of cells as "cells 1 to 41, 50 and 82".
func cellRuns(cells []rack.Cell) string {
	cells = slices.Compact(slices.Sorted(slices.Values(cells)))
	if len(cells) == 1 {
		return fmt.Sprint("cell ", cells[0])
	}
	var runs []string
	from := 0
	for to := 1; from < len(cells) && len(runs) < mostRuns; to++ {
		if to < len(cells) && cells[to] == cells[to-1]+1 {
			continue
		}
		if to-from > 2 {
			runs = append(runs, fmt.Sprint(cells[from], " to ", cells[to-1]))
		} else {
			for _, c := range cells[from:to] {
				runs = append(runs, fmt.Sprint(c))
			}
		}
		from = to
	}
	if from < len(cells) {
		runs = append(runs, fmt.Sprint(len(cells)-from, " more"))
	}
	last := len(runs) - 1
	if last == 0 {
		return "cells " + runs[0]
	}
	return "cells " + strings.Join(runs[:last], ", ") + " and " + runs[last]
}
