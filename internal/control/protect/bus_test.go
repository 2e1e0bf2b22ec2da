package protect_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
)

// highVoltage is a rack of 132 cells and 435.6 V, for which 2 % is 8.7 V, and more than the window of 3 V.
var highVoltage = shaped(rack.Topology{BMUs: 1, DeviceCells: []int{18, 18, 18, 18, 18, 18, 18, 6}})

const highPack = 435.6

// holdBus puts a source on the bus, so many volts below the rack.
func (r *rig) holdBus(below float64) {
	r.tamper = func(in *rack.Readings) {
		if !r.closed.Plus {
			r.bus = in.Pack.Value - rack.Of(below, rack.Volt)
			in.Bus.Value = r.bus
		}
	}
}

// scriptBus has the bus lie so many volts below the rack until the resistor is in, and then go through the other gaps.
func (r *rig) scriptBus(gaps ...float64) {
	r.tamper = func(in *rack.Readings) {
		if r.closed.Precharge && len(gaps) > 1 {
			gaps = gaps[1:]
		}
		if !r.closed.Plus {
			in.Bus.Value = in.Pack.Value - rack.Of(gaps[0], rack.Volt)
		}
	}
}

// try runs for a while, and returns for how long the resistor was in, and whether plus was ever driven.
func (r *rig) try(d time.Duration) (resistor time.Duration, plus bool) {
	for end := r.now.Add(d); r.now < end; {
		if r.step(); r.closed.Precharge {
			resistor += protect.Period
		}
		plus = plus || r.Driven().Plus
	}
	return resistor, plus
}

func TestWhatALiveBusLeadsTo(t *testing.T) {
	for name, c := range map[string]struct {
		below         float64
		tries, closes bool
		mismatch      string
	}{
		"3 V above the rack":   {-3, true, true, ""},
		"3 V below it":         {3, true, true, ""},
		"further above it":     {-3.1, false, false, "above the rack's voltage"},
		"a little further low": {3.1, true, false, "holds the bus below"},
		"far below it":         {200, true, false, "holds the bus below"},
		"reversed":             {highPack + 8.8, false, false, "wrong polarity"},
	} {
		r := newRig(t, highVoltage)
		r.holdBus(c.below)
		resistor, plus := r.try(4 * sec)
		want(t, "with the bus "+name+", a try and a closing", [2]bool{resistor > 0, plus}, [2]bool{c.tries, c.closes})
		want(t, "whether the resistor is spared", resistor <= 500*ms, true)
		want(t, "a failed precharge", r.worst(rack.PrechargeFailed), 0)
		r.wantDetail(name, rack.BusMismatch, c.mismatch)
		r.holdBus(1)
		r.reach(rack.Connected, 3*sec)
	}
}

func TestABusThatWasHeldIsTriedAgainOnceItHasSagged(t *testing.T) {
	for _, c := range []struct {
		held, then float64
		tries      bool
	}{
		{5, 10.9, false}, {5, 11, true}, {100, 149, false}, {100, 150, true},
		{350, 377, false}, {350, 380, true}, // a third of what is left
		{385, 390, false}, {385, 393, true}, // no longer live
	} {
		r := newRig(t, highVoltage)
		r.holdBus(c.held)
		r.run(3 * sec)
		r.holdBus(c.then)
		resistor, _ := r.try(500 * ms)
		want(t, fmt.Sprint("a new try at ", c.then, " V after ", c.held), resistor > 0, c.tries)
	}
}

func TestOnlyABusThatStoppedJustShortAndSaggedMayStandOutsideTheWindow(t *testing.T) {
	for held, closes := range map[float64]bool{8: true, 200: false} {
		r := newRig(t, highVoltage)
		r.holdBus(held)
		r.run(6 * sec)
		r.scriptBus(350, 340, 8)
		resistor, plus := r.try(2 * sec)
		want(t, fmt.Sprint("a try and a closing after a gap of ", held), [2]bool{resistor > 0, plus}, [2]bool{true, closes})
	}
}

func TestADisconnectForgetsWhatHeldTheBus(t *testing.T) {
	r := newRig(t, highVoltage)
	r.holdBus(5)
	r.raises(rack.BusMismatch, rack.Notify, 4*sec)
	r.do(rack.Disconnect)
	r.step()
	want(t, "the level", r.alarm(rack.BusMismatch).Level, 0)
	r.do(rack.Connect)
	want(t, "the state", r.State(), rack.Precharge)
}

func TestPlusClosesOnlyOntoABusThatHasFollowedTheResistor(t *testing.T) {
	for name, c := range map[string]struct {
		gaps           []float64
		closes, failed bool
	}{
		"a DC link":                       {[]float64{highPack, 200, 100, 40, 16, 8.5}, true, false},
		"a dead bus that reads below 0":   {[]float64{highPack + 8.6, 200, 100, 40, 16, 8.5}, true, false},
		"one that stops short of 2 %":     {[]float64{highPack, 200, 100, 40, 16, 8.8}, false, true},
		"a source that comes on":          {[]float64{highPack, 400, 8}, false, false},
		"one that comes on and wavers":    {[]float64{highPack, 400, 8, 7.95}, false, false},
		"one that comes on, too high":     {[]float64{highPack, 400, 16, -5}, false, false},
		"one far too high":                {[]float64{highPack, 400, -50}, false, false},
		"one sample that matches":         {[]float64{highPack, 400, 0, 400}, false, true},
		"a source that yields a little":   {[]float64{8, 7, 6, 5}, false, false},
		"a charged link that follows":     {[]float64{8, 6, 4}, true, false},
		"a stiff source far below":        {[]float64{200, 191}, false, false},
		"a live link with a load on it":   {[]float64{200, 189}, false, true},
		"a short":                         {[]float64{highPack}, false, true},
		"a remnant that will not be held": {[]float64{400}, false, true},
	} {
		r := newRig(t, highVoltage)
		r.scriptBus(c.gaps...)
		_, plus := r.try(2 * sec)
		want(t, "a closing and a failure with "+name, [2]bool{plus, r.worst(rack.PrechargeFailed) != 0}, [2]bool{c.closes, c.failed})
	}
}

func TestAPrechargeFailsAsSoonAsTheLinkStopsRising(t *testing.T) {
	for name, c := range map[string]struct {
		// left is the share of the gap that remains after each step.
		left     float64
		timeout  time.Duration
		resistor time.Duration
	}{
		"a short":                     {1, 5 * sec, 450 * ms},
		"a link that crawls":          {0.995, 5 * sec, 450 * ms},
		"one that is too slow":        {0.98, 5 * sec, 5 * sec},
		"a short, with 20 s to allow": {1, 20 * sec, 1650 * ms},
	} {
		r, gap := newRig(t, with(func(s *protect.Settings) { s.Connecting.Timeout = c.timeout })), 1.0
		r.tamper = func(in *rack.Readings) {
			if r.closed.Precharge {
				gap *= c.left
			}
			in.Bus.Value = rack.Of(1-gap, in.Pack.Value)
		}
		resistor, _ := r.try(6 * sec)
		want(t, "the resistor's time with "+name, resistor, c.resistor)
		want(t, "the level", r.worst(rack.PrechargeFailed), rack.Trip)
	}
}

func TestALoadThatComesOnDuringPrechargeKeepsPlusOpen(t *testing.T) {
	for _, c := range []struct {
		// The link draws most at first, then 0.1 A, and then last, in mA.
		most, last rack.Current
		closes     bool
	}{{1000, 300, true}, {1000, 310, false}, {10_000, 600, true}, {10_000, 610, false}} {
		r, steps := newRig(t, highVoltage), 0
		r.scriptBus(highPack, 200, 100, 40, 16, 8)
		bus := r.tamper
		r.tamper = func(in *rack.Readings) {
			if bus(in); r.closed.Precharge {
				in.Current.Value = -[]rack.Current{0, c.most, 100, 100, c.last}[min(steps, 4)] * rack.Milliampere
				steps++
			}
		}
		_, plus := r.try(sec)
		want(t, fmt.Sprint("a closing with ", c.last, " mA after ", c.most), plus, c.closes)
	}
}

func TestALinkThatSagsWhilePlusTravelsIsGivenUp(t *testing.T) {
	for gap, kept := range map[float64]bool{17.4: true, 17.5: false, -17.5: false} {
		r := newRig(t, highVoltage)
		r.jammed.Plus = true
		r.await("driving plus", 2*sec, func() bool { return r.Driven().Plus })
		r.holdBus(gap)
		r.step()
		want(t, fmt.Sprint("plus driven across ", gap), r.Driven().Plus, kept)
	}
}

func TestMinusAloneLiftingTheLinkTwiceIsAWeld(t *testing.T) {
	for name, c := range map[string]struct {
		lift  float64
		times int
		state rack.State
	}{
		"twice":              {0.26, 2, rack.LockedOut},
		"once":               {0.26, 1, rack.Connected},
		"by less than 1 / 4": {0.24, 2, rack.Connected},
	} {
		r, lifts := newRig(t, fiveMonitors), 0
		r.tamper = func(in *rack.Readings) {
			if r.closed == (rack.Contactors{Minus: true}) && lifts < c.times {
				in.Bus.Value = rack.Of(c.lift, in.Pack.Value)
				lifts++
			}
		}
		resistor, _ := r.try(5 * sec)
		want(t, "a precharge within 5 s of a lift "+name, resistor > 0, c.lift < 0.25)
		r.run(2 * sec)
		want(t, "the state after a lift "+name, r.State(), c.state)
		if c.state == rack.LockedOut {
			r.wantDetail(name, rack.ContactorFault, "closing minus alone")
			r.do(rack.Unlock)
		}
	}
}

func TestPrechargeWaitsForABusSampleTakenWithMinusClosed(t *testing.T) {
	r := newRig(t, fiveMonitors)
	r.step()
	sampled := r.now
	r.tamper = func(in *rack.Readings) { in.Bus.At = sampled }
	resistor, _ := r.try(400 * ms)
	want(t, "the resistor's time", resistor, 0)
	sampled = r.now
	r.step()
	want(t, "precharge driven", r.Driven().Precharge, true)
}

func TestEachPrechargeThatIsCutShortDoublesTheRest(t *testing.T) {
	r := newRig(t, fiveMonitors)
	precharging := func() bool { return r.closed.Precharge }
	cutShort := func() time.Duration {
		r.await("precharging", time.Minute, precharging)
		r.do(rack.Disconnect)
		r.do(rack.Connect)
		r.step()
		return r.reach(rack.Precharge, time.Minute).Round(sec)
	}
	want(t, "the rests", fmt.Sprint(cutShort(), cutShort(), cutShort(), cutShort()), "2s 4s 8s 10s")
	r.reach(rack.Connected, 2*sec)
	r.do(rack.Disconnect)
	r.run(3 * sec)
	r.do(rack.Connect)
	want(t, "the rest after a success", cutShort(), 2*sec)
}

func TestTriesThatEndAsPlusClosesDoNotMakeTheContactorsChatter(t *testing.T) {
	r := newRig(t, highVoltage)
	r.holdBus(1)
	r.jammed.Plus = true
	cutShort := func() time.Duration {
		r.await("driving plus", time.Minute, func() bool { return r.Driven().Plus })
		r.do(rack.Disconnect)
		r.do(rack.Connect)
		r.step()
		return r.reach(rack.Precharge, time.Minute).Round(sec)
	}
	want(t, "the rests", fmt.Sprint(cutShort(), cutShort(), cutShort(), cutShort()), "2s 4s 8s 10s")
}

func TestARestartInAPrechargeLetsTheResistorRest(t *testing.T) {
	for below, rest := range map[float64]time.Duration{30: 0, 31: 10 * sec} {
		r := newRig(t, highVoltage)
		r.holdBus(below)
		before := r.Revision()
		r.await("precharging", sec, func() bool { return r.closed.Precharge })
		want(t, "whether there is something to store", r.Revision() != before, rest > 0)
		r.restart()
		want(t, fmt.Sprint("the rest after ", below, " V"), r.reach(rack.Precharge, time.Minute).Round(sec), rest)
	}
}

func TestOnlyFailuresInARowLockOutAndRestartsDoNotBreakTheRow(t *testing.T) {
	r := newRig(t, fiveMonitors, with(func(s *protect.Settings) { s.Connecting.CoolDown = sec }))
	fail := func(state rack.State) {
		t.Helper()
		r.shorted = true
		r.await("failed", 3*sec, func() bool { return r.alarm(rack.PrechargeFailed).Level != 0 })
		want(t, "the state", r.State(), state)
		r.restart()
		r.run(1200 * ms)
		r.do(map[rack.State]rack.Command{rack.Tripped: rack.Reset, rack.LockedOut: rack.Unlock}[state])
	}
	fail(rack.Tripped)
	fail(rack.Tripped)
	fail(rack.LockedOut)
	fail(rack.Tripped)
	fail(rack.Tripped)
	r.shorted = false
	r.reach(rack.Connected, 3*sec)
	r.do(rack.Disconnect)
	r.run(3 * sec)
	r.do(rack.Connect)
	fail(rack.Tripped)
}

func TestAFailedPrechargeTripsEvenWithNoTimeToCool(t *testing.T) {
	r := newRig(t, fiveMonitors, with(func(s *protect.Settings) { s.Connecting.CoolDown = 0 }))
	r.shorted = true
	r.raises(rack.PrechargeFailed, rack.Trip, 2*sec)
}

func TestATimedPrechargeNeedsItsContactorsFeedback(t *testing.T) {
	r := newRig(t, fiveMonitors, fitted(protect.Hardware{Contactors: true}), with(func(s *protect.Settings) {
		s.Connecting.Feedback, s.Connecting.Timeout = sec, sec
	}))
	r.jammed.Precharge = true
	_, plus := r.try(2 * sec)
	want(t, "plus driven", plus, false)
	want(t, "the level", r.worst(rack.PrechargeFailed), rack.Trip)
}

func TestTheBusIsHeldAgainstThePackInputOrElseTheCells(t *testing.T) {
	r := newRig(t, highVoltage)
	r.packError = 5 * rack.Volt // which the bus input shares
	r.holdBus(-2)
	r.reach(rack.Connected, sec)

	r = newRig(t, highVoltage, having(func(h *protect.Hardware) { h.Pack = false }))
	r.holdBus(-5)
	r.stays(rack.Standby, sec)
	r.holdBus(0)
	r.reach(rack.Connected, sec)
}

func TestPlusNeedsAPackInputThatTheCellsBearOut(t *testing.T) {
	r := newRig(t, fiveMonitors, with(func(s *protect.Settings) { s.Alarms.VoltageMismatch.Trip.At.On = false }))
	r.packError = -11 * rack.Volt
	r.holdBus(0)
	_, plus := r.try(2 * sec)
	want(t, "plus driven", plus, false)
}

func TestOneSampleOfTheBusCountsOnceHoweverLongItIsHeld(t *testing.T) {
	r, sampled := newRig(t, highVoltage), rack.Never
	r.tamper = func(in *rack.Readings) {
		if in.Bus = in.Pack; r.closed.Precharge {
			sampled = min(sampled, r.now)
			in.Bus.At = sampled
		}
	}
	_, plus := r.try(2 * sec)
	want(t, "plus driven", plus, false)
}

func TestPrechargeWaitsForMinus(t *testing.T) {
	r := newRig(t, fiveMonitors)
	r.jammed.Minus = true
	resistor, _ := r.try(sec)
	want(t, "the resistor's time", resistor, 0)
}

func TestABusAtTheEdgeOfTheWindowIsTriedEverMoreRarely(t *testing.T) {
	for name, outside := range map[string]float64{"below": 3.1, "above": -3.1} {
		// Noise puts each fifth sample inside, or else the bus is inside until the rack tries.
		for cause, c := range map[string]struct {
			inside func(r *rig, step int) bool
			tries  int
		}{
			"noise":     {func(_ *rig, step int) bool { return step%5 == 0 }, 1},
			"the tries": {func(r *rig, _ int) bool { return !r.closed.Minus }, 7},
		} {
			r, step, tries := newRig(t, highVoltage), 0, 0
			r.tamper = func(in *rack.Readings) {
				gap := outside
				if step++; c.inside(r, step) {
					gap *= 0.95
				}
				in.Bus.Value = in.Pack.Value - rack.Of(gap, rack.Volt)
			}
			for end := r.now.Add(100 * sec); r.now < end; {
				before := r.closed.Precharge
				if r.step(); r.closed.Precharge && !before {
					tries++
				}
			}
			want(t, "the tries in 100 s, "+name+" the window, by "+cause, tries, c.tries)
			want(t, "the alarm", r.alarm(rack.BusMismatch).Level, rack.Notify)
			r.holdBus(2.9)
			r.reach(rack.Connected, time.Minute)
		}
	}
}

func TestTheCurrentIsHeldAgainstABusThatSeemsToMatch(t *testing.T) {
	for name, c := range map[string]struct {
		// The link draws so many amperes at first, and keeps a share of that at each step.
		amps, kept float64
		// resistor is how long it is in before plus is driven, or the precharge fails.
		resistor time.Duration
		failed   bool
	}{
		"a live bus":                  {0, 1, 100 * ms, false},
		"an empty link":               {10, 0.8, 750 * ms, false},
		"a step of the sensor's zero": {2, 1, 450 * ms, false},
		"a short":                     {10, 1, 450 * ms, true},
		"a short behind 30 Ohm":       {50, 1, 450 * ms, true},
	} {
		r, amps, resistor := newRig(t, highVoltage), c.amps, time.Duration(0)
		r.tamper = func(in *rack.Readings) {
			if in.Bus.Value = in.Pack.Value; r.closed.Precharge && !r.Driven().Plus {
				in.Current.Value = -rack.Of(amps, rack.Ampere)
				amps, resistor = amps*c.kept, resistor+protect.Period
			}
		}
		_, plus := r.try(2 * sec)
		want(t, "the resistor's time with "+name, resistor, c.resistor)
		want(t, "a closing and a failure with "+name, [2]bool{plus, r.worst(rack.PrechargeFailed) != 0}, [2]bool{!c.failed, c.failed})
	}
}

func TestACurrentThatBypassesTheResistorIsAWeld(t *testing.T) {
	r := newRig(t, highVoltage)
	r.tamper = func(in *rack.Readings) {
		if in.Bus.Value = in.Pack.Value; r.closed.Minus {
			in.Current.Value = -51 * rack.Ampere
		}
	}
	_, plus := r.try(2 * sec)
	r.reach(rack.LockedOut, sec)
	want(t, "a closing", plus, false)
	want(t, "the alarms", [2]rack.Level{r.worst(rack.ContactorFault), r.worst(rack.PrechargeFailed)}, [2]rack.Level{rack.Lockout, 0})
}
