package bank_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/bank"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	mV  = rack.Millivolt
	deg = rack.Degree
	pct = rack.Percent
	kWh = 1000 * rack.WattHour
)

func TestTheBanksFiguresAreThoseOfItsConnectedRacks(t *testing.T) {
	r := newRig(1000, 1000, 1300).close(0, 1)
	for i, s := range r.racks {
		n := int64(i + 1)
		s.Condition = &rack.Condition{SOH: rack.Some(rack.Share(100-8*n) * pct)}
		s.Estimate.Stored, s.Estimate.Room = rack.Some(rack.Energy(100*n)*kWh), rack.Some(rack.Energy(10*n)*kWh)
		s.Rating.CellMin, s.Rating.CellMax = rack.Voltage(2500+n)*mV, rack.Voltage(3650+n)*mV
		s.Limits.ChargeVoltage, s.Limits.DischargeVoltage = volts(1483-float64(n)), volts(1097+float64(n))
	}
	second := r.racks[1]
	second.Rating.Capacity, second.Rating.MaxCharge, second.Limits.Charge.Current = 840*rack.AmpereHour, 100*amp, 100*amp
	second.Bus, r.racks[2].Bus, r.racks[2].Emulated = rack.Some(volts(1002)), rack.Some(volts(900)), true
	s := r.run(sec)
	want(t, "the rating", s.Rating, rack.Rating{
		Capacity: 1120 * rack.AmpereHour, MaxCharge: 240 * amp, MaxDischarge: 280 * amp, CellMin: 2502 * mV, CellMax: 3651 * mV,
	})
	want(t, "the voltage limits", [2]rack.Voltage{s.Limits.DischargeVoltage, s.Limits.ChargeVoltage}, [2]rack.Voltage{volts(1099), volts(1481)})
	want(t, "the SoH", s.SOH, rack.Some(86*pct))
	want(t, "the bus", s.Bus, rack.Some(volts(1001)))
	want(t, "emulated", s.Emulated, true)
	want(t, "the estimate", s.Estimate, rack.Estimate{
		Stored: rack.Some(300 * kWh), Room: rack.Some(30 * kWh),
		ChargePower: rack.Some(180_000 * rack.Watt), DischargePower: rack.Some(252_000 * rack.Watt),
	})

	second.Condition, second.Estimate.Room.Valid, second.Voltage.Valid = nil, false, false
	s = r.run(bank.Period)
	want(t, "whether a sum with a part missing is known", s.SOH.Valid || s.Estimate.Room.Valid, false)
	want(t, "the voltage, which each measures alike", s.Voltage, rack.Some(volts(1000)))
	r.racks[0].Voltage.Valid = false
	s = r.run(bank.Period)
	want(t, "whether a power is known without a voltage", s.Voltage.Valid || s.Estimate.ChargePower.Valid, false)

	r.trip(0)
	r.trip(1)
	want(t, "the stored energy with none connected", r.run(bank.Period).Estimate.Stored, rack.Some(600*kWh))
}

func TestTheBanksExtremesNameTheirRacks(t *testing.T) {
	r := newRig(1370, 1370, 1370, 1370, 1300).close(0, 1, 2, 3)
	of := func(place int, low, high rack.Voltage, coldest, hottest rack.Temperature) rack.Extremes {
		c, s := rack.Cell(place), rack.Sensor(place)
		return rack.Extremes{
			LowCell: c, HighCell: c + 1, LowVoltage: low * mV, HighVoltage: high * mV,
			ColdSensor: s + 2, HotSensor: s + 3, Coldest: coldest * deg, Hottest: hottest * deg,
		}
	}
	// The third ties with each extreme, the fourth has no live reading, and the fifth is off the bus.
	r.racks[0].Extremes, r.racks[1].Extremes = of(10, 3290, 3320, 18, 25), of(20, 3280, 3330, 20, 30)
	r.racks[2].Extremes, r.racks[4].Extremes = of(30, 3280, 3330, 18, 30), of(50, 2000, 4000, -5, 60)
	want(t, "the extremes", r.run(bank.Period).Extremes, rack.BankExtremes{
		Extremes: rack.Extremes{
			LowCell: 20, HighCell: 21, LowVoltage: 3280 * mV, HighVoltage: 3330 * mV,
			ColdSensor: 12, HotSensor: 23, Coldest: 18 * deg, Hottest: 30 * deg,
		},
		LowRack: 2, HighRack: 2, ColdRack: 1, HotRack: 2,
	})
}

func TestTheBankIsLatchedOnlyIfEveryRackIs(t *testing.T) {
	for _, c := range [][3]rack.State{
		{rack.Tripped, rack.Connected, rack.Connected}, {rack.Standby, rack.Precharge, rack.Precharge},
		{rack.LockedOut, rack.Standby, rack.Standby}, {rack.LockedOut, rack.Tripped, rack.Tripped},
		{rack.LockedOut, rack.LockedOut, rack.LockedOut},
	} {
		r := newRig(1370, 1370)
		r.racks[0].State, r.racks[1].State = c[0], c[1]
		want(t, fmt.Sprint("the state of ", c[:2]), r.run(bank.Period).State, c[2])
	}
}

func TestARackThatIsOutSaysWhy(t *testing.T) {
	overvoltage := []rack.Alarm{{Code: rack.CellOvervoltage, Place: rack.Place{Cell: 7}}}
	for says, change := range map[string]func(*rack.Snapshot){
		"fault: it has tripped":                                 func(s *rack.Snapshot) { s.State = rack.Tripped },
		"fault: it is locked out on cell-overvoltage at cell 7": func(s *rack.Snapshot) { s.State, s.Alarms = rack.LockedOut, overvoltage },

		"asleep: it is asleep; wake it":                                          func(s *rack.Snapshot) { s.State = rack.Asleep },
		"not-ready: it is starting, or lacks data that it cannot close without":  func(s *rack.Snapshot) { s.ReadyToClose = false },
		"disconnected: it has not been told to connect; connect it, or the bank": func(s *rack.Snapshot) { s.ConnectRequested = false },
		"waiting: it waits for its turn":                                         func(s *rack.Snapshot) { s.Pack.Value = volts(1373) },

		"voltage: it is 3.5 V above the bus at rest, and closes within 3.0 V; it joins once the bank has been charged that far": func(s *rack.Snapshot) {
			s.Pack.Value = volts(1373.5)
		},
		"voltage: it is 70.0 V below the bus at rest, and closes within 3.0 V; it joins once the bank has been discharged that far": func(s *rack.Snapshot) {
			s.Pack.Value = volts(1300)
		},
	} {
		r := running(5, 1370, 1370)
		change(r.racks[1])
		m := r.run(bank.Period).Members[1]
		want(t, "the reason", fmt.Sprint(m.Out, ": ", m.Detail), says)
	}
}

func TestOnlyABusThatIsHeldAndLiveKeepsARackOutByItsVoltage(t *testing.T) {
	for bus, out := range map[float64]rack.OutReason{0: rack.OutWaiting, 137: rack.OutWaiting, 138: rack.OutVoltage} {
		r := newRig(1370)
		r.holdBus(volts(bus))
		want(t, "the reason at first", r.run(500 * ms).Members[0].Out, rack.OutWaiting)
		want(t, fmt.Sprint("the reason at ", bus), r.run(bank.Period).Members[0].Out, out)
	}
}

func TestAStoppedBankAllowsNothingAndShowsNothingOld(t *testing.T) {
	r := newRig(1370, 1370, 1370).close(0, 1, 2)
	last := r.run(sec)
	r.racks[1].Contacts.Value.Plus, r.racks[2].Contacts.Valid = false, false
	s, none := bank.Stopped(last, r.racks), rack.Limit{Reason: "the bank's loop has stopped"}
	want(t, "the limits", s.Limits, rack.Limits{Charge: none, Discharge: none})
	want(t, "whether anything is known", s.Voltage.Valid || s.Current.Valid || s.Bus.Valid, false)
	want(t, "the count of racks", s.Connected, 1)
	want(t, "the first", s.Members[0], rack.Member{Rack: r.racks[0]})
	want(t, "the second's reason", s.Members[1].Out, rack.OutNotReady)
}

// sweep sets one rule to each end of its range and just beyond.
func sweep[T ~int32 | ~int64](t *testing.T, key string, field func(*bank.Rules) *T, least, most T) {
	t.Helper()
	for value, valid := range map[T]bool{least - 1: false, least: true, most: true, most + 1: false} {
		var s bank.Settings
		s.SetDefaults(nil)
		*field(&s.Rules) = value
		err := s.Validate()
		if bad, _ := errors.AsType[*rack.SettingError](err); valid != (err == nil) || !valid && bad.Key != key {
			t.Errorf("%s = %v gives %v", key, value, err)
		}
	}
}

func TestRulesAreTakenUpToTheirLimitsAndRefusedByNameBeyond(t *testing.T) {
	sweep(t, "margin", func(r *bank.Rules) *rack.Share { return &r.Margin }, 10*pct, 100*pct)
	sweep(t, "handover_current", func(r *bank.Rules) *rack.Share { return &r.HandoverCurrent }, 100*pct, 300*pct)
	sweep(t, "inverter_delay", func(r *bank.Rules) *time.Duration { return &r.InverterDelay }, 0, 10*sec)
	sweep(t, "join.gather", func(r *bank.Rules) *time.Duration { return &r.Join.Gather }, 0, time.Hour)
	sweep(t, "join.pause", func(r *bank.Rules) *time.Duration { return &r.Join.Pause }, 6*sec, time.Hour)
	sweep(t, "join.retry", func(r *bank.Rules) *time.Duration { return &r.Join.Retry }, sec, 24*time.Hour)
	rules := bank.DefaultRules()
	rules.Join.RestCurrent, rules.Join.Pause = 100*rack.Milliampere, sec
	want(t, "the error", fmt.Sprint(rules.Validate()),
		"join.pause: 1s is out of range; write from 6s, which is inverter_delay and the time to close, to 1h")
	rules.Join.RestCurrent--
	bad, _ := errors.AsType[*rack.SettingError](rules.Validate())
	want(t, "the key", bad.Key, "join.rest_current")
}
