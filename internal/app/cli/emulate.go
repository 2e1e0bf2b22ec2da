package cli

import (
	"context"
	"fmt"
	"runtime"
	"strings"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/support/clock"
)

type emulateCommand struct {
	shapeFlags      `embed:""`
	Racks           *int   `placeholder:"N" help:"Put N racks on one DC bus. Each further rack takes the next port numbers, or PATH-2 and so on."`
	Listen          string `placeholder:"PORT" help:"pty (the default), pty:PATH for one with a lasting name, tcp://host:port or rfc2217://host:port."`
	Sensor          string `placeholder:"PORT" help:"Offer the current sensor's slcan adapter here too."`
	Contactors      string `placeholder:"PORT" help:"Offer the contactors' Modbus TCP module here too; without it they are bridged."`
	Meter           string `placeholder:"PORT" help:"Offer the voltage meter's Modbus TCP gateway here too."`
	Insulation      string `placeholder:"PORT" help:"Offer the insulation monitor's Modbus TCP gateway here too."`
	deviceKindFlags `embed:""`
	Scenario        string `placeholder:"FILE" help:"Take the rack and its faults from a scenario; it runs on past the duration."`
	Stopped         bool   `help:"Leave the wireless network for the host to start."`
	replayFlags     `embed:""`
}

func (c *emulateCommand) load(e *env) (*scenario.Scenario, error) {
	s := c.scenario()
	if c.Scenario != "" {
		var err error
		keys := map[string]any{"link": c.Link, "chip": c.Chip}
		if c.BMUs != nil {
			keys["bmus"] = int64(*c.BMUs)
		}
		if c.Racks != nil {
			keys["racks"] = int64(*c.Racks)
		}
		var cells []any
		for _, n := range c.Cells {
			cells = append(cells, int64(n))
			keys["cells"] = cells
		}
		if s, err = scenario.LoadWith(c.Scenario, keys); err != nil {
			return nil, err
		}
		c.setIn(&s.Settings)
		if err := c.checkLink(s.Link); err != nil {
			return nil, err
		}
	}
	if c.Racks != nil {
		s.Racks.Value, s.Racks.Valid = *c.Racks, true
	}
	if s.IsBank() && (c.Contactors == "" || c.Sensor == "") {
		return nil, usagef("the racks of a bank need their current sensors and contactors; add --sensor PORT and --contactors PORT")
	}
	if err := c.apply(e, s); err != nil {
		return nil, err
	}
	for i := range s.Events {
		if event := &s.Events[i]; event.NeedsController() {
			return nil, fmt.Errorf("%s: event %d: %s happens to a controller, and emulate has none; remove it, or use simulate", c.Scenario, i+1, event.Kind)
		}
	}
	if err := c.chooseKinds(s); err != nil {
		return nil, err
	}
	if err := s.Validate(); err != nil {
		return nil, asFlag(err)
	}
	s.Hardware.MonitorOnly = c.Contactors == ""
	s.Hardware.Running = s.Link == rack.Wireless && !c.Stopped || s.Link == rack.CAN && s.Hardware.Running
	return s, nil
}

func (c *emulateCommand) Run(ctx context.Context, e *env) error {
	s, err := c.load(e)
	if err != nil {
		return err
	}
	if c.Listen == "" {
		if c.Listen = "pty"; runtime.GOOS == "windows" {
			c.Listen = "rfc2217://127.0.0.1:0"
		}
	}
	loop := clock.NewReal()
	defer loop.Close()
	benches, err := emulatedRacks(loop, s)
	if err != nil {
		return err
	}
	defer benches[0].Close() // only a lone rack can hold a log open
	offers, err := c.offers(s, benches)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer func() {
		cancel()
		for _, o := range offers {
			o.line.Wait()
		}
	}()
	for _, o := range offers {
		if o.listen == "" {
			continue
		}
		address, err := o.line.Serve(ctx, strings.TrimPrefix(o.listen, "slcan:"))
		if err != nil {
			return err
		}
		if o.can {
			address = "slcan:" + address
		}
		fmt.Fprintf(e.stdout, "%s%s\n", o.label, address)
	}
	t := s.Topology()
	e.log.Info("emulating", "link", s.Link, "chip", s.Chip, "bmus", t.BMUs, "cells", t.Cells())
	if s.Link == rack.Wireless {
		for _, bench := range benches {
			e.log.Info("the nodes' addresses count up", "from", bench.Radio().MAC(1), "network_running", s.Hardware.Running)
		}
	}
	loop.Run(ctx)
	return nil
}
