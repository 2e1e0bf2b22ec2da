package clock_test

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

func TestTimersFireByTimeAndThenByWhenTheyWereSet(t *testing.T) {
	type setting struct {
		timer int
		due   rack.Instant
	}
	for seed := range uint64(50) {
		random, loop := rand.New(rand.NewPCG(seed, 1)), clock.NewVirtual()
		var want, fired []setting
		timers := make([]*clock.Timer, 1+random.IntN(100))
		for i := range timers {
			timers[i] = loop.NewTimer(func() { fired = append(fired, setting{i, loop.Now()}) })
		}
		for range 500 {
			s := setting{random.IntN(len(timers)), rack.Instant(random.IntN(30))}
			want = slices.DeleteFunc(want, func(w setting) bool { return w.timer == s.timer })
			if random.IntN(4) == 0 {
				timers[s.timer].Stop()
				continue
			}
			timers[s.timer].Set(s.due)
			want = append(want, s)
		}
		slices.SortStableFunc(want, func(a, b setting) int { return cmp.Compare(a.due, b.due) })
		loop.RunUntil(30)
		if !slices.Equal(fired, want) {
			t.Fatalf("seed %d: fired %v, want %v", seed, fired, want)
		}
	}
}
