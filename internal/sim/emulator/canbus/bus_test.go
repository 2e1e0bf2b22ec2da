package canbus

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// bench is a bus at 500 kbit/s with a host that reads all of it.
type bench struct {
	*Bus
	host *can.Bus
}

func newBench(tb testing.TB, hostRate int, hear func(can.Frame)) *bench {
	loop := clock.NewVirtual()
	tb.Cleanup(loop.Close)
	b := &bench{Bus: New(loop, 500_000, 1)}
	loop.Go(func() {
		var err error
		b.host, err = can.Over(b.Line().Opener(0), hostRate)()
		for err == nil {
			var f can.Frame
			if f, _, err = b.host.Read(rack.Never); err == nil {
				hear(f)
			}
		}
		tb.Error(err)
	})
	loop.RunFor(time.Millisecond)
	return b
}

func full(id uint32) can.Frame { return can.NewFrame(id, 1, 2, 3, 4, 5, 6, 7, 8) }

func TestTheLowestWaitingIdentifierGoesNext(t *testing.T) {
	var got []string
	b := newBench(t, 500_000, func(f can.Frame) { got = append(got, f.String()) })
	b.Send(can.NewFrame(0x300, 1))
	b.Send(can.NewFrame(0x300, 2))
	b.Send(can.Frame{ID: 0x200 << 18, Extended: true})
	b.Send(can.Frame{ID: 0x200, Remote: true})
	b.Send(can.NewFrame(0x200))
	b.loop.RunFor(50 * time.Microsecond)
	b.Send(can.NewFrame(0x001)) // too late to displace the frame on the wire
	b.loop.RunFor(time.Second)
	if want := []string{"200#", "001#", "200#R0", "08000000#", "300#01", "300#02"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestFramesTakeTheTimeOfTheirBits(t *testing.T) {
	heard := 0
	b := newBench(t, 500_000, func(can.Frame) { heard++ })
	for range 1000 {
		b.Send(full(1))
	}
	b.loop.RunFor(100 * time.Millisecond)
	// The textbook's longest standard frame has 135 bits, which is 270 us.
	if heard != 370 {
		t.Errorf("%d frames in 100 ms, want 370", heard)
	}
	for range 5000 {
		b.Send(full(1))
	}
	if b.loop.RunFor(time.Minute); heard != 370+backlog {
		t.Errorf("%d frames came through an overload, want %d", heard, 370+backlog)
	}
}

func TestNodesHearWhatPassesTheirFilter(t *testing.T) {
	var host, node []can.Frame
	b := newBench(t, 500_000, func(f can.Frame) { host = append(host, f) })
	first, second := can.NewFrame(0xFF, 1), can.NewFrame(0xFF, 2)
	b.Attach(Node{ID: 0xFF, Mask: can.MaxID, Hear: func(f can.Frame) {
		if node = append(node, f); f == first {
			b.Send(second)
		}
	}})
	if b.host.Write(full(0xFE)) != nil || b.host.Write(first) != nil {
		t.Fatal("cannot write")
	}
	b.loop.RunFor(time.Second)
	if !slices.Equal(node, []can.Frame{first, second}) || !slices.Equal(host, []can.Frame{second}) || b.host.BadLines() != 0 {
		t.Errorf("the node heard %v, and the host %v with %d bad lines", node, host, b.host.BadLines())
	}
}

func TestNothingPassesAtTheWrongBitRate(t *testing.T) {
	b := newBench(t, 250_000, func(f can.Frame) { t.Error("the host heard", f) })
	b.Attach(Node{ID: 2, Mask: can.MaxID, Hear: func(f can.Frame) { t.Error("the node heard", f) }})
	b.Send(full(1))
	if err := b.host.Write(full(2)); err != nil {
		t.Fatal(err)
	}
	b.loop.RunFor(time.Second)
}

func TestNoiseDropsFramesAndNeverAltersOne(t *testing.T) {
	for _, rate := range []float64{0, 0.01, 1} {
		heard := 0.0
		b := newBench(t, 500_000, func(f can.Frame) {
			if heard++; f != full(1) {
				t.Error("heard", f)
			}
		})
		b.SetNoise(rate)
		const sent = 20_000
		for range sent {
			b.Send(full(1))
			b.loop.RunFor(3 * time.Millisecond)
		}
		if want := math.Pow(1-rate, 135.0/8); math.Abs(heard/sent-want) > 0.01 {
			t.Errorf("at a rate of %v, %v of the frames came, want %.3f", rate, heard/sent, want)
		}
	}
}

func TestTheAdapterAnswersAsLawicelsDoes(t *testing.T) {
	loop := clock.NewVirtual()
	defer loop.Close()
	err := loop.Do(t.Context(), func() error {
		p, err := New(loop, 500_000, 1).Line().Opener(0)()
		for _, step := range [][2]string{
			{"O", "\a"}, {"C", "\a"}, {"t0010", "\a"}, {"S9", "\a"}, {"S6", "\r"}, {"O", "\r"}, {"S5", "\a"},
			{"t0010", "z\r"}, {"T000000010", "Z\r"}, {"t0011", "\a"}, {"C", "\r"}, {"L", "\r"}, {"t0010", "\a"},
		} {
			answer := make([]byte, 16)
			_ = p.Write([]byte(step[0] + "\r"))
			if n, _ := p.Read(answer, loop.Now().Add(time.Second)); string(answer[:n]) != step[1] {
				t.Errorf("%s is answered with %q, want %q", step[0], answer[:n], step[1])
			}
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}

// BenchmarkFrame carries one frame from a board to the host, among eight boards' 1,920 a second.
func BenchmarkFrame(b *testing.B) {
	heard := 0
	bus := newBench(b, 500_000, func(can.Frame) { heard++ })
	bus.Attach(Node{ID: 0xFF, Mask: can.MaxID})
	b.ReportAllocs()
	for board := uint32(0); heard < b.N; board++ {
		for i := range uint32(24) {
			bus.Send(full(board%8*100 + 101 + i))
		}
		bus.loop.RunFor(100 * time.Millisecond / 8)
	}
}

func TestARunOfFramesIsMergedAmongThoseThatWait(t *testing.T) {
	var got []string
	b := newBench(t, 500_000, func(f can.Frame) { got = append(got, f.String()) })
	b.Send(can.NewFrame(2), can.NewFrame(4, 1), can.NewFrame(6))
	b.loop.RunFor(50 * time.Microsecond)
	b.Send(can.NewFrame(1), can.NewFrame(4, 2), can.NewFrame(5), can.NewFrame(7))
	b.loop.RunFor(time.Second)
	if want := []string{"002#", "001#", "004#01", "004#02", "005#", "006#", "007#"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
