// Package site runs racks, each on a loop of its own, with their history and outputs.
// It may import everything but sim, bench and analysis.
package site

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/rackbms/rackbms/internal/app/config"
	"github.com/rackbms/rackbms/internal/app/latches"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/driver/port/record"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/web"
	"github.com/rackbms/rackbms/internal/store/history"
	"github.com/rackbms/rackbms/internal/store/state"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/internal/support/guard"
)

// Options describes a site.
type Options struct {
	Settings config.Settings
	// File is where the settings came from. Without one there is no reload. With one, Build makes a *controller.Rack.
	File string
	// Hangups, if set, asks for a reload with each signal.
	Hangups <-chan os.Signal
	// Build makes rack i on a loop of its choosing. It is handed the options that the site has for it, without ports,
	// and the site's recorder, which may be nil.
	Build func(i int, s *controller.Settings, o controller.Options, recorder *record.Recorder) (Rack, error)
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

// member is a rack with its stored state.
type member struct {
	Rack
	store *latches.Store
}

// Site is racks that are ready to run, with their listeners bound.
type Site struct {
	Options
	Web      *web.Server
	history  *history.Store
	recorder *record.Recorder
	banks    []rack.BankHandle
	// These are found in the data folder before anything new is written.
	uncleanEnd     string
	changedAtStart []config.Change

	// changing is held over the start, each reload and the stop. It guards Settings and what follows.
	changing    sync.Mutex
	run         *run
	values      config.Values
	lastValues  *state.Folder
	stores      []*latches.Stores
	reloadGuard guard.Guard

	// parts guards what follows, which changes only while changing is held too. It is never held over I/O.
	parts   sync.RWMutex
	racks   []member
	running []*supervised
	// While the outputs of the tables in replacing are stopped, missed gathers the snapshots that have events.
	replacing []string
	missed    []*rack.Snapshot
}

// run is what exists while a site runs.
type run struct {
	// The racks end with ctx, and the outputs with serving.
	ctx, serving context.Context
	racks        sync.WaitGroup
	errs         []*error
	faults       raisedFaults
}

// New opens the data folder and binds every listener, so that whatever can be refused is refused before a port is touched.
func New(o Options) (*Site, error) {
	s, err := open(o)
	if err != nil {
		return nil, err
	}
	s.buildBanks()
	if err := s.bind(inOrder(&s.Settings, s.racks)); err != nil {
		release(s.running)
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

// open opens the data folder and builds the racks.
func open(o Options) (*Site, error) {
	s := &Site{Options: o, lastValues: state.At(filepath.Join(o.Settings.Data, valuesFolder))}
	var err error
	if s.history, err = history.Open(o.Settings.Data, o.Settings.History, o.Log); err != nil {
		return nil, err
	}
	// Only now that the folder is ours: the file may be that of a controller that is running.
	if s.recorder, err = record.Create(o.Record); err != nil {
		return nil, errors.Join(err, s.history.Close())
	}
	s.uncleanEnd = s.findUncleanEnd()
	if o.File != "" {
		s.values = o.Settings.Values()
		s.changedAtStart = s.changesSinceLastRun()
	}
	stores := s.openStores(&s.Settings)
	s.stores = append(s.stores, stores)
	for i, store := range stores.Racks {
		m, err := s.buildRack(&s.Settings, i, store)
		if err != nil {
			return nil, errors.Join(err, s.close())
		}
		s.racks = append(s.racks, m)
	}
	return s, nil
}

func (s *Site) buildRack(c *config.Settings, i int, store *latches.Store) (member, error) {
	settings := &c.Racks[i]
	r, err := s.Build(i, settings, controller.Options{
		Log:     s.Log,
		Store:   store,
		Journal: s.history.Recorder(settings.Name),
		Observe: s.observe,
		InBank:  c.InBank(settings.Name),
		Stall:   settings.Expiry.Cell,
		// The racks start together, and hundreds of files that are synced at once would stall them all.
		SaveLead: float64(i) / float64(2*len(c.Racks)),
	}, s.recorder)
	if err != nil {
		return member{}, fmt.Errorf("%s: %w", settings.Name, err)
	}
	return member{r, store}, nil
}

func (s *Site) members() []member {
	s.parts.RLock()
	defer s.parts.RUnlock()
	return s.racks // it is only ever appended to
}

// inOrder returns racks in the order of the settings.
func inOrder(c *config.Settings, racks []member) []rack.Handle {
	handles := make([]rack.Handle, len(racks))
	for _, m := range racks {
		handles[c.RackIndex(m.Name())] = m.Rack
	}
	return handles
}

// Racks returns the racks, in the order in which they were started.
func (s *Site) Racks() (racks []Rack) {
	for _, m := range s.members() {
		racks = append(racks, m.Rack)
	}
	return racks
}

// Run runs everything until ctx ends. The outputs outlast the racks, so that they show the contactors opening.
func (s *Site) Run(ctx context.Context) error {
	serving, stopServing := context.WithCancel(context.WithoutCancel(ctx))
	defer stopServing()
	var watching sync.WaitGroup
	s.start(&run{ctx: ctx, serving: serving, faults: raisedFaults{details: map[faultKey]string{}}})
	watching.Go(func() { s.watchFaults(serving) })
	s.reloadOnHangups(ctx)
	// A reload that is under way ends first, and later ones are refused.
	s.changing.Lock()
	outputs := s.outputs()
	s.changing.Unlock()
	s.run.racks.Wait()
	stopServing()
	stopOutputs(outputs)
	watching.Wait()
	s.journalProgram(context.WithoutCancel(ctx), rack.ProgramStop, "rackbms has stopped in order")
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	var errs []error
	for _, err := range s.run.errs {
		errs = append(errs, *err)
	}
	for _, stores := range s.stores {
		errs = append(errs, stores.Close(last))
	}
	_ = s.lastValues.Close(last) // without it, the next start only cannot say what has changed
	return errors.Join(append(errs, s.close())...)
}

func (s *Site) start(r *run) {
	s.changing.Lock()
	defer s.changing.Unlock()
	s.run = r
	s.startStores(s.stores[0])
	s.journalStart(r.ctx)
	s.runRacks(s.racks)
	for _, o := range s.running {
		o.start(r.serving, s.Log)
	}
}

// addRacks starts racks beside those that run.
func (s *Site) addRacks(racks []member, stores *latches.Stores) {
	s.stores = append(s.stores, stores)
	s.startStores(stores)
	s.parts.Lock()
	s.racks = append(s.racks, racks...)
	s.parts.Unlock()
	s.runRacks(racks)
}

func (s *Site) runRacks(racks []member) {
	// Before the first step, so that no rack begins to close with nowhere to store a trip.
	s.raiseFaults()
	addProcessors(len(s.members()))
	for _, r := range racks {
		err := new(error)
		s.run.errs = append(s.run.errs, err)
		s.run.racks.Go(func() { *err = r.Run(s.run.ctx) })
	}
}

func (s *Site) close() error { return errors.Join(s.recorder.Close(), s.history.Close()) }
