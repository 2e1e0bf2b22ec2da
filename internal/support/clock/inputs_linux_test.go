package clock

import (
	"context"
	"errors"
	"os"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/rackbms/rackbms/internal/rack"
)

// watchPipe has a loop watch a pipe until the test ends, and returns the way to put a byte in it.
func watchPipe(t *testing.T, loop *Loop, ready func(fd int)) (put func()) {
	var pipe [2]int
	if err := unix.Pipe2(pipe[:], unix.O_NONBLOCK); err != nil {
		t.Fatal(err)
	}
	stop, err := loop.Watch(pipe[0], func() { ready(pipe[0]) })
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		stop()
		unix.Close(pipe[0])
		unix.Close(pipe[1])
	})
	return func() {
		if _, err := unix.Write(pipe[1], []byte{1}); err != nil {
			t.Error(err)
		}
	}
}

func drain(fd int) { _, _ = unix.Read(fd, make([]byte, 64)) }

// runTask fails the test if the task is never woken.
func runTask(t *testing.T, loop *Loop, task func()) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	defer loop.Close()
	if err := errors.Join(loop.Do(ctx, func() error { task(); return nil }), ctx.Err()); err != nil {
		t.Fatal(err)
	}
}

func TestInputWakesALoopThatHasNoTimer(t *testing.T) {
	loop := NewReal()
	var arrived Signal
	put := watchPipe(t, loop, func(fd int) {
		drain(fd)
		arrived.Fire()
	})
	runTask(t, loop, func() {
		for i := range 50 {
			time.AfterFunc(time.Duration(i)*10*time.Microsecond, put)
			loop.Wait(&arrived, rack.Never)
		}
	})
}

func TestALateLoopTakesItsInputBeforeItTimesOut(t *testing.T) {
	loop := NewReal()
	var arrived Signal
	put := watchPipe(t, loop, func(fd int) {
		drain(fd)
		arrived.Fire()
	})
	runTask(t, loop, func() {
		loop.After(0, func() {
			put()
			time.Sleep(5 * time.Millisecond)
		})
		if !loop.Wait(&arrived, loop.Now().Add(time.Millisecond)) {
			t.Error("the wait timed out on a byte that had arrived")
		}
	})
}

func TestEndlessInputDoesNotHoldUpTheTimers(t *testing.T) {
	loop, calls, ticks := NewReal(), 0, 0
	watchPipe(t, loop, func(int) { calls++ })() // the byte is never read
	loop.Every(time.Millisecond, func(rack.Instant) { ticks++ })
	runTask(t, loop, func() { loop.Sleep(5 * time.Millisecond) })
	if calls == 0 || ticks == 0 {
		t.Errorf("%d calls and %d ticks", calls, ticks)
	}
}

func TestAWatchingLoopKeepsItsTimersAndNoneIsEarly(t *testing.T) {
	loop := NewReal()
	watchPipe(t, loop, drain)
	runTask(t, loop, func() {
		var ticked Signal
		for _, d := range []time.Duration{50 * time.Microsecond, 3 * time.Millisecond, time.Nanosecond, time.Millisecond} {
			due := loop.Now().Add(d)
			loop.SleepUntil(due)
			if passed := time.Since(loop.origin); passed < time.Duration(due) {
				t.Errorf("a sleep until %v ended at %v", time.Duration(due), passed)
			}
			tick := loop.Every(d, func(rack.Instant) { ticked.Fire() })
			loop.Wait(&ticked, rack.Never)
			tick.Stop()
		}
	})
}

// Each post falls at another point of the loop's going to sleep, and nothing else would wake it.
func TestNoPostIsMissed(t *testing.T) {
	t.Run("asleep on its timer", func(t *testing.T) { postOften(t, NewReal()) })
	t.Run("watching", func(t *testing.T) {
		loop := NewReal()
		watchPipe(t, loop, drain)
		postOften(t, loop)
	})
}

func postOften(t *testing.T, loop *Loop) {
	var posters sync.WaitGroup
	runTask(t, loop, func() {
		for range 2 {
			posters.Go(func() {
				ran := make(chan struct{}, 1)
				for range 2000 {
					loop.Post(func() { ran <- struct{}{} })
					<-ran
				}
			})
		}
		loop.Await(posters.Wait)
	})
}

func TestWatchingLeavesNoDescriptorOpen(t *testing.T) {
	count := func() int {
		entries, err := os.ReadDir("/proc/self/fd")
		if err != nil {
			t.Fatal(err)
		}
		return len(entries)
	}
	loop, before := NewReal(), count()
	t.Run("two pipes", func(t *testing.T) {
		watchPipe(t, loop, drain)
		watchPipe(t, loop, drain)
	})
	if _, err := loop.Watch(-1, nil); !errors.Is(err, unix.EBADF) {
		t.Errorf("watching no descriptor gives %v", err)
	}
	if after := count(); after != before {
		t.Errorf("%d descriptors before, and %d after", before, after)
	}
}

func TestOnlyARealLoopWatches(t *testing.T) {
	for _, loop := range []*Loop{NewVirtual(), NewPaced(1)} {
		if _, err := loop.Watch(0, nil); !errors.Is(err, errors.ErrUnsupported) {
			t.Errorf("got %v", err)
		}
	}
}
