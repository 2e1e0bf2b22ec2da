package history

import (
	"context"
	"slices"

	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// What one rack may queue while the disk is away. The oldest goes first.
	maxQueuedSamples = 256
	maxQueuedEvents  = 4096
	// wakeAtSamples wakes the writer ahead of its tick, for a clock that runs fast.
	wakeAtSamples = 64
)

// Recorder takes one rack's snapshots. Any goroutine may use it.
type Recorder struct {
	store *Store
	name  string

	// Guarded by the store's mutex.
	queue  batch
	urgent bool
	// held is changed only by the writer, and never in place.
	held []heldBlock

	// The writer's own.
	tail tail
	// trippedAt is the time of the last trip, in ms.
	trippedAt int64
}

// batch is what waits to be written.
type batch struct {
	samples []*rack.Snapshot
	events  []rack.Event
	waiters []chan<- error
}

// Record queues a snapshot and its events, and never waits for the disk. Events
// are written at once, and samples within history.flush.
func (r *Recorder) Record(s *rack.Snapshot) {
	r.store.mu.Lock()
	defer r.store.mu.Unlock()
	r.queue.samples = append(r.queue.samples, s)
	r.queue.events = append(r.queue.events, s.Events...)
	r.trim()
	if len(s.Events) > 0 || len(r.queue.samples) >= wakeAtSamples {
		r.urgent = true
		r.store.wakeWriter()
	}
}

// Note queues an event that comes with no snapshot. It never waits for the disk.
func (r *Recorder) Note(e rack.Event) {
	r.store.locked(func() {
		r.queue.events = append(r.queue.events, e)
		r.trim()
		r.urgent = true
	})
	r.store.wakeWriter()
}

// Flush returns once everything recorded before it is in the file, where it
// outlives the process and readers see it, or with the reason why it is not.
func (r *Recorder) Flush(ctx context.Context) error {
	done := make(chan error, 1)
	r.store.locked(func() {
		r.queue.waiters = append(r.queue.waiters, done)
		r.urgent = true
	})
	r.store.wakeWriter()
	select {
	case err := <-done:
		return err
	case <-r.store.stopped:
		return errClosed
	case <-ctx.Done():
		r.store.locked(func() {
			r.queue.waiters = slices.DeleteFunc(r.queue.waiters, func(c chan<- error) bool { return c == done })
		})
		return ctx.Err()
	}
}

// The store's mutex is held for the methods below.

func (r *Recorder) trim() {
	if over := len(r.queue.samples) - maxQueuedSamples; over > 0 {
		r.queue.samples = slices.Delete(r.queue.samples, 0, over)
		r.store.dropped.samples += over
	}
	if over := len(r.queue.events) - maxQueuedEvents; over > 0 {
		r.queue.events = r.queue.events[over:]
		r.store.dropped.events += over
	}
}

func (r *Recorder) take() batch {
	b := r.queue
	r.queue, r.urgent = batch{}, false
	return b
}

// putBack returns a batch that could not be written to the front of the queue.
func (r *Recorder) putBack(b batch) {
	r.queue.samples = append(b.samples, r.queue.samples...)
	r.queue.events = append(b.events, r.queue.events...)
	r.trim()
}

func (r *Recorder) drop(b batch) {
	r.store.dropped.samples += len(b.samples)
	r.store.dropped.events += len(b.events)
}
