package scenario

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// gaps counts the times between readings of each of several things, to a tenth of a millisecond.
type gaps struct {
	last []rack.Instant
	// short counts the gaps up to a second, and long the others.
	short []uint64
	long  map[int]uint64
	total uint64
}

const gapUnit = 100 * time.Microsecond

func newGaps(things int) gaps {
	return gaps{last: make([]rack.Instant, things), short: make([]uint64, time.Second/gapUnit), long: map[int]uint64{}}
}

func (g *gaps) forget() { clear(g.last) }

func (g *gaps) add(thing int, now rack.Instant) {
	if last := g.last[thing]; last != 0 {
		if n := int((now.Sub(last) + gapUnit/2) / gapUnit); n < len(g.short) {
			g.short[n]++
		} else {
			g.long[n]++
		}
		g.total++
	}
	g.last[thing] = now
}

func (g *gaps) summary() Spread {
	return Spread{g.quantile(0.5), g.quantile(0.999), g.quantile(1)}
}

func (g *gaps) quantile(share float64) *float64 {
	left := int64(math.Ceil(share * float64(g.total)))
	reached := func(count uint64) bool {
		left -= int64(count)
		return count > 0 && left <= 0
	}
	n := slices.IndexFunc(g.short, reached)
	for _, long := range slices.Sorted(maps.Keys(g.long)) {
		if n < 0 && reached(g.long[long]) {
			n = long
		}
	}
	if n < 0 {
		return nil
	}
	milliseconds := float64(n) / float64(time.Millisecond/gapUnit)
	return &milliseconds
}
