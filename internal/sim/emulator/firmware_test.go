package emulator_test

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
)

type heard struct {
	can.Frame
	at rack.Instant
}

// canHost is a rig with its slcan adapter open.
type canHost struct {
	*rig
	bus *can.Bus
}

func onCAN(t *testing.T, boards int, numbered bool, test func(canHost)) {
	t.Helper()
	c := oneBoard(rack.CAN)
	c.Topology.BMUs, c.Numbered = boards, numbered
	run(t, c, func(r *rig) {
		bus, err := can.Over(r.Line().Opener(115200), 500_000)()
		if r.must(err); err == nil {
			test(canHost{r, bus})
		}
	})
}

func (h canHost) offer(data ...byte) { h.must(h.bus.Write(can.NewFrame(0x0FF, data...))) }

func (h canHost) listen(d time.Duration) (frames []heard) {
	for until := h.loop.Now().Add(d); ; {
		f, ok, err := h.bus.Read(until)
		if h.must(err); !ok {
			return frames
		}
		frames = append(frames, heard{f, h.loop.Now()})
	}
}

// sending checks which boards are on the bus.
func (h canHost) sending(when string, want ...uint32) {
	h.Helper()
	h.listen(time.Second)
	boards := map[uint32]bool{}
	for _, f := range h.listen(time.Second) {
		boards[f.ID/100] = true
	}
	if got := slices.Sorted(maps.Keys(boards)); !slices.Equal(got, want) {
		h.Errorf("%s, boards %v send, want %v", when, got, want)
	}
}

func TestBoardsNumberEachOther(t *testing.T) {
	onCAN(t, 3, false, func(h canHost) {
		for _, wrong := range [][]byte{{0x7C, 1, 0}, {0x7D, 1}, {0x7D, 17, 0}, {0x7D, 0, 1}} {
			h.offer(wrong...)
		}
		h.sending("before a number")
		h.offer(0x7D, 5, 0)
		last, next := h.loop.Now(), byte(6)
		for _, f := range h.listen(time.Second) {
			if f.ID == 0x0FF {
				h.near("the wait before the next offer in ms", f.at.Sub(last).Seconds()*1000, 100, 8)
				if !slices.Equal(f.Payload(), []byte{0x7D, next, 0}) {
					h.Errorf("got %v, want an offer of %d", f.Frame, next)
				}
				last, next = f.at, next+1
			}
		}
		if next != 9 {
			h.Errorf("the last offer was of %d, want 8", next-1)
		}
		h.offer(0x7D, 1, 0)
		h.sending("after a second number", 5, 6, 7)
		h.SetBMULost(2, true)
		h.sending("with one lost", 5, 7)
	})
}

func TestAnOfferRepeatedTooSoonNumbersTwoBoardsAlike(t *testing.T) {
	onCAN(t, 3, false, func(h canHost) {
		h.offer(0x7D, 1, 0)
		h.listen(50 * time.Millisecond)
		h.offer(0x7D, 1, 0)
		h.sending("after two offers", 1, 2)
	})
}

func TestACycleIs24FramesInTheFirmwaresOrder(t *testing.T) {
	onCAN(t, 2, true, func(h canHost) {
		for k := range h.pack.voltages {
			h.pack.voltages[k] = rack.Voltage(2500+10*k) * rack.Millivolt
		}
		frames := slices.DeleteFunc(h.listen(3*time.Second), func(f heard) bool { return f.ID/100 != 2 || f.ID == 0x0FF })
		cycles := slices.Collect(slices.Chunk(frames, 24))
		if len(cycles) < 25 {
			h.Errorf("%d cycles in 3 s", len(cycles))
			return
		}
		h.near("the period in ms", cycles[20][0].at.Sub(cycles[0][0].at).Seconds()*50, 100, 0.5)
		for n, cycle := range cycles[:16] {
			var words []float64
			for i, f := range cycle {
				if !f.Is(uint32(201+i), 8) {
					h.Errorf("frame %d of a cycle is %v", i+1, f.Frame)
				}
				for w := range 4 {
					words = append(words, float64(f.Word(w)))
				}
			}
			for i, word := range words[:52] {
				h.near(fmt.Sprint("cell word ", i), word/10, float64(2500+10*(52+i)), 2.4)
			}
			for i, word := range words[52:] {
				h.checkPin(8-i/11, 11-i%11, n%8, word)
			}
		}
	})
}

func (h canHost) checkPin(device, pin, channel int, word float64) {
	what := fmt.Sprintf("device %d GPIO%d at step %d", device, pin, channel)
	switch sensor := 14*(device-1) + 7*(pin-7) + channel; {
	case pin < 3 || pin > 8:
		h.near(what, word, 0xFFFF, 0)
	case pin < 7:
		h.near(what+", which has no sensor", word, 20000, 5)
	case channel == 3:
		h.near(what+" in ohms", ohms(word/20000), 1000, 5)
	case channel < 3:
		h.near(what, celsius(rack.CAN, word/20000), celsiusOf(sensor+1), 0.24)
	default:
		h.near(what, celsius(rack.CAN, word/20000), celsiusOf(sensor), 0.24)
	}
}
