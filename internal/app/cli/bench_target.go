package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/rackbms/rackbms/internal/bench"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/suggest"
	"github.com/rackbms/rackbms/wbms"
)

// onBench runs work as a task beside the hardware that the flags name. Only
// what the user has said of that hardware is passed on; the rest is for work to find out.
func (f *targetFlags) onBench(ctx context.Context, work func(*target, bench.Target) error) error {
	t, err := f.target()
	if err != nil {
		return err
	}
	s := &t.settings
	b := bench.Target{Loop: t.loop, Kind: s.Link, Open: t.open, Wireless: s.Radio(), Chain: s.Chain, CAN: s.CAN}
	inFile := f.Settings != "" || f.Scenario != ""
	if inFile || f.BMUs != nil {
		b.BMUs = s.BMUs
	}
	if inFile || f.Cells != nil {
		b.Monitors, b.Differing = len(s.Cells), s.Topology().Differing
	}
	if inFile || f.Chip != "" {
		b.Chip = s.MonitorChip()
	}
	b.Commands, err = b.Wireless.CommandSet(s.Emulator)
	if err == nil {
		err = t.loop.Do(ctx, func() error { return work(t, b) })
	}
	return errors.Join(err, t.close())
}

// inSession finds the monitors, and runs work on those that answer.
func (f *targetFlags) inSession(ctx context.Context, e *env, work func(*bench.Session) error) error {
	return f.onBench(ctx, func(_ *target, b bench.Target) error {
		s, err := bench.Connect(b)
		if err != nil {
			return err
		}
		defer s.Close()
		for _, p := range s.Missing {
			fmt.Fprintln(e.stderr, p)
		}
		return work(s)
	})
}

func whole(s *bench.Session) error {
	if len(s.Missing) > 0 {
		return errors.New("part of the rack is out of reach")
	}
	return nil
}

type sleepCommand struct {
	targetFlags `embed:""`
}

func (c *sleepCommand) Run(ctx context.Context, e *env) error {
	return c.inSession(ctx, e, func(s *bench.Session) error {
		if err := s.Sleep(); err != nil && s.Kind == rack.Wireless && !s.Commands.Has(wbms.KeepAlive) {
			return fmt.Errorf("%w, and give those settings with --settings; if the port leads to rackbms emulate, add --emulator", err)
		} else if err != nil {
			return err
		}
		fmt.Fprintf(e.stdout, "%s put to sleep.\n", suggest.Count(len(s.Devices), "monitor"))
		return whole(s)
	})
}

type wakeCommand struct {
	targetFlags `embed:""`
}

func (c *wakeCommand) Run(ctx context.Context, e *env) error {
	return c.inSession(ctx, e, func(s *bench.Session) error {
		state := "awake already"
		if s.Woken {
			state = "awake"
		}
		fmt.Fprintf(e.stdout, "%s %s.\n", suggest.Count(len(s.Devices), s.Chip.Name+" monitor"), state)
		return whole(s)
	})
}
