package chain_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/link/chain"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/chip"
)

var (
	baseRing = layout{bq.BQ79616(), chain.MonitorBase, chain.Ring}
	north    = layout{bq.BQ79616(), chain.Bridge, chain.North}
	south    = layout{bq.BQ78706(), chain.Bridge, chain.South}
	baseLine = layout{bq.BQ78706(), chain.MonitorBase, chain.North}
)

func (r *rig) want(what string, got, want any) {
	r.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		r.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func (r *rig) says(what string, got any, part string) {
	r.Helper()
	if !strings.Contains(fmt.Sprint(got), part) {
		r.Errorf("%s: got %q, want %q", what, fmt.Sprint(got), part)
	}
}

// record opens the link, and returns what runs ops and gives every reply.
func (r *rig) record() func(rack.BMU, ...link.Op) []link.Reply {
	var replies []link.Reply
	r.must(r.Open(func(reply *link.Reply) {
		r.replies[reply.Device] = slices.Clone(reply.Data)
		replies = append(replies, *reply)
		replies[len(replies)-1].Data = slices.Clone(reply.Data)
	}))
	return func(bmu rack.BMU, ops ...link.Op) []link.Reply {
		replies = nil
		r.must(r.Exchange(bmu, 7, ops))
		slices.SortStableFunc(replies, func(a, b link.Reply) int { return int(a.Device - b.Device) })
		return replies
	}
}

// held spells replies as "3=9 4=0".
func held(replies []link.Reply) string {
	var parts []string
	for _, reply := range replies {
		parts = append(parts, fmt.Sprintf("%d=%d", reply.Device, reply.Data[0]))
	}
	return strings.Join(parts, " ")
}

func confirmed(register bq.Address, monitor int, data ...byte) link.Op {
	op := link.Write(register, data...).On(monitor)
	op.Confirm = true
	return op
}

func (r *rig) report() (report rack.LinkReport) {
	r.Report(&report)
	return report
}

func TestAnOpReachesJustTheMonitorsThatItIsForAndEachOnce(t *testing.T) {
	for _, l := range []layout{ring, baseRing, south} {
		for _, cut := range []bool{false, l.wiring == chain.Ring} {
			run(t, l, 3, 3, func(r *rig) {
				r.hardware.SetCut(3, cut)
				do, read := r.record(), link.Read(spare, 1)
				do(2, link.Write(spare, 5))
				do(link.Every, link.Write(spare, 9).On(1))
				r.want("a read of all", held(do(link.Every, read)), "1=9 2=0 3=9 4=5 5=9 6=0")
				r.want("a read of one BMU", held(do(2, read)), "3=9 4=5")
				r.want("a read of each second monitor", held(do(link.Every, read.On(2))), "2=0 4=5 6=0")
				r.want("a read of the first of all", held(do(1, read.On(1))), "1=9")
				r.want("after a confirmed write", held(do(link.Every, confirmed(spare, 0, 4), read)), "1=4 2=4 3=4 4=4 5=4 6=4")
				r.want("the tag", do(3, read)[0].Tag, 7)
			})
		}
	}
}

func TestAReadIsNotReportedAfterAWriteThatCannotBeConfirmed(t *testing.T) {
	for name, ops := range map[string][]link.Op{
		"to all":   {confirmed(spare, 0, 4)},
		"to one":   {confirmed(spare, 2, 4)},
		"together": {confirmed(spare-1, 1, 3, 4), confirmed(spare, 2, 4)},
	} {
		for losses, reported := range map[int]bool{1: true, 99: false} {
			run(t, north, 1, 1, func(r *rig) {
				do := r.record()
				r.cable.drops = func(f bq.Frame) bool {
					if f.Register != spare || len(f.Data) == 0 {
						return false
					}
					losses--
					return losses >= 0
				}
				got := held(do(link.Every, append(ops, link.Read(spare, 1).On(2))...))
				r.want("a write "+name, got, map[bool]string{true: "2=4"}[reported])
			})
		}
	}
}

func TestALostWriteIsNotConfirmedByAMonitorThatHadItsValue(t *testing.T) {
	for name, leaveUnlike := range map[string]func(*rig){
		"from the start": func(r *rig) {
			r.must(r.Exchange(link.Every, 0, []link.Op{link.Write(spare, 4).On(2)}))
		},
		"after a write to one": func(r *rig) {
			r.must(r.Exchange(link.Every, 0, []link.Op{confirmed(spare, 0, 4), link.Write(spare, 3).On(1)}))
		},
		"after a reset": func(r *rig) {
			r.must(r.Exchange(link.Every, 0, []link.Op{confirmed(spare, 0, 4)}))
			r.hardware.Chip(1).Brownout(r.loop.Now())
			r.loop.Sleep(50 * ms)
			_, err := r.Repair(1)
			r.must(err)
		},
	} {
		run(t, north, 1, 1, func(r *rig) {
			do, lost := r.record(), false
			leaveUnlike(r)
			r.cable.drops = func(f bq.Frame) bool {
				drops := !lost && f.Register == spare && len(f.Data) > 0
				lost = lost || drops
				return drops
			}
			r.want(name, held(do(link.Every, confirmed(spare, 0, 4), link.Read(spare, 1).On(1))), "1=4")
		})
	}
}

func TestWhichConfirmedWritesAreReadBackTogether(t *testing.T) {
	late := confirmed(spare, 2, 2)
	late.After = 2 * ms
	for name, c := range map[string]struct {
		ops     []link.Op
		latency time.Duration
		reads   int
	}{
		"two monitors'": {[]link.Op{confirmed(spare, 1, 1), confirmed(spare, 2, 2)}, 0, 1},
		"neighbouring registers": {[]link.Op{confirmed(spare-1, 1, 1), confirmed(spare, 1, 1),
			confirmed(spare-2, 1, 1), confirmed(spare, 2, 2)}, 0, 1},
		"one monitor's":                  {[]link.Op{confirmed(spare-1, 2, 1), confirmed(spare, 2, 2)}, 0, 6},
		"one that has to wait":           {[]link.Op{confirmed(spare, 1, 1), late}, 0, 6},
		"one that overwrites another":    {[]link.Op{confirmed(spare-1, 1, 1, 1), confirmed(spare, 1, 3), confirmed(spare, 2, 2)}, 0, 4},
		"far apart, on a quick port":     {[]link.Op{confirmed(spare-60, 1, 0), confirmed(spare, 2, 2)}, 0, 6},
		"the same behind a slow adapter": {[]link.Op{confirmed(spare-60, 1, 0), confirmed(spare, 2, 2)}, 8 * ms, 1},
	} {
		run(t, north, 3, 3, func(r *rig) {
			r.hardware.Line().SetLatency(c.latency)
			do := r.record()
			r.cable.sent = nil
			do(link.Every, c.ops...)
			r.want("the reads for "+name, len(slices.DeleteFunc(r.cable.sent, func(c command) bool { return c.Count == 0 })), c.reads)
			r.says("the second monitors after "+name, held(do(link.Every, link.Read(spare, 1))), "2=2")
		})
	}
}

func TestAReplySaysWhenItsReadRanAndItsWritesHadDone(t *testing.T) {
	for _, writes := range [][]link.Op{{confirmed(spare, 0, 1)}, {confirmed(spare, 1, 1), confirmed(spare, 2, 1)}} {
		run(t, north, 1, 1, func(r *rig) {
			do, read := r.record(), link.Read(spare, 1)
			r.loop.Sleep(time.Second)
			began := r.loop.Now()
			read.After = 5 * ms
			reply := do(1, append(writes, read)...)[0]
			if reply.Done <= began || reply.Sent.Sub(reply.Done) != 5*ms || reply.Sent >= r.loop.Now() {
				t.Errorf("from %v to %v the reply is %+v", began, r.loop.Now(), reply)
			}
			began = r.loop.Now()
			r.want("done with no write", do(1, read)[0].Done, began)
		})
	}
}

// At 1 Mbit/s a byte takes 10 us.
func TestAWaitBetweenCommandsIsKeptOnTheWire(t *testing.T) {
	for _, wait := range []time.Duration{100 * time.Microsecond, 280 * time.Microsecond, ms, 3 * ms} {
		run(t, north, 1, 1, func(r *rig) {
			do, read := r.record(), link.Read(spare, 1)
			r.cable.sent, read.After = nil, wait
			do(link.Every, link.Write(spare, 1), read)
			first, last := r.cable.sent[0], r.cable.sent[len(r.cable.sent)-1]
			passed := max(last.at.Sub(first.at)-time.Duration(first.Len())*10*time.Microsecond, 0)
			for _, filler := range r.cable.sent[1 : len(r.cable.sent)-1] {
				passed += time.Duration(filler.Len()) * 10 * time.Microsecond
			}
			// No adapter can be trusted with a short silence, so that is filled.
			if passed < wait || passed >= wait+140*time.Microsecond || (len(r.cable.sent) > 2) != (wait <= ms) {
				t.Errorf("for %v, %v pass in %d commands", wait, passed, len(r.cable.sent))
			}
		})
	}
}

func TestAReplyThatComesLateIsNeverTakenForTheNext(t *testing.T) {
	run(t, north, 2, 2, func(r *rig) {
		do, read := r.record(), link.Read(spare, 1)
		for n := byte(1); n < 6; n++ {
			r.cable.stallFrom, r.cable.stallUntil = r.loop.Now(), r.loop.Now().Add(time.Duration(n)*25*ms)
			r.want("replies in a stall", held(do(link.Every, read, read)), "")
			for r.loop.Now() < r.cable.stallUntil.Add(5*ms) {
				for _, reply := range do(link.Every, link.Write(spare, n), read) {
					r.want("a reply after it", reply.Data[0], n)
				}
			}
			r.want("the count of replies at last", len(do(link.Every, read)), 4)
		}
	})
}

func TestADamagedReplyIsCountedAndCostsOnlyItsMonitor(t *testing.T) {
	run(t, north, 3, 3, func(r *rig) {
		do, read := r.record(), link.Read(spare, 1)
		do(link.Every, read)
		began, before := r.loop.Now(), r.report()
		r.cable.spoils = func(p []byte) { p[4], r.cable.spoils = ^p[4], nil }
		r.want("the replies", held(do(link.Every, read, read.On(2))), "1=0 2=0 2=0 3=0 4=0 4=0 5=0 6=0")
		r.want("whether it took no timeout", r.loop.Now().Sub(began) < 3*ms, true)
		r.want("the bad frames", r.report().BadFrames-before.BadFrames, 1)
	})
}

func TestTheReportCountsPollsOfEveryBMU(t *testing.T) {
	run(t, north, 3, 3, func(r *rig) {
		do, read := r.record(), link.Read(spare, 1)
		do(link.Every, read, read)
		do(2, read)
		r.hardware.SetCut(5, true)
		do(link.Every, read)
		r.poll(200 * ms)
		nodes, polls := r.report().Nodes, r.report().Nodes[0].Polls
		r.want("online", []bool{nodes[0].Online, nodes[1].Online, nodes[2].Online}, "[true true false]")
		r.want("whether each was polled as often, and missed some", nodes[2].Polls == polls && nodes[1].Delivered < polls, true)
		before := nodes[1].Delivered
		do(link.Every, read, read)
		r.want("deliveries and polls of one exchange", []uint64{r.report().Nodes[1].Delivered - before, r.report().Nodes[1].Polls - polls}, "[1 1]")
		if latency := r.report().Nodes[0].Latency; !latency.Valid || latency.Value <= 0 || latency.Value > ms {
			t.Errorf("the latency is %v", latency)
		}
		r.want("bad frames in silence", r.report().BadFrames, 0)
		r.want("a ring", r.report().Ring.Valid, false)
		r.Close()
		r.want("online once closed", r.report().Nodes[0].Online, false)
	})
}

func TestARingIsReadFromEachEndInTurn(t *testing.T) {
	for _, l := range []layout{ring, baseRing} {
		run(t, l, 2, 2, func(r *rig) {
			r.label()
			var turns []rack.Instant
			for was := r.report().Ring.Value; len(turns) < 3 && !r.Failed(); {
				r.expect("as it turns", 0, 1, 2, 3, 4)
				r.must(r.Idle(r.loop.Now().Add(20 * ms)))
				now := r.report().Ring.Value
				r.want("its reach", []int{now.North, now.South}, "[4 4]")
				if now != was {
					was, turns = now, append(turns, r.loop.Now())
				}
				r.want("whether it turns within 2 s", r.loop.Now() < rack.Instant(2*time.Second), true)
			}
			r.want("the time from one turn to the next", turns[2].Sub(turns[1]).Round(50*ms), 400*ms)
			r.Close()
			r.want("a ring once closed", r.report().Ring.Valid, false)
		})
	}
}

func TestSleepReachesEveryMonitorOnBothSidesOfACut(t *testing.T) {
	for lowPower, mode := range map[string]chip.Mode{chain.InShutdown: chip.Shutdown, chain.InSleep: chip.Sleep} {
		for _, l := range []layout{ring, baseRing} {
			for _, cut := range []bool{false, true} {
				run(t, l, 2, 2, func(r *rig) {
					r.hardware.SetCut(2, cut)
					r.must(r.open())
					lost := false
					r.cable.drops = func(f bq.Frame) bool {
						first := f.Kind == bq.StackWrite && !lost
						lost = lost || first
						return first
					}
					r.must(r.CanSleep())
					r.must(r.Sleep())
					for d := range rack.Device(4) {
						r.want(fmt.Sprint("the mode of device ", d+1), r.hardware.Chip(d+1).Mode(r.loop.Now()), mode)
					}
					r.Close()
					r.want("faults once closed", len(r.faults.All()), 0)
				}, func(s *chain.Settings) { s.LowPower = lowPower })
			}
		}
	}
}

func TestTheBridgesOwnRegisters(t *testing.T) {
	const timeout = 0x2005
	run(t, north, 1, 1, func(r *rig) {
		r.must(r.open())
		_, err := r.Bridge(link.Write(timeout, 0x35))
		r.must(err)
		r.want("whether the write has left", r.cable.sent[len(r.cable.sent)-1].Register, bq.Address(timeout))
		data, err := r.Bridge(link.Read(timeout, 1))
		r.want("the register", fmt.Sprintf("%x %v", data, err), "35 <nil>")
	})
	run(t, baseLine, 1, 1, func(r *rig) {
		_, err := r.Bridge(link.Read(timeout, 1))
		r.says("with a monitor as the base", err, "there is no bridge")
	})
}
