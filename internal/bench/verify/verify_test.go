package verify_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/bench"
	"github.com/rackbms/rackbms/internal/bench/verify"
	"github.com/rackbms/rackbms/internal/driver/monitor"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
	"github.com/rackbms/rackbms/wbms"
)

// rig is an emulated rack, with the options that match it.
type rig struct {
	*scenario.Bench
	t       *testing.T
	target  bench.Target
	options verify.Options
	// written has the bytes that the host has sent.
	written []byte
}

type spiedPort struct {
	port.Port
	r *rig
}

func (p spiedPort) Write(b []byte) error {
	p.r.written = append(p.r.written, b...)
	return p.Port.Write(b)
}

func newRig(t *testing.T, format string, args ...any) *rig {
	t.Helper()
	var s scenario.Scenario
	text := "duration = \"1h\"\nbmus = 1\n" + fmt.Sprintf(format, args...)
	if err := tomlfile.Decode("test.toml", []byte(text), &s); err != nil {
		t.Fatal(err)
	}
	s.Hardware.Running = s.Link == rack.Wireless
	loop := clock.NewVirtual()
	t.Cleanup(loop.Close)
	b, err := scenario.NewBench(loop, &s)
	if err != nil {
		t.Fatal(err)
	}
	settings, open := b.Settings(), b.Ports().Link
	r := &rig{Bench: b, t: t, options: verify.Options{Settings: &settings.Monitoring, Cells: s.Cells, Progress: func(string) {}}}
	r.target = bench.Target{
		Loop: loop, Kind: s.Link, Chip: s.MonitorChip(), Wireless: settings.Radio(), Commands: wbms.EmulatorCommands(),
		Chain: s.Chain, CAN: s.CAN,
		Open: func() (port.Port, error) {
			p, err := open()
			return spiedPort{p, r}, err
		},
	}
	return r
}

func (r *rig) runUntil(ctx context.Context) (report *verify.Report, err error) {
	err = r.target.Loop.Do(r.t.Context(), func() (err error) {
		report, err = verify.Run(ctx, r.target, r.options)
		return err
	})
	return report, err
}

func (r *rig) run() *verify.Report {
	r.t.Helper()
	report, err := r.runUntil(r.t.Context())
	if err != nil {
		r.t.Fatal(err)
	}
	r.wantFETsOff()
	return report
}

func (r *rig) wantFETsOff() {
	r.t.Helper()
	for d := range r.Config().Topology.Devices() {
		if r.Chip(rack.Device(d + 1)).Bleeding(r.Loop.Now()) {
			r.t.Errorf("device %d is left with a FET on", d+1)
		}
	}
}

// addressesWritten returns each register that a chain's host has written.
func (r *rig) addressesWritten() map[bq.Address]byte {
	bits, parser := map[bq.Address]byte{}, bq.Parser{Accept: func(f bq.Frame) bool { return !f.IsResponse() }}
	parser.Feed(r.written)
	parser.Flush()
	for f, ok := parser.Next(); ok; f, ok = parser.Next() {
		for i, b := range f.Data {
			bits[f.Register+bq.Address(i)] |= b
		}
	}
	return bits
}

func withResult(r *verify.Report, result string) map[string]verify.Fact {
	facts := map[string]verify.Fact{}
	for _, f := range r.Facts {
		if f.Result == result {
			facts[f.Name] = f
		}
	}
	return facts
}

func TestEveryFactHoldsOfTheEmulatorsOwnChip(t *testing.T) {
	for _, chip := range bq.Monitors() {
		for i, keys := range []string{
			`link = "wireless"`,
			`link = "chain"`,
			"link = \"chain\"\nchain.base = \"monitor\"",
			"link = \"chain\"\nchain.wiring = \"south\"\ncells = [6, 9, 11]\nbus_bar = [{monitor = 1, channel = 2}]",
			"link = \"chain\"\nchain.wiring = \"north\"\nevent = [{kind = \"port-delay\", by = \"16ms\"}]",
			"link = \"chain\"\nevent = [{kind = \"line-noise\", rate = 0.0002}]",
			"link = \"wireless\"\ncells = [12, 12]\nbus_bar = [{monitor = 2, channel = 7}]\nthermistors.count = 5",
		} {
			t.Run(fmt.Sprint(chip.Name, " ", i), func(t *testing.T) {
				t.Parallel()
				r := newRig(t, "chip = %q\n%s", chip.Name, keys)
				r.options.Device = rack.Device(i / 4 * 2)
				if report := r.run(); report.Count(verify.Holds) < max(35, len(report.Facts)) {
					t.Error(report.Text())
				}
			})
		}
	}
}

func TestWhatALinkCannotShowIsUntried(t *testing.T) {
	for keys, holding := range map[string]int{`link = "can"`: 1, "wireless.single_command = true": 37} {
		if report := newRig(t, "%s", keys).run(); report.Count(verify.Holds) != holding || report.Count(verify.Differs) > 0 {
			t.Error(report.Text())
		}
	}
}

// The unlock and programming registers are those of the data sheet and of TI's firmware.
func TestNothingIsWrittenThatLeadsToOneTimeProgramming(t *testing.T) {
	for chip, forbidden := range map[string]map[bq.Address]byte{
		"bq78706": {0x0300: 0xFF, 0x04FF: 0xFF, 0x030A: 0x08},
		"bq79616": {0x0300: 0xFF, 0x0301: 0xFF, 0x0302: 0xFF, 0x0303: 0xFF, 0x030B: 0xFF, 0x0352: 0xFF},
	} {
		r := newRig(t, "link = \"chain\"\nchip = %q", chip)
		r.run()
		written := r.addressesWritten()
		for a, bits := range forbidden {
			if set, touched := written[a]; touched && (bits == 0xFF || set&bits != 0) || len(written) < 30 {
				t.Errorf("%s: %v gets the bits %02X, among %d registers", chip, a, set, len(written))
			}
		}
	}
}

func TestTheWrongChipDiffersAndIsOnlyRead(t *testing.T) {
	for _, link := range []string{"wireless", "chain"} {
		for _, built := range bq.Monitors() {
			for _, named := range bq.Monitors() {
				if named == built {
					continue
				}
				r := newRig(t, "link = %q\nchip = %q", link, built.Name)
				r.target.Chip, r.options.Settings = named, nil
				report := r.run()
				differing := withResult(report, verify.Differs)
				if _, found := differing["input-count"]; named.Family == built.Family && !found {
					t.Error(report.Text())
				}
				if named.Family == built.Family {
					continue
				}
				if len(differing) < 3 || !strings.Contains(differing["part-id"].Setting, "chip = ") {
					t.Error(report.Text())
				}
				for a := range r.addressesWritten() {
					if shared := a >= 0x0306 && a <= 0x0309 || a >= 0x0343 && a <= 0x034B; link == "chain" && !shared && a < 0x2000 {
						t.Errorf("a %s that was taken for a %s has had %v written", built.Name, named.Name, a)
					}
				}
			}
		}
	}
}

func TestADifferenceNamesItsSetting(t *testing.T) {
	const us, ms = time.Microsecond, time.Millisecond
	for _, c := range []struct {
		keys, fact, setting string
		change              func(*monitor.Settings)
	}{
		{"", "no-result", "monitor.no_result = 0xFFFF", func(s *monitor.Settings) { s.Assumed.NoResult = 0 }},
		{"", "cells-ready", `monitor.cells_ready = "250µs"`, func(s *monitor.Settings) { s.Assumed.CellsReady = 0 }},
		{"", "pins-ready", `monitor.pins_ready = "1.6ms"`, func(s *monitor.Settings) { s.Assumed.PinsReady = 400 * us }},
		{"", "front-end-settles", `monitor.front_end_settle = "4ms"`, func(s *monitor.Settings) { s.Assumed.FrontEndSettle = 2 * ms }},
		{"", "pause-settles", "monitor.pause_settle = ", func(s *monitor.Settings) { s.Assumed.PauseSettle = 0 }},
		{"", "mux-settles", `thermistors.settle = "8ms"`, func(s *monitor.Settings) { s.Thermistors.Settle = 2 * ms }},
		{"", "mux-reference", "thermistors.reference_channel = 3", func(s *monitor.Settings) { s.Thermistors.ReferenceChannel = 2 }},
		{"", "mux-reference", "second_reference_channel = 3", func(s *monitor.Settings) { s.Thermistors.SecondReferenceChannel = rack.Some(0) }},
		{"", "path-select", "monitor.first_select_code = 1", func(s *monitor.Settings) { s.Assumed.FirstSelectCode = 0 }},
		{"", "thermistors", "thermistors.pull_up", func(s *monitor.Settings) { s.Thermistors.PullUp *= 3 }},
		{`chip = "bq79616"`, "reference-wait", `reference_settle = "2ms"`, func(s *monitor.Settings) { s.Assumed.ReferenceSettle = 0 }},
		{`chip = "bq79616"`, "reference-voltage", "highest_tsref", func(s *monitor.Settings) { s.Assumed.HighestTSREF = 4800 * rack.Millivolt }},
		{"cells = [12]\nhardware.cells = [13]", "unused-inputs", "cells", nil},
		{`event = [{kind = "adc-drift", cell = 5, volts = 0.01}]`, "path-check-passes", "monitor.path_limit = ", nil},
		{`event = [{kind = "die-temperature", device = 1, celsius = 110}]`, "balancing-starts", "balance.enabled", nil},
		{`event = [{kind = "balance-fet-open", cell = 2}]`, "balancing-drop", "balance.enabled", nil},
		{"chip = \"bq79616\"\nevent = [{kind = \"balance-fet-open\", cell = 2}]", "fet-check", "fet_test", nil},
		{"chip = \"bq79616\"\nevent = [{kind = \"open-wire\", cell = 9}]", "open-wire-check", "its wire", nil},
	} {
		r := newRig(t, "link = \"chain\"\n%s", c.keys)
		if c.change != nil {
			c.change(r.options.Settings)
		}
		if f := withResult(r.run(), verify.Differs)[c.fact]; !strings.Contains(f.Setting, c.setting) {
			t.Errorf("%s: got %+v, want %s", c.fact, f, c.setting)
		}
	}
}

func TestATimerThatIsOutByATenthDiffers(t *testing.T) {
	for share, want := range map[float64]int{-0.1: 1, -0.045: 0, 0.045: 0, 0.1: 1} {
		r := newRig(t, `link = "chain"`)
		r.Chip(1).SetTimerError(share)
		if report := r.run(); report.Count(verify.Differs) != want {
			t.Errorf("%v: %s", share, report.Text())
		}
	}
}

func TestNoFETIsLeftOnWhereverItIsStopped(t *testing.T) {
	for _, c := range []struct{ at, by string }{
		{"balancing-starts", "interrupt"}, {"waiting 10s for the timer", "interrupt"}, {"path-check-fails", "interrupt"},
		{"fet-check", "port"}, {"waiting 10s for the timer", "port"},
	} {
		r := newRig(t, "link = \"chain\"\nchip = \"bq79616\"")
		ctx, cancel := context.WithCancel(t.Context())
		r.options.Progress = func(step string) {
			switch {
			case step != c.at:
			case c.by == "interrupt":
				cancel()
			default:
				r.Loop.After(350*time.Millisecond, func() { r.Line().SetLost(true) })
				r.Loop.After(time.Second, func() { r.Line().SetLost(false) })
			}
		}
		report, err := r.runUntil(ctx)
		if err == nil || errors.Is(err, context.Canceled) != (c.by == "interrupt") || report.Count(verify.Untried) == 0 {
			t.Errorf("%v: the error is %v", c, err)
		}
		r.wantFETsOff()
		cancel()
	}
}
