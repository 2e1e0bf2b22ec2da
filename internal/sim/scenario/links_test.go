package scenario_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// gaps notes when a snapshot last lacked a cell or a temperature.
type gaps struct {
	last  rack.Instant
	count int
}

func (g *gaps) see(s *rack.Snapshot) {
	noCell := slices.ContainsFunc(s.Cells, func(c rack.CellState) bool { return !c.Voltage.Valid })
	noSensor := slices.ContainsFunc(s.Sensors, func(c rack.SensorState) bool { return !c.Temperature.Valid })
	if noCell || noSensor {
		g.last = s.At
		g.count++
	}
}

func TestReadingsAreBackSoonAfterABlip(t *testing.T) {
	portLost, fade := scenario.Event{Kind: "port-lost"}, scenario.Event{Kind: "interference", Loss: rack.Some(1.0)}
	for name, c := range map[string]struct {
		settings string
		blip     scenario.Event
		within   time.Duration
	}{
		"wireless port":    {"", portLost, 400 * time.Millisecond},
		"attached port":    {"hardware.running = true\nchip = 'bq79616'", portLost, 400 * time.Millisecond},
		"radio fade":       {"", fade, 300 * time.Millisecond},
		"one radio":        {"", scenario.Event{Kind: "bmu-lost", BMU: rack.Some(3)}, 700 * time.Millisecond},
		"ring port":        {"link = 'chain'", portLost, 150 * time.Millisecond},
		"no bridge's port": {"link = 'chain'\nchain.base = 'monitor'\nchip = 'bq79616'", portLost, 150 * time.Millisecond},
		"can port":         {"link = 'can'", portLost, 400 * time.Millisecond},
		"can noise":        {"link = 'can'", scenario.Event{Kind: "line-noise", Rate: rack.Some(1.0)}, 400 * time.Millisecond},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var g gaps
			r := start(t, parse(t, "duration = '1h'\n%s", c.settings), scenario.Hooks{OnSnapshot: g.see})
			r.Until(6 * time.Second)
			random, longest := rand.New(rand.NewPCG(1, 2)), time.Duration(0)
			for i := range 10 {
				length := time.Millisecond + time.Duration(i)*111*time.Millisecond
				r.Begin(&c.blip)
				r.Loop.RunFor(length)
				r.End(&c.blip)
				ended := r.Loop.Now()
				r.Loop.RunFor(4*time.Second + time.Duration(random.IntN(800))*time.Millisecond)
				longest = max(longest, g.last.Sub(ended))
			}
			t.Logf("every reading was back within %v", longest)
			if _, reset := find(r.Report(), rack.DeviceReset); longest > c.within || reset {
				t.Errorf("readings lacked for %v, with the alarms %q", longest, describe(r.Report()))
			}
			wantAccurate(t, r.Report())
		})
	}
}

func TestLostCANFramesLeaveNoGap(t *testing.T) {
	t.Parallel()
	var g gaps
	const noise = `event = [{at = "5s", kind = "line-noise", rate = 0.001}]` // 1.7 % of frames
	r := start(t, parse(t, "link = 'can'\nduration = '3m'\n%s", noise), scenario.Hooks{OnSnapshot: g.see})
	r.Until(5 * time.Second)
	g = gaps{}
	r.Until(3 * time.Minute)
	if g.count > 0 {
		t.Errorf("%d snapshots lack a reading", g.count)
	}
	wantNoTrip(t, r.Report())
}

func TestUndeclaredBoardsKeepTheRackOpen(t *testing.T) {
	fewer := func(bmus int) func(*controller.Settings) {
		return func(s *controller.Settings) {
			s.BMUs, s.Wireless.MACs = bmus, s.Wireless.MACs[:min(bmus, len(s.Wireless.MACs))]
		}
	}
	fewerMonitors := func(s *controller.Settings) { s.Cells = s.Cells[1:] }
	for hardware, wrongs := range map[string][]func(*controller.Settings){
		"":                        {fewer(3), fewer(1), fewerMonitors},
		"hardware.running = true": {fewer(3), fewer(1), fewerMonitors},
		"chip = 'bq79616'":        {fewer(3), fewerMonitors},
		"wireless.open_join = true\nthermistors.count = 0": {fewer(3), fewer(1)},
		"link = 'chain'":                         {fewer(3), fewerMonitors},
		"link = 'chain'\nchain.wiring = 'north'": {fewer(3), fewerMonitors},
		"link = 'can'":                           {fewer(3), fewer(1)},
		"link = 'can'\nthermistors.count = 0":    {fewer(3), fewer(1)},
		"link = 'can'\nthermistors.count = 0\nhardware.running = true": {fewer(3)},
	} {
		for i, wrong := range wrongs {
			for seed := range 3 {
				s := parse(t, "duration = '5s'\nbmus = 4\nseed = %d\n%s", seed+1, hardware)
				what := fmt.Sprintf("with %q, mistake %d and seed %d", hardware, i+1, seed+1)
				r, err := scenario.Simulate(t.Context(), s, scenario.Hooks{Adjust: wrong, OnSnapshot: func(s *rack.Snapshot) {
					if s.State == rack.Precharge || s.State == rack.Connected {
						t.Errorf("%s the rack is %v", what, s.State)
					}
				}})
				if err != nil {
					t.Fatal(err)
				}
				if a, found := find(r, rack.TopologyMismatch); !found || a.ClearedS != nil {
					t.Errorf("%s the alarms are %q", what, describe(r))
				}
			}
		}
	}
}

func TestALateBoardIsNoMismatch(t *testing.T) {
	eachLink(t, links, func(t *testing.T, link string) {
		r := simulate(t, `link = %q
duration = "15s"
bmus = 3
wireless.min_nodes = 2
event = [{until = "3s", kind = "bmu-lost", bmu = 3}]`, link)
		if _, found := find(r, rack.TopologyMismatch); found || r.Final.VoltageV == nil {
			t.Errorf("the alarms are %q", describe(r))
		}
	})
}

func TestLargeBMUsRecoverWhileBalancingBehindASlowAdapter(t *testing.T) {
	t.Parallel()
	var g gaps
	balanced := 0
	r := start(t, parse(t, `link = "chain"
duration = "1h"
bmus = 2
cells = [8, 8, 8, 8, 8, 8, 8, 8, 8, 8, 8, 8, 8, 8, 8, 8]
balance = {top = "3.39 V", ceiling = "3.4 V", turn = "5s"}
event = [{kind = "port-delay", by = "16ms"}, {kind = "cell-voltage", cell = 5, volts = 3.45}, {kind = "cell-voltage", cell = 200, volts = 3.45}]`),
		scenario.Hooks{OnSnapshot: func(s *rack.Snapshot) {
			g.see(s)
			if s.Cells[4].Balancing && s.Cells[199].Balancing {
				balanced++
			}
		}})
	r.Until(20 * time.Second)
	for _, device := range []int{1, 16, 25} {
		balanced = 0
		r.Begin(&scenario.Event{Kind: "device-reset", Device: rack.Some(device)})
		reset := r.Loop.Now()
		r.Loop.RunFor(15 * time.Second)
		t.Logf("device %d: readings lacked until %v after its reset", device, max(g.last.Sub(reset), 0))
		if g.last.Sub(reset) > time.Second || balanced == 0 {
			t.Errorf("device %d: readings lacked for %v, and %d snapshots show balancing", device, g.last.Sub(reset), balanced)
		}
	}
	wantNoTrip(t, r.Report())
}
