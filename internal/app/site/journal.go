package site

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/rackbms/rackbms/internal/app/config"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/store/history"
)

// journal gives each rack's journal the event that is made for it, unless that has no kind. It waits briefly for the disk.
func (s *Site) journal(ctx context.Context, eventOf func(rackName string) rack.Event) {
	ctx, cancel := context.WithTimeout(ctx, diskWait)
	defer cancel()
	var flushing sync.WaitGroup
	for _, r := range s.members() {
		e := eventOf(r.Name())
		if e.Kind == "" {
			continue
		}
		snapshot, recorder := r.Snapshot(), s.history.Recorder(r.Name())
		e.Wall, e.State = time.Now(), snapshot.State
		recorder.Note(e)
		flushing.Go(func() { _ = recorder.Flush(ctx) }) // a failure shows as a storage-fault
	}
	flushing.Wait()
}

func (s *Site) journalProgram(ctx context.Context, what rack.Command, detail string) {
	s.journal(ctx, func(string) rack.Event { return rack.Event{Kind: rack.Program, Command: what, Detail: detail} })
}

// journalStart records how the last run ended, this start, and what was changed in between.
func (s *Site) journalStart(ctx context.Context) {
	const startWait = 500 * time.Millisecond // the racks are waiting, and the events stay queued
	ctx, cancel := context.WithTimeout(ctx, startWait)
	defer cancel()
	if s.uncleanEnd != "" {
		s.Log.Warn(s.uncleanEnd)
		s.journalProgram(ctx, rack.UncleanEnd, s.uncleanEnd)
		s.uncleanEnd = "" // so that a notifier which a reload makes does not tell of it again
	}
	s.journalProgram(ctx, rack.ProgramStart, "rackbms "+s.Version+" has started")
	if s.File == "" {
		return
	}
	s.saveValues()
	s.journalChanges(ctx, "start", s.changedAtStart, nil)
}

// findUncleanEnd describes the end of the last run if that recorded no stop. Call it before anything new is recorded.
func (s *Site) findUncleanEnd() string {
	ctx, cancel := context.WithTimeout(context.Background(), diskWait)
	defer cancel()
	// A journal that cannot be read is no evidence.
	last, _ := s.history.Events(ctx, history.EventQuery{Kind: rack.Program, Limit: 1})
	if len(last) == 0 || last[0].Command == rack.ProgramStop {
		return ""
	}
	lastSeen := last[0].Wall
	if extent, err := s.history.Extent(ctx, last[0].Rack); err == nil && extent.Last.After(lastSeen) {
		lastSeen = extent.Last
	}
	return "the last run had an unclean end, by a crash, a kill or a power cut; its last record is from " +
		lastSeen.UTC().Format(time.RFC3339)
}

// journalChanges tells each rack of the changes to it and to the site.
func (s *Site) journalChanges(ctx context.Context, source string, changes []config.Change, more []string) {
	s.journal(ctx, func(name string) rack.Event {
		ofOtherRack := func(c config.Change) bool { return c.Rack != "" && c.Rack != name && !c.RemovesRack() }
		own := append(texts(slices.DeleteFunc(slices.Clone(changes), ofOtherRack)), more...)
		if len(own) == 0 {
			return rack.Event{}
		}
		return rack.Event{Kind: rack.SettingsChanged, Source: source, Detail: strings.Join(own, "; ")}
	})
}

func texts(changes []config.Change) (list []string) {
	for _, c := range changes {
		list = append(list, c.String())
	}
	return list
}

const (
	valuesFolder, valuesFile = "settings", "last.json"
	valuesVersion            = 1
)

// savedValues are the settings in force, against which the next start compares its own.
type savedValues struct {
	Version int    `json:"version"`
	Program string `json:"program"`
	config.Values
}

func (s *Site) saveValues() {
	saved := savedValues{valuesVersion, s.Version, s.values}
	s.lastValues.Save(valuesFile, func() ([]byte, error) { return json.Marshal(saved) })
}

// changesSinceLastRun is nil if there are none, or if the last run's settings are not known.
func (s *Site) changesSinceLastRun() []config.Change {
	var last savedValues
	data, err := s.lastValues.Load(valuesFile)
	if err != nil || json.Unmarshal(data, &last) != nil || last.Version != valuesVersion {
		return nil
	}
	changes := config.Changes(last.Values, s.values)
	if last.Program != s.Version {
		// Keys that only one of the two programs knows are nobody's edit.
		changes = slices.DeleteFunc(changes, func(c config.Change) bool { return c.Key != "" && (c.From == "" || c.To == "") })
	}
	return changes
}
