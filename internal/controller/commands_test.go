package controller_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
)

// overdue is a context whose time is up, and whose timer has yet to fire.
type overdue struct{ context.Context }

func (overdue) Deadline() (time.Time, bool) { return time.Now().Add(-time.Second), true }

func TestACommandThatFailsOnAStalledLoopNeverRuns(t *testing.T) {
	var ran atomic.Int32
	b, r, _ := running(t, "", controller.Options{OnCommand: func(rack.Command) { ran.Add(1) }})
	resume := make(chan struct{})
	b.Loop.Post(func() { <-resume })
	expiring, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	expired := r.Command(expiring, rack.Disconnect, "test")
	close(resume)
	late := r.Command(overdue{t.Context()}, rack.Disconnect, "test")
	left := r.Command(rack.WithSender(t.Context(), func() bool { return true }), rack.Disconnect, "test")
	told := errors.Is(expired, rack.ErrExpired) && errors.Is(late, rack.ErrExpired) && errors.Is(left, rack.ErrAbandoned)
	if !told || ran.Load() != 0 {
		t.Errorf("%d ran, with the outcomes %v; %v; %v", ran.Load(), expired, late, left)
	}
	if err := r.Command(t.Context(), rack.Disconnect, "test"); err != nil || ran.Load() != 1 {
		t.Errorf("after one that is wanted, %d ran: %v", ran.Load(), err)
	}
}

func TestACommandThatHasBegunReportsItsOutcome(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	_, r, _ := running(t, "", controller.Options{OnCommand: func(rack.Command) {
		cancel()
		time.Sleep(20 * time.Millisecond)
	}})
	if err := r.Command(ctx, rack.Disconnect, "test"); err != nil {
		t.Errorf("it was carried out, and reports %v", err)
	}
}

func TestAsManyCommandsRunAsReportIt(t *testing.T) {
	var ran, reported atomic.Int32
	_, r, _ := running(t, "", controller.Options{OnCommand: func(rack.Command) { ran.Add(1) }})
	var senders sync.WaitGroup
	for range 4 {
		senders.Go(func() {
			for wait := range 300 {
				ctx, cancel := context.WithTimeout(t.Context(), time.Duration(wait)*time.Microsecond)
				if err := r.Command(ctx, rack.Disconnect, "test"); !errors.As(err, new(*rack.DroppedError)) {
					reported.Add(1)
				}
				cancel()
			}
		})
	}
	senders.Wait()
	if err := r.Command(t.Context(), rack.Disconnect, "last"); err != nil || ran.Load() != reported.Load()+1 {
		t.Errorf("%d ran and %d reported it, and the last gives %v", ran.Load()-1, reported.Load(), err)
	}
}
