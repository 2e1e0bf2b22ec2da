package clock

import (
	"context"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Run runs the loop at its pace until ctx ends, Stop is called, or a child is closed.
func (l *Loop) Run(ctx context.Context) {
	l.stopped = false
	defer context.AfterFunc(ctx, func() { l.Post(func() {}) })()
	l.setAlarm(time.NewTimer(time.Hour))
	defer l.setAlarm(nil)
	began, beganAt := time.Now(), l.now
	for !l.stopped && !l.ended && ctx.Err() == nil {
		if l.real {
			l.readClock()
		}
		// Input comes first, so that a late loop does not time out on bytes that it already has.
		if l.runPosted() {
			continue
		}
		due := l.nextDue()
		switch wait := l.realTimeUntil(due, began, beganAt); {
		case wait <= 0 && l.inputs != nil && l.inputs.checkedAt < due:
			l.inputs.check()
		case wait <= 0:
			l.fire(l.timers.first())
		case l.inputs != nil:
			l.inputs.wait(due, l.nextTick())
		default:
			l.sleep(wait)
		}
	}
}

func (s *schedule) setAlarm(alarm *time.Timer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.alarm = alarm
}

// sleep waits for d, or until something is posted. One channel serves for both, which is cheaper than a select.
func (s *schedule) sleep(d time.Duration) {
	s.alarm.Reset(d)
	// Setting the alarm may have overwritten a post's.
	if !s.hasPosted() {
		<-s.alarm.C
	}
}

func (s *schedule) readClock() { s.now = rack.Instant(time.Since(s.origin)) }

// nextDue returns when the next timer is due, or rack.Never.
func (s *schedule) nextDue() rack.Instant {
	if t := s.timers.first(); t != nil {
		return t.due
	}
	return rack.Never
}

// realTimeUntil is how long Run may sleep. It started at the real time began, when the loop's time was beganAt.
func (s *schedule) realTimeUntil(due rack.Instant, began time.Time, beganAt rack.Instant) time.Duration {
	switch {
	case due == rack.Never:
		return time.Hour
	case s.real:
		return due.Sub(s.now)
	case s.speed == 0:
		return 0
	}
	return time.Duration(float64(due.Sub(beganAt))/s.speed) - time.Since(began)
}

func (s *schedule) noteTick(t *Timer) {
	if s.real {
		s.ticks = append(slices.DeleteFunc(s.ticks, func(t *Timer) bool { return !t.Pending() }), t)
	}
}

// nextTick returns when the next timer of Every is due, or rack.Never.
func (s *schedule) nextTick() rack.Instant {
	next := rack.Never
	for _, t := range s.ticks {
		if t.Pending() {
			next = min(next, t.due)
		}
	}
	return next
}

func (s *schedule) hasPosted() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.posted) > 0
}
