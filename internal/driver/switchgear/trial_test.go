package switchgear

import (
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

func (r *rig) tryWatchdog(stop func() bool) (found rack.Contactors, err error) {
	err = r.loop.Do(r.Context(), func() (err error) {
		found, err = r.contactors.TryWatchdog(2*time.Second, stop)
		return err
	})
	return found, err
}

func never() bool { return false }

func TestATrialShowsWhetherTheWatchdogOpensAndLeavesAllOpen(t *testing.T) {
	eachKind(t, func(t *testing.T, kind string) {
		for dead, want := range map[bool]rack.Contactors{false: allOpen, true: closed} {
			r := newRig(t, ofKind(kind)).connect()
			r.Module().WatchdogDead = dead
			if found, err := r.tryWatchdog(never); err != nil || found != want {
				t.Errorf("with a watchdog that is dead (%v) it found %+v, %v", dead, found, err)
			}
			if r.loop.RunFor(time.Second); r.Closed() != allOpen {
				t.Errorf("afterwards the contactors are %+v", r.Closed())
			}
		}
	})
}

func TestATrialEndsWhenItIsStopped(t *testing.T) {
	r := newRig(t).connect()
	stopAt := r.loop.Now().Add(200 * ms)
	_, err := r.tryWatchdog(func() bool { return r.loop.Now() >= stopAt })
	if r.loop.RunFor(100 * ms); err == nil || r.Closed() != allOpen || r.loop.Now().Sub(stopAt) > 200*ms {
		t.Errorf("%v after the stop the contactors are %+v, with %v", r.loop.Now().Sub(stopAt), r.Closed(), err)
	}
}

func TestATrialOnALostModuleProvesNothing(t *testing.T) {
	r := newRig(t).connect()
	r.SetModuleLost(true)
	if _, err := r.tryWatchdog(never); err == nil || !strings.Contains(err.Error(), "does not answer") {
		t.Errorf("got %v", err)
	}
}

func TestCoilsThatAnotherProgramLeftOnAreSeenAndLeftAlone(t *testing.T) {
	r := newRig(t).connect()
	r.kill()
	r.stalled = true
	r.start()
	var found rack.Contactors
	err := r.loop.Do(r.Context(), func() error {
		found = r.contactors.CoilsOn()
		return nil
	})
	if r.loop.RunFor(100 * ms); err != nil || found != closed || r.Closed() != closed {
		t.Errorf("it found %+v, %v, and the contactors are %+v", found, err, r.Closed())
	}
}
