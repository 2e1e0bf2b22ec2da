package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/rackbms/rackbms/internal/app/config"
	"github.com/rackbms/rackbms/internal/serve/notify"
	"github.com/rackbms/rackbms/internal/serve/web"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

type notifyCommand struct {
	File string `arg:"" help:"The settings file."`
}

func (c *notifyCommand) Run(ctx context.Context, e *env) error {
	s, err := config.Load(c.File)
	if err != nil {
		return err
	}
	if !s.Notify.Enabled() {
		return fmt.Errorf("%s names nobody to notify; add a [[notify.webhook]] or [[notify.email]] table", c.File)
	}
	n, err := notify.New(notify.Options{
		Settings: s.Notify, Dashboard: web.LocalURL(s.Data), Version: programVersion(), Log: e.log,
	})
	if err != nil {
		return tomlfile.Under("notify", err)
	}
	var failures []error
	for _, trial := range n.Try(ctx) {
		if trial.Err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", trial.Target, trial.Err))
		} else {
			fmt.Fprintf(e.stdout, "%s: accepted\n", trial.Target)
		}
	}
	return errors.Join(failures...)
}
