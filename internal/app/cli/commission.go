package cli

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/rackbms/rackbms/internal/app/config"
	"github.com/rackbms/rackbms/internal/app/latches"
	"github.com/rackbms/rackbms/internal/bench/commission"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/store/history"
	"github.com/rackbms/rackbms/internal/support/clock"
)

type commissionCommand struct {
	File    string `arg:"" help:"The settings file, or with --emulate a scenario."`
	Rack    string `placeholder:"NAME" help:"Only this rack of the file; by default each in turn."`
	Yes     bool   `short:"y" help:"Move the contactors without asking, and leave what needs a person untried."`
	Emulate bool   `help:"Work on the scenario's emulated rack, with an emulated person, in virtual time."`
	Report  string `placeholder:"FILE" help:"Where the report goes; by default commission-DATE-TIME.md."`
	JSON    bool   `name:"json" help:"Print the report as JSON too, and the steps as progress."`
}

// commissioning is the racks to go through. Each is opened only when its turn comes.
type commissioning struct {
	targets []func() (commission.Target, error)
	release func() error
}

func (c *commissionCommand) Run(ctx context.Context, e *env) (err error) {
	open := c.realRacks
	if c.Emulate {
		open = c.emulatedRack
	}
	work, err := open(ctx, e)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, work.release()) }()
	settings, err := os.ReadFile(c.File)
	if err != nil {
		return err
	}
	report := &commission.Report{
		Version: commission.ReportVersion, Date: time.Now().Truncate(time.Second), Program: "rackbms " + programVersion(),
		File: c.File, SHA256: fmt.Sprintf("%x", sha256.Sum256(settings)),
	}
	// Before anything moves, so that no result is lost for want of a place.
	page, err := c.createReport(report.Date)
	if err != nil {
		return fmt.Errorf("cannot write the report: %w; name another place with --report", err)
	}
	err = c.goThrough(ctx, e, work, report)
	_, writeErr := page.WriteString(report.Markdown())
	if err = errors.Join(err, writeErr, page.Close()); err != nil {
		return err
	}
	fmt.Fprintln(e.stderr, "The report is in", page.Name())
	if c.JSON {
		err = printIndented(e.stdout, report)
	}
	for _, r := range report.Racks {
		if !r.OK() && err == nil {
			err = fmt.Errorf("%s is not commissioned", r.Rack)
		}
	}
	return err
}

// createReport never takes the place of an earlier report, unless it is named.
func (c *commissionCommand) createReport(date time.Time) (*os.File, error) {
	if c.Report != "" {
		named, err := os.Stat(c.Report)
		if settings, _ := os.Stat(c.File); err == nil && os.SameFile(named, settings) {
			return nil, errors.New("that is the settings file")
		}
		return os.Create(c.Report)
	}
	stem := "commission-" + date.Format("2006-01-02-150405")
	for name, n := stem, 2; ; name, n = fmt.Sprint(stem, "-", n), n+1 {
		f, err := os.OpenFile(name+".md", os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
		if !errors.Is(err, os.ErrExist) {
			return f, err
		}
	}
}

func (c *commissionCommand) goThrough(ctx context.Context, e *env, work commissioning, report *commission.Report) error {
	steps := e.stdout
	if c.JSON {
		steps = e.stderr
	}
	for _, open := range work.targets {
		t, err := open()
		if err != nil {
			return err
		}
		fmt.Fprintf(e.stderr, "Commissioning %s. The main circuit stays open; Ctrl-C stops safely at any point.\n", t.Settings.Name)
		t.OnStep = func(s commission.Step) { fmt.Fprintln(steps, s) }
		done, err := commission.Run(ctx, t)
		t.Loop.Close()
		if err != nil {
			return err
		}
		report.Racks = append(report.Racks, done)
		fmt.Fprintln(steps, done.Verdict())
		if done.Stopped {
			break
		}
	}
	return nil
}

func (c *commissionCommand) realRacks(ctx context.Context, e *env) (work commissioning, err error) {
	file, err := config.Load(c.File)
	if err != nil {
		return work, err
	}
	var operator commission.Operator = unattended{}
	if !c.Yes {
		operator = newTerminal(ctx, e)
	}
	var racks []latches.Rack
	for i := range file.Racks {
		s := &file.Racks[i]
		self := latches.Rack{Name: s.Name, Port: s.Port}
		racks = append(racks, self)
		if c.Rack != "" && c.Rack != s.Name {
			continue
		}
		work.targets = append(work.targets, func() (commission.Target, error) {
			loop := clock.NewReal()
			return commission.Target{
				Loop: loop, Settings: *s, Ports: s.Ports(loop), Operator: operator,
				Lockout: latches.Lockout(file.Data, racks, self),
			}, nil
		})
	}
	if len(work.targets) == 0 {
		return work, usagef("%s has no rack called %q", c.File, c.Rack)
	}
	// An I/O module on TCP would let this program in beside a controller, and open its rack under load.
	work.release, err = history.Hold(file.Data)
	return work, err
}

func (c *commissionCommand) emulatedRack(context.Context, *env) (work commissioning, err error) {
	if c.Rack != "" {
		return work, usagef("--emulate takes the scenario's one rack; leave out --rack")
	}
	s, err := scenario.Load(c.File)
	if err != nil {
		return work, err
	}
	loop := clock.NewVirtual()
	bench, err := scenario.NewBench(loop, s)
	if err != nil {
		return work, err
	}
	target := commission.Target{Loop: loop, Settings: bench.Settings(), Ports: bench.Ports(), Operator: fitter{bench.Plant()}}
	work.targets = append(work.targets, func() (commission.Target, error) { return target, nil })
	work.release = func() error {
		bench.Close()
		return nil
	}
	return work, nil
}
