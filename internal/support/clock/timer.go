package clock

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Timer calls a function on its loop. Timers that are due together fire in
// the order in which they were set. Setting one allocates nothing.
type Timer struct {
	loop  *Loop
	f     func()
	due   rack.Instant
	order uint64
	// index is its place in the heap, or unset, or listed between previous and next.
	index          int
	previous, next *Timer
}

// NewTimer returns a timer that is not yet set.
func (l *Loop) NewTimer(f func()) *Timer { return &Timer{loop: l, f: f, index: unset} }

// At calls f once, at t.
func (l *Loop) At(t rack.Instant, f func()) *Timer {
	timer := l.NewTimer(f)
	timer.Set(t)
	return timer
}

// After calls f once, after d.
func (l *Loop) After(d time.Duration, f func()) *Timer { return l.At(l.now.Add(d), f) }

// Every calls f once in each period, with the time at which the call was due.
// Calls that a late loop has missed are dropped.
func (l *Loop) Every(period time.Duration, f func(due rack.Instant)) *Timer {
	timer := l.NewTimer(nil)
	timer.f = func() {
		due := timer.due
		missed := l.now.Sub(due).Truncate(period)
		timer.Set(due.Add(missed + period))
		f(due)
	}
	timer.Set(l.now.Add(period))
	l.noteTick(timer)
	return timer
}

// Set makes the timer fire at due, in place of any earlier setting.
func (t *Timer) Set(due rack.Instant) {
	if t.loop.ended {
		return
	}
	s := t.loop.schedule
	if t.Pending() {
		s.timers.remove(t)
	}
	s.sets++
	t.due, t.order = due, s.sets
	s.timers.add(t)
}

// Stop keeps the timer from firing.
func (t *Timer) Stop() {
	if t.Pending() {
		t.loop.timers.remove(t)
	}
}

// Pending reports whether the timer is set.
func (t *Timer) Pending() bool { return t.index != unset }
