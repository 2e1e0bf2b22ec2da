package linktest_test

import (
	"encoding/json"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/bench/linktest"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/link/wireless"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/wbms"
)

// bench is a test that is about to run, on an emulated rack whose link is open.
type bench struct {
	linktest.Test
	*emulator.Rack
	loop *clock.Loop
	link *wireless.Link
}

func run(t *testing.T, commands *wbms.CommandSet, packets int, prepare func(*bench)) (result linktest.Result) {
	t.Helper()
	b, s := &bench{loop: clock.NewVirtual()}, wireless.DefaultSettings()
	defer b.loop.Close()
	b.Test = linktest.Test{
		Network: s.Network, Commands: commands, Baud: s.Baud, Chip: bq.BQ78706(), Topology: rack.Reference(),
		Packets: packets, Poll: 100 * time.Millisecond, Emulated: true,
	}
	b.Rack = emulator.New(b.loop, emulator.Config{
		Link: rack.Wireless, Chip: b.Test.Chip, Topology: b.Topology, Running: true, Seed: 1,
	})
	b.link = wireless.New(b.loop, b.Line().Opener(s.Baud), s, commands, link.Shape{
		Topology: b.Topology, Chip: b.Test.Chip, Faults: &rack.Faults{},
	})
	if err := b.loop.Do(t.Context(), func() error {
		b.loop.Sleep(time.Second)
		if err := b.link.Open(func(*link.Reply) {}); err != nil {
			return err
		}
		prepare(b)
		result = b.Run(b.loop, &wireless.Direct{Link: b.link})
		return b.Fits()
	}); err != nil {
		t.Fatal(err)
	}
	if _, err := json.Marshal(result); err != nil {
		t.Error(err)
	}
	var html strings.Builder
	if err := result.Report("a test").Write(&html); err != nil || strings.Contains(html.String(), "NaN") {
		t.Error("the report is broken:", err)
	}
	return result
}

func says(t *testing.T, r linktest.Result, pass bool, phrases ...string) {
	t.Helper()
	text := r.Text()
	if r.Pass != pass || slices.ContainsFunc(phrases, func(p string) bool { return !strings.Contains(text, p) }) {
		t.Errorf("want pass = %v and %q in\n%s", pass, phrases, text)
	}
}

// The expected values are those of section 3.4.1 of the TIDA-010976 design guide.
func TestTheGuidesRun(t *testing.T) {
	r, want := run(t, wbms.EmulatorCommands(), 30000, func(*bench) {}), wbms.ReferenceRun()
	says(t, r, true, "PASS: ", "168 bytes", "calibrated")
	if !r.Complete || *r.TxSuccess != 30000 || math.Abs(float64(*r.TxActual)/33095-1) > 0.02 ||
		math.Abs(r.Latency.Min/24.1-1) > 0.05 || r.Latency.Max >= 100 {
		t.Fatal(r.Text())
	}
	for _, n := range r.Nodes {
		if math.Abs(float64(*n.PS)-100*want.Stability(n.Node)) > 0.5 ||
			n.HostMissed != *n.Missed || math.Abs(float64(*n.PER-*n.ReportedPER)) > 0.01 {
			t.Fatalf("node %d\n%s", n.Node, r.Text())
		}
	}
}

func TestWithPublicCommandsItSaysWhatIsMissing(t *testing.T) {
	var b *bench
	r := run(t, wbms.PublicCommands(), 200, func(given *bench) { b = given })
	says(t, r, true, "short of TI's whole test", "lacks main-statistics", "NumTxActual -")
	n := r.Nodes[0]
	if r.Complete || n.PS != nil || n.Retries != nil || n.PDR != 100 ||
		!slices.Contains(r.Missing, "ps_pct") || b.Radio().Stats().Unknown != 0 {
		t.Errorf("%+v", r)
	}
}

func TestLosslessLatencyIsAsPlanned(t *testing.T) {
	r := run(t, wbms.EmulatorCommands(), 2000, func(b *bench) {
		b.Radio().SetLossless(true)
		b.Radio().SetRepeats(0.1)
	})
	// A repeat can hold up no reply here: it comes a superframe after the others.
	low, high := wbms.DefaultNetwork().Latency(wbms.Exchange{Request: 12, Reply: 168, Baud: wbms.Baud}, 0)
	for got, want := range map[float64]time.Duration{r.Latency.Min: low, r.Latency.P50: (low + high) / 2, r.Latency.Max: high} {
		if math.Abs(got-want.Seconds()*1e3) > 0.2 {
			t.Errorf("%v ms, want %v", got, want)
		}
	}
	if n := r.Nodes[0]; n.Repeated < 150 || n.Late != 0 || n.HostPDR != 100 || *n.PS != 100 {
		t.Errorf("%+v", n)
	}
}

func TestFailures(t *testing.T) {
	for want, prepare := range map[string]func(*bench){
		"node 3 never answered": func(b *bench) { b.SetBMULost(3, true) },
		"node 5 has a PDR of":   func(b *bench) { b.loop.After(25*time.Second, func() { b.SetBMULost(5, true) }) },
		"has a path stability":  func(b *bench) { b.Radio().SetInterference([]int{11, 12, 13, 14, 15, 16, 17, 18, 19, 20}, 1) },
		"check the serial line": func(b *bench) { b.loop.After(time.Second, func() { b.Line().SetNoise(1e-4) }) },
		"unplugged":             func(b *bench) { b.loop.After(time.Second, func() { b.Line().SetLost(true) }) },
		"do not fit the 300":    func(b *bench) { b.loop.After(20*time.Second, b.Radio().StartRunning); b.SetBMULost(1, true) },
		"after 7 of 300 packets: it was interrupted": func(b *bench) {
			b.Continue = func(sent int, _ uint64) bool { return sent < 7 }
		},
	} {
		t.Run(want, func(t *testing.T) { says(t, run(t, wbms.EmulatorCommands(), 300, prepare), false, "FAIL", want) })
	}
}

func TestSilentMonitorsAreNoted(t *testing.T) {
	r := run(t, wbms.EmulatorCommands(), 50, func(b *bench) {
		off := link.Write(link.Control, link.GoToShutdown)
		off.Monitor = 4
		if err := b.link.Exchange(2, 0, []link.Op{off}); err != nil {
			t.Error(err)
		}
		b.loop.Sleep(time.Second)
	})
	says(t, r, true, "In 50 replies of node 2")
}

func TestAFigureAtItsMarkFails(t *testing.T) {
	all := wbms.DenyList(0).Hops()
	for packets, pass := range map[int]bool{1000: false, 1001: true} {
		says(t, run(t, wbms.EmulatorCommands(), packets, func(b *bench) {
			b.Radio().SetLossless(true)
			b.Radio().SetInterference(all, 1)
			b.Continue = func(int, uint64) bool {
				b.Radio().SetInterference(all, 0)
				return true
			}
		}), pass, "99.900")
	}
}

func TestNodesLeftOutAreNoted(t *testing.T) {
	says(t, run(t, wbms.EmulatorCommands(), 20, func(b *bench) { b.Network.Nodes = 7 }), true, "more than the 7 nodes")
}
