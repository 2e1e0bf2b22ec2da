package cli

import (
	"context"
	"fmt"

	"github.com/rackbms/rackbms/internal/app/config"
	"github.com/rackbms/rackbms/internal/app/site"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/driver/port/record"
	"github.com/rackbms/rackbms/internal/support/clock"
)

type runCommand struct {
	File       string `arg:"" help:"The settings file."`
	recordFlag `embed:""`
}

func (c *runCommand) Run(ctx context.Context, e *env) error {
	settings, err := config.Load(c.File)
	if err != nil {
		return err
	}
	log, drain := site.NewLog(e.stderr)
	defer drain()
	s, err := site.New(site.Options{
		Settings: settings, Record: c.Record, Version: programVersion(), Log: log,
		Build: func(i int, o controller.Options, recorder *record.Recorder) (site.Rack, error) {
			loop, r := clock.NewReal(), &settings.Racks[i]
			for _, note := range r.Notes() {
				log.Warn(note, "rack", r.Name)
			}
			o.Ports = r.Ports(loop)
			return controller.New(loop, *r, o.Recording(loop, r, recorder))
		},
	})
	if err != nil {
		return err
	}
	announce(e, s, s.Web.URL()+"/")
	return s.Run(ctx)
}

// announce prints where a site listens.
func announce(e *env, s *site.Site, dashboard string) {
	fmt.Fprintln(e.stdout, "Dashboard:", dashboard)
	if s.SunSpec != nil {
		fmt.Fprintln(e.stdout, "SunSpec:", s.SunSpec.Addr())
	}
	for _, v := range s.Inverters {
		fmt.Fprintln(e.stdout, "Inverter:", v)
	}
}
