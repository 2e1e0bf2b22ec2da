package protect_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
)

func having(change func(*protect.Hardware)) option { return func(r *rig) { change(&r.hardware) } }

func TestEachSafetyInputActsAtItsOwnLevelAndDelay(t *testing.T) {
	inputs := having(func(h *protect.Hardware) {
		h.Inputs = []rack.SafetyInput{
			{Name: "door", Level: rack.Notify}, {Name: "smoke", Level: rack.Lockout, Delay: sec, NormallyClosed: true},
		}
	})
	r, active := connected(t, fiveMonitors, inputs), rack.InputSet(1)
	r.tamper = func(in *rack.Readings) { in.Inputs = rack.Measured(active, r.now) }
	r.stays(rack.Connected, 2*sec)
	want(t, "the door's alarm", r.alarm(rack.InputActive).Detail, "the input door is active")
	active = 3
	want(t, "the time to lock out", r.reach(rack.LockedOut, 2*sec), 1050*ms)
	want(t, "the smoke's alarm", r.Alarms()[0].Detail, "the input smoke is active, or its wire is broken")
	r.restart()
	want(t, "its name after a restart", r.Alarms()[0].Name, "smoke")
}

// insulated returns a rack of 102.3 V whose monitor says so many ohms, or nothing for 0.
func insulated(t *testing.T, ohms *rack.Resistance, options ...option) *rig {
	t.Helper()
	r := newRig(t, append(options, fiveMonitors, having(func(h *protect.Hardware) { h.Insulation = true }))...)
	r.readings.Expiry.Insulation = 4 * sec
	r.tamper = func(in *rack.Readings) {
		if *ohms != 0 {
			in.Insulation = rack.Measured(*ohms*rack.Ohm, r.now)
		}
	}
	return r
}

func TestInsulationIsJudgedForEachVolt(t *testing.T) {
	for ohms, level := range map[rack.Resistance]rack.Level{
		30_700: 0, 30_680: rack.Notify, 10_240: rack.Notify, 10_220: rack.Trip,
	} {
		r := insulated(t, &ohms)
		r.run(6 * sec)
		want(t, fmt.Sprint("the level at ", ohms*rack.Ohm), r.worst(rack.InsulationLow), level)
		want(t, "the monitor's own level", r.worst(rack.InsulationMonitorFault), 0)
	}
}

func TestARackDoesNotCloseUntilItsInsulationIsKnown(t *testing.T) {
	ohms := rack.Resistance(0)
	r := insulated(t, &ohms)
	r.stays(rack.Standby, 4*sec)
	want(t, "the level while the monitor may be testing itself", r.worst(rack.InsulationMonitorFault), 0)
	r.step()
	want(t, "the level afterwards", r.worst(rack.InsulationMonitorFault), rack.Notify)
	ohms = 1e6
	r.reach(rack.Connected, 2*sec)
	ohms = 0
	r.stays(rack.Connected, 6*sec)
	r.wantLimits(140*amp, 140*amp)

	lax := with(func(s *protect.Settings) { s.Alarms.InsulationMonitorFault.Level = rack.Notify })
	insulated(t, &ohms, lax).reach(rack.Connected, 2*sec)
}

func TestAnotherRacksMeasurementOfTheBusStandsForAWhile(t *testing.T) {
	for wait, state := range map[time.Duration]rack.State{2 * sec: rack.Connected, 4 * sec: rack.Standby} {
		r := insulated(t, new(rack.Resistance), manual)
		r.run(sec)
		r.readings.InsulationStandby = true
		r.run(5 * sec)
		r.readings.InsulationStandby = false
		r.run(wait)
		want(t, "the monitor's level", r.worst(rack.InsulationMonitorFault), 0)
		r.do(rack.Connect)
		r.run(1500 * ms)
		want(t, fmt.Sprint("the state ", wait, " into its own turn"), r.State(), state)
	}
}

// member returns a rack of a bank, which is given an order before each step.
func member(t *testing.T, order *rack.BankOrder) *rig {
	t.Helper()
	r := newRig(t, fiveMonitors, having(func(h *protect.Hardware) { h.InBank = true }))
	r.tamper = func(*rack.Readings) { r.TakeOrder(r.now-1, *order) }
	return r
}

func TestARackOfABankBeginsToCloseOnlyInItsTurn(t *testing.T) {
	var order rack.BankOrder
	r := member(t, &order)
	r.stays(rack.Standby, sec)
	want(t, "requested and ready", [2]bool{r.ConnectRequested(), r.ReadyToClose()}, [2]bool{true, true})

	r.tamper = nil
	r.doorOpen = true
	r.TakeOrder(r.now, rack.BankOrder{MayClose: true})
	r.run(sec)
	want(t, "requested and ready after a trip", [2]bool{r.ConnectRequested(), r.ReadyToClose()}, [2]bool{})
	r.doorOpen = false
	r.step()
	r.do(rack.Reset)
	r.stays(rack.Standby, sec) // that order has lapsed

	r.TakeOrder(r.now.Add(protect.Period), rack.BankOrder{MayClose: true})
	r.stays(rack.Standby, protect.Period) // one that comes with a step counts from the next
	r.stays(rack.Precharge, protect.Period)
	r.reach(rack.Connected, 2*sec)
	r.Shutdown(r.now)
	want(t, "requested after a shutdown", r.ConnectRequested(), false)
}

func TestARackDoesNotPrechargeABusThatItsPeersHold(t *testing.T) {
	for below, state := range map[float64]rack.State{2: rack.Connected, 3.1: rack.Standby} {
		r := member(t, &rack.BankOrder{MayClose: true, Peers: true})
		order := r.tamper
		r.holdBus(below)
		bus := r.tamper
		r.tamper = func(in *rack.Readings) { order(in); bus(in) }
		resistor, _ := r.try(2 * sec)
		want(t, fmt.Sprint("the state ", below, " V from the bus"), r.State(), state)
		want(t, "a try", resistor > 0, state == rack.Connected)
	}
}

func TestAHandoverExcusesOnlyWhatTheBankPutsOnTheRack(t *testing.T) {
	for name, c := range map[string]struct {
		order rack.BankOrder
		amps  rack.Current
		state rack.State
	}{
		"a discharge":         {rack.BankOrder{Discharge: 300 * amp}, -300, rack.Connected},
		"a charge":            {rack.BankOrder{Charge: 300 * amp}, 300, rack.Connected},
		"more":                {rack.BankOrder{Discharge: 300 * amp}, -301, rack.Tripped},
		"the other direction": {rack.BankOrder{Charge: 300 * amp}, -300, rack.Tripped},
	} {
		order := rack.BankOrder{MayClose: true}
		r := member(t, &order)
		r.reach(rack.Connected, 2*sec)
		order, r.load, r.ignores = c.order, c.amps*amp, true
		r.run(6 * sec)
		want(t, "the state after "+name, r.State(), c.state)
	}
}

func TestCurrentFromPeersIsHeldAgainstWhatTheCellsCanTake(t *testing.T) {
	for peers, state := range map[bool]rack.State{true: rack.Connected, false: rack.Tripped} {
		order := rack.BankOrder{MayClose: true}
		r := member(t, &order)
		r.reach(rack.Connected, 2*sec)
		order.Peers, r.load, r.ignores = peers, 100*amp, true
		r.volts[0] = 3590 * mV // a blip, after which the limit rises slowly
		r.step()
		r.volts[0] = 3300 * mV
		r.run(10 * sec)
		want(t, fmt.Sprint("the state with peers ", peers), r.State(), state)
	}
}

func TestAStoredStateCanBeInspectedAndMarkedWithoutARack(t *testing.T) {
	inspect := func(data []byte) protect.Stored {
		t.Helper()
		stored, err := protect.Inspect(data)
		want(t, "the error", err, nil)
		return stored
	}
	want(t, "a new rack's state", inspect(protect.NothingLatched()), protect.Stored{})
	r := connected(t, fiveMonitors)
	r.volts[4], r.volts[5] = 3700*mV, 3690*mV
	r.reach(rack.Tripped, sec)
	r.do(rack.Disconnect)
	want(t, "a tripped rack's", inspect(r.Saved().Data), protect.Stored{
		Worst: rack.Alarm{Code: rack.CellOvervoltage, Level: rack.Trip, Place: r.topology.AtCell(5)}, Disconnected: true,
	})
	_, err := protect.Inspect([]byte("{"))
	want(t, "whether garbage is refused", err != nil, true)

	marked := protect.WithStateDamaged(protect.WithStateDamaged(r.Saved().Data, "first"), "the rack was renamed")
	alarms := newRig(t, fiveMonitors, stored(marked)).Alarms()
	want(t, "the count of latches", len(alarms), 3)
	want(t, "the reason", strings.HasPrefix(alarms[0].Detail, "the rack was renamed, so"), true)
	want(t, "marked garbage", inspect(protect.WithStateDamaged([]byte("{"), "why")).Worst.Code, rack.StateDamaged)
}
