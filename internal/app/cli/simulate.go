package cli

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"

	"github.com/rackbms/rackbms/internal/driver/port/record"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/sim/soak"
)

type simulateCommand struct {
	Scenario   string `arg:"" optional:"" help:"The scenario file."`
	JSON       bool   `help:"Print the report as JSON."`
	Random     *int   `placeholder:"N" help:"In place of a file, hold N random scenarios to the invariants."`
	Seed       *int64 `placeholder:"S" help:"The first of their seeds, 1 by default; or another seed for the file."`
	recordFlag `embed:""`
	logFlags   `embed:""`
}

func (c *simulateCommand) Run(ctx context.Context, e *env) error {
	switch {
	case (c.Scenario == "") == (c.Random == nil):
		return usagef("give either a scenario file or --random N")
	case c.Random == nil:
		return c.runFile(ctx, e)
	case *c.Random < 1:
		return usagef("--random must be 1 or more, not %d", *c.Random)
	case c.Record != "":
		return usagef("--record is for one scenario; leave it out with --random")
	}
	return c.runRandom(ctx, e)
}

func (c *simulateCommand) runFile(ctx context.Context, e *env) (err error) {
	s, err := scenario.Load(c.Scenario)
	if err != nil {
		return err
	}
	if s.LogOptions, err = c.logOptions(e); err != nil {
		return err
	}
	if c.Seed != nil {
		s.Seed = *c.Seed
	}
	hooks := scenario.Hooks{ReuseCells: true}
	if hooks.Recorder, err = record.Create(c.Record); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, hooks.Recorder.Close()) }()
	var outcome struct {
		*scenario.Report
		Violations []soak.Violation `json:"violations,omitempty"`
	}
	if s.Check || s.MustRecover {
		outcome.Report, outcome.Violations, err = soak.Check(ctx, s, hooks)
	} else {
		outcome.Report, err = scenario.Simulate(ctx, s, hooks)
	}
	switch {
	case err != nil:
		return err
	case c.JSON:
		err = printIndented(e.stdout, outcome)
	default:
		outcome.Print(e.stdout)
	}
	return errors.Join(err, broken(outcome.Violations))
}

func broken(violations []soak.Violation) error {
	var errs []error
	for _, v := range violations {
		errs = append(errs, fmt.Errorf("an invariant is broken: %v", v))
	}
	return errors.Join(errs...)
}

func (c *simulateCommand) runRandom(ctx context.Context, e *env) error {
	// Each run leaves its whole rack as garbage, and little stays alive.
	defer debug.SetGCPercent(debug.SetGCPercent(800))
	runs, first := *c.Random, int64(1)
	if c.Seed != nil {
		first = *c.Seed
	}
	failure, err := soak.Run(ctx, first, runs, scenario.Hooks{ReuseCells: true}, func(done int) {
		if done%500 == 0 {
			fmt.Fprintf(e.stderr, "%d of %d runs\n", done, runs)
		}
	})
	switch {
	case err != nil:
		return err
	case c.JSON:
		err = printIndented(e.stdout, struct {
			Runs    int           `json:"runs"`
			Seed    int64         `json:"seed"`
			Pass    bool          `json:"pass"`
			Failure *soak.Failure `json:"failure"`
		}{runs, first, failure == nil, failure})
	case failure == nil:
		fmt.Fprintf(e.stdout, "The invariants held in %d random runs on the emulator, from seed %d.\n", runs, first)
	default:
		fmt.Fprintf(e.stdout, "# %v\n%s", failure.Violations[0], failure.Scenario)
	}
	if failure == nil {
		return err
	}
	return fmt.Errorf("seed %d: %w\nSave the scenario that was printed, and simulate it to see this again", failure.Seed, broken(failure.Violations))
}
