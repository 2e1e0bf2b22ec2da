package cli

import (
	"cmp"
	"context"
	"errors"
	"os"
	"slices"
	"strconv"

	"github.com/rackbms/rackbms/internal/app/config"
	"github.com/rackbms/rackbms/internal/app/site"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/demo"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

type demoCommand struct {
	shapeFlags  `embed:""`
	Racks       int       `default:"1" placeholder:"N" help:"The number of racks."`
	Bank        bool      `help:"Put the racks in parallel on one bus, as bank1."`
	SOC         []float64 `name:"soc" placeholder:"PCT" help:"The state of charge in percent, or one for each rack, such as 50,50,50,10; 50 by default."`
	Listen      string    `placeholder:"ADDR" help:"The dashboard's address, if not the usual one on loopback."`
	Modbus      string    `placeholder:"ADDR" help:"Serve SunSpec here too, and take writes from loopback."`
	Data        string    `placeholder:"DIR" help:"Keep history and state here; otherwise they go when the demo ends."`
	Speed       float64   `default:"1" placeholder:"X" help:"Run this many times faster than real time."`
	recordFlag  `embed:""`
	replayFlags `embed:""`

	demoInverterFlags `embed:""`
}

// replayFlags have emulated cells follow a log.
type replayFlags struct {
	Replay   string      `placeholder:"LOG" help:"Have the cells follow a measured log."`
	Capacity rack.Charge `placeholder:"AH" help:"The cells' capacity, such as 120Ah; 280Ah by default."`
	logFlags `embed:""`
}

// apply puts the flags into a scenario.
func (f *replayFlags) apply(e *env, s *scenario.Scenario) (err error) {
	if f.Replay == "-" {
		return usagef("--replay needs a file, since each rack reads the log for itself")
	}
	if f.Capacity != 0 {
		sized := scenario.New(map[string]string{"link": string(s.Link), "capacity": f.Capacity.String()})
		s.Protection, s.Balance = sized.Protection, sized.Balance
	}
	s.Replay = cmp.Or(f.Replay, s.Replay)
	s.LogOptions, err = f.logOptions(e)
	return err
}

func (c *demoCommand) options(e *env) (demo.Options, error) {
	const mostRacks, fastest = 247, 1000
	o := demo.Options{
		Settings: config.Default(), Rack: c.scenario(), Racks: c.Racks, Bank: c.Bank, Speed: c.Speed, Version: programVersion(),
	}
	switch {
	case c.Racks < 1 || c.Racks > mostRacks:
		return o, usagef("--racks must be from 1 to %d, not %d", mostRacks, c.Racks)
	case c.Bank && c.Replay != "":
		return o, usagef("a log dictates one rack's current, so --replay cannot go with --bank")
	case len(c.SOC) > 1 && len(c.SOC) != c.Racks:
		return o, usagef("--soc has %d values; give one, or one for each of the %d racks", len(c.SOC), c.Racks)
	case slices.ContainsFunc(c.SOC, func(percent float64) bool { return !(percent >= 0 && percent <= 100) }):
		return o, usagef("--soc must be from 0 to 100")
	case !(c.Speed >= 0.01 && c.Speed <= fastest):
		return o, usagef("--speed must be from 0.01 to %d, not %s", fastest, strconv.FormatFloat(c.Speed, 'g', -1, 64))
	}
	if err := c.apply(e, o.Rack); err != nil {
		return o, err
	}
	s := &o.Settings
	s.Data, s.Web.Listen = c.Data, cmp.Or(c.Listen, s.Web.Listen)
	s.SunSpec.Listen, s.SunSpec.AllowWrite = c.Modbus, []string{"127.0.0.0/8", "::1"}
	if bad := (*rack.SettingError)(nil); errors.As(s.SunSpec.Validate(), &bad) && c.Modbus != "" {
		return o, usagef("--modbus: %s", bad.Problem)
	}
	if err := cmp.Or(s.Web.Validate(), o.Rack.Validate()); err != nil {
		return o, asFlag(err)
	}
	if c.SOC != nil {
		o.Rack.Hardware.SOC = nil
		for _, percent := range c.SOC {
			o.Rack.Hardware.SOC = append(o.Rack.Hardware.SOC, rack.Of(percent, rack.Percent))
		}
	}
	return o, nil
}

func (c *demoCommand) Run(ctx context.Context, e *env) error {
	o, err := c.options(e)
	if err != nil {
		return err
	}
	if c.Data == "" {
		if o.Settings.Data, err = os.MkdirTemp("", "rackbms-demo-"); err != nil {
			return err
		}
		defer os.RemoveAll(o.Settings.Data)
	}
	unplug, err := c.plugIn(&o, c.Bank)
	if err != nil {
		return err
	}
	defer unplug()
	var drain func()
	o.Record = c.Record
	o.Log, drain = site.NewLog(e.stderr)
	defer drain()
	d, err := demo.New(o)
	if err != nil {
		return asInverterFlag(err)
	}
	defer d.Close()
	announce(e, d.Site, d.Web.LinkWithToken())
	c.announceOffer(e)
	return d.Run(ctx)
}
