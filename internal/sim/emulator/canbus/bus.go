// Package canbus emulates a CAN bus at its real pace, with an slcan adapter
// that joins it to a host.
//
// Frames take the time of their bits, and of those that wait, the lowest
// identifier goes first. They reach the host and the nodes in batches, up to
// 2 ms after their last bit, as they do through a USB adapter.
//
// It imports line, the CAN port, rack and support.
package canbus

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/line"
	"github.com/rackbms/rackbms/internal/support/clock"
)

const (
	batchTime = 2 * time.Millisecond
	// backlog is how many frames can wait for an overloaded bus before more are lost.
	backlog = 1024
)

// Node listens to the frames whose identifier equals ID in the bits of Mask,
// whoever sent them. Hear may call Send.
type Node struct {
	ID, Mask uint32
	Hear     func(can.Frame)
}

// listeners are the nodes that have one filter.
type listeners struct {
	id, mask uint32
	nodes    []Node
}

// transfer is a frame on its way.
type transfer struct {
	frame    can.Frame
	priority uint32
	fromHost bool
	ends     rack.Instant // once it has won the bus
}

// Bus is a CAN bus. It belongs to its loop.
type Bus struct {
	loop      *clock.Loop
	bitRate   int
	bitTime   time.Duration
	adapter   adapter
	listeners []listeners

	// queue[:started] have won the bus, in that order. The rest wait, by priority.
	queue   []transfer
	started int
	free    rack.Instant // when the last that has started ends
	timer   *clock.Timer

	random    *rand.Rand
	hazard    float64 // of an error, for each bit
	cleanBits float64 // before the next error
}

// New returns an idle bus that runs at so many bits a second.
func New(loop *clock.Loop, bitRate int, seed uint64) *Bus {
	b := &Bus{
		loop: loop, bitRate: bitRate, bitTime: time.Second / time.Duration(bitRate),
		random: rand.New(rand.NewPCG(seed, 0xca9)),
	}
	b.timer = loop.NewTimer(b.deliver)
	b.adapter = adapter{bus: b, line: line.New(loop, 0, seed)}
	b.adapter.line.Attach(&b.adapter)
	return b
}

// Line returns the adapter's USB side, on which bytes take no time at any baud rate.
func (b *Bus) Line() *line.Line { return b.adapter.line }

// Attach adds a listener.
func (b *Bus) Attach(n Node) {
	i := slices.IndexFunc(b.listeners, func(l listeners) bool { return l.id == n.ID && l.mask == n.Mask })
	if i < 0 {
		i, b.listeners = len(b.listeners), append(b.listeners, listeners{id: n.ID, mask: n.Mask})
	}
	b.listeners[i].nodes = append(b.listeners[i].nodes, n)
}

// Send queues a node's frames, which must be valid, and in the order in which they would win the bus.
func (b *Bus) Send(frames ...can.Frame) { b.enqueue(frames, false) }

// SetNoise corrupts that share of the bytes. A frame that is hit takes its time and reaches nobody.
func (b *Bus) SetNoise(rate float64) {
	b.hazard = -math.Log1p(-min(max(rate, 0), 1)) / 8
	b.cleanBits = b.random.ExpFloat64() / b.hazard
}

// bits returns a frame's length with the gap after it, and with as many stuff bits as it can need.
func bits(f *can.Frame) int {
	const header, extension, trailer = 34, 20, 13 // the header includes the CRC
	stuffed := header + 8*len(f.Payload())
	if f.Extended {
		stuffed += extension
	}
	return stuffed + (stuffed-1)/4 + trailer
}

// priority returns the arbitration field in the order in which it is sent, so the lowest wins.
func priority(f *can.Frame) uint32 {
	var remote uint32
	if f.Remote {
		remote = 1
	}
	if f.Extended {
		return f.ID>>18<<21 | 3<<19 | f.ID&(1<<18-1)<<1 | remote
	}
	return f.ID<<21 | remote<<20
}

// enqueue reports whether there was room for any frame.
func (b *Bus) enqueue(frames []can.Frame, fromHost bool) bool {
	frames = frames[:min(len(frames), backlog-len(b.queue))]
	if len(frames) == 0 {
		return false
	}
	now := b.loop.Now()
	if b.free < now {
		b.arbitrate(now)
		b.free = max(b.free, now)
	}
	// The new frames are merged in from the back, among those that wait.
	waiting := len(b.queue)
	queue := slices.Grow(b.queue, len(frames))[:waiting+len(frames)]
	for i := len(frames) - 1; i >= 0; i-- {
		rank := priority(&frames[i])
		for ; waiting > b.started && queue[waiting-1].priority > rank; waiting-- {
			queue[waiting+i] = queue[waiting-1]
		}
		t := &queue[waiting+i]
		t.frame, t.priority, t.fromHost = frames[i], rank, fromHost
	}
	b.queue = queue
	if !b.timer.Pending() {
		b.timer.Set(now.Add(batchTime))
	}
	return true
}

// arbitrate works out which frames have started before now. It runs before
// each change to the queue, so no frame competes before it was sent.
func (b *Bus) arbitrate(now rack.Instant) {
	for ; b.started < len(b.queue) && b.free < now; b.started++ {
		t := &b.queue[b.started]
		b.free = b.free.Add(time.Duration(bits(&t.frame)) * b.bitTime)
		t.ends = b.free
	}
}

func (b *Bus) deliver() {
	now := b.loop.Now()
	b.arbitrate(now)
	done := 0
	for ; done < b.started && b.queue[done].ends <= now; done++ {
		t := &b.queue[done]
		if b.hazard > 0 && b.corrupts(&t.frame) {
			continue
		}
		if !t.fromHost {
			b.adapter.hear(&t.frame)
		}
		for i := range b.listeners {
			if l := &b.listeners[i]; (t.frame.ID^l.id)&l.mask == 0 {
				l.hear(t.frame)
			}
		}
	}
	b.queue, b.started = b.queue[:copy(b.queue, b.queue[done:])], b.started-done
	b.adapter.flush()
	if len(b.queue) > 0 {
		b.timer.Set(now.Add(batchTime))
	}
}

func (l *listeners) hear(f can.Frame) {
	for _, n := range l.nodes {
		n.Hear(f)
	}
}

func (b *Bus) corrupts(f *can.Frame) bool {
	b.cleanBits -= float64(bits(f))
	if b.cleanBits > 0 {
		return false
	}
	b.cleanBits = b.random.ExpFloat64() / b.hazard
	return true
}
