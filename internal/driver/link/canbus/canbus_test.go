package canbus_test

import (
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/driver/link/canbus"
	"github.com/rackbms/rackbms/internal/driver/port/can"
	bus "github.com/rackbms/rackbms/internal/sim/emulator/canbus"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// rig has hand-made frames on a bus, in place of emulated boards.
type rig struct {
	loop   *clock.Loop
	bus    *bus.Bus
	link   *canbus.Link
	passes []canbus.Pass
	offers []can.Frame
}

func newRig(t *testing.T, boards int) *rig {
	r := &rig{loop: clock.NewVirtual()}
	t.Cleanup(r.loop.Close)
	r.bus = bus.New(r.loop, 500_000, 1)
	r.bus.Attach(bus.Node{ID: 0xFF, Mask: can.MaxID, Hear: func(f can.Frame) { r.offers = append(r.offers, f) }})
	l := canbus.New(r.loop, r.bus.Line().Opener(0), canbus.DefaultSettings(), boards)
	r.link = l
	r.loop.Go(func() {
		for err := l.Open(func(p *canbus.Pass) { r.passes = append(r.passes, *p) }); err == nil; {
			err = l.Listen(r.loop.Now().Add(25 * time.Millisecond))
		}
	})
	r.loop.RunFor(10 * time.Millisecond)
	return r
}

// frame returns frame n of a board's cycle. Each word holds the cycle and its own place in it, from 0.
func frame(board, n int, cycle byte) can.Frame {
	w := byte(4 * (n - 1))
	return can.NewFrame(uint32(100*board+n), cycle, w, cycle, w+1, cycle, w+2, cycle, w+3)
}

func (r *rig) cycle(board int, cycle byte, lost ...int) {
	for n := 1; n <= 24; n++ {
		if !slices.Contains(lost, n) {
			r.bus.Send(frame(board, n, cycle))
		}
	}
}

func (r *rig) follows() (list []bool) {
	for _, p := range r.passes {
		list = append(list, p.Follows)
	}
	return list
}

// Cells come bottom device first, and then the pins top device first, GPIO11 first.
func TestWordOrder(t *testing.T) {
	r := newRig(t, 1)
	r.cycle(1, 9)
	r.loop.RunFor(canbus.Period)
	p := r.passes[0]
	for _, c := range []struct {
		word             func(int, int) ([]byte, bool)
		monitor, n, want int
	}{{p.Cell, 1, 1, 0}, {p.Cell, 2, 1, 13}, {p.Cell, 4, 13, 51}, {p.Pin, 4, 11, 52}, {p.Pin, 4, 1, 62}, {p.Pin, 1, 1, 95}} {
		if data, ok := c.word(c.monitor, c.n); !ok || int(data[1]) != c.want {
			t.Errorf("input %d of monitor %d is word %v, not %d", c.n, c.monitor, data, c.want)
		}
	}
}

func TestForeignShortAndRepeatedFramesChangeNothing(t *testing.T) {
	r := newRig(t, 1)
	for cycle := range byte(4) {
		r.cycle(1, cycle)
		r.loop.RunFor(20 * time.Millisecond)
		r.bus.Send(frame(1, 24, cycle))
		r.bus.Send(frame(1, 3, cycle))
		r.loop.RunFor(50 * time.Millisecond)
		extended, remote := frame(1, 1, 99), frame(1, 2, 99)
		extended.Extended, remote.Remote, remote.Data = true, true, [8]byte{}
		for _, f := range []can.Frame{
			frame(1, 7, cycle), frame(1, 25, 99), frame(9, 1, 99), extended, remote,
			can.NewFrame(101, 99, 99), can.NewFrame(0x521, 0, 0),
		} {
			r.bus.Send(f)
		}
		r.loop.RunFor(30 * time.Millisecond)
	}
	if !slices.Equal(r.follows(), []bool{false, true, true, true}) {
		t.Fatalf("the passes follow each other thus: %v", r.follows())
	}
	for cycle, p := range r.passes {
		for cell := range 52 {
			if data, ok := p.Cell(cell/13+1, cell%13+1); !ok || int(data[0]) != cycle {
				t.Fatalf("cycle %d has %v for cell %d", cycle, data, cell+1)
			}
		}
	}
}

func TestOnlyALostCycleLosesThePhase(t *testing.T) {
	r := newRig(t, 1)
	for cycle, lost := range [][]int{nil, {1, 24}, nil, {0}, nil, nil} {
		if !slices.Contains(lost, 0) {
			r.cycle(1, byte(cycle), lost...)
		}
		r.loop.RunFor(canbus.Period)
	}
	if _, has := r.passes[1].Cell(1, 4); has || !slices.Equal(r.follows(), []bool{false, true, true, false, true}) {
		t.Errorf("a lost frame's cell is there: %v; the passes follow each other thus: %v", has, r.follows())
	}
}

func TestASecondOfferIsBelievedOnlyWithEveryBoard(t *testing.T) {
	r := newRig(t, 2)
	r.loop.RunFor(time.Second)
	if len(r.offers) < 2 || r.offers[0] != can.NewFrame(0xFF, 0x7D, 1, 0) {
		t.Fatalf("the offers are %v", r.offers)
	}
	for cycle := range byte(10) {
		r.cycle(1, cycle)
		r.loop.RunFor(canbus.Period)
	}
	if last := r.offers[len(r.offers)-1]; len(r.passes) > 0 || last.Data[1] != 2 {
		t.Fatalf("%d passes were believed, and the last offer is %v", len(r.passes), last)
	}
	for cycle := range byte(2) {
		r.cycle(1, cycle)
		r.cycle(2, cycle)
		r.loop.RunFor(canbus.Period)
	}
	if !slices.Equal(r.follows(), []bool{false, false}) {
		t.Errorf("the passes follow each other thus: %v", r.follows())
	}
}

func TestACycleOutOfStepIsMarkedOnlyBehindAPortThatHoldsFramesBack(t *testing.T) {
	const ms = time.Millisecond
	for _, latency := range []time.Duration{0, 16 * ms} {
		r := newRig(t, 1)
		r.bus.Line().SetLatency(latency)
		for _, gap := range []time.Duration{100 * ms, 101 * ms, 105 * ms, 100 * ms, 95 * ms, 100 * ms} {
			r.cycle(1, 0)
			r.loop.RunFor(gap)
		}
		for i, outOfStep := range []bool{false, false, true, false, true} {
			if p := r.passes[i+1]; p.Shifted != (outOfStep && latency > 0) || !p.Follows {
				t.Errorf("with %v of latency, cycle %d is shifted: %v; it follows: %v", latency, i+2, p.Shifted, p.Follows)
			}
		}
	}
}

func TestACycleSplitByADelayIsNotTwoSteps(t *testing.T) {
	r := newRig(t, 1)
	r.cycle(1, 0)
	for n := 1; n <= 24; n++ {
		if n%12 == 1 {
			r.loop.RunFor(canbus.Period)
		}
		r.bus.Send(frame(1, n, 1))
	}
	if r.loop.RunFor(canbus.Period); !slices.Equal(r.follows(), []bool{false, true, false}) {
		t.Fatalf("the passes follow each other thus: %v", r.follows())
	}
	if start, rest := r.passes[1].At, r.passes[2].At; rest > start {
		t.Errorf("the start of the cycle is dated %v, and its rest %v", start, rest)
	}
}
