package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/rackbms/rackbms/internal/bench"
	"github.com/rackbms/rackbms/internal/bench/verify"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/suggest"
)

// verifyRecording is where the bytes go unless --record names another file.
const verifyRecording = "verify.rec"

type verifyCommand struct {
	targetFlags `embed:""`
	Device      *int     `placeholder:"N" help:"The monitor to try, from 1; the first by default."`
	Volts       *float64 `placeholder:"V" help:"That monitor's first cell by your own voltmeter, to check its accuracy."`
	JSON        bool     `help:"Print the facts as JSON."`
}

func (c *verifyCommand) Run(ctx context.Context, e *env) error {
	o := verify.Options{Progress: func(step string) { fmt.Fprintln(e.stderr, step+"...") }}
	if c.Device != nil {
		if o.Device = rack.Device(*c.Device); o.Device < 1 {
			return usagef("--device counts from 1")
		}
	}
	if c.Volts != nil {
		if !(*c.Volts > 0 && *c.Volts <= 5.5) {
			return usagef("--volts is one cell's voltage in volts, such as 3.301")
		}
		o.Cell1 = rack.Some(rack.Of(*c.Volts, rack.Volt))
	}
	c.Record = cmp.Or(c.Record, verifyRecording)
	// An interrupt must not end the work before it has turned the FETs off.
	return c.onBench(context.WithoutCancel(ctx), func(t *target, b bench.Target) error {
		if c.Settings != "" || c.Scenario != "" {
			o.Settings = &t.settings.Monitoring
		}
		if b.Monitors > 0 {
			o.Cells = t.settings.Cells
		}
		r, err := verify.Run(ctx, b, o)
		if r == nil {
			return err
		}
		return errors.Join(err, c.print(e, r))
	})
}

func (c *verifyCommand) print(e *env, r *verify.Report) (err error) {
	if c.JSON {
		err = printIndented(e.stdout, struct {
			*verify.Report
			Recording string `json:"recording"`
		}{r, c.Record})
	} else {
		_, err = fmt.Fprintf(e.stdout, "%sEvery byte is in %s. Please send it with any difference.\n", r.Text(), c.Record)
	}
	switch differing := r.Count(verify.Differs); {
	case err != nil:
		return err
	case differing > 0:
		return fmt.Errorf("the monitor differs from a %s in %s", r.Chip, suggest.Count(differing, "fact"))
	case r.Count(verify.Holds) == 0:
		return errors.New("no fact could be tried")
	}
	return nil
}
