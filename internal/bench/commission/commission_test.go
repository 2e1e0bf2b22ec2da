package commission_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/bench/commission"
	"github.com/rackbms/rackbms/internal/driver/switchgear"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/plant"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

// rig is an emulated rack with a person who allows so many movements.
type rig struct {
	*scenario.Bench
	t        *testing.T
	allows   int
	lockout  string
	switches []plant.Switch
}

func newRig(t *testing.T, settings, events string) *rig {
	t.Helper()
	var s scenario.Scenario
	if !strings.Contains(settings, "link =") {
		settings += "\nlink = 'chain'\nbmus = 2"
	}
	if err := tomlfile.Decode("test.toml", fmt.Appendf(nil, "duration = '1h'\n%s\nevent = [%s]", settings, events), &s); err != nil {
		t.Fatal(err)
	}
	loop := clock.NewVirtual()
	t.Cleanup(loop.Close)
	bench, err := scenario.NewBench(loop, &s)
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{Bench: bench, t: t, allows: 100}
	bench.OnSwitch = func(s plant.Switch) { r.switches = append(r.switches, s) }
	return r
}

func (r *rig) Allows(string) bool {
	r.allows--
	return r.allows >= 0
}

func (r *rig) Does(task commission.Task) bool {
	r.Plant().SetInterlockOpen(task.Active && task.Input == "")
	r.Plant().Harness().SetInput(task.Input, task.Active)
	return true
}

func (r *rig) Saw(name string) (ran, knows bool) {
	fan, heater := r.Plant().Harness().HaveRun()
	return map[string]bool{"fan": fan, "heater": heater}[name], true
}

// run also checks that no output is left on.
func (r *rig) run(ctx context.Context) *commission.RackReport {
	r.t.Helper()
	report, err := commission.Run(ctx, commission.Target{
		Loop: r.Loop, Settings: r.Settings(), Ports: r.Ports(), Operator: r, Lockout: r.lockout,
	})
	if outputs := r.Plant().Module().Outputs(); err != nil || outputs != 0 {
		r.t.Fatalf("it left the outputs %b: %v", outputs, err)
	}
	return report
}

func (r *rig) everConnected() bool { return slices.ContainsFunc(r.switches, plant.Switch.Connects) }

func list(report *commission.RackReport) (text string) {
	for _, s := range report.Steps {
		text += "\n" + s.String()
	}
	return text
}

const site = `input = [{name = 'smoke', input = 4}, {name = 'door', input = 5}]
	fan.coil = 3
	heater.coil = 4
	insulation = {kind = 'bender-isopv1685', connect_coil = 5}`

func TestASoundRackPassesEveryStepAndIsNeverClosed(t *testing.T) {
	racks := []string{
		site, "link = 'wireless'", "link = 'can'", "link = 'chain'\nbmus = 1\nchip = 'bq79616'\ncells = [16]",
		"sensor.kind = 'lem-cab500'\nmeter.kind = 'circutor-dhc96'", "sensor.bus_input = 0", "masked_sensors = [3]",
		"contactors.plus = {coil = 9, input = 7, normally_closed = true}",
	}
	for _, kind := range switchgear.Kinds() {
		racks = append(racks, "contactors.kind = '"+kind+"'")
	}
	for _, settings := range racks {
		r := newRig(t, settings, "")
		report := r.run(t.Context())
		if !report.OK() || report.Count(commission.Untried) > 0 || len(report.Steps) < 12 || r.everConnected() {
			t.Errorf("%s: %s", settings, list(report))
		}
	}
}

func TestEachFaultIsNamedAtItsStep(t *testing.T) {
	miswired := func(which string) string { return "kind = 'miswired', which = '" + which + "'" }
	for _, c := range []struct{ settings, event, step, words string }{
		{"", "kind = 'open-wire', cell = 17", "cells", "open-wire at cell 17"},
		{"", "kind = 'bmu-lost', bmu = 2", "cells", "BMU 2"},
		{"", "kind = 'chain-break', device = 3", "cells", "ring-broken"},
		{"", "kind = 'thermistor-open', sensor = 20", "thermistors", "sensor 20"},
		{"", "kind = 'contactors-lost'", "I/O module", "does not answer"},
		{"", miswired("feedback-inverted"), "I/O module", "shows plus closed; either that feedback is inverted"},
		{"", "kind = 'current-sensor-lost'", "current sensor", "no CAN frame"},
		{"", "kind = 'current-offset', amps = 5", "current sensor", "offset"},
		{"", miswired("sense-swapped"), "cell sum against the meter", "pack and bus leads are swapped"},
		{"", miswired("pack-sense-reversed"), "cell sum against the meter", "leads are reversed"},
		{"", miswired("pack-sense-halved"), "cell sum against the meter", "factor of 2"},
		{"", "kind = 'insulation', ohms = 40e3", "insulation", "earth fault"},
		{"", miswired("interlock-bridged"), "interlock", "bridged"},
		{"", "kind = 'interlock-open'", "interlock", "loop is open"},
		{site, "kind = 'input', name = 'door'", "input door", "wire to input 5 is broken"},
		{"", "kind = 'bus-voltage', offset = -20", "precharge contactor", "bus is live"},
		{"", miswired("coils-swapped"), "minus contactor", "swapped"},
		{"", miswired("feedback-swapped"), "minus contactor", "swapped"},
		{"", miswired("coil-open"), "plus contactor", "coil's wire"},
		{"", miswired("feedback-open"), "plus contactor", "feedback wire is open"},
		{"", "kind = 'contactor-welded', which = 'minus'", "minus contactor", "welded"},
		{"", "kind = 'contactor-welded', which = 'precharge', feedback = 'open'", "minus contactor", "other pole is welded"},
		{"", "kind = 'watchdog-dead'", "watchdog", "watchdog is off"},
		{"contactors.kind = 'wago-750'", "kind = 'watchdog-dead'", "watchdog", "watchdog is off"},
		{"contactors.kind = 'moxa-e1200'", "kind = 'watchdog-dead'", "watchdog", "watchdog is off"},
		{"", miswired("resistor-open"), "precharge", "resistor or its fuse is open"},
		{"", "kind = 'precharge-failing'", "precharge", "a load on the bus"},
		{"", miswired("bus-sense-open"), "precharge", "bus lead of the meter is open"},
		{"", miswired("bus-sense-reversed"), "precharge", "bus leads of the meter are reversed"},
		{"", miswired("precharge-plus-swapped"), "precharge", "precharge and plus contactors are swapped"},
		{"", "kind = 'current-reversed'", "current's sign", "sensor.invert = true"},
		{"", "kind = 'current-stuck', amps = 0", "current's sign", "not in the main circuit"},
		{site, "kind = 'fan-failed'", "fan", "did not run"},
	} {
		r := newRig(t, c.settings, "{at = '0s', "+c.event+"}")
		report := r.run(t.Context())
		first := slices.IndexFunc(report.Steps, func(s commission.Step) bool { return s.Result == commission.Failed })
		named := first >= 0 && report.Steps[first].Name == c.step && strings.Contains(report.Steps[first].Detail, c.words)
		if !named || report.OK() {
			t.Errorf("%s: want %q at %s, and got %s", c.event, c.words, c.step, list(report))
		}
		// With that one mistake, the output for precharge closes plus, and nothing can show it beforehand.
		if r.everConnected() && !strings.Contains(c.event, "precharge-plus-swapped") {
			t.Errorf("%s: the main circuit was closed", c.event)
		}
	}
}

func TestNothingMovesWithoutLeave(t *testing.T) {
	for allowed, movements := range []int{0, 2, 4, 6, 8} {
		r := newRig(t, "", "")
		r.allows = allowed
		if report := r.run(t.Context()); !report.Stopped || report.OK() || len(r.switches) != movements {
			t.Errorf("with %d allowed there were %d movements: %s", allowed, len(r.switches), list(report))
		}
	}
}

func TestALockedOutRackIsNotSwitched(t *testing.T) {
	r := newRig(t, "", "")
	r.lockout = "cell-collapse at cell 7"
	if report := r.run(t.Context()); report.OK() || len(r.switches) > 0 || !strings.Contains(list(report), r.lockout) {
		t.Errorf("there were %d movements: %s", len(r.switches), list(report))
	}
}

func TestARackThatSomebodyElseHasClosedIsLeftAlone(t *testing.T) {
	r := newRig(t, "", "")
	other, _ := r.Plant().ModuleLine().Opener(0)()
	if err := other.Write([]byte{0, 1, 0, 0, 0, 8, 1, 15, 0, 0, 0, 3, 1, 0b101}); err != nil {
		t.Fatal(err)
	}
	target := commission.Target{Loop: r.Loop, Settings: r.Settings(), Ports: r.Ports(), Operator: r}
	report, err := commission.Run(t.Context(), target)
	if err != nil || !r.Plant().Connected() || !strings.Contains(list(report), "plus and minus switched on already") {
		t.Errorf("the contactors are %+v: %v %s", r.Plant().Closed(), err, list(report))
	}
}

// closedAt returns moments at which a sound rack has a contactor closed.
func closedAt(t *testing.T) (moments []time.Duration) {
	whole := newRig(t, "", "")
	whole.run(t.Context())
	for _, s := range whole.switches {
		if s.After != (rack.Contactors{}) {
			moments = append(moments, time.Duration(s.At)+20*time.Millisecond)
		}
	}
	return moments
}

func TestAnInterruptAtAnyPointOpensAtOnce(t *testing.T) {
	for _, at := range append(closedAt(t), 0, time.Second) {
		r := newRig(t, "", "")
		ctx, interrupt := context.WithCancel(t.Context())
		r.Loop.After(at, interrupt)
		r.Loop.After(at+150*time.Millisecond, func() {
			if closed := r.Plant().Closed(); closed != (rack.Contactors{}) {
				t.Errorf("150 ms after an interrupt at %v they are %+v", at, closed)
			}
		})
		report := r.run(ctx)
		if !report.Stopped || report.Count(commission.Failed) > 0 || r.Plant().Closed() != (rack.Contactors{}) {
			t.Errorf("interrupted at %v: %s", at, list(report))
		}
	}
}

func TestADangerDuringThePrechargeEndsIt(t *testing.T) {
	moments := closedAt(t)
	at := moments[len(moments)-2]
	for event, words := range map[string]string{
		"kind = 'interlock-open'": "interlock", "kind = 'cell-voltage', cell = 3, volts = 3.9": "cell-overvoltage",
	} {
		r := newRig(t, "", fmt.Sprintf("{at = '%v', %s}", at, event))
		report := r.run(t.Context())
		opened := time.Duration(r.switches[len(r.switches)-1].At)
		if report.OK() || !strings.Contains(list(report), words) || opened > at+500*time.Millisecond {
			t.Errorf("%s at %v opens at %v: %s", event, at, opened, list(report))
		}
	}
}
