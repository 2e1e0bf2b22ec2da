package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/rackbms/rackbms/internal/bench/linktest"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/link/wireless"
	"github.com/rackbms/rackbms/internal/rack"
)

type linktestCommand struct {
	targetFlags `embed:""`
	Packets     int           `default:"30000" help:"How many polls to send; TI's test needs more than 10000."`
	Poll        time.Duration `default:"100ms" help:"The time between polls; 0s is as fast as the link allows."`
	HTML        string        `name:"html" placeholder:"FILE" help:"Also write a report with plots."`
	JSON        bool          `help:"Print the result as JSON."`
}

func (c *linktestCommand) Run(ctx context.Context, e *env) (err error) {
	if err := c.checkFlags(); err != nil {
		return err
	}
	t, err := c.target()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, t.close()) }()
	result, err := c.measure(ctx, e, t)
	if err != nil {
		return err
	}
	if c.JSON {
		err = printIndented(e.stdout, result)
	} else {
		_, err = io.WriteString(e.stdout, result.Text())
	}
	if c.HTML != "" {
		err = errors.Join(err, result.Report("rackbms "+programVersion()).Save(c.HTML))
	}
	if err == nil && !result.Pass {
		return errors.New("the link test failed: " + result.Failures[0])
	}
	return err
}

func (c *linktestCommand) checkFlags() error {
	const mostPackets, longestPoll = 100_000_000, 10 * time.Second
	switch {
	case c.Packets < 1 || c.Packets > mostPackets:
		return usagef("--packets: %d is out of range; write 1 to %d", c.Packets, mostPackets)
	case c.Poll < 0 || c.Poll > longestPoll:
		return usagef("--poll: %v is out of range; write 0s to %v", c.Poll, longestPoll)
	case c.HTML == "":
		return nil
	}
	for _, other := range []string{c.Settings, c.Scenario, c.Record} {
		if other == c.HTML || isSameFile(c.HTML, other) {
			return usagef("--html would overwrite %s; name another file", other)
		}
	}
	// The test takes most of an hour, so this is not left to its end.
	probe, err := os.CreateTemp(filepath.Dir(c.HTML), ".rackbms-*")
	if err != nil {
		return usagef("--html: cannot write in %s: %v; name a file in another folder", filepath.Dir(c.HTML), errors.Unwrap(err))
	}
	return errors.Join(probe.Close(), os.Remove(probe.Name()))
}

func (c *linktestCommand) measure(ctx context.Context, e *env, t *target) (result linktest.Result, err error) {
	s := &t.settings
	if s.Link != rack.Wireless {
		return result, usagef("linktest measures the radio, and the %s link has none; check that link with rackbms scan", s.Link)
	}
	radio := s.Radio()
	commands, err := radio.CommandSet(s.Emulator)
	if err != nil {
		return result, err
	}
	bar := newProgress(e.stderr, c.Packets)
	defer bar.clear()
	test := linktest.Test{
		Network: radio.Network, Commands: commands, Baud: radio.Baud,
		Chip: s.MonitorChip(), Topology: s.Topology(), Single: radio.Single,
		Packets: c.Packets, Poll: c.Poll, Emulated: s.Emulator,
		Continue: func(sent int, unanswered uint64) bool {
			bar.show(time.Now(), sent, unanswered)
			return ctx.Err() == nil
		},
	}
	if err := test.Fits(); err != nil {
		return result, fmt.Errorf("the test's poll does not fit the network: %w", err)
	}
	l := wireless.New(t.loop, t.open, radio, commands, link.Shape{
		Topology: test.Topology, Chip: test.Chip, Faults: &rack.Faults{},
	})
	defer l.Close()

	// An interrupt stops bring-up at once. Later it ends the test, whose result so far is still wanted.
	running, abandon := context.WithCancel(context.WithoutCancel(ctx))
	defer abandon()
	opened := context.AfterFunc(ctx, abandon)
	err = t.loop.Do(running, func() error {
		err := l.Open(func(*link.Reply) {})
		opened()
		if err == nil {
			circumstances := c.circumstances(s, &test)
			result = test.Run(t.loop, &wireless.Direct{Link: l})
			result.Circumstances = circumstances
		}
		return err
	})
	if errors.Is(err, context.Canceled) {
		err = errors.New("interrupted before the test began")
	}
	return result, err
}

// circumstances describes a test that starts now.
func (c *linktestCommand) circumstances(s *controller.Settings, test *linktest.Test) *linktest.Circumstances {
	host, _ := os.Hostname() // a report without it is still wanted
	about := &linktest.Circumstances{
		Started: time.Now().Truncate(time.Second), Program: "rackbms " + programVersion(), Host: cmp.Or(host, "unknown"),
		Rack: s.Name, File: cmp.Or(c.Settings, c.Scenario), Settings: test.Settings(),
	}
	if !c.Emulate {
		about.Port = s.Port
	} else if c.JSON {
		about.Started = time.Time{} // in virtual time, one seed gives the same bytes
	}
	return about
}
