package radio_test

import (
	"math"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/sim/emulator/radio"
	"github.com/rackbms/rackbms/wbms"
)

// TI's acceptance test: section 3.4.1 of the TIDA-010976 design guide.
func TestTheGuidesRun(t *testing.T) {
	run(t, 8, radio.Config{Seed: 1}, func(r *rig) {
		r.StartRunning()
		r.SetLossless(false)
		shortest, longest, heard := time.Hour, time.Duration(0), uint64(0)
		for range 30001 {
			replies := r.exchange(wbms.Broadcast, poll)
			last := replies[len(replies)-1].latency
			shortest, longest, heard = min(shortest, last), max(longest, last), heard+uint64(len(replies))
		}
		got, want := r.Stats(), wbms.ReferenceRun()
		t.Log(shortest, longest, got)
		if math.Abs(shortest.Seconds()/0.0241-1) > 0.01 || longest < shortest+2*superframe || longest > 100*time.Millisecond {
			t.Errorf("latency is %v to %v", shortest, longest)
		}
		if got.TxSuccess != want.TxSuccess || math.Abs(float64(got.TxActual)/float64(want.TxActual)-1) > 0.01 {
			t.Errorf("%d packets took %d transmissions", got.TxSuccess, got.TxActual)
		}
		for node := 1; node <= 8; node++ {
			if math.Abs(got.Stability(node)-want.Stability(node)) > 0.005 || got.PDR(node) < 0.9999 {
				t.Errorf("node %d: %+v", node, got.Nodes[node-1])
			}
			heard += got.Nodes[node-1].Missed
		}
		if heard != 8*30001 {
			t.Errorf("%d replies are heard or counted as missed", heard)
		}
	})
}

func TestLatencyIsWhatThePlannerSays(t *testing.T) {
	for _, c := range []struct{ nodes, size int }{{1, 168}, {8, 168}, {8, 20}, {32, 168}, {32, 60}} {
		run(t, c.nodes, radio.Config{}, func(r *rig) {
			for _, b := range r.boards {
				b.size = c.size
			}
			r.StartRunning()
			low, high := network(c.nodes).Latency(wbms.Exchange{Request: len(poll), Reply: c.size, Baud: wbms.Baud}, 0)
			shortest, longest := time.Hour, time.Duration(0)
			for i := range 500 {
				// Step through the superframe's phases.
				period := network(c.nodes).Superframe()
				r.loop.Sleep(period - time.Duration(r.loop.Now())%period + period*time.Duration(i)/500)
				r.must(r.port.Write(wbms.AppendRaw(nil, wbms.Broadcast, poll)))
				last := r.listen(200 * time.Millisecond)[c.nodes-1].latency
				shortest, longest = min(shortest, last), max(longest, last)
			}
			if slack := 110 * time.Microsecond; (shortest-low).Abs() > slack || (longest-high).Abs() > slack {
				t.Errorf("%+v: %v to %v, planned %v to %v", c, shortest, longest, low, high)
			}
		})
	}
}

func TestRetriesRunACommandOnceButMaybeLate(t *testing.T) {
	run(t, 1, radio.Config{}, func(r *rig) {
		r.StartRunning()
		r.SetInterference(wbms.DenyList(0).Hops(), 0.4)
		period, b := network(1).Superframe(), r.boards[0]
		lateRuns, lateReplies := 0, 0
		for range 300 {
			began, runs := r.loop.Now(), b.runs
			replies := r.exchange(1, poll)
			if b.runs > runs+1 || len(replies) > 1 {
				t.Fatalf("%d runs and %d replies", b.runs-runs, len(replies))
			}
			if len(replies) == 0 {
				continue
			}
			if replies[0].ticks != wbms.Ticks(b.ranAt/10_000) {
				t.Fatalf("run at %v, stamped %d", b.ranAt, replies[0].ticks)
			}
			if b.ranAt.Sub(began) > 2*period {
				lateRuns++
			}
			if began.Add(replies[0].latency).Sub(b.ranAt) > 2*period {
				lateReplies++
			}
		}
		if lateRuns == 0 || lateReplies == 0 {
			t.Errorf("%d late runs and %d late replies", lateRuns, lateReplies)
		}
	})
}

func TestDenyListAvoidsInterference(t *testing.T) {
	wifi6, _ := wbms.DenyWiFi(6)
	for _, deny := range []wbms.DenyList{0, wifi6} {
		n := network(2)
		n.Deny = deny
		run(t, 2, radio.Config{Network: n}, func(r *rig) {
			r.StartRunning()
			r.SetInterference([]int{11, 12, 13, 14, 15, 16, 17, 18, 19, 20}, 1)
			for range 1000 {
				r.exchange(wbms.Broadcast, poll)
			}
			// Ten channels of the 37 are jammed, and never two in a row.
			want := 1000 * 10 / 37.0
			if deny != 0 {
				want = 0
			}
			if got := r.Stats().Nodes[0]; math.Abs(float64(got.Retries)-want) > want/10 || got.Missed != 0 {
				t.Errorf("denying %v: %+v", deny, got)
			}
		})
	}
}

func TestWhatGetsAReply(t *testing.T) {
	run(t, 3, radio.Config{ReplyBase: 1}, func(r *rig) {
		r.StartRunning()
		if got := r.exchange(wbms.Broadcast, write); len(got) != 0 || r.boards[2].runs != 1 {
			t.Errorf("a write: %+v", got)
		}
		if got := r.exchange(2, poll); len(got) != 1 || got[0].node != 2 || got[0].board != 2 || r.boards[0].runs != 1 {
			t.Errorf("to node 2: %+v", got)
		}
		r.boards[0].size, r.boards[1].size = 0, 169
		if got := r.exchange(wbms.Broadcast, poll); len(got) != 2 || got[0].size != 0 || got[1].board != 3 {
			t.Errorf("no answer, and too long a one: %+v", got)
		}
		if len(r.exchange(4, poll))+len(r.exchange(1, slices.Repeat(read, 43))) != 0 {
			t.Error("a command to no node, or too long a one, is answered")
		}
		if s := r.Stats(); s.Oversize != 1 || s.Dropped != 2 || s.Nodes[1] != (wbms.NodeCounters{Missed: 1, Retries: 3}) {
			t.Errorf("%+v", s)
		}
	})
}

func TestShortDownlinkCostsTheFirstNodeASuperframe(t *testing.T) {
	n := network(3)
	n.DownlinkSlot = n.SmallestDownlink(wbms.ReferencePoll) - 1
	run(t, 3, radio.Config{Network: n}, func(r *rig) {
		r.StartRunning()
		if got := r.answering(); !slices.Equal(got, []int{2, 3, 1}) {
			t.Error(got)
		}
	})
}

func TestCommandsQueueInOrder(t *testing.T) {
	run(t, 1, radio.Config{}, func(r *rig) {
		r.StartRunning()
		r.must(r.port.Write(slices.Repeat(wbms.AppendRaw(nil, 1, poll), 10)))
		got, period := r.listen(time.Second), network(1).Superframe()
		for i := range got {
			if got[i].run != i+1 || got[i].latency != got[0].latency+time.Duration(i)*period {
				t.Errorf("reply %d: %+v", i, got[i])
			}
		}
		if len(got) != 8 || r.Stats().Dropped != 2 {
			t.Errorf("%d replies", len(got))
		}
	})
}

func TestRepeatsAndTickWrap(t *testing.T) {
	run(t, 8, radio.Config{Tick: wbms.LongTick, FirstTick: math.MaxUint32 - 5000}, func(r *rig) {
		r.StartRunning()
		before := r.exchange(1, poll)[0].ticks
		r.SetRepeats(1)
		got := r.exchange(1, poll)
		if len(got) != 2 || got[0].ticks != got[1].ticks || got[1].latency-got[0].latency != superframe {
			t.Fatalf("%+v", got)
		}
		if gap := got[0].ticks.Since(before, wbms.LongTick); got[0].ticks > before || (gap-6*superframe).Abs() > wbms.LongTick {
			t.Errorf("ticks %d and %d are %v apart", before, got[0].ticks, gap)
		}
	})
}

func TestOneSeedGivesOneRun(t *testing.T) {
	stats := func(seed uint64) (s radio.Stats) {
		run(t, 8, radio.Config{Seed: seed}, func(r *rig) {
			r.StartRunning()
			r.SetLossless(false)
			for range 300 {
				r.exchange(wbms.Broadcast, poll)
			}
			s = r.Stats()
		})
		return s
	}
	if first := stats(1); !reflect.DeepEqual(first, stats(1)) || reflect.DeepEqual(first, stats(2)) {
		t.Error("the seed does not decide the run")
	}
}

func TestPollsAllocateNothing(t *testing.T) {
	run(t, 8, radio.Config{}, func(r *rig) {
		r.StartRunning()
		r.SetLossless(false)
		for range 100 {
			r.exchange(wbms.Broadcast, poll)
		}
		if n := testing.AllocsPerRun(200, func() { r.exchange(wbms.Broadcast, poll) }); n != 0 {
			t.Errorf("%v allocations a poll", n)
		}
	})
}

// BenchmarkPoll includes the line, and a host that parses the eight replies.
func BenchmarkPoll(b *testing.B) {
	run(b, 8, radio.Config{}, func(r *rig) {
		r.StartRunning()
		r.SetLossless(false)
		b.ReportAllocs()
		for b.Loop() {
			r.exchange(wbms.Broadcast, poll)
		}
	})
}
