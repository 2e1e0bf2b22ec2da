package switchgear

import (
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

const fanCoil = 5

func (r *rig) wantFan(when string, on bool) {
	r.Helper()
	if got := r.Module().Outputs().On(fanCoil); got != on {
		r.Errorf("%s the fan's output is %v", when, got)
	}
}

func TestAnOutputFollowsSetAndIsOffWithoutTheControlLoop(t *testing.T) {
	r := newRig(t)
	fan := r.contactors.AddOutput(fanCoil)
	r.connect().wantFan("at first", false)
	fan.Set(true)
	if fan.On() {
		t.Error("it is said to be on before the module has confirmed that")
	}
	if r.loop.RunFor(100 * ms); !fan.On() {
		t.Error("it is not said to be on")
	}
	r.wantFan("once it is set", true)
	r.stalled = true
	r.loop.RunFor(700 * ms)
	r.wantFan("in a stall, even before the watchdog expires,", false)
	r.stalled = false
	r.drive(allOpen, time.Second)
	r.wantFan("after the stall", true)
	r.Module().Restart()
	r.loop.RunFor(2 * time.Second)
	r.wantFan("after a restart of the module", true)
	if err := r.shutdown(); err != nil {
		t.Fatal(err)
	}
	r.wantFan("after the shutdown", false)
}

func TestAnInputThatIsNormallyClosedIsActiveWithoutItsWire(t *testing.T) {
	r := newRig(t)
	const wiredAndOn, unwired = 3, 7
	r.contactors.WatchInputs([]rack.SafetyInput{
		{Input: unwired, NormallyClosed: true}, {Input: unwired}, {Input: wiredAndOn, NormallyClosed: true}, {Input: wiredAndOn},
	})
	r.loop.RunFor(200 * ms)
	if got, want := r.readings.Inputs.Known(r.loop.Now(), 100*ms), rack.Some(rack.InputSet(0).With(0).With(3)); got != want {
		t.Errorf("the active inputs are %v, want %v", got, want)
	}
}

func TestCoilsThatLieApartLeaveThoseBetweenThemAlone(t *testing.T) {
	r := newRig(t, func(s *rigSettings) { s.contactors.Precharge.Coil = fanCoil + 1 })
	r.contactors.AddOutput(fanCoil).Set(true)
	r.drive(closed, 200*ms)
	r.drive(allOpen, 200*ms)
	r.wantFan("after opening", true)
	if r.Closed() != allOpen {
		t.Errorf("the contactors are %+v", r.Closed())
	}
}
