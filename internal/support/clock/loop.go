// Package clock runs a rack's code in real or virtual time.
//
// A Loop runs timers and tasks one at a time, so they share data without
// locks. A task is straight-line code that gives way only where it sleeps or
// waits; nothing on a loop may block otherwise. In virtual time the order of
// everything is fixed, so one seed gives one result.
//
// Only Post may be called from outside the loop while it runs.
// Of ours it imports only rack, for its instants.
package clock

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Epoch is where the wall clock of a virtual loop starts.
var Epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

var errEnded = errors.New("the loop has ended")

// Loop is a clock with the timers and tasks that run on it.
type Loop struct {
	*schedule
	// child is set on a loop from Child, and ended once such a loop is closed.
	child, ended bool
}

// schedule is what a loop shares with its children.
type schedule struct {
	now     rack.Instant
	timers  timerQueue
	sets    uint64 // how often a timer has been set, which orders those that are due together
	tasks   []*task
	running *task
	stopped bool

	real     bool
	speed    float64   // virtual seconds for each real one; 0 is unpaced
	origin   time.Time // the wall clock at instant 0
	wallStep time.Duration

	mu     sync.Mutex
	posted []func()
	spare  []func()
	// alarm ends the sleep of Run, and is set while that runs.
	alarm *time.Timer

	// inputs is set while the loop watches a descriptor. It changes under mu.
	inputs *inputs
	// ticks are the timers of Every, on a real loop.
	ticks []*Timer
}

// NewVirtual returns a loop whose time jumps from one timer to the next.
func NewVirtual() *Loop { return newLoop(&schedule{origin: Epoch}) }

// NewReal returns a loop that follows the system's monotonic clock.
func NewReal() *Loop {
	return newLoop(&schedule{real: true, speed: 1, origin: time.Now()})
}

// NewPaced returns a virtual loop that Run holds back to speed times real
// time. On a machine that cannot keep up it runs slower, and nothing on it is late.
func NewPaced(speed float64) *Loop {
	return newLoop(&schedule{speed: speed, origin: time.Now()})
}

func newLoop(s *schedule) *Loop {
	s.timers.init()
	return &Loop{schedule: s}
}

// Child returns the same loop under another name. Closing the child ends only
// the timers and tasks that were made through it, as killing one process does.
func (l *Loop) Child() *Loop { return &Loop{schedule: l.schedule, child: true} }

// Now returns the time at which the running timer or task was resumed.
func (l *Loop) Now() rack.Instant { return l.now }

// Wall returns the time of day. It is for labels only: it can step.
func (l *Loop) Wall() time.Time {
	if l.real {
		return time.Now().Round(0).Add(l.wallStep)
	}
	return l.origin.Round(0).Add(time.Duration(l.now) + l.wallStep)
}

// StepWall moves the wall clock, as an operator or a time server might.
func (l *Loop) StepWall(by time.Duration) { l.wallStep += by }

// Skip moves a new virtual loop's clock forward, as if the program had been
// running for that long. Call it before anything is scheduled.
func (l *Loop) Skip(d time.Duration) { l.now = l.now.Add(d) }

// Post runs f on the loop soon. Any goroutine may call it, and it never blocks.
func (l *Loop) Post(f func()) {
	if l.child {
		f = l.unlessEnded(f)
	}
	l.mu.Lock()
	l.posted = append(l.posted, f)
	inputs, alarm := l.inputs, l.alarm
	l.mu.Unlock()
	if inputs != nil {
		inputs.interrupt()
	} else if alarm != nil {
		alarm.Reset(0)
	}
}

func (l *Loop) unlessEnded(f func()) func() {
	return func() {
		if !l.ended {
			f()
		}
	}
}

// Stop makes Run or RunUntil return once the running timer or task gives way.
func (l *Loop) Stop() { l.stopped = true }

// RunUntil runs a virtual loop as fast as it can, up to and including end.
func (l *Loop) RunUntil(end rack.Instant) {
	l.stopped = false
	l.runPosted()
	for t := l.timers.first(); !l.stopped && t != nil && t.due <= end; t = l.timers.first() {
		l.fire(t)
	}
	if !l.stopped {
		l.now = max(l.now, end)
	}
}

// RunFor runs a virtual loop for a while.
func (l *Loop) RunFor(d time.Duration) { l.RunUntil(l.now.Add(d)) }

// Do runs f as a task and runs the loop until f returns or ctx ends.
func (l *Loop) Do(ctx context.Context, f func() error) error {
	var err error
	finished := false
	l.Go(func() {
		err, finished = f(), true
		l.Stop()
	})
	l.Run(ctx)
	if !finished {
		return cmp.Or(context.Cause(ctx), errEnded)
	}
	return err
}

func (l *Loop) runPosted() bool {
	l.mu.Lock()
	batch := l.posted
	l.posted = l.spare[:0]
	l.mu.Unlock()
	for _, f := range batch {
		f()
	}
	clear(batch)
	l.spare = batch
	return len(batch) > 0
}

func (s *schedule) fire(t *Timer) {
	s.timers.remove(t)
	s.now = max(s.now, t.due)
	t.f()
}
