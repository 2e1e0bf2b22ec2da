package controller

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Journal keeps snapshots and their events.
type Journal interface {
	// Record must not block.
	Record(*rack.Snapshot)
	// Flush returns once what was recorded would outlive the process.
	Flush(context.Context) error
}

const (
	// flushTime is the longest that a slow disk keeps an alarm from being shown.
	flushTime = 500 * time.Millisecond
	// unflushedLimit bounds the snapshots that wait for it. Beyond it the last
	// one takes in the events of those that follow, up to mergedLimit.
	unflushedLimit, mergedLimit = 64, 4096
)

var errHalted = errors.New("the rack's control loop has stopped; see the log")

// handle is the part of a Rack that other goroutines see.
//
// An alarm or a state is shown only once it is in the journal, so that no crash
// loses what somebody has seen. Values and limits never wait for that.
type handle struct {
	mu sync.Mutex
	// latest was published at latestAt, in real time. shown is that with the alarms and state of journalled.
	latest, shown, journalled *rack.Snapshot
	latestAt                  time.Time
	// unflushed are the snapshots with events that no flush has taken yet, the first from a real time.
	unflushed []*rack.Snapshot
	since     time.Time
	// queued counts the snapshots with events, and kept those that are flushed.
	queued, kept uint64
	// flushed is closed, and replaced, after each flush.
	flushed chan struct{}
	work    chan struct{}
	halted  chan struct{}
	failed  bool
	// panicked holds the names of the guarded parts that have.
	panicked sync.Map
	commands commandQueue
}

// Name implements rack.Handle.
func (r *Rack) Name() string { return r.settings.Name }

// Snapshot implements rack.Handle.
func (r *Rack) Snapshot() *rack.Snapshot {
	r.mu.Lock()
	s, at, failed := r.shown, r.latestAt, r.failed
	r.mu.Unlock()
	silence := time.Since(at)
	stalled := r.options.Stall > 0 && silence > r.options.Stall
	if failed || stalled {
		return stopped(s, silence)
	}
	return s
}

func (r *Rack) show(s *rack.Snapshot) {
	if j := r.options.Journal; j != nil {
		r.guard("the history", func() { j.Record(s) })
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.latest == nil {
		r.flushed, r.work, r.halted = make(chan struct{}), make(chan struct{}, 1), make(chan struct{})
	}
	r.latest = s
	if r.options.Stall > 0 {
		r.latestAt = time.Now()
	}
	if len(s.Events) > 0 && r.options.Journal != nil {
		r.queue(s)
		select {
		case r.work <- struct{}{}:
		default:
		}
	}
	r.updateShown()
}

func (h *handle) queue(s *rack.Snapshot) {
	h.queued++
	if len(h.unflushed) == 0 {
		h.since = time.Now()
	}
	if len(h.unflushed) < unflushedLimit {
		h.unflushed = append(h.unflushed, s)
		return
	}
	last, merged := &h.unflushed[unflushedLimit-1], *s
	merged.Events = slices.Concat((*last).Events, s.Events)
	merged.Events = merged.Events[max(0, len(merged.Events)-mergedLimit):]
	*last = &merged
}

func (h *handle) updateShown() {
	if h.kept == h.queued {
		h.shown, h.journalled = h.latest, h.latest
		return
	}
	held := *h.latest
	held.Alarms, held.State, held.Events = h.journalled.Alarms, h.journalled.State, nil
	h.shown = &held
}

// guard keeps a part's panic away from the rest. Its first is logged and raises internal-error, which stands until a restart.
func (r *Rack) guard(part string, f func()) {
	defer func() {
		cause := recover()
		if cause == nil {
			return
		}
		if _, again := r.panicked.LoadOrStore(part, true); !again {
			r.log.Error("an internal error", "part", part, "panic", cause, "stack", string(debug.Stack()))
			r.SetFault(rack.InternalError, fmt.Sprintf("%s: %v", part, cause))
		}
	}()
	f()
}

// startJournal starts flushing events, and returns the way to stop.
func (r *Rack) startJournal() (stop func()) {
	quit, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		for {
			select {
			case <-r.work:
				r.flush()
			case <-quit:
				r.flush()
				return
			}
		}
	}()
	return func() {
		close(quit)
		<-done
	}
}

func (r *Rack) flush() {
	r.mu.Lock()
	batch, queued, deadline := r.unflushed, r.queued, r.since.Add(flushTime)
	r.unflushed = nil
	r.mu.Unlock()
	if len(batch) == 0 {
		return
	}
	ctx, cancel := context.WithDeadline(context.Background(), deadline)
	defer cancel()
	// A failure shows as a storage-fault, and must not hide the events.
	r.guard("the history", func() { _ = r.options.Journal.Flush(ctx) })
	if r.options.Store != nil {
		_ = r.options.Store.Flush(ctx)
	}
	r.mu.Lock()
	r.kept, r.journalled = queued, batch[len(batch)-1]
	r.updateShown()
	close(r.flushed)
	r.flushed = make(chan struct{})
	r.mu.Unlock()
	for _, s := range batch {
		if r.options.Observe != nil {
			r.guard("events", func() { r.options.Observe(s) })
		}
	}
}

// latchFailure turns a panic of the loop into a trip that is journalled and
// outlasts a restart, as far as protection still works.
func (r *Rack) latchFailure() {
	r.guard("protection", func() {
		r.readings.Faults.Raise(rack.ControllerFault, rack.Place{}, "the control loop stopped on an internal error; see the log")
		r.protector.Step(r.loop.Now(), r.readings)
		r.saveLatches()
		r.publish(r.protector.Events())
	})
}

func (r *Rack) halt(failed bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.failed = failed
	close(r.halted)
}

// SetFault implements rack.Handle.
func (r *Rack) SetFault(code rack.Code, detail string) {
	select {
	case <-r.halted:
		return
	default:
	}
	r.loop.Post(func() {
		if detail == "" {
			r.readings.Faults.Clear(code, rack.Place{})
		} else {
			r.readings.Faults.Raise(code, rack.Place{}, detail)
		}
	})
}
