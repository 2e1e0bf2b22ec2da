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
	"github.com/rackbms/rackbms/internal/app/latches"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/driver/port/record"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/web"
	"github.com/rackbms/rackbms/internal/store/history"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// Options describes a site.
type Options struct {
	Settings config.Settings
	// Build makes rack i on a loop of its choosing. It is handed the options that the site has for it, without ports,
	// and the site's recorder, which may be nil.
	Build func(i int, o controller.Options, recorder *record.Recorder) (Rack, error)
	// AdaptBank, in the demo only, may change the bank's options, and returns the loop that it is to run on.
	AdaptBank func(*controller.BankOptions) *clock.Loop
	// Record is the file for the ports' bytes, if any.
	Record string
	// Faults is set in the demo only.
	Faults  web.Faults
	Version string
	Log     *slog.Logger
}

// Rack is a *controller.Rack, or in the demo whichever one runs at the moment.
type Rack interface {
	controller.BankRack
	Run(context.Context) error
}

// Site is racks that are ready to run, with their listeners bound.
type Site struct {
	Options
	history  *history.Store
	recorder *record.Recorder
	stores   *latches.Stores
	racks    []Rack
	banks    []rack.BankHandle
	outputs
}

// New opens the data folder and binds every listener, so that whatever can be refused is refused before a port is touched.
func New(o Options) (*Site, error) {
	s, err := open(o)
	if err != nil {
		return nil, err
	}
	s.buildBanks()
	var handles []rack.Handle
	for _, r := range s.racks {
		handles = append(handles, r)
	}
	if err := s.bind(handles); err != nil {
		s.release()
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

// open opens the data folder and builds the racks.
func open(o Options) (*Site, error) {
	s := &Site{Options: o}
	var err error
	if s.history, err = history.Open(o.Settings.Data, o.Settings.History, o.Log); err != nil {
		return nil, err
	}
	// Only now that the folder is ours: the file may be that of a controller that is running.
	if s.recorder, err = record.Create(o.Record); err != nil {
		return nil, errors.Join(err, s.history.Close())
	}
	s.stores = s.openStores()
	for i := range o.Settings.Racks {
		settings := &o.Settings.Racks[i]
		r, err := o.Build(i, controller.Options{
			Log:     o.Log,
			Store:   s.stores.Racks[i],
			Journal: s.history.Recorder(settings.Name),
			Observe: s.observe,
			InBank:  o.Settings.InBank(settings.Name),
			Stall:   settings.Expiry.Cell,
		}, s.recorder)
		if err != nil {
			return nil, errors.Join(fmt.Errorf("%s: %w", settings.Name, err), s.close())
		}
		s.racks = append(s.racks, r)
	}
	return s, nil
}

// Racks returns the racks, in the order of the settings.
func (s *Site) Racks() []Rack { return s.racks }

// Run runs everything until ctx ends. The outputs outlast the racks, so that they show the contactors opening.
func (s *Site) Run(ctx context.Context) error {
	serving, stopServing := context.WithCancel(context.WithoutCancel(ctx))
	defer stopServing()
	var racks, outputs sync.WaitGroup
	errs := make([]error, len(s.racks))
	s.startStores(ctx)
	// Before the first step, so that no rack begins to close with nowhere to store a trip.
	faults := raisedFaults{}
	s.raiseFaults(faults)
	for i, r := range s.racks {
		racks.Go(func() { errs[i] = r.Run(ctx) })
	}
	for _, o := range s.running {
		outputs.Go(func() { o.run(serving, s.Log) })
	}
	outputs.Go(func() { s.watchFaults(serving, faults) })
	<-ctx.Done()
	racks.Wait()
	stopServing()
	outputs.Wait()
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	return errors.Join(append(errs, s.stores.Close(last), s.close())...)
}

func (s *Site) close() error { return errors.Join(s.recorder.Close(), s.history.Close()) }
