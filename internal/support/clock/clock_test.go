package clock

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestTasksAndTimersInterleaveByTimeThenOrder(t *testing.T) {
	l := NewVirtual()
	defer l.Close()
	var got []string
	note := func(s string) { got = append(got, fmt.Sprint(s, "@", l.Now())) }
	var s Signal
	l.Go(func() {
		note(fmt.Sprint(l.Wait(&s, rack.Instant(time.Second))))
		note(fmt.Sprint(l.Wait(&s, rack.Never)))
		l.Sleep(time.Second)
		note("slept")
	})
	l.After(2*time.Second, func() { note("first"); s.Fire() })
	l.After(2*time.Second, func() { note("second") })
	l.After(2500*time.Millisecond, s.Fire) // nobody waits, so the sleep goes on
	l.After(time.Second, func() { note("stopped") }).Stop()
	l.RunFor(time.Minute)
	want := []string{"false@1s", "first@2s", "second@2s", "true@2s", "slept@3s"}
	if !slices.Equal(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func TestWallStepsLeaveTimersAlone(t *testing.T) {
	l := NewVirtual()
	ticks := 0
	l.Every(time.Second, func(rack.Instant) { ticks++; l.StepWall(-time.Hour) })
	l.RunFor(10 * time.Second)
	if want := Epoch.Add(10*time.Second - 10*time.Hour); ticks != 10 || !l.Wall().Equal(want) {
		t.Fatalf("%d ticks, wall %v; want 10, %v", ticks, l.Wall(), want)
	}
}

func TestCloseUnwindsTasks(t *testing.T) {
	l := NewVirtual()
	cleaned := false
	l.Go(func() {
		defer func() { cleaned = true }()
		l.SleepUntil(rack.Never)
		t.Error("the task went on")
	})
	l.RunFor(time.Second)
	l.Close()
	if !cleaned {
		t.Fatal("the deferred call did not run")
	}
}

func TestClosingAChildLeavesTheRestRunning(t *testing.T) {
	l := NewVirtual()
	defer l.Close()
	child := l.Child()
	var s Signal
	own, childs, unwound := 0, 0, false
	l.Every(time.Second, func(rack.Instant) { own++; s.Fire() })
	child.Every(time.Second, func(rack.Instant) { childs++ })
	child.Go(func() {
		defer func() { unwound = true }()
		for {
			l.Wait(&s, rack.Never)
			childs++
		}
	})
	l.After(2500*time.Millisecond, child.Close)
	l.RunFor(5 * time.Second)
	child.Post(func() { childs++ })
	l.RunFor(5 * time.Second)
	if own != 10 || childs != 4 || !unwound {
		t.Errorf("the loop ran %d times and its child %d; unwound: %v", own, childs, unwound)
	}
}

func TestPanicKeepsTheTasksStack(t *testing.T) {
	l := NewVirtual()
	defer func() {
		if r := fmt.Sprint(recover()); !strings.Contains(r, "broken") || !strings.Contains(r, "clock_test.go") {
			t.Fatalf("recovered %q", r)
		}
		l.Close()
	}()
	l.Go(func() { panic("broken") })
	l.RunFor(time.Second)
}

func TestTimersRunWhileATaskAwaits(t *testing.T) {
	l := NewReal()
	defer l.Close()
	release := make(chan struct{})
	l.After(time.Millisecond, func() { close(release) })
	if err := l.Do(context.Background(), func() error { l.Await(func() { <-release }); return nil }); err != nil {
		t.Fatal(err)
	}
}
