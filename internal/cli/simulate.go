package cli

import (
	"context"
	"errors"

	"github.com/rackbms/rackbms/internal/port/record"
	"github.com/rackbms/rackbms/internal/scenario"
)

type simulateCommand struct {
	Scenario   string `arg:"" help:"The scenario file."`
	JSON       bool   `help:"Print the report as JSON."`
	recordFlag `embed:""`
	logFlags   `embed:""`
}

func (c *simulateCommand) Run(ctx context.Context, e *env) (err error) {
	s, err := scenario.Load(c.Scenario)
	if err != nil {
		return err
	}
	if s.LogOptions, err = c.logOptions(e); err != nil {
		return err
	}
	recorder, err := record.Create(c.Record)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, recorder.Close()) }()
	report, err := scenario.Simulate(ctx, s, scenario.Hooks{Recorder: recorder})
	if err != nil {
		return err
	}
	if c.JSON {
		return printIndented(e.stdout, report)
	}
	report.Print(e.stdout)
	return nil
}
