package history

import (
	"fmt"
	"testing"
	"time"
)

// recordRacks writes a sample a second of three racks, and seals nothing.
func (r *rig) recordRacks(seconds int) {
	r.period = time.Second
	for range seconds {
		s := r.next()
		for n := range 3 {
			r.Recorder(fmt.Sprint("rack", n+1)).Record(s)
		}
	}
	r.must(r.write(true))
}

func TestTheWriterRestsBetweenRacksUnlessItIsBehind(t *testing.T) {
	for _, c := range []struct {
		name           string
		seconds, spans int
		longestRest    time.Duration
	}{{"one minute has ended", 61, 3, restsInAll / 3}, {"two have", 121, 6, 0}} {
		r := newRig(t, 2, 1)
		r.wall = epoch
		r.recordRacks(c.seconds)
		r.must(r.maintain())
		if n := r.number("SELECT count(*) FROM blocks WHERE tier = 0 AND state = 1"); n != 1 {
			t.Errorf("%s: one step has sealed %d spans", c.name, n)
		}
		if q := &r.toSeal; q.longestRest != c.longestRest || q.rest() > c.longestRest {
			t.Errorf("%s: the writer rests for %v, and may for %v", c.name, q.rest(), q.longestRest)
		}
		r.settle()
		if n := r.number("SELECT count(*) FROM blocks WHERE tier = 0 AND state = 1"); n != int64(c.spans) || r.toSeal.rest() > 0 {
			t.Errorf("%s: %d spans are sealed in the end, and the writer rests for %v", c.name, n, r.toSeal.rest())
		}
	}
}
