package protect_test

import (
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

func emptied(t *testing.T) *rig {
	t.Helper()
	r := connected(t)
	fill(r.volts, 2550*mV)
	r.volts[8] = 2300 * mV
	r.reach(rack.Tripped, sec)
	r.run(sec)
	return r
}

func TestAnEmptyRackIsChargedAndConnectsAgain(t *testing.T) {
	r := emptied(t)
	r.refuses(rack.Reset, "use recover")
	r.do(rack.Recover)
	r.refuses(rack.Recover, "already")
	r.wantLimits(0, 0)
	r.load = 140 * amp
	r.stays(rack.Recovering, 5*sec)
	want(t, "the contactors", r.closed, mains)
	r.wantLimits(14*amp, 0)

	fill(r.volts, 3000*mV)
	r.stays(rack.Tripped, sec)
	want(t, "the contactors", r.closed, allOpen)
	r.refuses(rack.Recover, "reset the rack")
	r.do(rack.Reset)
	r.reach(rack.Connected, 2*sec)
}

func TestAResetDuringRecoveryKeepsTheContactorsClosed(t *testing.T) {
	r := emptied(t)
	r.do(rack.Recover)
	r.run(5 * sec)
	fill(r.volts, 2800*mV)
	r.step()
	r.do(rack.Reset)
	want(t, "the coils", r.Driven(), mains)
	r.stays(rack.Connected, 5*sec)
}

func TestWhatEndsARecovery(t *testing.T) {
	for name, c := range map[string]struct {
		cause    func(*rig)
		state    rack.State
		deadline time.Duration
	}{
		"time":             {func(r *rig) { r.stays(rack.Recovering, 29*time.Minute) }, rack.Tripped, time.Minute},
		"disconnect":       {func(r *rig) { r.do(rack.Disconnect) }, rack.Tripped, 0},
		"a falling cell":   {func(r *rig) { r.volts[8] = 1990 * mV }, rack.LockedOut, 150 * ms},
		"another trip":     {func(r *rig) { r.volts[0] = 3700 * mV }, rack.Tripped, 150 * ms},
		"a discharge":      {func(r *rig) { r.load, r.ignores = -10*amp, true }, rack.Tripped, 5050 * ms},
		"too much current": {func(r *rig) { r.load, r.ignores = 50*amp, true }, rack.Tripped, 5050 * ms},
	} {
		t.Run(name, func(t *testing.T) {
			r := emptied(t)
			r.do(rack.Recover)
			r.run(5 * sec)
			c.cause(r)
			r.reach(c.state, c.deadline)
			r.opens(1050 * ms)
			r.stays(c.state, 10*sec)
		})
	}
}

func TestRecoveryAcknowledgesTripsThatHavePassed(t *testing.T) {
	r := emptied(t)
	r.doorOpen = true
	r.run(100 * ms)
	r.refuses(rack.Recover, "interlock-open")
	r.doorOpen = false
	r.step()
	r.do(rack.Recover)
	r.stays(rack.Recovering, 5*sec)
	want(t, "the interlock's level", r.alarm(rack.InterlockOpen).Level, 0)
}

func TestTheWayBackFromALockout(t *testing.T) {
	r := connected(t)
	r.volts[8] = 1900 * mV
	r.run(sec)
	r.restart()
	want(t, "the state after a restart", r.State(), rack.LockedOut)
	r.refuses(rack.Unlock, "data is missing")
	for range 4 {
		r.step()
		r.refuses(rack.Unlock, "cause remains")
	}
	r.volts[8] = 2300 * mV
	r.stays(rack.LockedOut, sec)
	for _, c := range []rack.Command{rack.Reset, rack.Connect, rack.Recover} {
		r.refuses(c, "1.9 V against 2 V")
	}
	r.do(rack.Unlock)
	want(t, "the state", r.State(), rack.Tripped)
	want(t, "the alarm", r.alarm(rack.CellUndervoltage).String(), "cell-undervoltage at cell 9, device 1, BMU 1: 2.3 V against 2.5 V")
	r.restart()
	r.run(sec)
	r.do(rack.Recover)
	r.stays(rack.Recovering, 5*sec)
	want(t, "the contactors", r.closed, mains)
}
