package scenario_test

import (
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/chip"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/support/testenv"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

func TestSleepAndWake(t *testing.T) {
	eachLink(t, links[:2], func(t *testing.T, link string) {
		r := start(t, parse(t, `link = %q
duration = "1m"
event = [
  {at = "4s", kind = "command", command = "disconnect"}, {at = "6s", kind = "command", command = "sleep"},
  {at = "20s", kind = "command", command = "wake"}, {at = "25s", kind = "command", command = "connect"},
]`, link), scenario.Hooks{})
		r.Until(19 * time.Second)
		// boards.md: 32 uA for the wireless board's rail with 3 uA for a monitor, and about 4 uA on the wired one.
		if s := r.Latest(); s.State != rack.Asleep || s.Cells[0].Voltage.Valid || r.Supply(30) > 40*rack.Microampere ||
			r.Chip(30).Mode(r.Loop.Now()) != chip.Shutdown {
			t.Errorf("the rack is %s, and a monitor draws %v", s.State, r.Supply(30))
		}
		r.Until(30 * time.Second)
		if report := r.Report(); report.Final.State != "connected" || len(report.Alarms) > 0 || r.Supply(30) < 10*rack.Milliampere {
			t.Errorf("the rack ends %s with %q", report.Final.State, describe(report))
		}
	})
}

func TestDummyLoadsMatchTheBaseMonitor(t *testing.T) {
	r := start(t, parse(t, "duration = \"1m\"\nbmus = 1\ndummy_load_pin = 2"), scenario.Hooks{})
	if r.Until(3 * time.Second); r.Supply(1) < 13*rack.Milliampere || r.Supply(1) != r.Supply(4) {
		t.Errorf("the base draws %v, and the top %v", r.Supply(1), r.Supply(4))
	}
}

// Every cell but the first is high, so that odd and even ones have to take turns.
func TestBalancingKeepsReadingsTrue(t *testing.T) {
	eachLink(t, links[:2], func(t *testing.T, link string) {
		s := parse(t, "link = %q\nduration = \"1h\"\nhardware.soc = \"90 %%\"", link)
		for c := 2; c <= 13; c++ {
			s.Events = append(s.Events, scenario.Event{Kind: "cell-voltage", Cell: rack.Some(c), Volts: rack.Some(3.56)})
		}
		r := start(t, s, scenario.Hooks{})
		r.Until(time.Minute)
		taken := func() float64 { return rack.In(r.Model().SOC(1)-r.Model().SOC(6), rack.Whole) * 280e3 }
		before, shown := taken(), 0
		for second := 61; second <= 660; second++ {
			if r.Until(time.Duration(second) * time.Second); r.Latest().Cells[5].Balancing {
				shown++
			}
		}
		milliamps := (taken() - before) * 6
		t.Logf("%s: %.1f mA, and refresh %v", link, milliamps, r.Report().Refresh)
		if milliamps < 40 || milliamps > 50 || shown < 270 || shown > 330 {
			t.Errorf("cell 6 loses %.1f mA, and is shown as balancing for %d s of 600", milliamps, shown)
		}
		wantAccurate(t, r.Report())
		if wantNoTrip(t, r.Report()); *r.Report().Refresh.P999 > 100 {
			t.Errorf("refresh: %v", r.Report().Refresh)
		}

		// The chips' own timers end it when the controller has gone.
		r.Line().SetLost(true)
		r.Loop.RunFor(2 * time.Minute)
		before = taken()
		if r.Loop.RunFor(2 * time.Minute); math.Abs(taken()-before) > 0.6 {
			t.Errorf("cell 6 has lost %.1f mAh more", taken()-before)
		}
	})
}

func TestChipComparators(t *testing.T) {
	r := simulate(t, `link = "chain"
chip = "bq79616"
bmus = 1
duration = "20s"
comparators = {overvoltage = "3.55 V", undervoltage = "2.8 V", overtemperature = "45 C", undertemperature = "0 C"}
event = [{at = "5s", kind = "cell-voltage", cell = 23, volts = 3.56}, {at = "5s", kind = "temperature", sensor = 30, celsius = 48}]`)
	var places []rack.Place
	for _, a := range r.Alarms {
		if a.Source.Code == rack.ChipComparator && a.RaisedS > 5 {
			places = append(places, a.Source.Place)
		}
	}
	slices.SortFunc(places, func(a, b rack.Place) int { return int(a.Device - b.Device) })
	if want := []rack.Place{{Cell: 23, Device: 2, BMU: 1}, {Sensor: 30, Device: 4, BMU: 1}}; !slices.Equal(places, want) {
		t.Errorf("the alarms are %q", describe(r))
	}
}

func TestRawComparatorCodesReachTheChip(t *testing.T) {
	r := start(t, parse(t, `link = "chain"
bmus = 1
duration = "20s"
comparators = {ov_code = 0x2A, uv_code = 0x11}
bus_bar = [{monitor = 2, channel = 5}]
event = [{at = "10s", kind = "cell-voltage", cell = 23, volts = 2.9}]`), scenario.Hooks{})
	r.Chip(2).SetLevels(chip.Levels{Over: 3700 * rack.Millivolt, Under: 3 * rack.Volt})
	r.Until(20 * time.Second)
	if alarms := r.Report().Alarms; len(alarms) == 0 || alarms[0].RaisedS < 10 || alarms[0].Code != "chip-comparator" || alarms[0].Cell != 23 {
		t.Errorf("the alarms are %q", describe(r.Report()))
	}
}

func TestSensorOffset(t *testing.T) {
	sensors := simulate(t, `duration = "3s"
bmus = 1
thermistors.offset = [{sensor = 20, add = "-1.5 C"}]
event = [{kind = "temperature", sensor = 20, celsius = 30}]`).Final.Sensors
	if got := *sensors[19].TemperatureC; math.Abs(got-28.5) > 0.2 {
		t.Errorf("sensor 20 reads %v C", got)
	}
}

func TestNoMoreIsDeliveredThanWasAsked(t *testing.T) {
	eachLink(t, links, func(t *testing.T, link string) {
		r := start(t, parse(t, "link = %q\nduration = \"1m\"\nevent = [{kind = \"line-noise\", rate = 0.0003}]", link), scenario.Hooks{})
		r.Until(30 * time.Second)
		for i, n := range r.Latest().Link.Nodes {
			if n.Delivered > n.Polls || n.Delivered < n.Polls*8/10 {
				t.Errorf("BMU %d has answered %d of %d polls", i+1, n.Delivered, n.Polls)
			}
		}
	})
}

func TestSensorOrder(t *testing.T) {
	// The emulated board has its third thermistor on the third input, which these settings call sensor 1.
	sensors := simulate(t, `duration = "3s"
bmus = 1
thermistors = {count = 4, order = [2, 4, 1, 3]}
event = [{kind = "temperature", sensor = 7, celsius = 30}]`).Final.Sensors
	if first, third := *sensors[4].TemperatureC, *sensors[6].TemperatureC; math.Abs(first-30) > 0.2 || third > 26 {
		t.Errorf("the second monitor's first sensor reads %v C, and its third %v C", first, third)
	}
}

func TestLateAndRepeatedRepliesKeepTheirMultiplexerStep(t *testing.T) {
	t.Parallel()
	// With no allowance for latency, replies that used every retry come after the next poll has gone.
	s := parse(t, `duration = "2m"
bmus = 3
wireless.latency = "0s"
expiry = {cell = "2s", sensor = "8s"}
event = [{at = "3s", kind = "interference", loss = 0.45}, {at = "3s", kind = "repeated-replies", rate = 0.3}]`)
	for i := range 56 * 3 {
		s.Events = append(s.Events, scenario.Event{Kind: "temperature", Sensor: rack.Some(i + 1), Celsius: rack.Some(20 + float64(i%7))})
	}
	r, err := scenario.Simulate(t.Context(), s, scenario.Hooks{
		Adjust:  func(s *controller.Settings) { s.Wireless.Retries, s.Wireless.MACs = 1, nil },
		OnStart: func(r *scenario.Run) { r.Radio().StartRunning() }})
	if err != nil {
		t.Fatal(err)
	}
	wantNoTrip(t, r)
	wantAccurate(t, r)
}

// Each row has the hardware, what the settings wrongly say of it, and what the user must be told.
func TestWrongSettingsAreExplained(t *testing.T) {
	for _, c := range []struct {
		hardware string
		wrong    func(*controller.Settings)
		says     string
	}{
		{"link = \"chain\"\nbmus = 7\nchain.wiring = \"north\"", func(s *controller.Settings) { s.BMUs = 8 }, "device 28 is the last that answered"},
		{"link = \"chain\"\nbmus = 7", func(s *controller.Settings) { s.BMUs = 8 }, "the ring closes after device 28 of the 32"},
		{"link = \"chain\"\nbmus = 2", func(s *controller.Settings) { s.BMUs = 4 }, "the ring closes after device 8 of the 16"},
		{"link = \"chain\"\nbmus = 2", func(s *controller.Settings) { s.BMUs = 8 }, "the ring closes after device 8 of the 32"},
		{"link = \"chain\"", func(s *controller.Settings) { s.BMUs = 7 }, "more than the 28 monitors"},
		{"link = \"chain\"\nchain.wiring = \"south\"", func(s *controller.Settings) { s.Chain.Wiring = "north" }, `set chain.wiring = "south"`},
		{"link = \"chain\"\nchip = \"bq79616\"", func(s *controller.Settings) { s.Chip = "bq78706" }, `set chip = "bq79616"`},
		{"link = \"chain\"\nthermistors.count = 8", func(s *controller.Settings) { s.Chip = "bq79616" }, "probably a bq78706"},
		{"link = \"chain\"\nchain.base = \"monitor\"", func(s *controller.Settings) { s.Chain.Base = "bq79600" }, "chain.base"},
		{"chip = \"bq79616\"", func(s *controller.Settings) { s.Chip = "bq78706" }, `set chip = "bq79616"`},
		{"cells = [13, 13, 13]", func(s *controller.Settings) { s.Cells = []int{13, 13, 13, 13} }, "is the last that answered"},
		{"", func(s *controller.Settings) { s.Cells = []int{13, 13, 13} }, "more than the 3 monitors"},
		{"wireless.reply_node_base = 1", func(s *controller.Settings) { s.Wireless.ReplyBase = 0 }, "reply_node_base = 1"},
		{"", func(s *controller.Settings) { s.Wireless.ReplyBase = 1 }, "reply_node_base = 0"},
		{"", func(s *controller.Settings) { s.Wireless.MACs[2] += 100 }, "BMU 3 did not join"},
		{"", func(s *controller.Settings) { s.Wireless.MACs, s.Emulator = nil, false }, "silent"},
		{"", func(s *controller.Settings) { s.Thermistors.ReferenceChannel = 3 }, "reference_channel"},
		{"link = \"can\"\nbmus = 3", func(s *controller.Settings) { s.BMUs = 4 }, "board 4 has never been heard"},
		{"link = \"can\"\nbmus = 3", func(s *controller.Settings) { s.BMUs = 2 }, "board 3 is on the bus"},
		{"link = \"can\"\nbmus = 3", func(s *controller.Settings) { s.CAN.BitRate = 250_000 }, "can.bit_rate"},
	} {
		bench, r := control(t, parse(t, "duration = \"12s\"\n%s", c.hardware), c.wrong, func([]byte) {})
		last := r.Snapshot()
		told := slices.ContainsFunc(last.Alarms, func(a rack.Alarm) bool { return strings.Contains(a.Detail, c.says) })
		if !told || bench.Plant().Connected() {
			t.Errorf("with %q the rack is %s, and no alarm says %q: %v", c.hardware, last.State, c.says, last.Alarms)
		}
	}
}

// Real hardware might take a placeholder opcode for something else.
func TestAttachingSendsOnlyThePublicOpcode(t *testing.T) {
	var opcodes []byte
	s := parse(t, "duration = \"10s\"\nemulator = false\nhardware.running = true")
	bench, _ := control(t, s, func(*controller.Settings) {}, func(p []byte) {
		if p[0] == 0xFE && !slices.Contains(opcodes, p[4]) {
			opcodes = append(opcodes, p[4])
		}
	})
	if !bench.Plant().Connected() || !slices.Equal(opcodes, []byte{0x0A}) {
		t.Errorf("the opcodes sent are % X", opcodes)
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for text, says := range map[string]string{
		``: "duration",
		"duration = \"9s\"\nlink = \"can\"\n[[event]]\nkind = \"device-reset\"\ndevice = 1":  "test.toml:4: event[1].kind: device-reset cannot happen on the can link",
		"duration = \"9s\"\n[[event]]\nkind = \"chain-break\"\ndevice = 1":                   "chain-break cannot happen on the wireless link",
		"duration = \"9s\"\n[[event]]\nkind = \"cell-voltag\"":                               `did you mean "cell-voltage"`,
		"duration = \"9s\"\n[[event]]\nkind = \"cell-voltage\"\ncell = 417\nvolts = 3":       "test.toml:4: event[1].cell: 417 is out of range",
		"duration = \"9s\"\n[[event]]\nkind = \"cell-voltage\"\ncell = 1":                    "event[1].volts: cell-voltage needs this key",
		"duration = \"9s\"\n[[event]]\nkind = \"port-lost\"\ncell = 1":                       "port-lost has no such key",
		"duration = \"9s\"\n[[event]]\nkind = \"port-lost\"\nat = \"5s\"\nuntil = \"4s\"":    "event[1].until",
		"duration = \"9s\"\nlink = \"can\"\nbalance.enabled = true":                          "cannot balance",
		"duration = \"9s\"\ncomparators.otut_code = 5":                                       "reference resistors",
		"duration = \"9s\"\ncomparators = {overvoltage = \"3.7 V\", undervoltage = \"2 V\"}": "not public",
	} {
		if err := tomlfile.Decode("test.toml", []byte(text), new(scenario.Scenario)); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("%q gives %v, which does not say %q", text, err, says)
		}
	}
}

func TestExamples(t *testing.T) {
	paths, _ := filepath.Glob(filepath.Join(testenv.Root(t), "examples", "*.toml"))
	if len(paths) == 0 {
		t.Fatal("there are no examples")
	}
	for _, path := range paths {
		s, err := scenario.Load(path)
		if err != nil {
			t.Fatal(err)
		}
		if again := parse(t, "%s", s.TOML()); string(again.TOML()) != string(s.TOML()) || len(again.Events) != len(s.Events) {
			t.Errorf("%s does not survive being written", path)
		}
	}
}

func FuzzScenario(f *testing.F) {
	f.Add("duration = \"1s\"\nlink = \"chain\"\nbmus = 1\n[[event]]\nkind = \"mux-stuck\"\ndevice = 1\nmux = 2\nchannel = 0")
	f.Add("duration = \"1s\"\nchip = \"bq79616\"\ncells = [6]\nbus_bar = [{monitor = 1, channel = 2}]")
	f.Fuzz(func(t *testing.T, text string) {
		var s scenario.Scenario
		if tomlfile.Decode("fuzz.toml", []byte(text), &s) == nil && s.Replay == "" {
			start(t, &s, scenario.Hooks{}).Until(min(s.Duration, time.Second))
		}
	})
}
