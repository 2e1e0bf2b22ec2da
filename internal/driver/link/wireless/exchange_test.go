package wireless_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/link/wireless"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/wbms"
)

func usual(*setup) {}

func TestAnOpReachesJustTheMonitorsThatItIsFor(t *testing.T) {
	bq616 := func(s *setup) { s.Chip, s.hardware.Chip = bq.BQ79616(), bq.BQ79616() }
	fromOne := func(s *setup) { s.ReplyBase, s.hardware.Radio.ReplyBase = 1, 1 }
	for _, change := range []func(*setup){usual, single, starting, bq616, fromOne} {
		run(t, func(r *rig) {
			r.label()
			read := link.Read(spare, 1)
			r.want("all", r.poll(), labelled)
			r.want("the tag", r.replies[0].Tag, r.tag)
			r.want("one BMU", r.do(2, read), "3=3 4=4")
			r.want("each second monitor", r.do(link.Every, read.On(2)), "2=2 4=4")
			r.want("after a write to one BMU", r.do(1, link.Write(spare, 9))+r.poll(), "1=9 2=9 3=3 4=4")
			r.want("after a confirmed one", r.do(link.Every, confirmed(1, 7), read), "1=7 2=9 3=7 4=4")
			r.want("the tops", fmt.Sprint(r.rack.Chip(1).Top(), r.rack.Chip(2).Top()), "false true")
		}, change)
	}
	run(t, func(r *rig) {
		r.label()
		r.want("lone monitors", fmt.Sprint(r.poll(), r.rack.Chip(1).Top()), "1=1 2=2true")
	}, boards(2, 8))
}

func TestRepliesThatDoNotFitOneSlotComeInSeveral(t *testing.T) {
	run(t, func(r *rig) {
		r.label()
		r.cable.requests = nil
		r.want("a long read", r.do(1, link.Read(spare, 60)), "1=1 2=2 3=3 4=4")
		r.want("its frames", len(r.cable.requests), 2)
		r.want("several short ones", len(r.do(1, link.Read(spare, 20), link.Read(spare, 21), link.Read(spare, 22))), 12*4-1)
		r.cable.requests = nil
		r.do(1, slices.Repeat([]link.Op{link.Write(link.Scratch, make([]byte, 8)...)}, 60)...)
		for _, commands := range r.cable.requests {
			r.want("whether a request fits the downlink", len(commands)*13 <= r.MaxRequest(), true)
		}
		r.want("whether the frames are well filled", len(r.cable.requests) <= 6, true)
		r.want("afterwards", r.poll(), labelled)
	}, boards(1, 8, 8, 8, 8))
}

func TestAReadIsNotReportedFromANodeThatMissedAConfirmedWrite(t *testing.T) {
	for _, change := range []func(*setup){usual, single} {
		run(t, func(r *rig) {
			r.label()
			read := link.Read(spare, 1)
			read.After = 2 * ms
			r.cable.drops = func(commands []bq.Frame) bool { return len(commands[0].Data) > 0 }
			r.want("after a write that was lost", r.do(link.Every, confirmed(0, 9), read), "")
			r.cable.drops = nil
			r.want("after one that was not", r.do(link.Every, confirmed(0, 9), read), "1=9 2=9 3=9 4=9")
		}, change)
	}
}

func TestAConfirmedWriteIsInDoubtAboveAMonitorThatHasReset(t *testing.T) {
	for _, mode := range []func(*setup){func(*setup) {}, single} {
		run(t, func(r *rig) {
			r.label()
			r.rack.Chip(1).Brownout(r.loop.Now())
			r.loop.Sleep(10 * ms)
			r.want("a plain read", r.poll(), "2=2 3=3 4=4")
			r.want("a read after a confirmed write", r.do(link.Every, confirmed(0, 9), link.Read(spare, 1)), "3=9 4=9")
		}, mode)
	}
}

func TestWaitsPassAtTheMonitors(t *testing.T) {
	run(t, func(r *rig) {
		r.label()
		read := link.Read(spare, 1)
		// A dummy write is 13 bytes of 10 us.
		for wait, dummies := range map[time.Duration]int{100 * time.Microsecond: 1, 260 * time.Microsecond: 2, ms: 8} {
			r.cable.requests, read.After = nil, wait
			r.do(1, link.Write(spare, 5), read)
			r.want(fmt.Sprint("the frames and commands for ", wait), []int{len(r.cable.requests), len(r.cable.requests[0])}, []int{1, dummies + 2})
		}
		began := r.loop.Now()
		read.After = 50 * ms
		r.want("the replies after a long wait", r.do(1, link.Write(spare, 6), read), "1=6 2=6")
		reply := r.replies[0]
		r.want("whether it began once the write was answered", reply.Sent.Sub(began) > 55*ms, true)
		r.want("whether the reply dates its end", reply.Done > reply.Sent && reply.Done < r.loop.Now().Add(-r.UplinkSlot.Duration()), true)
	})
}

func TestNoReplyIsTakenForAnotherExchangesOrPassedTwice(t *testing.T) {
	for name, trouble := range map[string]func(*rig, int){
		"repeats":      func(r *rig, _ int) { r.rack.Radio().SetRepeats(0.5) },
		"interference": func(r *rig, _ int) { r.rack.Radio().SetInterference(wbms.DenyList(0).Hops(), 0.45) },
		"noise":        func(r *rig, _ int) { r.rack.Line().SetNoise(0.003) },
		"stalls": func(r *rig, n int) {
			if n%20 == 0 {
				r.cable.stallUntil = r.loop.Now().Add(time.Duration(n) * 3 * ms)
			}
		},
		"a stall of 3 s": func(r *rig, n int) {
			if n == 10 {
				r.cable.stallUntil = r.loop.Now().Add(3 * sec)
			}
		},
	} {
		for _, change := range []func(*setup){usual, single} {
			run(t, func(r *rig) {
				r.label()
				seen := map[string]bool{}
				for n := range 150 {
					trouble(r, n)
					r.do(link.Every, confirmed(0, byte(r.tag+1)), link.Read(spare, 1))
					for _, reply := range r.replies {
						key := fmt.Sprint(reply.Tag, " ", reply.Device)
						// In single mode the write is confirmed by the base alone.
						if reply.Data[0] != byte(reply.Tag) && reply.Device%2 == 1 || seen[key] {
							t.Fatalf("with %s, %+v is wrong or a repeat", name, reply)
						}
						seen[key] = true
					}
				}
				r.want("whether a good share arrives with "+name, len(seen) > 150, true)
			}, change)
		}
	}
}

func TestALostNodeIsWaitedForThreeTimesAndMarkedOffline(t *testing.T) {
	run(t, func(r *rig) {
		r.label()
		took := func() time.Duration {
			began := r.loop.Now()
			r.poll()
			return r.loop.Now().Sub(began)
		}
		before, quick := r.report().Nodes[1], took()
		after := r.report().Nodes[1]
		r.want("one poll's counts", fmt.Sprint(after.Online, after.Polls-before.Polls, after.Delivered-before.Delivered), "true 1 1")
		r.want("whether its latency is the poll's", after.Latency, rack.Some(quick))
		r.rack.SetBMULost(2, true)
		for n := range 4 {
			r.want(fmt.Sprint("whether poll ", n+1, " waits for its retries"), took() > 3*r.Superframe(), n < 3)
			r.want("online", r.report().Nodes[1].Online, n < 2)
		}
		r.want("the other's replies", r.poll(), "1=1 2=2")
		r.rack.SetBMULost(2, false)
		r.want("once it is back", r.serve(200*ms), labelled)
		r.want("online, and bad frames", fmt.Sprint(r.report().Nodes[1].Online, r.report().BadFrames), "true 0")
		r.Close()
		r.want("online once closed", r.report().Nodes[0].Online, false)
	})
}

func TestADamagedReplyIsCountedAndNotWaitedFor(t *testing.T) {
	run(t, func(r *rig) {
		r.label()
		began := r.loop.Now()
		r.cable.spoils = func(p []byte) { p[10], p[11], r.cable.spoils = ^p[10], ^p[11], nil } // which the frame's XOR misses
		r.want("the replies", r.poll(), "3=3 4=4")
		r.want("whether it waited for retries", r.loop.Now().Sub(began) > 3*r.Superframe(), false)
		r.want("the bad frames", r.report().BadFrames, 1)
		r.want("the next poll", r.poll(), labelled)
	})
}

func TestWritesThatNothingAnswersDoNotPileUp(t *testing.T) {
	run(t, func(r *rig) {
		r.label()
		began := r.loop.Now()
		for n := range byte(12) {
			r.do(link.Every, link.Write(spare, n))
		}
		r.want("the superframes that twelve take", int(r.loop.Now().Sub(began)/r.Superframe()), 12)
		r.want("the last", r.poll(), "1=11 2=11 3=11 4=11")
	})
}

func TestAMainNodeThatHoldsHalfAFrameIsFlushed(t *testing.T) {
	run(t, func(r *rig) {
		r.label()
		r.must(r.cable.Port.Write([]byte{0xFE, 0xF0, 0x00}))
		r.poll()
		r.want("the poll after the one that was swallowed", r.poll(), labelled)
		writes := r.cable.writes
		r.poll()
		r.want("the writes of a poll afterwards", r.cable.writes-writes, 1)
	})
}

func TestALinkThatNeedsManyRetriesIsDegradedUntilItRecovers(t *testing.T) {
	run(t, func(r *rig) {
		r.label()
		degradedAfter := func(loss float64, polls int) bool {
			r.rack.Radio().SetInterference(wbms.DenyList(0).Hops(), loss)
			for range polls {
				r.poll()
				r.must(r.Idle(r.loop.Now().Add(3 * ms)))
			}
			return r.Faults.Has(rack.LinkDegraded, rack.Place{})
		}
		r.want("in clean air", degradedAfter(0, 100), false)
		r.want("the stability there", r.report().Nodes[1].Stability, rack.Some(rack.Whole))
		r.want("with a few retries", degradedAfter(0.02, 150), false)
		r.want("after a short burst", degradedAfter(0.3, 10), false)
		r.want("after a long one", degradedAfter(0.3, 120), true)
		r.says("the advice", r.Faults.All(), "over 20 % of polls need a retry")
		r.want("soon after it", degradedAfter(0, 40), true)
		r.want("long after it", degradedAfter(0, 160), false)
		for _, node := range r.report().Nodes {
			r.want("whether the stability shows it", node.Stability.Value > 80*rack.Percent && node.Stability.Value < 99*rack.Percent, true)
		}
	})
}

func TestDirectPassesRawRepliesWithTheirNodesCountedFromOne(t *testing.T) {
	run(t, func(r *rig) {
		r.label()
		d := wireless.Direct{Link: r.Link}
		receive := func() (nodes []int) {
			deadline := r.loop.Now().Add(50 * ms)
			for reply, ok, _ := d.Receive(deadline); ok; reply, ok, _ = d.Receive(deadline) {
				nodes = append(nodes, reply.Node)
			}
			return nodes
		}
		read := link.Read(spare, 1).Frame(bq.BroadcastRead, 0).Append(nil)
		r.must(r.cable.Port.Write([]byte{0xFE, 0xF0, 0x00}))
		for _, want := range []string{"[]", "[1 2]", "[1 2]"} {
			r.cable.writes = 0
			r.must(d.Broadcast(read))
			r.want("the nodes", receive(), want)
		}
		r.want("the last one's writes", r.cable.writes, 1)
	})
}

func TestSlotsAreLengthenedUntilAPollFits(t *testing.T) {
	poll := []link.Op{link.Write(spare, 1), link.Read(spare, 36), link.Read(spare, 6).On(1)}
	small := wbms.DefaultNetwork()
	small.UplinkSlot, small.DownlinkSlot = 1, 1
	// Each response has 6 bytes around its data, and a radio frame holds 251.
	for monitors, reply := range map[int]int{2: 2*42 + 12, 5: 5*42 + 12, 16: 251} {
		n := wireless.FitSlots(small, monitors, poll)
		if err := n.Fits(wbms.Exchange{Request: 19 + 70, Reply: reply}); err != nil ||
			n.UplinkSlot != wbms.SmallestUplink(reply) {
			t.Errorf("%d monitors get %+v: %v", monitors, n, err)
		}
	}
}
