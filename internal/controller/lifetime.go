package controller

import (
	"encoding/json"
	"errors"
	"io/fs"

	"github.com/rackbms/rackbms/internal/control/lifetime"
	"github.com/rackbms/rackbms/internal/rack"
)

// LifetimeFile holds the life record.
const LifetimeFile = "lifetime.json"

// lifeRecord is the rack's life record. Its recorder is nil if a stored record is there but cannot be continued.
type lifeRecord struct {
	recorder *lifetime.Recorder
	savedAt  rack.Instant
}

// startLifetime goes on from the stored record. Unlike an estimate it cannot be learnt again, so it is never written over:
// a damaged one is set aside, and one that is unreadable or from a newer program is left as it is.
func (r *Rack) startLifetime() {
	var saved *lifetime.Saved
	if store := r.options.Store; store != nil {
		data, err := store.Load(LifetimeFile)
		if err == nil {
			saved, err = lifetime.Decode(data)
		}
		switch {
		case errors.Is(err, lifetime.ErrDamaged):
			aside := "lifetime-damaged-" + r.loop.Wall().UTC().Format("20060102-150405") + ".json"
			store.Save(aside, func() ([]byte, error) { return data, nil })
			r.log.Warn("the life record is damaged, and a new one begins", "kept_as", aside)
		case err != nil && !errors.Is(err, fs.ErrNotExist):
			r.log.Warn("the life record cannot be continued, and is left as it is", "file", LifetimeFile, "why", err)
			return
		}
	}
	recorder := lifetime.New(r.settings.Lifetime, r.settings.Capacity, r.protector.MonitorOnly(), saved, r.loop.Wall())
	r.life = lifeRecord{recorder: recorder, savedAt: r.savedAtStart(lifetime.SavePeriod)}
}

// recordLifetime adds a snapshot to the record, and the record to the snapshot.
func (r *Rack) recordLifetime(s *rack.Snapshot) {
	if recorder := r.life.recorder; recorder != nil {
		recorder.Add(s)
		s.Lifetime = recorder.Lifetime()
	}
}

func (r *Rack) saveLifetime(final bool) {
	due := final || r.loop.Now().Sub(r.life.savedAt) >= lifetime.SavePeriod
	if !due || r.life.recorder == nil || r.options.Store == nil {
		return
	}
	r.life.savedAt = r.loop.Now()
	saved := r.life.recorder.Save(r.loop.Wall())
	r.options.Store.Save(LifetimeFile, func() ([]byte, error) { return json.Marshal(saved) })
}
