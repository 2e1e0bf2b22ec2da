package view

import (
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// when returns the value if it is known, and otherwise nil, which prints as null.
func when[T any](isKnown bool, value T) *T {
	if !isKnown {
		return nil
	}
	return &value
}

// known returns a quantity in a unit. An integer divided by a power of ten
// prints with exactly its own digits, so nothing needs rounding.
func known[Q rack.Quantity](m rack.Maybe[Q], unit Q) *float64 {
	return when(m.Valid, rack.In(m.Value, unit))
}

// rounded returns a computed figure to six decimals, or nil if JSON cannot hold it.
func rounded(x float64) *float64 {
	x = math.Round(x*1e6) / 1e6
	if x == 0 {
		x = 0 // not -0
	}
	return when(!math.IsNaN(x) && !math.IsInf(x, 0), x)
}

// stamp returns a moment in UTC, to the millisecond, whatever the machine's zone.
func stamp(t time.Time) time.Time { return t.UTC().Truncate(time.Millisecond) }
