package chain_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/link/chain"
	"github.com/rackbms/rackbms/internal/rack"
)

func (r *rig) cuts() (details []string) {
	for _, f := range r.faults.All() {
		details = append(details, fmt.Sprint(int(f.Place.Device), ": ", f.Detail))
	}
	return details
}

func TestACutIsPlacedAndExplained(t *testing.T) {
	const between = "the ring is cut between "
	for name, c := range map[string]struct {
		layout
		above           []rack.Device
		labels          []int
		faults, explain string
	}{
		"one": {ring, []rack.Device{3}, all, "[3: " + between + "device 3 and device 4]", "do not arrive whole"},
		"in the middle, with a monitor as the base": {baseRing, []rack.Device{2}, all, "[2: " + between + "device 2 and device 3]", "noise"},
		"at the bridge": {ring, []rack.Device{0}, all, "[0: " + between + "the bridge and device 1]", "noise"},
		"at the far end": {
			ring, []rack.Device{6}, all,
			"[6: " + between + `device 6 and the base; if no cable is meant to be there, set chain.wiring = "north"]`, "noise",
		},
		"two": {
			ring, []rack.Device{2, 4}, []int{1, 2, -1, -1, 5, 6},
			"[2: " + between + "device 2 and device 3 4: " + between + "device 4 and device 5]", "device 2 is the last that answered; check the cable above",
		},
		"two, one at the bridge": {
			ring, []rack.Device{0, 5}, []int{-1, -1, -1, -1, -1, 6},
			"[0: " + between + "the bridge and device 1 5: " + between + "device 5 and device 6]", "device 1 does not answer",
		},
		"in a line":            {north, []rack.Device{5}, []int{1, 2, 3, 4, 5, -1}, "[]", "device 5 is the last that answered; check the cable above"},
		"in a line from above": {south, []rack.Device{2}, []int{-1, -1, 3, 4, 5, 6}, "[]", "device 3 is the last that answered; check the cable below"},
		"none, from above":     {south, nil, all, "[]", "noise"},
		"above the base":       {baseLine, []rack.Device{1}, []int{1, -1, -1, -1, -1, -1}, "[]", "device 1 is the last"},
	} {
		run(t, c.layout, 3, 3, func(r *rig) {
			r.label()
			for _, above := range c.above {
				r.hardware.SetCut(above, true)
			}
			r.expect(name, 600*ms, c.labels...)
			r.want(name+": the faults", r.cuts(), c.faults)
			r.says(name, r.Explain(2), c.explain)
			for b, node := range r.report().Nodes {
				r.want(fmt.Sprint(name, ": online of BMU ", b+1), node.Online, !slices.Contains(c.labels[2*b:][:2], -1))
			}
			for _, above := range c.above {
				r.hardware.SetCut(above, false)
			}
			r.expect(name+", mended,", 1200*ms, all...)
			r.want(name+": the faults once mended", r.cuts(), "[]")
		})
	}
}

func TestACutCostsOnlyAFewPolls(t *testing.T) {
	for _, l := range []layout{ring, baseRing} {
		for above := rack.Device(1); above < 16; above += 7 {
			run(t, l, 8, 8, func(r *rig) {
				r.label()
				r.poll(100 * ms)
				r.hardware.SetCut(above, true)
				r.poll(0)
				began := r.loop.Now()
				surveyed, err := r.Repair(1)
				// Each silence costs a timeout of 20 ms. A cell's reading expires in 500.
				if took := r.loop.Now().Sub(began); !surveyed || err != nil || took > 130*ms || slices.Contains(r.poll(0), -1) {
					t.Errorf("a cut above %d takes %v: %v, %v", above, took, surveyed, err)
				}
			})
		}
	}
}

func TestRepairLimitsItsOwnRate(t *testing.T) {
	surveys := func(r *rig, d time.Duration) (n int) {
		for end := r.loop.Now().Add(d); r.loop.Now() < end; r.loop.Sleep(5 * ms) {
			r.cable.sent = nil
			_, err := r.Repair(1)
			r.must(err)
			n += min(len(r.cable.sent), 1)
		}
		return n
	}
	run(t, north, 2, 2, func(r *rig) {
		r.label()
		r.want("whether a whole chain is surveyed every 30 ms at most", surveys(r, 200*ms) <= 6, true)
		r.hardware.SetCut(2, true)
		surveys(r, 100*ms)
		r.want("the surveys of a cut one in 3.5 s", surveys(r, 3500*ms), 3)
		r.loop.Sleep(50 * ms)
		fresh, _ := r.Repair(1)
		r.want("whether an old survey counts as news", fresh, false)
	})
}

func TestAMonitorThatHasShutDownIsWokenByItsNeighbour(t *testing.T) {
	for _, l := range []layout{ring, north, south, baseLine} {
		run(t, l, 2, 2, func(r *rig) {
			r.label()
			r.poll(2 * time.Second)
			last := map[bool]rack.Device{false: 4, true: 1}[l.wiring == chain.South]
			r.hardware.Chip(last).ShutDown(r.loop.Now())
			want := []int{1, 2, 3, 4}
			want[last-1] = 0
			r.expect("after it was woken", 1500*ms, want...)
		})
	}
}

func TestAMonitorThatStaysSilentIsShutDownBeforeEverySecondWake(t *testing.T) {
	run(t, ring, 3, 3, func(r *rig) {
		r.label()
		r.hardware.SetCut(1, true)
		r.hardware.SetCut(4, true)
		r.cable.sent = nil
		r.poll(10 * time.Second)
		var tones []string
		var times []rack.Instant
		for _, c := range r.cable.sent {
			if c.Register == link.Control && len(c.Data) == 1 && c.Data[0]&(link.SendWake|link.SendShutdown) != 0 {
				tones, times = append(tones, fmt.Sprintf("%d:%02X", c.Device, c.Data[0])), append(times, c.at)
			}
		}
		// 20 wakes and 40 shuts down, from hop 1 to the north, or with 80 from hop 2 to the south.
		r.want("the tones", tones[:6], "[1:20 2:C0 2:A0 2:A0 1:40 1:20]")
		r.want("whether they come 2 s and 50 ms apart", times[1].Sub(times[0]) > 2*time.Second && times[2].Sub(times[1]) >= 50*ms, true)
	})
}

func TestWhatOpenSaysOfAChainThatCannotWork(t *testing.T) {
	everything := func(bq.Frame) bool { return true }
	for says, c := range map[string]struct {
		layout
		spoil    func(*rig)
		settings func(*chain.Settings)
	}{
		"the bq79600 base is silent after its wake ping": {layout: ring, spoil: func(r *rig) { r.cable.drops = everything }},
		"the bq78706 base is silent after its wake ping": {layout: baseLine, spoil: func(r *rig) { r.cable.drops = everything }},
		"none made a frame; the port is probably not running at 1000000 baud": {
			layout: north, spoil: func(r *rig) { r.cable.spoils = func(p []byte) { clear(p) } },
		},
		`some do on the bridge's other port; set chain.wiring = "south"`: {layout: south, settings: func(s *chain.Settings) { s.Wiring = chain.North }},
		`some do on the bridge's other port; set chain.wiring = "north"`: {layout: north, settings: func(s *chain.Settings) { s.Wiring = chain.South }},
		"the bridge answers but no monitor does":                         {layout: north, spoil: func(r *rig) { r.hardware.SetCut(0, true) }},
		"more than the 2 monitors in the settings":                       {layout: north, spoil: func(r *rig) { r.relink(1, r.shape.Chip) }},
		`device 1 answers alone but not as a stack: its PARTID is 21`:    {layout: north, spoil: func(r *rig) { r.relink(2, bq.BQ78706()) }},
		"this is an addressing fault": {layout: baseLine, spoil: func(r *rig) {
			r.cable.drops = func(f bq.Frame) bool { return f.Kind.HasDevice() && f.Device > 0 }
		}},
	} {
		if c.settings == nil {
			c.settings = func(*chain.Settings) {}
		}
		run(t, c.layout, 2, 2, func(r *rig) {
			if c.spoil != nil {
				c.spoil(r)
			}
			r.says("the error", r.open(), says)
			r.want("whether it said so within 5 s", r.loop.Now() < rack.Instant(5*time.Second), true)
		}, c.settings)
	}
}

// relink gives a rig that is wired to the north a link with other settings.
func (r *rig) relink(bmus int, chip *bq.Chip) {
	s := chain.DefaultSettings()
	s.Wiring, r.shape.Topology.BMUs, r.shape.Chip = chain.North, bmus, chip
	r.Link = chain.New(r.loop, r.openPort, s, r.shape)
}

func TestARingWithTooFewMonitorsIsNoCut(t *testing.T) {
	for _, actual := range []int{1, 2} {
		run(t, ring, 3, actual, func(r *rig) {
			r.label()
			r.expect("in a short ring", 2500*ms, append(all[:2*actual:2*actual], -1, -1, -1, -1)[:6]...)
			r.says("the explanation", r.Explain(3), fmt.Sprintf("the ring closes after device %d of the 6", 2*actual))
			r.want("the faults", r.cuts(), "[]")
		})
	}
}

func TestALoneMonitorIsItsOwnBaseAndTop(t *testing.T) {
	run(t, baseRing, 1, 1, func(r *rig) {
		r.hardware.SetCut(1, true)
		r.hardware.SetCut(2, true)
		r.shape.Topology.DeviceCells = []int{8}
		s := chain.DefaultSettings()
		s.Base = chain.MonitorBase
		r.Link = chain.New(r.loop, r.openPort, s, r.shape)
		r.label()
		r.expect("alone", time.Second, 1)
		r.want("whether it is a top, and the faults", fmt.Sprint(r.hardware.Chip(1).Top(), r.cuts()), "true []")
	})
}

func TestABaseThatStaysSilentEndsTheSessionAfterTheStallTimeout(t *testing.T) {
	for _, l := range []layout{ring, baseLine} {
		run(t, l, 2, 2, func(r *rig) {
			r.label()
			r.cable.drops = func(bq.Frame) bool { return true }
			began, err := r.loop.Now(), error(nil)
			for err == nil && r.loop.Now().Sub(began) < 2*time.Second {
				r.poll(0)
				r.poll(0)
				_, err = r.Repair(1)
			}
			r.says("the error", err, "base is silent")
			if took := r.loop.Now().Sub(began); took < 400*ms || took > time.Second {
				t.Errorf("it took %v", took)
			}
		})
	}
}

func TestAPortThatIsPulledOutIsAnErrorAndComesBackWithoutAWake(t *testing.T) {
	for _, l := range []layout{ring, baseLine} {
		run(t, l, 2, 2, func(r *rig) {
			r.label()
			r.poll(100 * ms)
			r.hardware.Line().SetLost(true)
			r.want("whether an exchange fails", r.Exchange(link.Every, 0, []link.Op{link.Read(spare, 1)}) != nil, true)
			r.want("whether idling does", r.Idle(r.loop.Now().Add(ms)) != nil, true)
			r.Close()
			r.want("whether opening does", r.open() != nil, true)
			r.hardware.Line().SetLost(false)
			r.must(r.open())
			r.want("resumed", r.Resumed(), true)
			r.expect("afterwards", 0, 1, 2, 3, 4)

			r.Close()
			r.hardware.Chip(4).ShutDown(r.loop.Now())
			r.must(r.open())
			r.want("resumed with a monitor gone", r.Resumed(), false)
			r.expect("after a wake", 0, 0, 0, 0, 0)
			r.Close()
		})
	}
}

func TestNoiseNeverGivesOneMonitorAnothersReply(t *testing.T) {
	for _, l := range []layout{ring, baseRing} {
		run(t, l, 3, 3, func(r *rig) {
			r.label()
			r.hardware.SetNoise(0.004)
			r.poll(4 * time.Second)
			r.hardware.SetNoise(0)
			r.expect("after the noise", 1500*ms, all...)
			r.want("the faults", r.cuts(), "[]")
		})
	}
}

func TestBringUpSurvivesTheLossOfAnyOneFrame(t *testing.T) {
	for _, l := range []layout{ring, {bq.BQ79616(), chain.MonitorBase, chain.South}} {
		for lost, more := 0, true; more; lost++ {
			run(t, l, 1, 1, func(r *rig) {
				r.cable.drops = func(bq.Frame) bool { return len(r.cable.sent) == lost+1 }
				r.must(r.open())
				more, r.cable.drops = len(r.cable.sent) > lost, nil
				for lost+1 < len(r.cable.sent) && isSpareAddress(r.cable.sent[lost+1].Frame) {
					lost++
				}
				if slices.Contains(r.poll(0), -1) {
					r.expect(fmt.Sprint("after a wake tone was lost with frame ", lost), 3500*ms, 0, 0)
				}
			})
		}
	}
}

// isSpareAddress reports whether a frame gives out an address that a short chain has no monitor for.
func isSpareAddress(f bq.Frame) bool {
	return (f.Register == link.NorthAddress || f.Register == link.SouthAddress) && len(f.Data) > 0 && f.Data[0] > 3
}

func TestSettingsAreTakenUpToTheirLimitsAndRefusedByNameBeyond(t *testing.T) {
	for i, c := range []struct {
		refused string
		change  func(*chain.Settings)
	}{
		{"", func(s *chain.Settings) { s.Base, s.Wiring, s.LowPower = "monitor", "south", "sleep" }},
		{"", func(s *chain.Settings) {
			s.Wiring, s.Alternate, s.Latency, s.Stall, s.Padding = "north", 100*ms, ms, 50*ms, 0
		}},
		{"", func(s *chain.Settings) { s.Latency, s.Stall, s.Padding = 200*ms, 5*time.Second, 255 }},
		{"base", func(s *chain.Settings) { s.Base = "bridge" }},
		{"wiring", func(s *chain.Settings) { s.Wiring = "" }},
		{"low_power", func(s *chain.Settings) { s.LowPower = "off" }},
		{"alternate", func(s *chain.Settings) { s.Alternate = 99 * ms }},
		{"latency", func(s *chain.Settings) { s.Latency = 0 }},
		{"latency", func(s *chain.Settings) { s.Latency = 201 * ms }},
		{"stall_timeout", func(s *chain.Settings) { s.Stall = 49 * ms }},
		{"stall_timeout", func(s *chain.Settings) { s.Stall = 6 * time.Second }},
		{"padding", func(s *chain.Settings) { s.Padding = -1 }},
		{"padding", func(s *chain.Settings) { s.Padding = 256 }},
	} {
		s, refused := chain.DefaultSettings(), ""
		c.change(&s)
		if bad, ok := errors.AsType[*rack.SettingError](s.Validate()); ok {
			refused = bad.Key
		}
		if refused != c.refused {
			t.Errorf("case %d: %q is refused, want %q", i+1, refused, c.refused)
		}
	}
}

// A base that resets faces north, where the addresses of the south belong to other monitors. poll sees any mix-up.
func TestABaseThatResetsAfterATurnMixesNoMonitorsUp(t *testing.T) {
	for _, cut := range []bool{false, true} {
		for after := time.Duration(0); after < 3*ms; after += 50 * time.Microsecond {
			run(t, baseRing, 3, 3, func(r *rig) {
				r.label()
				r.hardware.SetCut(3, cut)
				r.poll(300 * ms)
				hasReset := false
				r.cable.drops = func(f bq.Frame) bool {
					turnsSouth := f.Kind == bq.SingleWrite && f.Register == link.Control && f.Data[0] == link.Southbound
					if turnsSouth && !hasReset {
						hasReset = true
						r.loop.After(after, func() { r.hardware.Chip(1).Brownout(r.loop.Now()) })
					}
					return false
				}
				r.expect(fmt.Sprint("after a reset ", after, " into the turn,"), 1500*ms, 0, 2, 3, 4, 5, 6)
			})
		}
	}
}
