package site

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/app/config"
	"github.com/rackbms/rackbms/internal/app/latches"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
	"github.com/rackbms/rackbms/internal/serve/watchdog"
	"github.com/rackbms/rackbms/internal/serve/web"
)

// loopWait is the longest that a reload waits for the racks' loops to take their thresholds.
const loopWait = 2 * time.Second

// reloadable is the part of a *controller.Rack that a reload needs.
type reloadable interface {
	Reconfigure(context.Context, controller.Thresholds) error
	Discard()
}

// Reload reads the settings file and the tokens again, and applies every change or none. It returns what has changed.
// The outcome goes to the journal and the log, with its source.
func (s *Site) Reload(ctx context.Context, source string) (changed []string, err error) {
	s.changing.Lock()
	defer s.changing.Unlock()
	if s.run == nil || s.run.ctx.Err() != nil {
		return nil, errors.New("nothing was changed: the controller is starting or stopping")
	}
	r := &reload{Site: s}
	err = s.reloadGuard.Run(s.Log, func() error {
		if err := r.prepare(); err != nil {
			return err
		}
		// This is the last moment at which its sender can give it up.
		if err := rack.Dropped(ctx); err != nil {
			return err
		}
		return r.apply(context.WithoutCancel(ctx))
	})
	ctx = context.WithoutCancel(ctx)
	if err != nil {
		s.Log.Error("the settings were not reloaded", "source", source, "why", err)
		s.journal(ctx, func(string) rack.Event {
			return rack.Event{Kind: rack.SettingsChanged, Source: source, Refusal: err.Error(), Detail: "nothing was changed"}
		})
		return nil, fmt.Errorf("nothing was changed: %w", err)
	}
	var tokens []string
	for _, name := range r.web.Tokens {
		tokens = append(tokens, "the "+name+" token is new")
	}
	changed = append(texts(r.changes), tokens...)
	s.Log.Info("the settings were reloaded", "source", source, "changes", strings.Join(changed, "; "))
	s.journalChanges(ctx, source, r.changes, tokens)
	return changed, nil
}

// reloadOnHangups returns when ctx ends.
func (s *Site) reloadOnHangups(ctx context.Context) {
	for {
		select {
		case <-s.Hangups:
			_, _ = s.Reload(ctx, "SIGHUP") // the log and the journal have the outcome
		case <-ctx.Done():
			return
		}
	}
}

// reload is one attempt.
type reload struct {
	*Site
	next       config.Settings
	nextValues config.Values
	changes    []config.Change
	// added and retuned name racks, and tables those whose outputs are replaced.
	added, retuned, tables []string
	web                    web.Renewal
}

// prepare finds the changes, and refuses whatever can be refused while all runs on.
func (r *reload) prepare() (err error) {
	if r.next, err = config.Load(r.File); err != nil {
		return err
	}
	r.nextValues = r.next.Values()
	r.changes = config.Changes(r.values, r.nextValues)
	if reasons := r.Settings.NeedRestart(&r.next, r.changes); len(reasons) > 0 {
		return fmt.Errorf("these need a restart; undo them to apply the rest:\n  %s", strings.Join(reasons, "\n  "))
	}
	r.sortChanges()
	for _, name := range r.retuned {
		if part.Stopped(r.rackNamed(name).Snapshot()) {
			return fmt.Errorf("the control loop of %s has stopped, so it can take no settings; restart the program", name)
		}
	}
	return r.rehearse()
}

func (r *reload) sortChanges() {
	for _, c := range r.changes {
		switch {
		case c.AddsRack():
			r.added = append(r.added, c.Rack)
		case c.Rack != "" && !slices.Contains(r.retuned, c.Rack):
			r.retuned = append(r.retuned, c.Rack)
		}
	}
	for _, table := range outputTables {
		showsNewRack := len(r.added) > 0 && table != "inverter"
		if showsNewRack || r.touches(table) {
			r.tables = append(r.tables, table)
		}
	}
}

func (r *reload) touches(table string) bool {
	return slices.ContainsFunc(r.changes, func(c config.Change) bool { return c.Rack == "" && c.Table() == table })
}

// rehearse makes the new racks and outputs and throws them away. It leaves no trace, and opens no rack's port.
func (r *reload) rehearse() error {
	var standIns []member
	defer func() { discard(standIns) }()
	for _, name := range r.added {
		i := r.next.RackIndex(name)
		standIn, err := r.Build(i, &r.next.Racks[i], controller.Options{}, nil)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		standIns = append(standIns, member{Rack: standIn})
	}
	racks := inOrder(&r.next, slices.Concat(r.racks, standIns))
	for _, table := range r.tables {
		made, err := r.newOutputs(table, &r.next, racks)
		release(made)
		if err != nil && !r.willBeFree(err) {
			return err
		}
	}
	var err error
	r.web, err = r.Web.Prepare(r.webOptions(&r.next, racks))
	return err
}

// apply can fail only in replacing the outputs, which it then puts back.
func (r *reload) apply(ctx context.Context) error {
	r.retireOutputs(r.tables)
	added, stores, err := r.buildAddedRacks()
	racks := inOrder(&r.next, slices.Concat(r.racks, added))
	var made []*supervised
	if err == nil {
		made, err = r.remakeOutputs(r.tables, &r.next, racks)
	}
	if err == nil && len(added) > 0 {
		// The rehearsal's renewal has the stand-ins.
		r.web, err = r.Web.Prepare(r.webOptions(&r.next, racks))
	}
	if err != nil {
		discard(added)
		release(made)
		r.restoreOutputs(r.tables)
		return err
	}
	r.retuneRacks(ctx)
	if stores != nil {
		r.addRacks(added, stores)
	}
	r.installOutputs(made)
	for _, w := range outputsOf[*watchdog.Watchdog](r.Site) {
		w.Watch(racks)
	}
	if len(added) > 0 || len(r.web.Tokens) > 0 || r.touches("web") {
		r.web.Apply()
	}
	if r.touches("history") {
		r.history.Reconfigure(r.next.History)
	}
	r.Settings, r.values = r.next, r.nextValues
	if len(r.changes) > 0 {
		r.saveValues()
	}
	return nil
}

// buildAddedRacks gives each new rack the latches that it would have at a start.
func (r *reload) buildAddedRacks() (added []member, stores *latches.Stores, err error) {
	if len(r.added) == 0 {
		return nil, nil, nil
	}
	stores = r.openStores(&r.next).Only(r.added)
	for _, store := range stores.Racks {
		m, err := r.buildRack(&r.next, r.next.RackIndex(store.Name()), store)
		if err != nil {
			return added, nil, err
		}
		added = append(added, m)
	}
	return added, stores, nil
}

func (r *reload) retuneRacks(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, loopWait)
	defer cancel()
	for _, name := range r.retuned {
		thresholds := r.next.Racks[r.next.RackIndex(name)].Thresholds()
		if err := r.rackNamed(name).(reloadable).Reconfigure(ctx, thresholds); err != nil {
			r.Log.Warn("a rack has yet to take its new settings", "rack", name, "why", err)
		}
	}
}

func (s *Site) rackNamed(name string) Rack {
	return s.racks[slices.IndexFunc(s.racks, func(m member) bool { return m.Name() == name })].Rack
}

func discard(racks []member) {
	for _, m := range racks {
		m.Rack.(reloadable).Discard()
	}
}
