package scenario_test

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

// These tests are of the hardware alone, so that they hold whatever protection makes of it.

func near(tb testing.TB, what string, got, want, tolerance float64) {
	tb.Helper()
	if math.Abs(got-want) > tolerance {
		tb.Errorf("%s is %.6g, want %.6g within %g", what, got, want, tolerance)
	}
}

func amps(i rack.Current) float64  { return rack.In(i, rack.Ampere) }
func volts(v rack.Voltage) float64 { return rack.In(v, rack.Volt) }

// small starts a rack of one BMU with some events.
func small(tb testing.TB, events ...string) *scenario.Run {
	tb.Helper()
	return start(tb, parse(tb, "duration = '60s'\nbmus = 1\nevent = [{%s}]", strings.Join(events, "}, {")), scenario.Hooks{})
}

// steadyLog returns a log in which every cell stays at 3.3 V.
func steadyLog(tb testing.TB) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "steady.csv")
	const text = "time_s,current_a,cell001_mv,cell002_mv\n0,0,3300,3300\n100,0,3300,3300\n"
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		tb.Fatal(err)
	}
	return path
}

func TestShortsRampAddUpAndEnd(t *testing.T) {
	r := start(t, parse(t, `duration = "20s"
bmus = 1
replay = %q
event = [
  { at = "2s", until = "12s", kind = "cell-short", cell = 7, volts = 0.4, over = "4s" },
  { at = "3s", until = "5s", kind = "cell-short", cell = 7, volts = 0.05 },
  { at = "1s", until = "3.5s", kind = "current-offset", amps = 1 },
]`, steadyLog(t)), scenario.Hooks{})
	for _, want := range []struct{ at, volts float64 }{{1.9, 3.3}, {2.5, 3.25}, {4, 3.05}, {5.5, 2.95}, {11, 2.9}, {13, 3.3}} {
		r.Until(time.Duration(want.at * float64(time.Second)))
		near(t, fmt.Sprint("cell 7 at ", want.at), volts(r.Voltages()[6]), want.volts, 0.003)
		near(t, "cell 8", volts(r.Voltages()[7]), 3.3, 0)
	}
}

func TestReplayedReadingsCarryNoise(t *testing.T) {
	eachLink(t, links, func(t *testing.T, link string) {
		var sum, squares, n float64
		r := start(t, parse(t, "duration = '20s'\nbmus = 1\nlink = %q\nreplay = %q", link, steadyLog(t)), scenario.Hooks{
			OnSnapshot: func(s *rack.Snapshot) {
				if v := s.Cells[20].Voltage; v.Valid {
					off := rack.In(v.Value, rack.Millivolt) - 3300
					sum, squares, n = sum+off, squares+off*off, n+1
				}
			},
		})
		r.Until(20 * time.Second)
		near(t, "the noise in mV", math.Sqrt(squares/n-sum*sum/n/n), 0.3, 0.15)
	})
}

func TestTheInverterIsLateAndWrong(t *testing.T) {
	for event, want := range map[string]struct {
		delay time.Duration
		amps  float64
	}{
		`kind = "current-offset", amps = 0`:               {time.Second, 141.4},
		`kind = "inverter", delay = "3s"`:                 {3 * time.Second, 141.4},
		`kind = "inverter", delay = "0s", error = -0.1`:   {0, 126},
		`kind = "inverter", delay = "3s", until = "0.1s"`: {time.Second, 141.4},
	} {
		r := small(t, event, `kind = "load", amps = -300`)
		for r.Latest().Limits.Discharge.Current == 0 && r.Loop.Now() < r.Start.Add(time.Minute) {
			r.Loop.RunFor(10 * time.Millisecond)
		}
		r.Loop.RunFor(want.delay - 50*time.Millisecond)
		if want.delay > 0 {
			near(t, event+": the current before", amps(r.Plant().Current()), 0, 0.1)
		}
		r.Loop.RunFor(200 * time.Millisecond)
		near(t, event+": the current after", amps(r.Plant().Current()), -want.amps, 0.01)
	}
}

func TestABurntContactDropsVoltage(t *testing.T) {
	r := small(t, `kind = "load", amps = -100`, `at = "15s", kind = "contact-resistance", ohms = 0.1`)
	r.Until(15 * time.Second)
	near(t, "a healthy drop", volts(r.Latest().Pack.Value-r.Latest().Bus.Value), 0.05, 0.02)
	r.Loop.RunFor(300 * time.Millisecond)
	near(t, "the drop", volts(r.Latest().Pack.Value-r.Latest().Bus.Value), 10.05, 0.02)
}

// 416 cells of 0.42 mOhm make 0.175 Ohm, so 10 V drive 57 A.
func TestALiveBusDrivesCurrentThroughTheCells(t *testing.T) {
	r := start(t, parse(t, `duration = "20s"
event = [{ at = "10s", until = "11s", kind = "bus-voltage", offset = -10 }]`), scenario.Hooks{})
	r.Until(10200 * time.Millisecond)
	near(t, "the current", amps(r.Plant().Current()), -57, 6)
	r.Until(11100 * time.Millisecond)
	near(t, "the current afterwards", amps(r.Plant().Current()), 0, 0.01)

	reversed := small(t, `kind = "bus-voltage", volts = -170`)
	reversed.Until(2 * time.Second)
	near(t, "the measured bus", volts(reversed.Latest().Bus.Value), -170, 0.1)
}

func TestTheCurrentSensorLies(t *testing.T) {
	for event, want := range map[string]float64{`kind = "current-stuck", amps = 12`: 12, `kind = "current-reversed"`: -80} {
		r := small(t, `kind = "load", amps = 80`, `at = "15s", `+event)
		r.Until(15200 * time.Millisecond)
		near(t, event, amps(r.Latest().Current.Value), want, 0.1)
		near(t, "the true current", amps(r.Plant().Current()), 80, 0.01)
	}
}

func TestWeldsAndTheirFeedback(t *testing.T) {
	both := rack.Contactors{Minus: true, Plus: true}
	for keys, want := range map[string]struct{ closed, shown rack.Contactors }{
		``:                                    {rack.Contactors{Plus: true}, rack.Contactors{Plus: true}},
		`, which = "minus"`:                   {rack.Contactors{Minus: true}, rack.Contactors{Minus: true}},
		`, which = "both"`:                    {both, both},
		`, which = "both", feedback = "open"`: {closed: both},
	} {
		r := small(t, `at = "12s", kind = "contactor-welded"`+keys, `at = "13s", kind = "command", command = "disconnect"`)
		r.Until(20 * time.Second)
		closed, shown := r.Plant().Closed(), r.Latest().Contacts.Value.Contactors
		if closed != want.closed || shown != want.shown {
			t.Errorf("%s: %+v are closed, and %+v show so", keys, closed, shown)
		}
	}
}

func TestARestartKeepsOnlyWhatWasStored(t *testing.T) {
	eachLink(t, links, func(t *testing.T, link string) {
		const file = "duration = '40s'\nbmus = 2\nlink = %q\nevent = [{ at = '15s', kind = 'restart' }, %s]"
		healthy := simulate(t, file, link, `{ kind = "load", amps = -100 }`)
		// No shutdown has unloaded the contactors first.
		if healthy.Final.State != "connected" || healthy.OpenedAtA == nil || *healthy.OpenedAtA != -100 {
			t.Errorf("a healthy rack ends %s, with the alarms %q, and opened at %v", healthy.Final.State, describe(healthy), healthy.OpenedAtA)
		}
		if !slices.Contains(healthy.States, scenario.State{AtS: 15, State: rack.Starting}) {
			t.Errorf("the states are %v", healthy.States)
		}
		tripped := simulate(t, file, link, `{ at = "10s", until = "13s", kind = "interlock-open" }`)
		if tripped.Final.State != "tripped" {
			t.Errorf("a tripped rack ends %s", tripped.Final.State)
		}
	})
}

func TestHardwareMayDifferFromTheSettings(t *testing.T) {
	for keys, want := range map[string]int{
		"bmus = 1\nhardware.bmus = 2":                                           104,
		"bmus = 2\nhardware.bmus = 1":                                           52,
		"bmus = 1\nlink = 'chain'\nhardware.cells = [13, 13, 13, 13, 9]":        61,
		"bmus = 1\ncells = [13, 13, 13, 12]\nhardware.cells = [13, 13, 13, 13]": 52,
		"bmus = 2\nhardware.cells = [13, 12]":                                   50,
	} {
		r := start(t, parse(t, "duration = '8s'\n%s", keys), scenario.Hooks{})
		if _, err := r.Finish(t.Context()); err != nil || len(r.Voltages()) != want {
			t.Errorf("%q: %d cells, %v", keys, len(r.Voltages()), err)
		}
	}
}

func TestBadEventsAreRefusedByKey(t *testing.T) {
	for text, want := range map[string]string{
		`event = [{ kind = "cell-short", cell = 1, volts = 0.1, over = "-1s" }]`: "over: -1s is out of range",
		`event = [{ kind = "cell-short", cell = 1, volts = -0.1 }]`:              "volts: -0.1 is out of range",
		`event = [{ kind = "bus-voltage" }]`:                                     "needs this key, or offset",
		`event = [{ kind = "bus-voltage", volts = 1, offset = 1 }]`:              "not both",
		`event = [{ kind = "inverter" }]`:                                        "needs this key, or error",
		`event = [{ kind = "inverter", error = 2 }]`:                             "error: 2 is out of range",
		`event = [{ kind = "contactor-welded", which = "all" }]`:                 "use plus, minus, precharge or both",
		`event = [{ kind = "contactor-welded", feedback = "closed" }]`:           `write "open"`,
		`event = [{ kind = "contact-resistance", ohms = nan }]`:                  "ohms",
		`hardware.bmus = -1`:              "hardware.bmus: a rack has 1 to",
		`hardware.cells = [13, 13, 3]`:    "hardware.cells: a bq78706 takes",
		"link='can'\nhardware.cells=[13]": "hardware.cells: TI's CAN firmware",
	} {
		var s scenario.Scenario
		err := tomlfile.Decode("test.toml", []byte("duration = '10s'\n"+text), &s)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", text, err, want)
		}
	}
}
