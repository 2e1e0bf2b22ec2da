package cli

import (
	"context"
	"fmt"
	"os"

	"github.com/rackbms/rackbms/internal/app/config"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/driver/port/record"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/view"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

type playbackCommand struct {
	Recording string `arg:"" help:"A recording of run, demo or simulate."`
	Rack      string `placeholder:"NAME" help:"The rack to play; the first by default."`
	Settings  string `placeholder:"FILE" help:"Use this file's settings for the rack in place of the recorded ones."`
	JSON      bool   `help:"Print the outcome as JSON."`
}

// read runs f on the recording from its start.
func (c *playbackCommand) read(f func(*record.Reader) error) error {
	file, err := os.Open(c.Recording)
	if err != nil {
		return err
	}
	defer file.Close()
	r, err := record.NewReader(file)
	if err == nil {
		err = f(r)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", c.Recording, err)
	}
	return nil
}

func (c *playbackCommand) settings(b controller.Beginning) (s controller.Settings, err error) {
	recorded, err := tomlfile.Parse(c.Recording+" (its settings)", []byte(b.Settings))
	if err != nil {
		return s, err
	}
	if c.Settings == "" {
		if err = recorded.Decode(&s); err != nil {
			err = fmt.Errorf("%w\nGive --settings to name files that are elsewhere on this machine", err)
		}
		return s, err
	}
	return rackIn(c.Settings, recorded.Text("name"))
}

// rackIn returns a rack of a settings file, or its first if the name is empty.
func rackIn(path, name string) (controller.Settings, error) {
	file, err := config.Load(path)
	if err != nil {
		return controller.Settings{}, err
	}
	for _, r := range file.Racks {
		if name == "" || r.Name == name {
			return r, nil
		}
	}
	return controller.Settings{}, fmt.Errorf("%s has no rack called %q", path, name)
}

func (c *playbackCommand) Run(ctx context.Context, e *env) error {
	var b controller.Beginning
	if err := c.read(func(r *record.Reader) (err error) {
		b, err = controller.FindBeginning(r, c.Rack)
		return err
	}); err != nil {
		return err
	}
	s, err := c.settings(b)
	if err != nil {
		return err
	}
	var outcome struct {
		scenario.Journal
		Differences int       `json:"differences"`
		Final       view.Rack `json:"final"`
	}
	var last *rack.Snapshot
	var result record.Result
	if err := c.read(func(r *record.Reader) (err error) {
		result, err = controller.Play(ctx, r, b, s, func(s *rack.Snapshot) {
			last = s
			outcome.Note(s, 0)
		})
		return err
	}); err != nil {
		return err
	}
	if result.Cut {
		fmt.Fprintln(e.stderr, "note: the recording is cut off, and was played up to the cut")
	}
	if result.Differences > 0 {
		fmt.Fprintf(e.stderr, "note: from %.3f s on this controller acts otherwise than the recorded one did, so what follows "+
			"is not what happened to the hardware: %s\n", result.FirstAt.Seconds(), result.First)
	}
	outcome.Differences, outcome.Final = result.Differences, view.NewRack(last)
	if c.JSON {
		return printIndented(e.stdout, outcome)
	}
	outcome.Print(e.stdout)
	fmt.Fprintf(e.stdout, "\nPlayed %.3f s of %s; it ends %s.\n", result.Played.Seconds(), s.Name, last.State)
	return nil
}
