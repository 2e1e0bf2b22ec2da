package cli

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/rackbms/rackbms/internal/analysis/celllog"
	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/control/estimate"
	"github.com/rackbms/rackbms/internal/rack"
)

type estimateCommands struct {
	Cell struct {
		Fit cellFitCommand `cmd:"" help:"Print a cell profile, fitted to a table of voltage curves and test logs."`
	} `cmd:"" help:"Make cell profiles."`
	SOC socCommand `cmd:"" name:"soc" help:"Print the state of charge and its sigma for each row of a log."`
}

// cellLogFlags are the flags of the commands that read a log as one cell's.
type cellLogFlags struct {
	Temperature *float64 `placeholder:"CELSIUS" help:"The cell's temperature, for a log that has none. By default, 25."`
	logFlags    `embed:""`
}

func (f *cellLogFlags) cellLogOptions(e *env) (o celllog.Options, err error) {
	if t := f.Temperature; t != nil {
		if !(*t >= cell.Coldest && *t <= cell.Hottest) {
			return o, usagef("--temperature is %g; give degrees Celsius from %d to %d", *t, cell.Coldest, cell.Hottest)
		}
		o.Temperature = rack.Some(rack.Of(*t, rack.Degree))
	}
	o.Options, err = f.logOptions(e)
	return o, err
}

type cellFitCommand struct {
	Capacity     rack.Charge `required:"" placeholder:"CHARGE" help:"The charge between the table's empty and full, such as 2.5Ah."`
	OCV          string      `name:"ocv" required:"" placeholder:"TABLE" help:"Slow discharge and charge curves, with the columns soc, v_discharge, v_charge and perhaps temperature_c."`
	Logs         []string    `arg:"" optional:"" name:"log" help:"Tests with pulses and rests, best one for each temperature. With none, the resistances are assumed."`
	cellLogFlags `embed:""`
}

func (c *cellFitCommand) Run(ctx context.Context, e *env) error {
	if err := cell.CheckCapacity(c.Capacity); err != nil {
		return usagef("--capacity %w", err)
	}
	o, err := c.cellLogOptions(e)
	if err != nil {
		return err
	}
	table, err := celllog.ReadTable(c.OCV, o)
	if err != nil {
		return err
	}
	logs := make([]cell.Log, len(c.Logs))
	for i, path := range c.Logs {
		if logs[i], err = celllog.ReadLog(path, o); err != nil {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	profile, fits, err := cell.Fit(c.Capacity, table, logs)
	if err != nil {
		return err
	}
	if len(logs) == 0 {
		o.Notice("with no log, the resistances are those of the built-in cell, scaled to this capacity")
	}
	for _, f := range fits {
		fmt.Fprintf(e.stderr, "%s: %.1f C, from %.1f to %.1f %% of charge, error %.1f mV\n",
			f.Name, f.Celsius, 100*f.From, 100*f.To, 1000*f.ErrorVolts)
	}
	_, err = e.stdout.Write(profile.File())
	return err
}

type socCommand struct {
	Log           string       `arg:"" help:"A log with time, current and cell voltage, or - for standard input."`
	Cell          string       `placeholder:"PROFILE" help:"A file from \"cell fit\", or a built-in cell: lfp-280ah or nmc-5ah."`
	Chemistry     string       `placeholder:"NAME" help:"In place of --cell: lfp or nmc, for the built-in cell of that chemistry."`
	Capacity      *rack.Charge `placeholder:"CHARGE" help:"Scale the profile to this capacity, such as 560Ah for two cells of 280 Ah in parallel."`
	Initial       percent      `placeholder:"PERCENT" help:"The charge at the first row, if known. The voltage can overrule it."`
	OffsetSigma   percent      `placeholder:"PERCENT" help:"The current sensor's likely zero error, in percent of 1C. By default, 0.3."`
	CapacitySigma percent      `placeholder:"PERCENT" help:"The likely error of the profile's capacity. By default, 3."`
	cellLogFlags  `embed:""`
}

// percent is a flag from 0 to 100, with or without its sign.
type percent rack.Maybe[rack.Share]

func (p *percent) UnmarshalText(text []byte) error {
	x, err := strconv.ParseFloat(strings.TrimRight(string(text), "% "), 64)
	if err != nil || !(x >= 0 && x <= 100) {
		return fmt.Errorf("%q is not a percentage; give a number from 0 to 100, such as 62.5", text)
	}
	*p = percent(rack.Some(rack.Of(x, rack.Percent)))
	return nil
}

func (c *socCommand) settings() (estimate.Settings, error) {
	s := estimate.DefaultSettings()
	if c.OffsetSigma.Valid {
		s.OffsetSigma = c.OffsetSigma.Value
	}
	if c.CapacitySigma.Valid {
		s.CapacitySigma = c.CapacitySigma.Value
	}
	if bad, ok := errors.AsType[*rack.SettingError](s.Validate()); ok {
		return s, usagef("--%s %s", strings.ReplaceAll(bad.Key, "_", "-"), bad.Problem)
	}
	return s, nil
}

// profile returns the cell that the flags name, at the pack's capacity.
func (c *socCommand) profile(notice func(string)) (*cell.Profile, error) {
	name := cmp.Or(c.Cell, cell.BuiltInFor(c.Chemistry))
	switch {
	case c.Cell != "" && c.Chemistry != "":
		return nil, usagef("--cell and --chemistry both name the profile; give one of them")
	case name == "" && c.Chemistry != "":
		return nil, usagef("--chemistry is %q, and only lfp and nmc cells are built in; give --cell a profile from \"cell fit\"", c.Chemistry)
	case name == "":
		return nil, usagef("name the cell: --cell with a profile, or --chemistry lfp or nmc with --capacity")
	}
	if c.Capacity != nil {
		if err := cell.CheckCapacity(*c.Capacity); err != nil {
			return nil, usagef("--capacity %w", err)
		}
	}
	profile, err := cell.Load(name)
	switch {
	case err != nil:
		return nil, err
	case c.Capacity != nil:
		return profile.Scaled(*c.Capacity), nil
	case c.Chemistry != "":
		notice(fmt.Sprintf("the cell is taken to hold %v, as %s does; give its own with --capacity", profile.Capacity(), name))
	}
	return profile, nil
}

func (c *socCommand) Run(ctx context.Context, e *env) error {
	settings, err := c.settings()
	if err != nil {
		return err
	}
	o, err := c.cellLogOptions(e)
	if err != nil {
		return err
	}
	if v := c.Initial.Value; v > 0 && v <= rack.Percent {
		o.Notice(fmt.Sprintf("--initial is in percent, so the cell is taken to start nearly empty, at %v", v))
	}
	profile, err := c.profile(o.Notice)
	if err != nil {
		return err
	}
	log, err := celllog.Open(c.Log, o)
	if err != nil {
		return err
	}
	defer log.Close()
	tracker := estimate.NewTracker(settings, profile, rack.Maybe[rack.Share](c.Initial))
	out := bufio.NewWriterSize(e.stdout, 64<<10)
	if err := printCharge(ctx, out, log, tracker); err != nil {
		_ = out.Flush() // the rows before the error stand, and the error says more than a second one
		return err
	}
	if tracker.Gaps > 0 {
		o.Notice(fmt.Sprintf("%s: gaps in time, over which the current is unknown and sigma grows: %d, the first after %.10g s",
			log.Name(), tracker.Gaps, tracker.FirstGap))
	}
	if tracker.Impossible > 0 {
		o.Notice(fmt.Sprintf("%s: currents above %dC for a cell of %v, taken as blank: %d; check --cell, --capacity and --current-unit",
			log.Name(), estimate.MostRate, profile.Capacity(), tracker.Impossible))
	}
	if tracker.Contradicted > 0 {
		o.Notice(fmt.Sprintf("%s: for %.0f s the voltage fitted no charge of this %v cell, and sigma says so; check --cell, and the current's unit and sign",
			log.Name(), tracker.Contradicted, profile.Capacity()))
	}
	if seconds := max(tracker.Smaller, tracker.Larger); seconds > 0 {
		side := "less"
		if tracker.Larger > tracker.Smaller {
			side = "more"
		}
		o.Notice(fmt.Sprintf("%s: for %.0f s the voltage contradicted the counted charge, as if the cell held %s than %v, and sigma says so; "+
			"give its --capacity, or --cell a profile of it, or raise --capacity-sigma", log.Name(), seconds, side, profile.Capacity()))
	}
	return out.Flush()
}

func printCharge(ctx context.Context, out *bufio.Writer, log *celllog.Reader, tracker *estimate.Tracker) error {
	for line := []byte("time_s,soc_pct,sigma_pct\n"); ctx.Err() == nil; line = line[:0] {
		x, err := log.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		soc, sigma := tracker.Add(x)
		line = append(strconv.AppendFloat(line, x.Seconds, 'f', -1, 64), ',')
		line = append(strconv.AppendFloat(line, 100*soc, 'f', 2, 64), ',')
		line = append(strconv.AppendFloat(line, 100*sigma, 'f', 2, 64), '\n')
		if _, err := out.Write(line); err != nil {
			return err
		}
	}
	return ctx.Err()
}
