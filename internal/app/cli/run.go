package cli

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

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
	// From the first, since a SIGHUP that nobody takes ends the process.
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	settings, err := config.Load(c.File)
	if err != nil {
		return err
	}
	log, drain := site.NewLog(e.stderr)
	defer drain()
	s, err := site.New(site.Options{
		Settings: settings, File: c.File, Hangups: hangups,
		Record: c.Record, Version: programVersion(), Log: log,
		Build: func(_ int, r *controller.Settings, o controller.Options, recorder *record.Recorder) (site.Rack, error) {
			loop := clock.NewReal()
			if o.Log != nil {
				for _, note := range r.Notes() {
					o.Log.Warn(note, "rack", r.Name)
				}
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
	if server := s.SunSpec(); server != nil {
		fmt.Fprintln(e.stdout, "SunSpec:", server.Addr())
	}
	for _, v := range s.Inverters() {
		fmt.Fprintln(e.stdout, "Inverter:", v)
	}
}
