package report

import (
	"math"
	"strconv"
)

// axis maps values to a stretch of the drawing.
type axis struct {
	low, high float64
	// from and to are where low and high are drawn.
	from, to float64
	// whole is set while every value has been an integer, so that ticks are too.
	whole bool
}

func newAxis(from, to float64) axis {
	return axis{low: math.Inf(1), high: math.Inf(-1), from: from, to: to, whole: true}
}

func finite(x float64) bool { return math.Abs(x) < 1e300 }

func (a *axis) include(x float64) {
	if finite(x) {
		a.low, a.high = min(a.low, x), max(a.high, x)
		a.whole = a.whole && x == math.Trunc(x)
	}
}

// pad widens the axis by a share of its span, but not across zero.
func (a *axis) pad(share float64) {
	if a.low > a.high {
		a.low, a.high = 0, 1
	}
	margin := (a.high - a.low) * share
	if a.high-a.low <= 1e-9*math.Abs(a.high) {
		margin = max(math.Abs(a.high)*0.01, 1)
	}
	if a.low != 0 {
		a.low -= margin
	}
	a.high += margin
}

func (a *axis) place(x float64) float64 {
	return math.Round((a.from+(x-a.low)/(a.high-a.low)*(a.to-a.from))*10) / 10
}

// tick is a labelled place on an axis.
type tick struct {
	At    float64
	Label string
}

// ticks returns at most about n round values.
func (a *axis) ticks(n float64) (list []tick) {
	rough := (a.high - a.low) / n
	power := math.Floor(math.Log10(rough))
	step := math.Pow(10, power)
	for _, factor := range []float64{1, 2, 5, 10} {
		if step*factor >= rough {
			step *= factor
			break
		}
	}
	if a.whole {
		step = max(step, 1)
	}
	decimals := int(max(0, math.Ceil(-math.Log10(step)-1e-9)))
	for k := math.Ceil(a.low / step); k*step <= a.high+step*1e-9 && len(list) <= int(n); k++ {
		x := k * step
		if x == 0 {
			x = 0 // not -0
		}
		list = append(list, tick{a.place(x), strconv.FormatFloat(x, 'f', decimals, 64)})
	}
	return list
}
