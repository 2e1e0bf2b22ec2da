package canbus_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/driver/link/canbus"
	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
)

// run lets some boards send so many cycles.
func (r *rig) run(cycles int, boards ...int) {
	for cycle := range cycles {
		for _, board := range boards {
			r.cycle(board, byte(cycle))
		}
		r.loop.RunFor(canbus.Period)
	}
}

func (r *rig) offered() (numbers []byte) {
	for _, f := range r.offers {
		numbers = append(numbers, f.Data[1])
	}
	return numbers
}

func TestABoardsFramesAreItsHundredAndOneToTwentyFour(t *testing.T) {
	for id, want := range map[uint32]bool{1: false, 100: false, 101: true, 124: true, 125: false, 1624: true, 1701: false} {
		f := can.NewFrame(id, make([]byte, 8)...)
		if number, index, ok := canbus.BoardFrame(&f); ok != want || ok && 100*number+index+1 != int(id) {
			t.Errorf("identifier %d is frame %d of board %d: %v", id, index, number, ok)
		}
	}
}

func TestEachSilenceHasItsAdvice(t *testing.T) {
	for advice, play := range map[string]func(*rig){
		"no frame arrives":             func(r *rig) { r.run(10) },
		"none of a board's":            func(r *rig) { r.run(10); r.bus.Send(can.NewFrame(0x521, 0)); r.run(1) },
		"check the cable from board 1": func(r *rig) { r.run(3, 1) },
		"this one's supply":            func(r *rig) { r.run(3, 1, 2, 3); r.run(5, 1, 3) },
		"at a second attempt":          func(r *rig) { r.run(10); r.run(3, 1, 2) },
	} {
		r := newRig(t, 3)
		if play(r); !strings.Contains(r.link.Explain(2), advice) {
			t.Errorf("got %q, want %q", r.link.Explain(2), advice)
		}
	}
}

func TestTheReportCountsTheCyclesThatABoardMissed(t *testing.T) {
	r := newRig(t, 2)
	r.run(2, 1, 2)
	r.run(3, 1)
	if r.link.Silent(1) || !r.link.Silent(2) {
		t.Errorf("board 1 is silent: %v; board 2: %v", r.link.Silent(1), r.link.Silent(2))
	}
	r.run(2, 1, 2)
	r.run(5, 2)
	var report rack.LinkReport
	r.link.Report(&report)
	want := []rack.NodeReport{{Polls: 7, Delivered: 7}, {Online: true, Polls: 12, Delivered: 9}}
	if !slices.Equal(report.Nodes, want) {
		t.Errorf("got %+v, want %+v", report.Nodes, want)
	}
}

func TestTheNumberAfterTheLastIsOfferedOnceIfThereIsOne(t *testing.T) {
	r := newRig(t, 2)
	r.run(3)
	if r.run(20, 1, 2); !slices.Equal(r.offered(), []byte{1, 3}) {
		t.Errorf("the offers are %v", r.offered())
	}
}

func TestNoNumberIsOfferedWhileTheBoardsNumberEachOther(t *testing.T) {
	r := newRig(t, 2)
	for range 10 {
		r.bus.Send(can.NewFrame(0xFF, 0x7D, 9, 0))
		r.run(2)
	}
	if slices.Contains(r.offered(), 1) {
		t.Errorf("the offers are %v", r.offered())
	}
}

func TestAnOfferIsGivenTimeToPassThroughEveryBoard(t *testing.T) {
	r := newRig(t, 8)
	if r.run(8); len(r.offers) != 0 {
		t.Errorf("after 0.8 s, in which an earlier run's offer may be under way, the offers are %v", r.offered())
	}
	if r.run(9); len(r.offers) != 1 {
		t.Errorf("after 1.7 s the offers are %v", r.offered())
	}
	if r.run(2); !slices.Equal(r.offered(), []byte{1, 1}) {
		t.Errorf("after 1.9 s the offers are %v", r.offered())
	}
}

func TestABoardTooManyWithholdsEveryReadingUntilItHasGone(t *testing.T) {
	r := newRig(t, 1)
	r.run(1, 2)
	if r.run(10, 1); r.link.Surplus() != 2 || len(r.passes) > 0 {
		t.Errorf("the surplus board is %d, and %d passes were believed", r.link.Surplus(), len(r.passes))
	}
	if r.run(45, 1); r.link.Surplus() != 0 || len(r.passes) == 0 || r.passes[0].Follows {
		t.Errorf("5.5 s after it the surplus board is %d, and the passes follow thus: %v", r.link.Surplus(), r.follows())
	}
}

func TestOnlyTheLastBoardsFirstCyclesAreProvisional(t *testing.T) {
	r := newRig(t, 2)
	r.run(canbus.SurplusCycles+2, 1, 2)
	provisional := map[rack.BMU]int{}
	for _, p := range r.passes {
		if p.Provisional {
			provisional[p.BMU]++
		}
	}
	if provisional[1] != 0 || provisional[2] != canbus.SurplusCycles {
		t.Errorf("got %v", provisional)
	}
}

func TestACycleIsNeverDatedLaterThanItCanHaveBeenSampled(t *testing.T) {
	const ms = time.Millisecond
	r := newRig(t, 1)
	began := r.loop.Now()
	// The first has no cycle before it to be dated from, and the third is late by 40 ms.
	// The last two come after gaps, so they may have been held up for that long.
	for _, step := range []time.Duration{100 * ms, 140 * ms, 300 * ms, 300 * ms, 100 * ms} {
		r.cycle(1, 0)
		r.loop.RunFor(step)
	}
	for i, want := range []time.Duration{-200 * ms, 0, 100 * ms, 240 * ms, 440 * ms} {
		if got := r.passes[i].At.Sub(began); (got - want).Abs() > 5*ms {
			t.Errorf("cycle %d is dated %v, want %v", i+1, got, want)
		}
	}
}
