// Package site runs racks, each on a loop of its own, with their history and outputs.
// It may import everything but sim, bench and analysis.
package site

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/rackbms/rackbms/internal/app/config"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/driver/port/record"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/web"
	"github.com/rackbms/rackbms/internal/store/history"
	"github.com/rackbms/rackbms/internal/store/state"
)

// Options describes a site.
type Options struct {
	Settings config.Settings
	// Build makes rack i on a loop of its choosing. It is handed the options that the site has for it, without ports,
	// and the site's recorder, which may be nil.
	Build func(i int, o controller.Options, recorder *record.Recorder) (*controller.Rack, error)
	// Record is the file for the ports' bytes, if any.
	Record string
	// Faults is set in the demo only.
	Faults  web.Faults
	Version string
	Log     *slog.Logger
}

// Site is racks that are ready to run, with their listeners bound.
type Site struct {
	Options
	history  *history.Store
	recorder *record.Recorder
	folders  []*state.Folder
	racks    []*controller.Rack
	outputs
}

// New opens the data folder and binds every listener, so that whatever can be refused is refused before a port is touched.
func New(o Options) (*Site, error) {
	s := &Site{Options: o}
	var err error
	if s.history, err = history.Open(o.Settings.Data, o.Settings.History, o.Log); err != nil {
		return nil, err
	}
	// Only now that the folder is ours: the file may be that of a controller that is running.
	if s.recorder, err = record.Create(o.Record); err != nil {
		return nil, errors.Join(err, s.history.Close())
	}
	var handles []rack.Handle
	for i := range o.Settings.Racks {
		settings := &o.Settings.Racks[i]
		folder := state.Open(o.Settings.Data, settings.Name)
		r, err := o.Build(i, controller.Options{
			Log:     o.Log,
			Store:   folder,
			Journal: s.history.Recorder(settings.Name),
			Observe: s.observe,
			Stall:   settings.Expiry.Cell,
		}, s.recorder)
		if err != nil {
			return nil, errors.Join(fmt.Errorf("%s: %w", settings.Name, err), s.close())
		}
		s.folders = append(s.folders, folder)
		s.racks = append(s.racks, r)
		handles = append(handles, r)
	}
	if err := s.bind(handles); err != nil {
		s.release()
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

// Racks returns the racks, in the order of the settings.
func (s *Site) Racks() []*controller.Rack { return s.racks }

// Run runs everything until ctx ends. The outputs outlast the racks, so that they show the contactors opening.
func (s *Site) Run(ctx context.Context) error {
	serving, stopServing := context.WithCancel(context.WithoutCancel(ctx))
	defer stopServing()
	var racks, outputs sync.WaitGroup
	errs := make([]error, len(s.racks))
	for i, r := range s.racks {
		s.folders[i].Reserve(controller.LatchFile)
		racks.Go(func() { errs[i] = r.Run(ctx) })
	}
	for _, o := range s.running {
		outputs.Go(func() { s.supervise(serving, o) })
	}
	outputs.Go(func() { s.watchStorage(serving) })
	<-ctx.Done()
	racks.Wait()
	stopServing()
	outputs.Wait()
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	for _, f := range s.folders {
		errs = append(errs, f.Close(last))
	}
	return errors.Join(append(errs, s.close())...)
}

func (s *Site) close() error { return errors.Join(s.recorder.Close(), s.history.Close()) }

// watchStorage turns a failing disk into each rack's storage-fault.
func (s *Site) watchStorage(ctx context.Context) {
	tick := time.NewTicker(500 * time.Millisecond)
	defer tick.Stop()
	raised := make([]string, len(s.racks))
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		for i, r := range s.racks {
			detail := s.history.Fault()
			if err := s.folders[i].Err(); err != nil {
				detail = err.Error()
			}
			if detail != raised[i] {
				raised[i] = detail
				r.SetFault(rack.StorageFault, detail)
			}
		}
	}
}
