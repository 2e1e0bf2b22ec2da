package soak_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/support/clock"
)

func TestAMonitorInShutdownIsWoken(t *testing.T) {
	for _, settings := range []string{"", onChain, onChain + "chain.wiring = \"north\"\n", onChain + "chip = \"bq79616\"\nchain.base = \"monitor\"\n"} {
		for _, device := range []int{2, 6, 12} {
			shutdown := fmt.Sprintf(`{at = "4s", kind = "device-shutdown", device = %d}`, device)
			s := scenarioOf(t, settings+"bmus = 3", shutdown, command("9s", "reset"), command("9.2s", "connect"))
			t.Run("", func(t *testing.T) { check(t, s, scenario.Hooks{}) })
		}
	}
}

// A sense wire is shared across the cut, so a cell that bleeds beyond it would raise the last one before it.
func TestBothHalvesOfACutRingPauseForEitherRead(t *testing.T) {
	s := scenarioOf(t, onChain+balancing+"bmus = 1", `{kind = "chain-break", device = 2}`,
		`{kind = "cell-voltage", cell = 26, volts = 3.45}`, `{kind = "cell-voltage", cell = 27, volts = 3.45}`)
	var r *scenario.Run
	var bled, during int
	r, err := scenario.Start(s, scenario.Hooks{OnCells: func(d rack.Device, _ rack.Voltage, _ bool) {
		if (d == 2 || d == 3) && r.Chip(5-d).Bleeding(r.Loop.Now()) {
			during++
		}
	}, OnSnapshot: func(s *rack.Snapshot) {
		if s.Cells[25].Balancing || s.Cells[26].Balancing {
			bled++
		}
	}})
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	if r.Until(s.Duration); bled == 0 || during > 0 {
		t.Errorf("%d snapshots show bleeding, and %d reads were made beside it", bled, during)
	}
}

// trickle gives up one byte at a time.
type trickle struct{ port.Port }

func (p trickle) Read(b []byte, deadline rack.Instant) (int, error) {
	return p.Port.Read(b[:1], deadline)
}

// onPort runs a scenario's controller through a changed link port.
func onPort(t *testing.T, s *scenario.Scenario, change func(port.Port) port.Port) (*scenario.Bench, *controller.Rack) {
	t.Helper()
	loop := clock.NewVirtual()
	t.Cleanup(loop.Close)
	bench, err := scenario.NewBench(loop, s)
	if err != nil {
		t.Fatal(err)
	}
	ports := bench.Ports()
	open := ports.Link
	ports.Link = func() (port.Port, error) {
		p, err := open()
		return change(p), err
	}
	r, err := bench.Control(bench.Settings(), controller.Options{Ports: ports})
	if err != nil {
		t.Fatal(err)
	}
	return bench, r
}

func TestBytesMayArriveOneAtATime(t *testing.T) {
	for _, settings := range []string{"", onChain, onCAN} {
		bench, r := onPort(t, scenarioOf(t, settings+"bmus = 2"), func(p port.Port) port.Port { return trickle{p} })
		if bench.Loop.RunFor(6 * time.Second); r.Snapshot().State != rack.Connected || len(r.Snapshot().Alarms) > 0 {
			t.Errorf("with %q the rack is %s: %v", settings, r.Snapshot().State, r.Snapshot().Alarms)
		}
	}
}

type spy struct {
	port.Port
	parser *bq.Parser
}

func (p spy) Write(b []byte) error {
	p.parser.Feed(b)
	return p.Port.Write(b)
}

// TI's notes have eight dummy writes before the addresses and eight dummy reads after them, in each direction.
func TestAWokenRingGetsItsDummyTraffic(t *testing.T) {
	var parser bq.Parser
	bench, _ := onPort(t, scenarioOf(t, onChain), func(p port.Port) port.Port { return spy{p, &parser} })
	bench.Loop.RunFor(time.Second)
	var steps string
	for f, ok := parser.Next(); ok; f, ok = parser.Next() {
		switch dummy := f.Register >= 0x0343 && f.Register <= 0x034A; {
		case dummy && f.Kind == bq.BroadcastWrite:
			steps += "w"
		case dummy && f.Kind == bq.StackRead:
			steps += "r"
		case f.Kind == bq.BroadcastWrite && f.Register == 0x0309:
			steps += fmt.Sprintf(" %02X ", f.Data[0])
		}
	}
	if !strings.Contains(steps, "wwwwwwww 01 rrrrrrrr") || !strings.Contains(steps, "wwwwwwww 81 rrrrrrrr") {
		t.Errorf("the steps are %q", steps)
	}
}
