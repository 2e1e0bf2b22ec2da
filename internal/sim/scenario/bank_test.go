package scenario_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

const lateInverter = `{ kind = "inverter", delay = "3s", error = 0.02 }`

// tripsOf returns the codes on which each rack of a bank has tripped.
func tripsOf(r *scenario.Report) []string {
	trips := make([]string, len(r.Racks))
	for i, own := range r.Racks {
		for _, a := range own.Alarms {
			if a.Source.Level >= rack.Trip {
				trips[i] = strings.TrimSpace(trips[i] + " " + a.Code)
			}
		}
	}
	return trips
}

func outsOf(r *scenario.Report) (outs []string) {
	for _, m := range r.Bank.Final.Members {
		outs = append(outs, m.Out)
	}
	return outs
}

func wantEach(t *testing.T, what string, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("the racks' %s are %q, want %q", what, got, want)
	}
}

func TestThreeJoinAndTwoCarryOn(t *testing.T) {
	t.Parallel()
	// The odd one is the first in the file, and would be the first to be ready.
	r := simulate(t, `duration = "30s"
racks = 4
hardware.soc = ["10 %%", "50 %%", "50 %%", "50 %%"]
event = [%s, { kind = "load", amps = -600 }, { at = "15s", rack = 3, kind = "cell-voltage", cell = 9, volts = 2.4 }]`, lateInverter)
	wantEach(t, "trips", tripsOf(r), "", "", "cell-undervoltage", "")
	wantEach(t, "reasons", outsOf(r), "voltage", "", "fault", "")
	final := r.Bank.Final
	near(t, "the limit", final.DischargeLimitA, 2*140*0.9, 0)
	near(t, "the current", *final.CurrentA, -2*140*0.9*1.02, 0.5)
	near(t, "the peak", r.Bank.PeakRackCurrentA, 3*140*0.9*1.02/2, 2)
	if _, said := find(r, rack.BusMismatch); !said || r.Final.Name != "rack1" || r.ContactorsOpenedS != nil {
		t.Errorf("the odd rack is %s, with the alarms %q", r.Final.State, describe(r))
	}
}

func TestOneOfTwoLeavesAtTheFullLimit(t *testing.T) {
	for fault, want := range map[string]string{
		`kind = "interlock-open"`:                    "interlock-open",
		`kind = "cell-short", cell = 3, volts = 0.5`: "cell-collapse",
		`kind = "contactors-lost"`:                   "contactor-fault",
		`kind = "current-stuck", amps = 100`:         "current-implausible",
		`kind = "command", command = "disconnect"`:   "",
	} {
		t.Run(fault, func(t *testing.T) {
			t.Parallel()
			r := simulate(t, `duration = "35s"
racks = 2
bmus = 2
event = [%s, { kind = "load", amps = -600 }, { at = "15s", rack = 2, %s }]`, lateInverter, fault)
			wantEach(t, "trips", tripsOf(r), "", want)
			near(t, "the current", *r.Bank.Final.CurrentA, -140*0.9*1.02, 0.5)
		})
	}
}

// What a rack may carry for another ends with the handover, and is never for an inverter that does not obey.
func TestAHandoverIsBounded(t *testing.T) {
	const file = "duration = '30s'\nracks = 2\nbmus = 1\n%s\nevent = [%s, { at = '15s', rack = 2, kind = 'interlock-open' }]"
	for name, c := range map[string]struct {
		keys, events     string
		earliest, latest float64
	}{
		"too late":     {"", `{ kind = "inverter", delay = "8s" }, { kind = "load", amps = -600 }`, 19, 20},
		"too much":     {"", `{ at = "15s", kind = "load", amps = -340, obey = false }`, 16, 17},
		"switched off": {`bank.handover_current = "100 %"`, lateInverter + `, { kind = "load", amps = -600 }`, 16, 17},
		"no peer left": {"", `{ at = "10s", kind = "load", amps = -400, obey = false }`, 10, 11},
	} {
		r := simulate(t, file, c.keys, c.events)
		i := slices.IndexFunc(r.Alarms, func(a scenario.Alarm) bool { return a.Code == "overcurrent" && a.Level == "trip" })
		if i < 0 || r.Alarms[i].RaisedS < c.earliest || r.Alarms[i].RaisedS > c.latest {
			t.Errorf("%s: %q", name, describe(r))
		}
	}
}

func TestAHiddenWeldStopsTheBank(t *testing.T) {
	r := simulate(t, `duration = "30s"
racks = 2
bmus = 1
event = [
  { kind = "load", amps = 200 },
  { at = "10s", rack = 2, kind = "contactor-welded", which = "both", feedback = "open" },
  { at = "11s", rack = 2, kind = "interlock-open" },
]`)
	if final := r.Bank.Final; final.ChargeLimitA != 0 || final.ChargeLimitBy.Rack != "rack2" || tripsOf(r)[0] != "" {
		t.Errorf("a locked-out rack is still charged: %+v", final)
	}
}

// Small cells at 2C make the bus pass the second rack within minutes.
func TestARackJoinsWhenTheBusComesToIt(t *testing.T) {
	const file = `duration = "200s"
racks = 2
bmus = 2
link = "can"
capacity = "20 Ah"
max_discharge = "20 A"
max_charge = "20 A"
hardware.soc = ["16 %%", "12 %%"]
bank.join = { rest_current = "2 A", interrupt_load = %v }
connecting.bus_window = "0.75 V"
event = [%s, { kind = "load", amps = -100 }]`
	r := simulate(t, file, true, lateInverter)
	wantEach(t, "trips", tripsOf(r), "", "")
	wantEach(t, "reasons", outsOf(r), "", "")
	if joined := r.Racks[1].States; joined[len(joined)-1].AtS < 30 || r.Bank.PeakRackCurrentA > 21 {
		t.Errorf("the second rack's states are %v, and the peak %v A", joined, r.Bank.PeakRackCurrentA)
	}
	wantEach(t, "reasons with no interruption", outsOf(simulate(t, file, false, lateInverter)), "", "voltage")
}

// A rack with 1.6 times the resistance leaves the other over 60 % of the current, which the margin does not cover.
func TestUnevenSharingLowersTheLimit(t *testing.T) {
	events := []string{`{ kind = "load", amps = -600 }`}
	for cell := 1; cell <= 52; cell++ {
		events = append(events, fmt.Sprintf(`{ rack = 2, kind = "cell-degraded", cell = %d, resistance = 1.6 }`, cell))
	}
	r := simulate(t, "duration = '60s'\nracks = 2\nbmus = 1\nevent = [%s]", strings.Join(events, ", "))
	wantEach(t, "trips", tripsOf(r), "", "")
	near(t, "the first rack's current", *r.Final.CurrentA, -140, 3)
	if by := r.Bank.Final.DischargeLimitBy; by.Reason != "uneven sharing" || by.Rack != "rack1" {
		t.Errorf("the limit is set by %+v", by)
	}
}

// Racks that joined across a gap keep exchanging current, also while a blip has one's limits at zero.
func TestABlipBesideACrossCurrentTripsNothing(t *testing.T) {
	r := simulate(t, `duration = "40s"
racks = 2
bmus = 2
hardware.soc = ["50 %%", "30 %%"]
event = [{ at = "10s", until = "10.7s", rack = 2, kind = "port-lost" }]`)
	wantEach(t, "trips", tripsOf(r), "", "")
	first, second := *r.Racks[0].Final.CurrentA, *r.Racks[1].Final.CurrentA
	if second < 4 || first+second > 0.1 || first+second < -0.1 {
		t.Errorf("the racks carry %v and %v A", first, second)
	}
}

func TestABankIsCommandedAsAWhole(t *testing.T) {
	s := parse(t, `duration = "40s"
racks = 3
bmus = 1
auto_connect = false
event = [
  %s, { kind = "load", amps = 300 },
  { at = "5s", kind = "bank-command", command = "connect" },
  { at = "20s", kind = "bank-command", command = "disconnect" },
  { at = "25s", rack = 2, kind = "restart" },
  { at = "30s", rack = 3, kind = "command", command = "connect" },
]`, lateInverter)
	run, err := scenario.StartBank(s, scenario.BankHooks{OnSnapshot: func(s *rack.BankSnapshot) {
		closing := 0
		for _, m := range s.Members {
			if m.Rack.State == rack.Precharge {
				closing++
			}
		}
		if closing > 1 || closing == 1 && s.Limits.Charge.Current > 0 {
			t.Errorf("at %v, %d racks are closing under a limit of %v", s.At, closing, s.Limits.Charge.Current)
		}
	}})
	if err != nil {
		t.Fatal(err)
	}
	defer run.Close()
	for _, want := range []struct{ second, connected int }{{4, 0}, {15, 3}, {29, 0}, {39, 1}} {
		run.Until(time.Duration(want.second) * time.Second)
		if got := run.Bank.Snapshot().Connected; got != want.connected {
			t.Errorf("at %d s, %d racks are connected", want.second, got)
		}
	}
	for _, r := range run.Racks {
		near(t, "the current at the opening", *r.Report().OpenedAtA, 0, 5.6)
	}
}

func TestBadBanksAreRefusedByKey(t *testing.T) {
	for text, want := range map[string]string{
		"racks = 0": "racks: 0 is out of range",
		"racks = 2\nhardware.soc = ['1 %', '2 %', '3 %']": "hardware.soc: it has 3 values",
		"hardware.soc = []":                                                 "hardware.soc: it has 0 values",
		"racks = 2\nhardware.soc = ['1 %', '200 %']":                        "hardware.soc: 200 % is out of range",
		"racks = 2\nhardware.monitor_only = true":                           "need their contactors",
		"racks = 2\nsensor.bus_input = 0":                                   "have to measure the bus",
		"racks = 2\nbank.margin = '120 %'":                                  "bank.margin: 120 % is out of range",
		"bank.margin = '80 %'":                                              "there is no bank",
		"racks = 2\nevent = [{ kind = 'restart', rack = 3 }]":               "rack: 3 is out of range",
		"event = [{ kind = 'restart', rack = 2 }]":                          "there is only one rack",
		"event = [{ kind = 'bank-command', command = 'connect' }]":          "needs a bank",
		"racks = 2\nevent = [{ kind = 'bank-command', command = 'reset' }]": "a bank takes connect or disconnect",
	} {
		var s scenario.Scenario
		err := tomlfile.Decode("test.toml", []byte("duration = '10s'\n"+text), &s)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", text, err, want)
		}
	}
}

// Small cells are cycled from end to end. The racks begin apart, and their cells differ.
func TestABankCyclesWithNoTrip(t *testing.T) {
	t.Parallel()
	r := simulate(t, `duration = "16m"
racks = 3
bmus = 1
link = "can"
capacity = "20 Ah"
hardware.soc = ["95 %%", "90 %%", "93 %%"]
hardware.soc_spread = "1 %%"
event = [%s, { kind = "cycle", amps = 100 }]`, lateInverter)
	wantEach(t, "trips", tripsOf(r), "", "", "")
	if current := *r.Bank.Final.CurrentA; current > -20 || r.Bank.PeakRackCurrentA > 11 {
		t.Errorf("the bank has not turned round at full: it carries %v A, after a peak of %v A in a rack", current, r.Bank.PeakRackCurrentA)
	}
}

// With its bank silent, a rack neither closes nor carries more than a lone one.
func TestAnOrderExpires(t *testing.T) {
	loop := clock.NewVirtual()
	defer loop.Close()
	bench, err := scenario.NewBench(loop, parse(t, "duration = '60s'\nbmus = 1\nlink = 'chain'"))
	if err != nil {
		t.Fatal(err)
	}
	r, err := bench.Control(bench.Settings(), controller.Options{InBank: true})
	if err != nil {
		t.Fatal(err)
	}
	wantAfter := func(d time.Duration, state rack.State) {
		t.Helper()
		loop.RunFor(d)
		if got := r.Snapshot().State; got != state {
			t.Fatalf("at %v the rack is %s, want %s", loop.Now(), got, state)
		}
	}
	wantAfter(10*time.Second, rack.Standby)
	r.TakeOrder(rack.BankOrder{MayClose: true})
	wantAfter(5*time.Second, rack.Connected)
	r.TakeOrder(rack.BankOrder{Discharge: 300 * rack.Ampere})
	bench.Plant().SetLoad(-250*rack.Ampere, false)
	wantAfter(1400*time.Millisecond, rack.Connected)
	wantAfter(400*time.Millisecond, rack.Tripped)
}
