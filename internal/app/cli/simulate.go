package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"runtime/debug"
	"strings"

	"github.com/rackbms/rackbms/internal/driver/port/record"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/sim/soak"
)

type simulateCommand struct {
	Scenario   string `arg:"" optional:"" help:"The scenario file."`
	JSON       bool   `help:"Print the report as JSON."`
	Random     *int   `placeholder:"N" help:"In place of a file, hold N random scenarios to the invariants."`
	Seed       *int64 `placeholder:"S" help:"The first of their seeds, 1 by default; or another seed for the file."`
	KeepGoing  bool   `help:"Go on after a random run has failed, and count the failures by kind."`
	recordFlag `embed:""`
	logFlags   `embed:""`
}

func (c *simulateCommand) Run(ctx context.Context, e *env) error {
	switch {
	case (c.Scenario == "") == (c.Random == nil):
		return usagef("give either a scenario file or --random N")
	case c.Random == nil && c.KeepGoing:
		return usagef("--keep-going is for --random; leave it out with a file")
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
	o := soak.Options{First: 1, Runs: *c.Random, KeepGoing: c.KeepGoing, Hooks: scenario.Hooks{ReuseCells: true}}
	if c.Seed != nil {
		o.First = *c.Seed
	}
	o.Progress = func(done, failed int) {
		switch {
		case done%500 != 0:
		case failed > 0:
			fmt.Fprintf(e.stderr, "%d of %d runs, %d failed\n", done, o.Runs, failed)
		default:
			fmt.Fprintf(e.stderr, "%d of %d runs\n", done, o.Runs)
		}
	}
	if c.KeepGoing {
		o.OnFailure = func(seed int64, v soak.Violation) { fmt.Fprintf(e.stderr, "seed %d: %v\n", seed, v) }
	}
	// Each run leaves its whole rack as garbage, and little stays alive.
	defer debug.SetGCPercent(debug.SetGCPercent(800))
	result, err := soak.Run(ctx, o)
	if err != nil {
		return err
	}
	failure := result.Failure
	if c.JSON {
		err = printIndented(e.stdout, struct {
			Runs int   `json:"runs"`
			Seed int64 `json:"seed"`
			Pass bool  `json:"pass"`
			*soak.Result
		}{o.Runs, o.First, failure == nil, result})
	} else {
		printRandom(e.stdout, &o, result)
	}
	if failure == nil {
		return err
	}
	return fmt.Errorf("seed %d: %w\nSave the scenario that was printed, and simulate it to see this again",
		failure.Seed, broken(failure.Violations))
}

// printRandom writes the outcome for people. After a failure, all of it is a scenario file.
func printRandom(w io.Writer, o *soak.Options, r *soak.Result) {
	comment := "# "
	if r.Failure == nil {
		comment = ""
		fmt.Fprintf(w, "The invariants held in %d random runs on the emulator, from seed %d.\n", o.Runs, o.First)
	}
	if r.Failure == nil || o.KeepGoing {
		for _, t := range r.Failures {
			fmt.Fprintf(w, "# %d of %d runs: %s, with the seeds %s\n", t.Runs, o.Runs, t.Kind, listOrNone(t.Seeds))
		}
		fmt.Fprintf(w, "%sAlarms never raised: %s.\n", comment, listOrNone(r.Unreached.Alarms))
		fmt.Fprintf(w, "%sTransitions never made: %s.\n", comment, listOrNone(r.Unreached.Transitions))
	}
	if r.Failure != nil {
		fmt.Fprintf(w, "# %v\n%s", r.Failure.Violations[0], r.Failure.Scenario)
	}
}

func listOrNone[T any](items []T) string {
	var texts []string
	for _, item := range items {
		texts = append(texts, fmt.Sprint(item))
	}
	return cmp.Or(strings.Join(texts, ", "), "none")
}
