package clock

import (
	"fmt"
	"iter"
	"runtime/debug"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// task is a coroutine that its timer resumes.
type task struct {
	timer *Timer
	yield func(struct{}) bool
	stop  func()
}

// closing unwinds a task whose loop is being closed.
type closing struct{}

// Go starts f as a task. If f panics, so does the call that runs the loop.
func (l *Loop) Go(f func()) {
	t := &task{}
	resume, stop := iter.Pull(func(yield func(struct{}) bool) {
		defer func() {
			if r := recover(); r != nil && r != (closing{}) {
				// The task's own stack is gone by the time the panic leaves the coroutine.
				panic(fmt.Sprintf("%v\n\n%s", r, debug.Stack()))
			}
		}()
		t.yield = yield
		f()
	})
	t.stop = stop
	t.timer = l.After(0, func() {
		l.running = t
		_, alive := resume()
		l.running = nil
		if !alive {
			l.tasks = slices.DeleteFunc(l.tasks, func(u *task) bool { return u == t })
		}
	})
	l.tasks = append(l.tasks, t)
}

// Close ends every task, running its deferred calls, and drops every timer.
// The loop must not be running, but a child may be closed from a timer.
func (l *Loop) Close() {
	l.ended = l.child
	for _, t := range slices.Backward(l.tasks) {
		if l.owns(t.timer) {
			l.running = t
			t.stop()
		}
	}
	l.running = nil
	l.tasks = slices.DeleteFunc(l.tasks, func(t *task) bool { return l.owns(t.timer) })
	for _, timer := range l.timers.all() {
		if l.owns(timer) {
			timer.Stop()
		}
	}
}

func (l *Loop) owns(t *Timer) bool { return !l.child || t.loop == l }

// Sleep holds the running task for d.
func (l *Loop) Sleep(d time.Duration) { l.SleepUntil(l.now.Add(d)) }

// SleepUntil holds the running task until t, or until a Signal that it waits on fires.
func (l *Loop) SleepUntil(t rack.Instant) {
	self := l.running
	if self == nil {
		panic("clock: only a task can sleep or wait")
	}
	if t != rack.Never {
		self.timer.Set(max(t, l.now))
	}
	if !self.yield(struct{}{}) {
		panic(closing{})
	}
}

// Await holds the running task while f, which may block, runs off the loop.
// In virtual time f takes no time.
func (l *Loop) Await(f func()) {
	if !l.real {
		f()
		return
	}
	var done Signal
	go func() {
		f()
		l.Post(done.Fire)
	}()
	l.Wait(&done, rack.Never)
}

// Signal wakes the one task that waits on it. The zero value is ready to use.
type Signal struct {
	waiter *task
	fired  bool
}

// Wait holds the running task until s fires, which it reports, or until the deadline.
func (l *Loop) Wait(s *Signal, deadline rack.Instant) bool {
	s.waiter, s.fired = l.running, false
	l.SleepUntil(deadline)
	s.waiter = nil
	return s.fired
}

// Fire wakes the waiting task. It does nothing if there is none.
func (s *Signal) Fire() {
	if s.waiter != nil && !s.fired {
		s.fired = true
		s.waiter.timer.Set(s.waiter.timer.loop.now)
	}
}
