package plan_test

import (
	"math"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/bench/plan"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/radio"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/wbms"
)

func reference(t *testing.T, change func(*plan.Input)) plan.Plan {
	t.Helper()
	in := plan.Input{
		Network: wbms.DefaultNetwork(), Monitors: 4, Cells: 13, GPIOs: 2, Exchange: wbms.Exchange{Request: 19, Baud: wbms.Baud},
		CellVoltage: 3500 * rack.Millivolt, Capacity: 280 * rack.AmpereHour, Resistor: 17 * rack.Ohm,
		Imbalance: rack.Percent, Stored: 50 * rack.Percent,
	}
	change(&in)
	p, err := plan.Make(in)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func near(t *testing.T, what string, got, want, share float64) {
	t.Helper()
	if math.Abs(got/want-1) > share {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func TestFiguresOfTheDesignGuides(t *testing.T) {
	p := reference(t, func(*plan.Input) {})
	near(t, "the reply", float64(p.ReplyBytes), 168, 0)
	near(t, "the shortest latency", p.Timing.Latency[0].ShortestMS, 24.1, 0.02)
	near(t, "the shortest with three retries", p.Timing.Latency[3].ShortestMS, 72.9, 0.02)
	near(t, "the balancing current", p.Balancing.CurrentMA, 100, 0)
	near(t, "the time for 2.8 Ah at 50 mA", p.Balancing.Hours, 56, 0)
	// TI measured 98.23 mA with 3.448 V at the board.
	p = reference(t, func(in *plan.Input) { in.CellVoltage = 3448 * rack.Millivolt })
	near(t, "the measured balancing current", p.Balancing.CurrentMA, 98.23, 0.005)
}

func TestSupplyAddsUpTheMeasuredCurrents(t *testing.T) {
	p := reference(t, func(*plan.Input) {})
	for i, want := range [][2]float64{
		{11490 + 274.2, 11240 + 274.2}, {11490 + 2670, 11240 + 2670},
		{11350 + 2670, 11240}, {32 + 32, 3.2 + 32}, {32 + 70.6, 3.2},
	} {
		s := p.Supply[i]
		near(t, s.Option+" at most", s.MostUA, want[0], 1e-9)
		near(t, s.Option+" at least", s.LeastUA, want[1], 1e-9)
	}
	near(t, "140 Ah at 64 uA", p.Supply[3].StorageDays, 91146, 1e-4)
	near(t, "a year of 2.78 mA", p.Supply[2].DriftPct, 8.697, 1e-4)
	low := reference(t, func(in *plan.Input) { in.Monitors, in.Cells = 1, 18 }).Supply[0]
	if near(t, "one monitor at 63 V", low.MostUA, 11320+558.6, 1e-9); low.DriftPct != 0 {
		t.Errorf("one monitor drifts by %v", low.DriftPct)
	}
}

func TestMostNodesIsTheEdge(t *testing.T) {
	most := reference(t, func(*plan.Input) {}).Timing.MostNodes
	for nodes, want := range map[int]bool{8: true, most: true, most + 1: false} {
		got := reference(t, func(in *plan.Input) { in.Network.Nodes = nodes }).Timing
		if (got.Refresh.Met && got.Sweep.Met) != want {
			t.Errorf("%d nodes: %+v", nodes, got)
		}
	}
}

// board notes when it is polled.
type board struct{ polls []rack.Instant }

func (*board) Wake(rack.Instant)     {}
func (*board) ShutDown(rack.Instant) {}

func (b *board) Run(at rack.Instant, _, replies []byte) []byte {
	b.polls = append(b.polls, at)
	return append(replies, make([]byte, 168)...)
}

// emulate polls a lossless network as the plan assumes, and returns when its first node was read.
func emulate(t *testing.T, nodes int, poll time.Duration) []rack.Instant {
	loop, first := clock.NewVirtual(), &board{}
	defer loop.Close()
	boards := []radio.Board{first}
	for len(boards) < nodes {
		boards = append(boards, &board{})
	}
	r := radio.New(loop, radio.Config{}, boards)
	r.SetLossless(true)
	r.StartRunning()
	command := make([]byte, 19)
	copy(command, bq.Frame{Kind: bq.BroadcastRead, Count: 26}.Append(nil))
	if err := loop.Do(t.Context(), func() error {
		p, err := r.Line().Opener(wbms.Baud)()
		for i := 0; i <= 400 && err == nil; i++ {
			loop.SleepUntil(rack.Instant(i) * rack.Instant(poll))
			err = p.Write(wbms.AppendRaw(nil, wbms.Broadcast, command))
			for n, left := 0, make([]byte, nodes*179); len(left) > 0 && err == nil; left = left[n:] {
				n, err = p.Read(left, rack.Never)
			}
		}
		return err
	}); err != nil {
		t.Fatal(err)
	}
	return first.polls
}

func TestTheEmulatorDoesAsPlanned(t *testing.T) {
	for _, nodes := range []int{1, 8, 20, 32} {
		for _, poll := range []time.Duration{0, 50 * time.Millisecond, 110 * time.Millisecond} {
			want := reference(t, func(in *plan.Input) { in.Network.Nodes, in.Network.Retries, in.Poll = nodes, 0, poll }).Timing
			polls := emulate(t, nodes, poll)
			for step, goal := range map[int]plan.Goal{1: want.Refresh, 8: want.Sweep} {
				var worst time.Duration
				for i := range polls[step:] {
					worst = max(worst, polls[i+step].Sub(polls[i]))
				}
				near(t, "the typical gap", polls[400].Sub(polls[0]).Seconds()*1e3/400*float64(step), goal.TypicalMS, 0.005)
				near(t, "the longest gap", worst.Seconds()*1e3, goal.WorstMS, 1e-6)
			}
		}
	}
}
