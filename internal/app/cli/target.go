package cli

import (
	"cmp"
	"errors"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/driver/port/record"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// targetFlags say which hardware a bench command works on. Embed them with `embed:""`.
type targetFlags struct {
	Port       string `placeholder:"PORT" help:"The link's port."`
	shapeFlags `embed:""`
	Emulate    bool   `help:"Work on an emulated rack within this program, in virtual time."`
	Scenario   string `placeholder:"FILE" help:"With --emulate, take the rack and its faults from a scenario."`
	Emulator   bool   `help:"The port leads to rackbms emulate, so the project's placeholder opcodes may be sent."`
	Settings   string `placeholder:"FILE" help:"Take the port, the rack and its link from a settings file."`
	Rack       string `placeholder:"NAME" help:"The rack in that file; the first by default."`
	recordFlag `embed:""`
}

// target is the hardware, with the loop on which to reach it.
type target struct {
	loop *clock.Loop
	// settings are valid. Where no flag or file says otherwise, they are those of TI's rack.
	settings controller.Settings
	open     port.Opener
	// emulated is nil on a real port.
	emulated *scenario.Bench
	recorder *record.Recorder
}

// target returns the hardware that the flags name. Close it afterwards.
func (f *targetFlags) target() (*target, error) {
	t, err := f.choose()
	if err != nil {
		return nil, err
	}
	if t.recorder, err = record.Create(f.Record); err != nil {
		return nil, errors.Join(err, t.close())
	}
	t.open = controller.Ports{Link: t.open}.Map(&t.settings, func(about record.Port, open port.Opener) port.Opener {
		if f.Chip == "" && f.Settings == "" && !f.Emulate {
			about.Chip = "" // the default may be wrong, and frame decode would believe it
		}
		return t.recorder.Wrap(t.loop, about, open)
	}).Link
	return t, nil
}

func (f *targetFlags) choose() (*target, error) {
	switch {
	case f.Emulate && (f.Port != "" || f.Settings != ""):
		return nil, usagef("--emulate takes the place of --port and --settings; give only one")
	case !f.Emulate && f.Port == "" && f.Settings == "":
		return nil, usagef("say where the hardware is: --port PORT, --settings FILE or --emulate")
	case f.Scenario != "" && !f.Emulate:
		return nil, usagef("--scenario needs --emulate")
	case f.given() && (f.Settings != "" || f.Scenario != ""):
		return nil, usagef("the file gives the link and the shape; leave out --link, --chip, --bmus, --cells and the link's own flags")
	case f.Emulate:
		return f.emulated()
	}
	s := f.scenario().Settings
	s.Emulator = false
	if f.Settings != "" {
		var err error
		if s, err = rackIn(f.Settings, f.Rack); err != nil {
			return nil, err
		}
	}
	s.Port, s.Emulator = cmp.Or(f.Port, s.Port), s.Emulator || f.Emulator
	if err := cmp.Or(s.Validate(), s.ValidatePort()); err != nil {
		return nil, asFlag(err)
	}
	loop := clock.NewReal()
	return &target{loop: loop, settings: s, open: s.Ports(loop).Link}, nil
}

func (f *targetFlags) emulated() (*target, error) {
	s := f.scenario()
	err := asFlag(s.Validate())
	if f.Scenario != "" {
		s, err = scenario.Load(f.Scenario)
	}
	if err != nil {
		return nil, err
	}
	s.Hardware.Running = s.Hardware.Running || s.Link == rack.Wireless
	loop := clock.NewVirtual()
	bench, err := scenario.NewBench(loop, s)
	if err != nil {
		return nil, err
	}
	return &target{loop: loop, settings: bench.Settings(), open: bench.Ports().Link, emulated: bench}, nil
}

func (t *target) close() error {
	t.loop.Close()
	if t.emulated != nil {
		t.emulated.Close()
	}
	return t.recorder.Close()
}
