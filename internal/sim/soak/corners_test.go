package soak_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/sim/soak"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

const (
	onChain, onCAN = "link = \"chain\"\n", "link = \"can\"\n"
	// A cell above the ceiling always bleeds.
	balancing = "balance = {top = \"3.39 V\", ceiling = \"3.4 V\", turn = \"5s\"}\n"
	high      = `{kind = "cell-voltage", cell = 7, volts = 3.45}`
	load      = `{kind = "load", amps = -100}`
	usb       = `{kind = "port-delay", by = "16ms"}`
	sixteen   = "cells = [6, 6, 6, 6, 6, 6, 6, 6, 6, 6, 6, 6, 6, 6, 6, 6]\n"
)

func command(at, name string) string {
	return fmt.Sprintf("{at = %q, kind = \"command\", command = %q}", at, name)
}

func scenarioOf(t *testing.T, settings string, events ...string) *scenario.Scenario {
	t.Helper()
	var s scenario.Scenario
	text := fmt.Sprintf("duration = \"12s\"\nmust_recover = true\n%s\nevent = [%s]", settings, strings.Join(events, ", "))
	if err := tomlfile.Decode("test.toml", []byte(text), &s); err != nil {
		t.Fatal(err)
	}
	return &s
}

// check holds a scenario to the invariants.
func check(t *testing.T, s *scenario.Scenario, hooks scenario.Hooks) *scenario.Report {
	t.Helper()
	report, violations, err := soak.Check(t.Context(), s, hooks)
	if err != nil {
		t.Fatal(err)
	}
	if len(violations) > 0 {
		t.Errorf("%.600s", fmt.Sprint(violations))
	}
	return report
}

func raised(r *scenario.Report, matches func(rack.Alarm) bool) bool {
	return slices.ContainsFunc(r.Alarms, func(a scenario.Alarm) bool { return matches(a.Source) })
}

func wantNoTrip(t *testing.T, r *scenario.Report) {
	t.Helper()
	for _, a := range r.Alarms {
		if a.Source.Level >= rack.Trip {
			t.Fatalf("at %v s: %v", a.RaisedS, a.Source)
		}
	}
}

// The corners that random scenarios seldom or never reach. The first string of each has its settings, and the rest are events.
func TestCornersNeverTrip(t *testing.T) {
	cut := `{kind = "chain-break", device = 6}`
	nap := func(wake string) []string {
		return []string{command("3s", "disconnect"), command("5s", "sleep"), command(wake, "wake"), command("9s", "connect")}
	}
	for name, c := range map[string][]string{
		"32 BMUs":                      {"bmus = 32"},
		"16 monitors a BMU":            {"bmus = 2\n" + sixteen + balancing, high},
		"16 monitors a BMU, wired":     {onChain + "bmus = 3\n" + sixteen + balancing, high},
		"63 monitors":                  {onChain + "bmus = 21\ncells = [13, 13, 13]\n" + balancing, high},
		"63 monitors and a cut":        {onChain + "bmus = 21\ncells = [13, 13, 13]", `{at = "5s", until = "8s", kind = "chain-break", device = 40}`},
		"a lone monitor as the base":   {onChain + "bmus = 1\ncells = [13]\nchain.base = \"monitor\"\n" + balancing, high},
		"16 boards on CAN":             {onCAN + "bmus = 16\ncan.bit_rate = 1000000"},
		"a ring cut from the start":    {onChain + "bmus = 3\n" + balancing, cut, high},
		"the same with no bridge":      {onChain + "bmus = 3\nchip = \"bq79616\"\nchain.base = \"monitor\"", cut},
		"sleep on a cut ring":          append([]string{onChain + "bmus = 3", cut}, nap("7s")...),
		"a short sleep":                append([]string{"bmus = 2"}, nap("5.03s")...),
		"a short sleep, wired":         append([]string{onChain}, nap("5.06s")...),
		"single commands, balancing":   {"bmus = 2\nwireless.single_command = true\n" + balancing, high},
		"split polls, balancing":       {"bmus = 2\nchip = \"bq79718\"\ncells = [18, 18, 18, 18]\nwireless.fit_slots = false\n" + balancing, high},
		"a shared bar, balancing":      {"bmus = 2\nbus_bar = [{monitor = 1, channel = 7, shared = true}]\n" + balancing, high, load},
		"USB latency":                  {"wireless.latency = \"20ms\"\n" + balancing, usb, high},
		"USB latency, default":         {"", usb},
		"USB latency, wired":           {onChain + balancing, usb, high},
		"USB latency and a cut":        {onChain, usb, `{at = "5s", until = "9s", kind = "chain-break", device = 13}`},
		"USB latency and a reset":      {onChain, usb, `{at = "5s", kind = "device-reset", device = 14}`},
		"USB latency on CAN":           {onCAN, usb},
		"a short stall":                {"bmus = 2", `{at = "5s", until = "5.2s", kind = "host-stall"}`},
		"a short stall, wired":         {onChain, `{at = "5.01s", until = "5.21s", kind = "host-stall"}`},
		"a short stall on CAN":         {onCAN, `{at = "5s", until = "5.2s", kind = "host-stall"}`},
		"a port that hesitates, wired": {onChain, `{at = "5s", until = "5.15s", kind = "port-delay", by = "150ms"}`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var bled bool
			report := check(t, scenarioOf(t, c[0], c[1:]...), scenario.Hooks{OnSnapshot: func(s *rack.Snapshot) {
				bled = bled || len(s.Cells) > 6 && s.Cells[6].Balancing
			}})
			if wantNoTrip(t, report); slices.Contains(c, high) && !bled {
				t.Error("cell 7 was never bled")
			}
		})
	}
}

// Reading the direct thermistors is then due after every poll, and a round of diagnostics never rests.
func TestSlowPollsLeaveRoomForEveryJob(t *testing.T) {
	s := scenarioOf(t, onChain+balancing+"bmus = 1\nchip = \"bq79616\"\npoll = \"500ms\"\nexpiry = {cell = \"2s\", sensor = \"6s\"}",
		high, `{kind = "chip-fault", device = 3, flag = "FAULT_PWR1.AVDD_OV", at = "10s"}`)
	s.Duration, s.MustRecover = 3*s.Duration, false
	var bled bool
	report := check(t, s, scenario.Hooks{OnSnapshot: func(s *rack.Snapshot) { bled = bled || s.Cells[6].Balancing }})
	if found := raised(report, func(a rack.Alarm) bool { return a.Code == rack.ChipFault }); !found || !bled {
		t.Errorf("the fault was found: %v; the cell was bled: %v", found, bled)
	}
}

// The cell changes while the replies are held up, so an old value with a new time would show.
func TestOldRepliesKeepTheirAge(t *testing.T) {
	change := `{at = "6.5s", kind = "cell-voltage", cell = 3, volts = 3.2}`
	slow := "poll = \"2500ms\"\nexpiry = {cell = \"8s\", sensor = \"30s\"}\nchip = \"bq79616\"\ndiagnostics = \"0s\"\n"
	for _, settings := range []string{"", slow, onChain, onChain + slow, onCAN} {
		for _, hold := range []string{`kind = "host-stall"`, `kind = "port-delay", by = "4s"`} {
			s := scenarioOf(t, settings+"bmus = 1", `{at = "5s", until = "8.15s", `+hold+"}", change)
			s.MustRecover = false
			t.Run("", func(t *testing.T) { check(t, s, scenario.Hooks{}) })
		}
	}
}

// A chip refuses to bleed more than eight channels at once.
func TestEveryCellOfAFullMonitorGetsItsTurn(t *testing.T) {
	var events []string
	for cell := 1; cell <= 18; cell++ {
		events = append(events, fmt.Sprintf(`{kind = "cell-voltage", cell = %d, volts = 3.45}`, cell))
	}
	s := scenarioOf(t, onChain+balancing+"bmus = 1\nchip = \"bq79718\"\ncells = [18, 18]", events...)
	s.Duration *= 3
	var bled [18]bool
	check(t, s, scenario.Hooks{OnSnapshot: func(s *rack.Snapshot) {
		for i := range bled {
			bled[i] = bled[i] || s.Cells[i].Balancing
		}
	}})
	if i := slices.Index(bled[:], false); i >= 0 {
		t.Errorf("cell %d was never bled", i+1)
	}
}

// Each sensor has a temperature of its own, so a multiplexer step that was miscounted would show.
func TestDelaysNeverMoveACANBoardsSensors(t *testing.T) {
	var events []string
	for sensor := 1; sensor <= 14; sensor++ {
		events = append(events, fmt.Sprintf(`{kind = "temperature", sensor = %d, celsius = %d}`, sensor, 10+2*sensor))
	}
	for by := 30; by <= 260; by += 23 {
		for at := 3000; at < 3100; at += 17 {
			delay := fmt.Sprintf(`{kind = "port-delay", by = "%dms", at = "%dms", until = "%dms"}`, by, at, at+1500+by)
			s := scenarioOf(t, onCAN+"bmus = 2", append(events, delay)...)
			s.Duration, s.MustRecover = s.Duration/2, false
			if check(t, s, scenario.Hooks{}); t.Failed() {
				t.Fatal(delay)
			}
		}
	}
}

// A base monitor keeps its address through a reset, and the next poll starts its converter without the BB pin.
func TestAResetMonitorIsNotBelieved(t *testing.T) {
	for _, settings := range []string{"", onChain + "chain.base = \"monitor\"\n", onChain} {
		check(t, scenarioOf(t, settings+"bmus = 2\n"+sharedBar, load,
			`{at = "4s", kind = "device-reset", device = 1}`, `{at = "7s", kind = "device-reset", device = 5}`), scenario.Hooks{})
	}
	check(t, scenarioOf(t, onChain+"bmus = 2\nchain.wiring = \"north\"\n"+sharedBar, load,
		`{at = "2.685s", until = "2.866s", kind = "port-delay", by = "98ms"}`), scenario.Hooks{})
}

// Each address is a command of its own, and one that is lost gives a monitor the number of the next.
func TestALostAddressNeverMovesAMonitor(t *testing.T) {
	for seed := range 40 {
		s := scenarioOf(t, fmt.Sprintf("seed = %d\nbmus = 3\nwireless.single_command = true", seed),
			`{at = "500ms", until = "1800ms", kind = "line-noise", rate = 0.01}`)
		s.Duration, s.MustRecover = s.Duration/3, false
		check(t, s, scenario.Hooks{})
	}
}

// Its node then answers only a part of each poll, and so keeps coming and going.
func TestABoardThatAnswersInPartIsRepaired(t *testing.T) {
	s := scenarioOf(t, "seed = 22435\nbmus = 2\ncells = [11, 7, 6]\nthermistors.direct = 1\nhardware.running = true\n"+sharedBar,
		`{at = "782ms", until = "11.25s", kind = "port-delay", by = "108ms"}`, `{at = "11.459s", kind = "device-shutdown", device = 3}`)
	s.Duration *= 2
	s.Events = append(s.Events, scenario.Event{At: 20 * time.Second, Kind: "command", Command: rack.Some("reset")})
	check(t, s, scenario.Hooks{})
}
