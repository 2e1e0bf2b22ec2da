package scenario_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/driver/current"
	"github.com/rackbms/rackbms/internal/driver/insulation"
	"github.com/rackbms/rackbms/internal/driver/switchgear"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// smallRack has 52 cells and about 171 V, at which 300 Ohm/V is 51 kOhm and 100 Ohm/V is 17 kOhm.
const smallRack = "link = 'chain'\nbmus = 1\n"

// tinyRack is cheap enough to run for hours.
const tinyRack = "link = 'chain'\nbmus = 1\ncells = [6]\npoll = '200ms'\ncontactors.poll = '250ms'\n"

func raised(r *scenario.Report, code rack.Code, level rack.Level) (scenario.Alarm, bool) {
	for _, a := range r.Alarms {
		if a.Source.Code == code && a.Source.Level == level {
			return a, true
		}
	}
	return scenario.Alarm{}, false
}

func wantRaised(t *testing.T, r *scenario.Report, code rack.Code, level rack.Level, from, to float64) scenario.Alarm {
	t.Helper()
	a, found := raised(r, code, level)
	if !found || a.RaisedS < from || a.RaisedS > to {
		t.Fatalf("want %s %s from %v s to %v s, and got %q", level, code, from, to, describe(r))
	}
	return a
}

func wantQuiet(t *testing.T, r *scenario.Report) {
	t.Helper()
	if wantNoTrip(t, r); len(r.Alarms) > 0 {
		t.Errorf("the alarms are %q", describe(r))
	}
}

func TestEveryKindOfModuleRidesABlipAndClosesAfterAKill(t *testing.T) {
	for _, kind := range switchgear.Kinds() {
		const rack = smallRack + "duration = '15s'\ncontactors.kind = %q\nevent = [%s]"
		wantNoTrip(t, simulate(t, rack, kind, "{at = '6s', until = '6.8s', kind = 'contactors-lost'}"))
		r := simulate(t, rack, kind, "{at = '6s', kind = 'restart'}")
		if r.ContactorsOpenedS == nil || *r.ContactorsOpenedS > 7.1 || r.Final.State != "connected" {
			t.Errorf("%s: the rack ends %s, with the states %v and the alarms %q", kind, r.Final.State, r.States, describe(r))
		}
	}
}

func TestARealOvercurrentIsOneWithEveryKindOfSensor(t *testing.T) {
	for _, kind := range current.Kinds() {
		for _, amps := range []int{-350, 600} {
			r := simulate(t, smallRack+`duration = '10s'
				sensor.kind = %q
				meter.kind = 'circutor-dhc96'
				event = [{at = '6s', kind = 'load', amps = %d, obey = false}]`, kind, amps)
			wantRaised(t, r, rack.Overcurrent, rack.Trip, 6, 7)
			if _, blamed := raised(r, rack.CurrentSensorFault, rack.Trip); blamed {
				t.Errorf("%s at %d A: %q", kind, amps, describe(r))
			}
		}
	}
}

func TestAMeterTakesThePlaceOfTheSensorsInputs(t *testing.T) {
	const metered = "duration = '20s'\nsensor.kind = 'lem-cab500'\nmeter = {kind = 'circutor-dhc96', pack_unit = 2}\nevent = [%s]"
	r := simulate(t, metered, "{at = '5s', kind = 'load', amps = 100}, {at = '9s', until = '10s', kind = 'meter-lost'}")
	wantNoTrip(t, r)
	if pack, sum := *r.Final.PackV, *r.Final.VoltageV; pack < 1300 || max(pack-sum, sum-pack) > 1 {
		t.Errorf("the meter reads %v V, and the cells add up to %v V", pack, sum)
	}
	r = simulate(t, metered, "{at = '9s', kind = 'meter-lost'}")
	wantRaised(t, r, rack.MeterFault, rack.Trip, 11, 12)
	if _, blamed := find(r, rack.CurrentSensorFault); blamed {
		t.Errorf("the alarms are %q", describe(r))
	}
}

func eachMonitor(t *testing.T, test func(t *testing.T, run func(duration, events string) *scenario.Report)) {
	for _, kind := range insulation.Kinds() {
		t.Run(kind, func(t *testing.T) {
			test(t, func(duration, events string) *scenario.Report {
				return simulate(t, smallRack+"duration = %q\ninsulation.kind = %q\nevent = [%s]", duration, kind, events)
			})
		})
	}
}

func TestLowInsulationNotifiesAndThenTripsByOhmsPerVolt(t *testing.T) {
	eachMonitor(t, func(t *testing.T, run func(string, string) *scenario.Report) {
		r := run("20s", "{at = '5s', kind = 'insulation', ohms = 56e3}")
		if wantQuiet(t, r); *r.Final.InsulationOhm < 55e3 || *r.Final.InsulationOhm > 56e3 {
			t.Errorf("it reads %v Ohm", *r.Final.InsulationOhm)
		}
		r = run("30s", "{at = '5s', kind = 'insulation', ohms = 20e3, pole = 'minus'}")
		wantRaised(t, r, rack.InsulationLow, rack.Notify, 5, 15)
		wantNoTrip(t, r)
		r = run("30s", "{at = '5s', kind = 'insulation', ohms = 15e3}")
		a := wantRaised(t, r, rack.InsulationLow, rack.Trip, 10, 21)
		if *a.Value < 85 || *a.Value > 90 || r.ContactorsOpenedS == nil {
			t.Errorf("the alarm is %v, and the rack opened at %v", a.Source, r.ContactorsOpenedS)
		}
	})
}

func TestARackDoesNotCloseOnBadOrUnknownInsulation(t *testing.T) {
	eachMonitor(t, func(t *testing.T, run func(string, string) *scenario.Report) {
		for _, event := range []string{"kind = 'insulation', ohms = 0", "kind = 'insulation-monitor-lost'"} {
			r := run("15s", "{at = '0s', "+event+"}")
			for _, s := range r.States {
				if s.State == rack.Precharge || len(r.Alarms) == 0 {
					t.Errorf("%s: the states are %v, and the alarms %q", event, r.States, describe(r))
				}
			}
		}
	})
}

func TestTheInsulationMonitorsSelfTestIsNoFault(t *testing.T) {
	eachMonitor(t, func(t *testing.T, run func(string, string) *scenario.Report) {
		wantQuiet(t, run("30s", "{at = '0s', kind = 'insulation-self-test'}, {at = '15s', kind = 'insulation-self-test'}"))
	})
}

func TestALostInsulationMonitorNotifiesAndLaterTrips(t *testing.T) {
	r := start(t, parse(t, tinyRack+"duration = '1h'\nevent = [{at = '10s', kind = 'insulation-monitor-lost'}]"), scenario.Hooks{})
	r.Loop.RunFor(2 * time.Minute)
	s := r.Latest()
	if len(s.Alarms) != 1 || s.Alarms[0].Level != rack.Notify || s.Limits.Charge.Current == 0 || s.Insulation.Valid {
		t.Errorf("the alarms are %v, the limits %+v and the insulation %+v", s.Alarms, s.Limits, s.Insulation)
	}
	r.Loop.RunFor(200 * time.Second)
	if s := r.Latest(); s.State != rack.Tripped || s.Alarms[0].Code != rack.InsulationMonitorFault {
		t.Errorf("the rack is %s, with %v", s.State, s.Alarms)
	}
}

const withInputs = smallRack + `duration = '15s'
	input = [
	  {name = 'door', input = 4}, {name = 'smoke', input = 9, normally_closed = false},
	  {name = 'emergency-stop', input = 6},
	  {name = 'coolant pump', input = 7, level = 'derate'},
	  {name = 'flood', input = 8}, {name = 'Gas_Warning', input = 10},
	]
	event = [%s]`

func TestEachInputActsAtItsOwnLevelUnderItsName(t *testing.T) {
	wantQuiet(t, simulate(t, withInputs, ""))
	for name, level := range map[string]rack.Level{
		"door": rack.Notify, "coolant pump": rack.Derate, "emergency-stop": rack.Trip, "flood": rack.Trip,
		"smoke": rack.Lockout, "Gas_Warning": rack.Notify,
	} {
		r := simulate(t, withInputs, "{at = '6s', kind = 'input', name = '"+name+"'}")
		a := wantRaised(t, r, rack.InputActive, level, 6, 6.25)
		if opened := r.ContactorsOpenedS != nil; a.Name != name || len(r.Alarms) != 1 || opened != (level >= rack.Trip) {
			t.Errorf("%s: the alarms are %q, and the rack ends %s", name, describe(r), r.Final.State)
		}
	}
}

func TestOneSampleOfAnInputLatchesNothing(t *testing.T) {
	wantNoTrip(t, simulate(t, withInputs, "{at = '6.01s', until = '6.055s', kind = 'input', name = 'emergency-stop'}"))
}

func TestTwoInputsLatchApartAndOverARestart(t *testing.T) {
	r := simulate(t, withInputs, `{at = '5s', until = '6s', kind = 'input', name = 'emergency-stop'},
		{at = '5s', kind = 'input', name = 'flood'}, {at = '8s', kind = 'restart'},
		{at = '13s', kind = 'command', command = 'reset'}`)
	latched := map[string]bool{}
	for _, a := range r.Final.Alarms {
		latched[a.Name] = a.Latched
	}
	if len(latched) != 2 || !latched["emergency-stop"] || latched["flood"] || !strings.Contains(r.Commands[0].Refusal, "flood") {
		t.Errorf("the alarms are %+v, and the commands %+v", r.Final.Alarms, r.Commands)
	}
}

const withClimate = tinyRack + "duration = '24h'\nfan.coil = 3\nheater.coil = 4\nhardware.temperature = '%d C'\nevent = [%s]"

func TestAColdRackWarmsItselfAndThenCharges(t *testing.T) {
	r := start(t, parse(t, withClimate, -3, "{at = '0s', kind = 'load', amps = 50}"), scenario.Hooks{})
	r.Loop.RunFor(5 * time.Minute)
	if s := r.Latest(); s.State != rack.Connected || !s.Heater.Value || s.Fan.Value || r.Plant().Current() > rack.Ampere {
		t.Fatalf("the rack is %s with %v, the heater %v and the fan %v", s.State, r.Plant().Current(), s.Heater, s.Fan)
	}
	r.Loop.RunFor(50 * time.Minute)
	if s := r.Latest(); s.State != rack.Connected || s.Extremes.Coldest < 5*rack.Degree || r.Plant().Current() < 10*rack.Ampere {
		t.Errorf("the rack is %s at %v with %v, and the alarms %v", s.State, s.Extremes.Coldest, r.Plant().Current(), s.Alarms)
	}
}

func TestAFanCoolsAndOneThatDoesNotIsReported(t *testing.T) {
	for event, want := range map[string]rack.Code{
		"{at = '0s', kind = 'ambient', celsius = 20}": "",
		"{at = '0s', kind = 'fan-failed'}":            rack.CoolingFailed,
	} {
		r := start(t, parse(t, withClimate, 34, event), scenario.Hooks{})
		r.Loop.RunFor(time.Minute)
		ran := r.Latest().Fan.Value
		r.Loop.RunFor(40 * time.Minute)
		s := r.Latest()
		var got rack.Code
		for _, a := range s.Alarms {
			got = a.Code
		}
		if cooled := s.Extremes.Hottest < 29*rack.Degree && !s.Fan.Value; !ran || got != want || cooled != (want == "") {
			t.Errorf("%s: at %v the fan is %v, with the alarms %v", event, s.Extremes.Hottest, s.Fan, s.Alarms)
		}
	}
}

func TestTheHeaterIsOffWhenTheControllerStops(t *testing.T) {
	r := start(t, parse(t, withClimate, 0, ""), scenario.Hooks{})
	r.Loop.RunFor(10 * time.Second)
	before := r.Plant().Module().Outputs()
	if err := r.Loop.Do(t.Context(), r.Controller.Shutdown); err != nil || !before.On(4) || r.Plant().Module().Outputs() != 0 {
		t.Errorf("the outputs went from %b to %b: %v", before, r.Plant().Module().Outputs(), err)
	}
}

// measuring returns the racks of a bank that show an insulation resistance, counted from 1.
func measuring(r *scenario.Report) (racks []int) {
	for i, own := range r.Racks {
		if own.Final.InsulationOhm != nil {
			racks = append(racks, i+1)
		}
	}
	return racks
}

func TestOnlyOneMonitorMeasuresABus(t *testing.T) {
	// At 686 V, another monitor's 70 kOhm would be an alarm.
	const bank = "link = 'chain'\nbmus = 4\nracks = 3\nduration = '%s'\ninsulation = {%s}\nevent = [%s]"
	for _, monitor := range []string{"kind = 'bender-isopv425'", "kind = 'bender-isopv1685', connect_coil = 7, settle = '9s'"} {
		r := simulate(t, bank, "30s", monitor, "")
		first := measuring(r)
		if len(first) != 1 || r.Bank.Final.Connected != 3 {
			t.Fatalf("%s: racks %v measure, and %d are connected", monitor, first, r.Bank.Final.Connected)
		}
		r = simulate(t, bank, "45s", monitor, fmt.Sprintf("{at = '22s', rack = %d, kind = 'command', command = 'disconnect'}", first[0]))
		if after := measuring(r); len(after) != 2 || !slices.Contains(after, first[0]) {
			t.Errorf("%s: once rack %d has left, racks %v measure", monitor, first[0], after)
		}
		for _, own := range r.Racks {
			if len(own.Alarms) > 0 {
				t.Errorf("%s: %+v", monitor, own.Alarms)
			}
		}
	}
}

func TestAnEarthFaultInAnyRackOfABankIsFoundAndPlaced(t *testing.T) {
	for faulty := 1; faulty <= 2; faulty++ {
		r := simulate(t, smallRack+"racks = 2\nduration = '80s'\nevent = [{at = '12s', rack = %d, kind = 'insulation', ohms = 5000}]", faulty)
		for i, own := range r.Racks {
			ohms := own.Final.InsulationOhm
			isFaulty := i+1 == faulty
			if ohms == nil || (*ohms < 6000) != isFaulty || isFaulty && own.Final.State != "tripped" {
				t.Errorf("with a fault in rack %d, rack %d is %s and reads %v", faulty, i+1, own.Final.State, ohms)
			}
		}
	}
}
