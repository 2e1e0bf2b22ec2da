package bank_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/bank"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	sec = time.Second
	ms  = time.Millisecond
	// rackOhms is that of 416 cells of 0.42 mOhm.
	rackOhms = 0.17472
)

func volts(v float64) rack.Voltage { return rack.Of(v, rack.Volt) }

// ruled gives the rig a new bank, with other rules.
func (r *rig) ruled(change func(*bank.Rules)) *rig {
	rules := bank.DefaultRules()
	change(&rules)
	r.Bank = bank.New(bank.Settings{Name: "b", Rules: rules}, slices.Repeat([]rack.Voltage{3 * rack.Volt}, len(r.racks)))
	return r
}

// carry sets the bus's voltage, and the current of each connected rack.
func (r *rig) carry(amps rack.Current, bus float64) *rig {
	r.holdBus(volts(bus))
	for _, s := range r.racks {
		if s.State == rack.Connected {
			s.Current, s.Pack = rack.Some(amps*amp), s.Bus
		}
	}
	return r
}

// until returns how long it takes for something to hold, or an hour if it does not within a time.
func (r *rig) until(within time.Duration, holds func() bool) time.Duration {
	for took := bank.Period; took <= within; took += bank.Period {
		if r.run(bank.Period); holds() {
			return took
		}
	}
	return time.Hour
}

func (r *rig) paused() bool  { return r.latest.Limits.Charge.Reason == rack.JoiningReason }
func (r *rig) resumed() bool { return !r.paused() }
func (r *rig) hasTurn() bool { return len(r.turns()) > 0 }
func (r *rig) noTurn() bool  { return !r.hasTurn() }
func (r *rig) turn() string  { return fmt.Sprint(r.turns()) }

// running returns a bank whose first rack has been carrying a current, and whose others have just been told to connect.
func running(amps rack.Current, bus float64, others ...float64) *rig {
	return newRig(append([]float64{bus}, others...)...).close(0).carry(amps, bus).settle()
}

func (r *rig) settle() *rig {
	r.request(false)
	r.run(sec)
	r.request(true)
	return r
}

func (r *rig) request(connect bool) {
	for _, s := range r.racks {
		s.ConnectRequested = connect || s.State == rack.Connected
	}
}

func TestWhichRackTakesADeadBus(t *testing.T) {
	for name, c := range map[string]struct {
		volts []float64
		turn  string
	}{
		"the first of equals":                         {[]float64{1370, 1370}, "[1]"},
		"the fuller of two that cannot meet":          {[]float64{1370, 1330}, "[1]"},
		"either of two a whole window apart":          {[]float64{1400, 1330, 1333}, "[2]"},
		"the one that gives the gentlest closings":    {[]float64{1370, 1371, 1372, 1373.2}, "[4]"},
		"one from which the bus moves towards a last": {[]float64{1400, 1401, 1330, 1332, 1334}, "[3]"},
		"the closer pair, if neither is clearly full": {[]float64{1335, 1338, 1331, 1331.1}, "[1]"},
		"the end from which the most can follow":      {[]float64{1335.2, 1330, 1332.8, 1334.2}, "[2]"},
	} {
		r := newRig(c.volts...)
		want(t, name+": the wait", r.until(sec, r.hasTurn), 450*ms)
		want(t, name, r.turn(), c.turn)
	}
}

func TestABusThatCannotBeMeasuredIsNotHeld(t *testing.T) {
	r := newRig(1370)
	r.holdBus(1330 * rack.Volt)
	r.run(sec)
	r.racks[0].Bus.Valid = false
	r.run(bank.Period)
	r.racks[0].Bus.Valid = true
	want(t, "the reason", r.run(bank.Period).Members[0].Out, rack.OutWaiting)
}

func TestTheWaitForOthersBeginsWithTheFirstThatIsReady(t *testing.T) {
	r := newRig(1370, 1370, 1370)
	for _, s := range r.racks {
		s.State, s.ReadyToClose = rack.Starting, false
	}
	r.run(20 * sec)
	r.racks[0].State, r.racks[0].ReadyToClose = rack.Standby, true
	r.run(6 * sec)
	r.racks[1].State, r.racks[1].ReadyToClose = rack.Standby, true
	want(t, "the rest of the 10 s", r.until(time.Minute, r.hasTurn), 4050*ms)
}

func TestARackThatNobodyAskedIsNotWaitedFor(t *testing.T) {
	r := newRig(1370, 1380)
	r.racks[1].ConnectRequested = false
	r.run(sec)
	want(t, "the turns", r.turn(), "[1]")
}

func TestADeadBusGoesRoundTheRacksThatFailToTakeIt(t *testing.T) {
	r := newRig(1370, 1330)
	for _, turn := range []string{"[1]", "[2]", "[1]"} {
		want(t, "the wait for a turn is short", r.until(sec, r.hasTurn) < sec, true)
		want(t, "the turns", r.turn(), turn)
		want(t, "the pause", r.paused(), true)
		want(t, "the turn's length", r.until(time.Minute, r.noTurn), 15*sec)
	}
	r.request(false)
	want(t, "the reason with none waiting", r.run(sec).Limits.Charge.Reason, "no rack is connected")
}

func TestADeadBusIsNotTakenWhileTheInverterMayStillDraw(t *testing.T) {
	r := newRig(1370, 1330).close(0)
	r.run(sec)
	r.trip(0)
	r.holdBus(0)
	want(t, "the wait", r.until(time.Minute, r.hasTurn), 4050*ms)
}

func TestADCLinkThatIsBleedingAwayIsNoHeldBus(t *testing.T) {
	for fall, turn := range map[float64]string{0: "[3]", 0.2: "[1]"} {
		r := newRig(1370, 1370, 1330)
		r.request(false)
		for n := 40.0; n > 0 && r.noTurn(); n-- {
			r.request(n < 12)
			r.holdBus(volts(1330 + fall*n))
			r.run(bank.Period)
		}
		want(t, fmt.Sprint("the turns as it falls by ", fall), r.turn(), turn)
	}
}

func TestRacksJoinOneAtATimeAndTheNearestFirst(t *testing.T) {
	r := running(0, 1370, 1373, 1369, 1371, 1373.1)
	want(t, "the wait for the inverter", r.until(time.Minute, r.hasTurn), 4050*ms)
	for _, next := range []int{2, 3, 1} {
		want(t, "the turns", r.turn(), fmt.Sprint([]int{next + 1}))
		s := r.racks[next]
		s.State, s.Driven, s.ReadyToClose = rack.Precharge, rack.Contactors{Minus: true}, false
		want(t, "the reason", r.run(5 * sec).Members[next].Out, rack.OutJoining)
		s.Driven = rack.Contactors{Minus: true, Precharge: true, Plus: true}
		s.Contacts.Value.Contactors = s.Driven
		r.run(sec)
		want(t, "the turns until precharge has opened", r.turn(), fmt.Sprint([]int{next + 1}))
		want(t, "the pause", r.paused(), true)
		r.close(0, next).run(bank.Period)
		want(t, "the turns once it has joined", r.turn(), "[]")
		r.run(400 * ms)
	}
	want(t, "the limit afterwards", r.run(bank.Period).Limits.Charge.Current, 4*126*amp)
	r.racks[4].Pack.Value = volts(1372)
	want(t, "the wait of one that fits later", r.until(time.Minute, r.paused), bank.Period)
}

func TestARackThatClosesOutOfTurnStopsTheLoad(t *testing.T) {
	r := running(50, 1370, 1300)
	r.racks[1].Driven.Minus = true
	want(t, "the pause", r.run(bank.Period).Limits.Discharge, rack.Limit{Reason: rack.JoiningReason})
	r.racks[1].Driven.Minus, r.racks[1].ConnectRequested = false, false
	want(t, "the time to resume with nobody to wait for", r.until(time.Minute, r.resumed), 400*ms)

	r.racks[1].Driven.Minus = true // as on its way to open
	r.run(sec)
	want(t, "a pause for one that is leaving", r.paused(), false)
}

func TestWhatEndsATurn(t *testing.T) {
	for name, c := range map[string]struct {
		happen func(*rig)
		ends   bool
	}{
		"the load comes back":      {func(r *rig) { r.carry(-21, 1370) }, true},
		"a trickle":                {func(r *rig) { r.carry(-20, 1370) }, false},
		"the current is unknown":   {func(r *rig) { r.racks[0].Current.Valid = false }, true},
		"the bus leaves":           {func(r *rig) { r.carry(0, 1367.9) }, true},
		"the bus goes to the edge": {func(r *rig) { r.carry(0, 1368) }, false},
		"the rack loses the bus":   {func(r *rig) { r.racks[1].Bus.Valid = false }, true},
		"the rack loses its own":   {func(r *rig) { r.racks[1].Pack.Valid, r.racks[1].Voltage.Valid = false, false }, true},
		"only its cells tell":      {func(r *rig) { r.racks[1].Pack = rack.Maybe[rack.Voltage]{} }, false},
		"the rack is in doubt":     {func(r *rig) { r.racks[1].ReadyToClose = false }, true},
	} {
		r := running(0, 1370, 1371)
		r.until(time.Minute, r.hasTurn)
		c.happen(r)
		r.run(bank.Period)
		want(t, name+": the turn's end", r.noTurn(), c.ends)
	}
}

// 100 A moves the bus by 17.5 V. It creeps back after the load, so it has to have passed the rack by half a window to two.
func TestALoadIsStoppedOnlyForARackThatTheRestingBusWillReach(t *testing.T) {
	for passed, pauses := range map[float64]bool{-1: false, 1.4: false, 1.6: true, 5.9: true, 6.1: false} {
		for _, sign := range []float64{1, -1} {
			r := running(rack.Current(100*sign), 1370+sign*(100*rackOhms+passed), 1370)
			r.run(sec)
			want(t, fmt.Sprintf("the pause %v V past the rack at %v A", passed, 100*sign), r.paused(), pauses)
		}
	}
}

func TestALoadIsNotStopped(t *testing.T) {
	r := running(100, 1390, 1370).ruled(func(s *bank.Rules) { s.Join.InterruptLoad = false })
	want(t, "against the settings", r.until(10*sec, r.paused), time.Hour)
	want(t, "the reason", r.latest.Members[1].Detail, "it waits for the bank to come to rest")
	want(t, "the wait at rest", r.carry(0, 1373).until(10*sec, r.paused), bank.Period)

	r = running(0, 1370, 1370)
	r.racks[0].Current.Valid = false
	want(t, "while the current is unknown", r.until(10*sec, r.paused), time.Hour)
}

func TestAPauseThatTheInverterIgnoresEndsAndIsTriedAgain(t *testing.T) {
	r := running(100, 1390, 1370)
	r.run(bank.Period)
	want(t, "the pause", r.until(time.Minute, func() bool { return r.resumed() || r.hasTurn() }), 15*sec)
	want(t, "the wait for the next", r.until(2*time.Minute, r.paused), time.Minute)
}

func TestAPauseLastsWhileTheBusRelaxesTowardsTheRack(t *testing.T) {
	for name, c := range map[string]struct {
		amps    rack.Current
		resting float64
		waits   bool
	}{
		"above it after a charge":    {100, 1376, true},
		"below it after a discharge": {-100, 1366, true},
		"too far above it":           {100, 1376.1, false},
		"below it after a charge":    {100, 1366, false},
		"after next to no load":      {20, 1374, false},
	} {
		r := running(c.amps, 1370+float64(c.amps)*(rackOhms+0.025), 1370)
		r.run(bank.Period)
		want(t, name+": the pause", r.paused(), true)
		r.carry(0, c.resting).run(10 * sec)
		want(t, name+": still waiting", r.paused(), c.waits)
		// A pause that was in vain is not followed by another at once.
		want(t, name+": a turn once it fits", r.carry(0, 1371).until(30*sec, r.hasTurn) == bank.Period, c.waits)
		want(t, name+": a new pause", r.paused(), c.waits)
	}
}

func TestTheRacksResistanceIsLearntFromACleanStep(t *testing.T) {
	const typical, learnt = "it is 82.5 V below", "it is 70.0 V below" // with 17.5 V and 30 V of drop
	for name, c := range map[string]struct {
		step   func(*rig)
		detail string
	}{
		"a step":         {func(*rig) {}, learnt},
		"a ramp of 1 s":  {func(r *rig) { r.ramp(sec) }, learnt},
		"a ramp of 2 s":  {func(r *rig) { r.ramp(2 * sec) }, typical},
		"a slow ramp":    {func(r *rig) { r.ramp(20 * sec) }, typical},
		"a late voltage": {func(r *rig) { r.carry(100, 1380).run(200 * ms) }, learnt},
		"the wrong way":  {func(r *rig) { r.carry(100, 1360).run(sec) }, typical},
		"no voltage":     {func(r *rig) { r.carry(100, 1370).run(sec) }, typical},
		"an unknown current": {func(r *rig) {
			r.racks[0].Current = rack.Maybe[rack.Current]{}
			r.run(2 * sec)
		}, typical},
		"an unknown bus": {func(r *rig) {
			r.racks[0].Bus = rack.Maybe[rack.Voltage]{}
			r.run(2 * sec)
		}, typical},
	} {
		r := running(0, 1370, 1300)
		c.step(r)
		want(t, "after "+name+" the detail", r.carry(100, 1400).run(sec).Members[1].Detail[:len(learnt)], c.detail)
	}
}

// ramp goes from rest at 1370 V to 100 A at 1400 V.
func (r *rig) ramp(d time.Duration) {
	for passed := time.Duration(0); passed < d; passed += bank.Period {
		share := float64(passed) / float64(d)
		r.carry(0, 1370+30*share).racks[0].Current.Value = rack.Of(100*share, amp)
		r.run(bank.Period)
	}
}

func TestPeersAreAnnouncedOnceTheyHoldTheBus(t *testing.T) {
	r := newRig(1370, 1300)
	r.request(false)
	r.run(sec)
	want(t, "peers on a dead bus", r.Order(1).Peers, false)
	r.close(0)
	want(t, "the wait", r.until(sec, func() bool { return r.Order(1).Peers }), 400*ms)
	want(t, "peers of the only rack", r.Order(0).Peers, false)
	r.close(0, 1).run(bank.Period)
	want(t, "peers of one of two", r.Order(0).Peers, true)
}
