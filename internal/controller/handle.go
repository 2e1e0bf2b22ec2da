package controller

import (
	"context"
	"errors"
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
	// unflushedLimit bounds the snapshots that wait for it.
	unflushedLimit = 64
)

var errHalted = errors.New("the rack's control loop has stopped; see the log")

// handle is the part of a Rack that other goroutines see.
//
// An alarm or a state is shown only once it is in the journal, so that no crash
// loses what somebody has seen. Values and limits never wait for that.
type handle struct {
	mu sync.Mutex
	// latest was published at a real time. shown is that with the alarms and state of settled.
	latest, shown, settled *rack.Snapshot
	at                     time.Time
	unflushed              []*rack.Snapshot
	// flushed is closed, and replaced, after each flush.
	flushed chan struct{}
	work    chan struct{}
	halted  chan struct{}
	failed  bool
}

// Name implements rack.Handle.
func (r *Rack) Name() string { return r.settings.Name }

// Snapshot implements rack.Handle.
func (r *Rack) Snapshot() *rack.Snapshot {
	r.mu.Lock()
	s, at, failed := r.shown, r.at, r.failed
	r.mu.Unlock()
	if silence := time.Since(at); failed || r.options.Stall > 0 && silence > r.options.Stall {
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
	if r.latest = s; r.options.Stall > 0 {
		r.at = time.Now()
	}
	if len(s.Events) > 0 && r.options.Journal != nil && len(r.unflushed) < unflushedLimit {
		r.unflushed = append(r.unflushed, s)
		select {
		case r.work <- struct{}{}:
		default:
		}
	}
	r.reveal()
}

func (h *handle) reveal() {
	if len(h.unflushed) == 0 {
		h.shown, h.settled = h.latest, h.latest
		return
	}
	held := *h.latest
	held.Alarms, held.State, held.Events = h.settled.Alarms, h.settled.State, nil
	h.shown = &held
}

// guard keeps an output's panic away from the rack.
func (r *Rack) guard(part string, f func()) {
	defer func() {
		if cause := recover(); cause != nil {
			r.log.Error("an output failed", "part", part, "panic", cause)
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
	batch := r.unflushed[:len(r.unflushed):len(r.unflushed)]
	r.mu.Unlock()
	if len(batch) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), flushTime)
	defer cancel()
	// A failure shows as a storage-fault, and must not hide the events.
	r.guard("the history", func() { _ = r.options.Journal.Flush(ctx) })
	if r.options.Store != nil {
		_ = r.options.Store.Flush(ctx)
	}
	r.mu.Lock()
	r.unflushed, r.settled = r.unflushed[len(batch):], batch[len(batch)-1]
	r.reveal()
	close(r.flushed)
	r.flushed = make(chan struct{})
	r.mu.Unlock()
	for _, s := range batch {
		if r.options.Observe != nil {
			r.guard("events", func() { r.options.Observe(s) })
		}
	}
}

func (r *Rack) halt(failed bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.failed = failed
	close(r.halted)
}

// Command implements rack.Handle.
func (r *Rack) Command(ctx context.Context, c rack.Command, source string) error {
	type outcome struct {
		err error
		in  *rack.Snapshot
	}
	decided := make(chan outcome, 1)
	select {
	case <-r.halted:
		return errHalted
	default:
	}
	r.loop.Post(func() {
		if ctx.Err() == nil { // a command that nobody waits for any more is not carried out late
			decided <- outcome{r.Do(c, source), r.latest}
		}
	})
	var o outcome
	select {
	case o = <-decided:
	case <-r.halted:
		return errHalted
	case <-ctx.Done():
		return ctx.Err()
	}
	for {
		r.mu.Lock()
		waiting, flushed := len(r.unflushed) > 0 && r.unflushed[0].At <= o.in.At, r.flushed
		r.mu.Unlock()
		if !waiting {
			return o.err
		}
		select {
		case <-flushed:
		case <-r.halted:
			return o.err
		}
	}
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
