package chain_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/link/chain"
	"github.com/rackbms/rackbms/internal/rack"
)

const ms = time.Millisecond

var all = []int{1, 2, 3, 4, 5, 6}

func TestEveryMonitorKeepsItsNumberAsTheRingTurns(t *testing.T) {
	eachLayout(t, everyWiring, func(t *testing.T, l layout) {
		run(t, l, 3, 3, func(r *rig) {
			r.label()
			for range 30 {
				r.expect("in a healthy chain", 0, all...)
				r.must(r.Idle(r.loop.Now().Add(50 * ms)))
			}
			if faults := r.faults.All(); len(faults) > 0 {
				t.Errorf("it has the faults %v", faults)
			}
		})
	})
}

func TestACutRingIsReadFromBothSidesUntilItIsMended(t *testing.T) {
	eachLayout(t, []string{chain.Ring}, func(t *testing.T, l layout) {
		run(t, l, 3, 3, func(r *rig) {
			r.label()
			for above := rack.Device(1); above <= 6; above++ {
				r.hardware.SetCut(above, true)
				r.expect(fmt.Sprint("with a cut above ", above), 1200*ms, all...)
				if faults := r.faults.All(); len(faults) != 1 || faults[0].Place.Device != above {
					t.Errorf("a cut above %d gives %v", above, faults)
				}
				r.hardware.SetCut(above, false)
				r.expect("after mending", 1500*ms, all...)
				if faults := r.faults.All(); len(faults) > 0 {
					t.Errorf("mending above %d leaves %v", above, faults)
				}
			}
		})
	})
}

func TestAMonitorThatResetsIsAddressedAgainAlone(t *testing.T) {
	eachLayout(t, everyWiring, func(t *testing.T, l layout) {
		run(t, l, 3, 3, func(r *rig) {
			r.label()
			want := slices.Clone(all)
			for d := range rack.Device(6) {
				r.hardware.Chip(d + 1).Brownout(r.loop.Now())
				want[d] = 0
				r.expect(fmt.Sprint("after a reset of ", d+1), 450*ms, want...)
			}
		})
	})
}

// The stall comes at every phase of the polls and of the ring's turning, and during the surveys of a cut.
func TestAPortThatHesitatesResetsNothing(t *testing.T) {
	eachLayout(t, []string{chain.Ring, chain.North}, func(t *testing.T, l layout) {
		run(t, l, 3, 3, func(r *rig) {
			r.label()
			for i := range 120 {
				cut := i >= 60 && l.wiring == chain.Ring
				r.hardware.SetCut(2, cut)
				r.cable.stallFrom = r.loop.Now().Add(time.Duration(i%60) * 7 * ms)
				r.cable.stallUntil = r.cable.stallFrom.Add([]time.Duration{30 * ms, 100 * ms, 250 * ms}[i%3])
				r.poll(r.cable.stallUntil.Sub(r.loop.Now()))
				if !cut && len(r.faults.All()) > 0 {
					t.Errorf("stall %d gives %v", i, r.faults.All())
				}
				r.expect(fmt.Sprint("after stall ", i), 400*ms, all...)
			}
		})
	})
}

func TestAStallIsNotTakenForThePortsDelay(t *testing.T) {
	eachLayout(t, []string{chain.Ring}, func(t *testing.T, l layout) {
		bringUpAfter := func(stall time.Duration) (takes time.Duration) {
			run(t, l, 3, 3, func(r *rig) {
				r.cable.stallUntil = r.loop.Now().Add(stall)
				r.must(r.open())
				takes = r.loop.Now().Sub(r.cable.stallUntil)
			})
			return takes
		}
		usual := bringUpAfter(0)
		for stall := 50 * ms; stall < 400*ms; stall += 10 * ms {
			if takes := bringUpAfter(stall); takes > usual+100*ms {
				t.Errorf("after a stall of %v the bring-up takes %v, and usually %v", stall, takes, usual)
			}
		}
	})
}

func TestASlowPortIsMeasured(t *testing.T) {
	for _, latency := range []time.Duration{16 * ms, 45 * ms, 90 * ms} {
		run(t, ring, 3, 3, func(r *rig) {
			r.hardware.Line().SetLatency(latency)
			r.label()
			r.expect(fmt.Sprint("behind ", latency), 2*time.Second, all...)
		})
		run(t, ring, 3, 3, func(r *rig) {
			r.label()
			r.hardware.Line().SetLatency(latency)
			r.expect(fmt.Sprint("after slowing to ", latency), 2*time.Second, all...)
			if faults := r.faults.All(); len(faults) > 0 {
				t.Errorf("slowing to %v gives %v", latency, faults)
			}
		})
	}
}

func TestReopeningThePortResetsNothing(t *testing.T) {
	eachLayout(t, everyWiring, func(t *testing.T, l layout) {
		run(t, l, 3, 3, func(r *rig) {
			r.label()
			for _, cut := range []bool{false, false, l.wiring == chain.Ring} {
				r.hardware.SetCut(3, cut)
				r.poll(500 * ms)
				r.Close()
				closed := r.loop.Now()
				r.must(r.open())
				if took := r.loop.Now().Sub(closed); !r.Resumed() || took > 200*ms {
					t.Errorf("it took %v, and resumed is %v", took, r.Resumed())
				}
				r.expect("after reopening", 0, all...)
			}
			r.must(r.Sleep())
			r.Close()
			r.must(r.open())
			r.expect("after sleep", 0, 0, 0, 0, 0, 0, 0)
			if r.Resumed() {
				t.Error("monitors that were shut down count as resumed")
			}
		})
	})
}

func TestSurplusMonitorsAreAMismatch(t *testing.T) {
	mismatch := func(r *rig, what string) {
		if err := r.open(); !errors.As(err, new(link.Mismatch)) {
			r.Errorf("%s: %v", what, err)
		}
	}
	eachLayout(t, everyWiring, func(t *testing.T, l layout) {
		for _, n := range [][2]int{{1, 2}, {3, 4}, {2, 4}, {2, 9}} {
			run(t, l, n[0], n[1], func(r *rig) { mismatch(r, fmt.Sprintf("%d BMUs for %d", n[1], n[0])) })
		}
	})
	eachLayout(t, []string{chain.Ring}, func(t *testing.T, l layout) {
		for above := rack.Device(1); above <= 8; above++ {
			for _, expected := range []int{2, 3} {
				run(t, l, expected, 4, func(r *rig) {
					r.hardware.SetCut(above, true)
					mismatch(r, fmt.Sprintf("4 BMUs for %d, cut above %d", expected, above))
				})
			}
			run(t, l, 4, 4, func(r *rig) {
				r.hardware.SetCut(above, true)
				r.label()
				r.expect("with only a cut", time.Second, 1, 2, 3, 4, 5, 6, 7, 8)
			})
		}
	})
}

func TestAnAddressingFaultIsToldFromACut(t *testing.T) {
	says := func(r *rig, want string) {
		r.Helper()
		text := fmt.Sprint(r.open())
		if !strings.Contains(text+r.Explain(1), want) || strings.Contains(text, "addressing") != (want == "addressing fault") {
			r.Errorf("got %q and %q, want %q", text, r.Explain(1), want)
		}
	}
	eachLayout(t, everyWiring, func(t *testing.T, l layout) {
		run(t, l, 3, 3, func(r *rig) {
			r.cable.drops = func(f bq.Frame) bool { return f.Kind.HasDevice() && f.Device > 0 }
			says(r, "addressing fault")
		})
		run(t, l, 3, 3, func(r *rig) {
			r.hardware.SetCut(map[string]rack.Device{chain.MonitorBase: 1}[l.base], true)
			r.hardware.SetCut(6, true)
			says(r, "check the cable")
		})
	})
	// Monitors that never get an address are silent, but a ring still carries frames all the way round.
	run(t, ring, 3, 3, func(r *rig) {
		r.cable.drops = func(f bq.Frame) bool {
			return f.Register == link.Control && len(f.Data) > 0 && f.Data[0]&link.TakeAddress != 0
		}
		says(r, "addressing fault")
	})
}

func TestConfirmedWritesShareOneReadBack(t *testing.T) {
	run(t, ring, 3, 3, func(r *rig) {
		r.hardware.Line().SetLatency(16 * ms)
		r.must(r.open())
		ops := []link.Op{link.Write(spare, 1).On(1), link.Write(spare, 2).On(2), link.Read(spare, 1)}
		ops[0].Confirm, ops[1].Confirm = true, true
		lost := 0
		r.cable.drops = func(f bq.Frame) bool {
			drop := f.Kind == bq.SingleWrite && f.Register == spare && f.Device == 3 && lost == 0
			if drop {
				lost++
			}
			return drop
		}
		began := r.loop.Now()
		r.must(r.Exchange(link.Every, 0, ops))
		// One read-back, one more for the write that was lost, and the read.
		if took := r.loop.Now().Sub(began); took > 4*16*ms || lost != 1 || len(r.replies) != 6 {
			t.Errorf("%d replies took %v, with %d writes lost", len(r.replies), took, lost)
		}
		for d, data := range r.replies {
			if int(data[0]) != (int(d)-1)%2+1 {
				t.Errorf("device %d holds %d", d, data[0])
			}
		}
	})
}
