package bank_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/bank"
	"github.com/rackbms/rackbms/internal/rack"
)

// trip opens a rack.
func (r *rig) trip(i int) {
	s := r.racks[i]
	s.State, s.Driven, s.Contacts, s.ConnectRequested = rack.Tripped, rack.Contactors{}, rack.Some(rack.Contacts{}), false
	s.Limits, s.Current = rack.Limits{}, rack.Some(0*amp)
}

func (r *rig) handover(i int) [2]rack.Current {
	return [2]rack.Current{r.Order(i).Charge, r.Order(i).Discharge}
}

// The manual: their new share of the earlier limit with no margin, plus a tenth, and at most handover_current.
func TestTheOthersMayCarryTheShareOfARackThatLeft(t *testing.T) {
	r := newRig(1370, 1370, 1370, 1300).close(0, 1, 2)
	r.racks[1].Limits.Charge.Current = 40 * amp
	r.run(10 * sec)
	want(t, "the handover before", r.handover(0), [2]rack.Current{})
	r.trip(2)
	r.run(4 * sec)
	want(t, "the handover", r.handover(0), [2]rack.Current{66 * amp, 231 * amp})
	want(t, "that of a rack that is out", r.handover(3), [2]rack.Current{})
	r.run(bank.Period)
	want(t, "the handover after the inverter's delay", r.handover(0), [2]rack.Current{})

	r.run(sec)
	r.racks[0].Rating.MaxDischarge = 100 * amp
	r.trip(1)
	r.run(bank.Period)
	want(t, "the handover to the last", r.Order(0).Discharge, 220*amp)
}

func TestAHandoverBeginsWhenARackCannotBeCountedOn(t *testing.T) {
	for name, c := range map[string]struct {
		happen func(*rack.Snapshot)
		share  rack.Current
	}{
		"both limits fall to zero": {func(s *rack.Snapshot) { s.Limits = rack.Limits{} }, 308 * amp},
		"its feedback is lost":     {func(s *rack.Snapshot) { s.Contacts.Valid = false }, 308 * amp},
		"it is merely full":        {func(s *rack.Snapshot) { s.Limits.Charge.Current = 0 }, 0},
		"it is merely empty":       {func(s *rack.Snapshot) { s.Limits.Discharge.Current = 0 }, 0},
	} {
		r := newRig(1370, 1370).close(0, 1)
		r.run(sec)
		c.happen(r.racks[1])
		r.run(sec)
		want(t, "the handover when "+name, r.handover(0), [2]rack.Current{c.share, c.share})
	}
}

func TestALimitThatTheInverterHasLongObeyedIsNotHandedOver(t *testing.T) {
	r := newRig(1370, 1370).close(0, 1)
	r.run(sec)
	r.racks[0].Limits.Charge.Current = 40 * amp
	r.run(5 * sec)
	r.trip(1)
	r.run(bank.Period)
	want(t, "the handover", r.Order(0).Charge, 88*amp)
}

func TestNothingIsHandedOverOnALimitThatWasZero(t *testing.T) {
	r := newRig(1370, 1370, 1370).close(0, 1)
	r.run(5 * sec) // paused for the third
	r.trip(1)
	r.run(bank.Period)
	want(t, "the handover", r.handover(0), [2]rack.Current{})
}

func TestARackWhoseFeedbackIsLostCountsUntilItsWatchdogHasRun(t *testing.T) {
	r := newRig(1370, 1370).close(0, 1)
	r.racks[1].Contacts = rack.Maybe[rack.Contacts]{}
	want(t, "the racks while it is driven closed", r.run(10*sec).Connected, 2)
	r.racks[1].Driven = rack.Contactors{}
	want(t, "the time until it counts as open", r.until(time.Minute, func() bool { return r.latest.Connected == 1 }), 2*sec)
}

func TestAWeldThatTheFeedbackHides(t *testing.T) {
	tripped := func(code rack.Code, level rack.Level) func(*rack.Snapshot) {
		return func(s *rack.Snapshot) { s.Alarms = []rack.Alarm{{Code: code, Level: level}} }
	}
	for name, c := range map[string]struct {
		// amps is what the open rack's sensor says, in turn.
		amps  []rack.Current
		then  func(*rack.Snapshot)
		onBus bool
	}{
		"its current moves":                 {amps: []rack.Current{0, -8}, onBus: true},
		"it moves by a twentieth of rated":  {amps: []rack.Current{1, 8}},
		"it moves to a twentieth of rated":  {amps: []rack.Current{-1, 7}},
		"its sensor is stuck":               {amps: []rack.Current{50, 50}},
		"it moves, and comes back to there": {amps: []rack.Current{20, 50, 20}, onBus: true},
		"it rests, having tripped on it":    {[]rack.Current{0, 50, 0}, tripped(rack.ContactorFault, rack.Trip), true},
		"it rests, with a mere notice":      {[]rack.Current{0, 50, 0}, tripped(rack.ContactorFault, rack.Notify), false},
		"its sensor is found wrong":         {[]rack.Current{0, 50, 50}, tripped(rack.CurrentImplausible, rack.Trip), false},
		"it parts from the bus":             {[]rack.Current{0, 50, 50}, func(s *rack.Snapshot) { s.Pack.Value = volts(1373.1) }, false},
		"it stays in the window":            {[]rack.Current{0, 50, 50}, func(s *rack.Snapshot) { s.Pack.Value = volts(1373) }, true},
		"its sensor is lost":                {[]rack.Current{0, 50, 0}, func(s *rack.Snapshot) { s.Current.Valid = false }, true},
	} {
		r := newRig(1370, 1370).close(0, 1)
		r.run(sec)
		r.trip(1)
		for i, amps := range c.amps {
			r.racks[1].Current = rack.Some(amps * amp)
			if i == 2 && c.then != nil {
				c.then(r.racks[1])
			}
			r.run(sec)
		}
		want(t, "on the bus when "+name, r.latest.Members[1].Connected(), c.onBus)
		want(t, "a limit of zero when "+name, r.latest.Limits.Charge.Current == 0, c.onBus)
	}
}

func TestASensorsOffsetIsTakenAnewAtEachOpening(t *testing.T) {
	r := newRig(1370, 1370).close(0)
	r.run(sec)
	r.close(0, 1).run(sec)
	r.trip(1)
	r.racks[1].Current = rack.Some(30 * amp)
	want(t, "the racks", r.run(sec).Connected, 1)
}

func TestUnevenSharingLowersTheLimitAtOnceAndLetsItBackSlowly(t *testing.T) {
	r := newRig(1370, 1370, 1370).close(0, 1)
	r.request(false)
	r.racks[0].Current.Value, r.racks[1].Current.Value = 70*amp, 150*amp
	s := r.run(sec)
	want(t, "the limit", s.Limits.Charge, rack.Limit{Current: 200 * amp, Reason: "uneven sharing"})
	want(t, "its rack", s.ChargeLimitedBy, "rack2")

	r.racks[1].Current.Valid = false
	want(t, "the limit while a current is unknown", r.run(20*sec).Limits.Charge.Current, 200*amp)
	want(t, "the current", r.latest.Current, rack.Maybe[rack.Current]{})
	r.carry(100, 1370)
	if got := r.run(2*sec).Limits.Charge.Current / amp; got < 210 || got > 220 {
		t.Errorf("2 s after they share evenly the limit is %d A", got)
	}
	want(t, "the limit when a third has joined", r.close(0, 1, 2).run(bank.Period).Limits.Charge.Current, 378*amp)
}

func TestOneInsulationMonitorMeasuresTheBus(t *testing.T) {
	r := newRig(1370, 1370, 1370)
	r.request(false)
	standingBy := func(d time.Duration) string {
		r.run(d)
		return fmt.Sprint(r.Order(0).BusMeasured, r.Order(1).BusMeasured, r.Order(2).BusMeasured)
	}
	r.racks[1].HasInsulationMonitor, r.racks[2].HasInsulationMonitor = true, true
	r.close(0)
	want(t, "with none on the bus", standingBy(10*sec), "false false false")
	r.racks[2].Driven.Minus = true
	want(t, "once one pole of the third is driven", standingBy(bank.Period), "true true false")
	r.close(0, 1, 2)
	want(t, "after the second has joined", standingBy(10*sec), "true true false")
	r.racks[2].State = rack.Tripped
	want(t, "while the third may still be opening", standingBy(5*sec-bank.Period), "true true false")
	want(t, "once it is welded", standingBy(bank.Period), "true false true")
	r.trip(1)
	want(t, "with only the welded one left", standingBy(bank.Period), "true true false")
	r.trip(2)
	want(t, "with none left", standingBy(bank.Period), "false false false")
}
