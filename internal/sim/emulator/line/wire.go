package line

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// backlog is how many bursts can wait on a wire before more are lost.
const backlog = 4096

// burst is a run of bytes, or a pulse, on its way.
type burst struct {
	due   rack.Instant
	data  []byte
	pulse time.Duration
}

// wire is one direction of a line: bursts follow each other and never overlap.
type wire struct {
	arrive func(p []byte, pulse time.Duration)
	timer  *clock.Timer
	// queue[next:] are on their way.
	queue []burst
	next  int
	spare [][]byte
	free  rack.Instant
}

func (w *wire) init(loop *clock.Loop, arrive func([]byte, time.Duration)) {
	w.arrive, w.timer = arrive, loop.NewTimer(w.fire)
}

// push queues a burst and returns when it will have arrived.
func (w *wire) push(start rack.Instant, takes time.Duration, p []byte, pulse time.Duration) rack.Instant {
	if len(w.queue)-w.next >= backlog {
		return w.free
	}
	var data []byte
	if n := len(w.spare); n > 0 {
		data, w.spare = w.spare[n-1], w.spare[:n-1]
	}
	w.free = max(w.free, start).Add(takes)
	w.queue = append(w.queue, burst{w.free, append(data, p...), pulse})
	if len(w.queue)-w.next == 1 {
		w.timer.Set(w.free)
	}
	return w.free
}

func (w *wire) fire() {
	b := w.queue[w.next]
	w.next++
	if w.next == len(w.queue) || w.next == backlog {
		w.queue, w.next = w.queue[:copy(w.queue, w.queue[w.next:])], 0
	}
	if len(w.queue) > 0 {
		w.timer.Set(w.queue[w.next].due)
	}
	w.arrive(b.data, b.pulse)
	w.spare = append(w.spare, b.data[:0])
}
