package controller_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/store/state"
)

func TestAPanicIsATripThatOutlastsARestart(t *testing.T) {
	dir := t.TempDir()
	folder := state.Open(dir, "rack1")
	b, r, ended := running(t, "", controller.Options{Store: folder})
	eventually(t, r, connected)
	b.Loop.Post(func() { b.Loop.Go(func() { panic("a slip") }) })
	if failure, err := <-ended, folder.Close(t.Context()); failure == nil || err != nil {
		t.Fatalf("the loop ends with %v, and saving with %v", failure, err)
	}
	if s := session(t, dir, "", 3*time.Second); s.State != rack.Tripped || s.Alarms[0].Code != rack.ControllerFault {
		t.Errorf("after a restart the rack is %s with %v", s.State, s.Alarms)
	}
}

// tally is a journal that counts the commands that it has flushed. Its flushes end once all commands are recorded.
type tally struct {
	mu             sync.Mutex
	recorded, want int
	all            chan struct{}
	flushed        atomic.Int64
}

func (j *tally) Record(s *rack.Snapshot) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, e := range s.Events {
		if e.Kind == rack.Commanded && e.Source == "burst" {
			if j.recorded++; j.recorded == j.want {
				close(j.all)
			}
		}
	}
}

func (j *tally) Flush(context.Context) error {
	j.mu.Lock()
	recorded := j.recorded
	j.mu.Unlock()
	if recorded > 0 {
		<-j.all
	}
	j.flushed.Store(int64(recorded))
	return nil
}

func TestABurstOfCommandsIsFlushedAndObservedInFull(t *testing.T) {
	const burst = 200
	j := &tally{want: burst, all: make(chan struct{})}
	var observed, acknowledged atomic.Int64
	_, r, _ := running(t, "", controller.Options{Journal: j, Observe: func(s *rack.Snapshot) {
		for _, e := range s.Events {
			if e.Source == "burst" {
				observed.Add(1)
			}
		}
	}})
	var senders sync.WaitGroup
	for range burst {
		senders.Go(func() {
			_ = r.Command(t.Context(), rack.Reset, "burst")
			if n := acknowledged.Add(1); n > j.flushed.Load() {
				t.Errorf("%d commands are acknowledged, and fewer flushed", n)
			}
		})
	}
	senders.Wait()
	eventually(t, r, func(*rack.Snapshot) bool { return observed.Load() == burst })
}
