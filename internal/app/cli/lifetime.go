package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/rackbms/rackbms/internal/analysis/lifereport"
	"github.com/rackbms/rackbms/internal/control/lifetime"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/store/state"
)

type lifetimeCommands struct {
	Lifetime lifetimeCommand `cmd:"" help:"Print a battery's life record as a report, also while the controller runs."`
}

type lifetimeCommand struct {
	Data string `default:"rackbms-data" placeholder:"DIR" help:"The controller's data folder (default: ${default})."`
	Rack string `placeholder:"NAME" help:"The rack; needed if the folder holds several."`
	JSON bool   `help:"Print the report as JSON."`
}

func (c *lifetimeCommand) Run(e *env) error {
	name, err := c.rackName()
	if err != nil {
		return err
	}
	data, err := state.Open(c.Data, name).Load(controller.LifetimeFile)
	if err != nil {
		return fmt.Errorf("cannot read the life record of %s: %w", name, err)
	}
	saved, err := lifetime.Decode(data)
	if err != nil {
		return fmt.Errorf("%s: %w", filepath.Join(c.Data, "state", name, controller.LifetimeFile), err)
	}
	report := lifereport.New(name, saved)
	if c.JSON {
		return json.NewEncoder(e.stdout).Encode(report)
	}
	return report.WriteText(e.stdout)
}

// rackName returns the rack that was asked for, or the only one that has a record.
func (c *lifetimeCommand) rackName() (string, error) {
	folders, err := os.ReadDir(filepath.Join(c.Data, "state"))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", fmt.Errorf("cannot read the data folder: %w", err)
	}
	var names []string
	for _, folder := range folders {
		_, err := state.Open(c.Data, folder.Name()).Load(controller.LifetimeFile)
		if folder.IsDir() && !errors.Is(err, fs.ErrNotExist) {
			names = append(names, folder.Name())
		}
	}
	switch {
	case len(names) == 0:
		return "", fmt.Errorf("%s holds no life record; give the controller's data folder with --data, once it has run for a minute", c.Data)
	case slices.Contains(names, c.Rack):
		return c.Rack, nil
	case c.Rack == "" && len(names) == 1:
		return names[0], nil
	}
	return "", usagef("%s holds the life records of %s; choose one with --rack", c.Data, strings.Join(names, ", "))
}
