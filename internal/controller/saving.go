package controller

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"time"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
)

// Store keeps small files for one rack.
type Store interface {
	// Load returns fs.ErrNotExist for a file that was never saved.
	Load(name string) ([]byte, error)
	// Save must not block. It calls encode later, from another goroutine.
	Save(name string, encode func() ([]byte, error))
	Flush(context.Context) error
}

// The files, each with a version of its own.
const (
	// LatchFile holds the trips and lockouts.
	LatchFile                = "protection.json"
	estimateFile, healthFile = "charge.json", "health.json"
)

const estimatePeriod, healthPeriod = time.Minute, 15 * time.Minute

// saving is what has been stored.
type saving struct {
	revision, shelfRevision uint64
	estimatedAt, assessedAt rack.Instant
}

// savedAtStart returns when a file that is saved once in a period counts as having been saved last.
func (r *Rack) savedAtStart(period time.Duration) rack.Instant {
	return r.loop.Now().Add(-time.Duration(r.options.SaveLead * float64(period)))
}

func (r *Rack) loadLatches() protect.Saved {
	r.estimatedAt, r.assessedAt = r.savedAtStart(estimatePeriod), r.savedAtStart(healthPeriod)
	if r.options.Store == nil {
		return protect.Saved{}
	}
	data, err := r.options.Store.Load(LatchFile)
	return protect.Saved{Exists: !errors.Is(err, fs.ErrNotExist), Data: data, LoadedAt: r.loop.Now()}
}

func (r *Rack) saveLatches() {
	if revision := r.protector.Revision(); revision != r.revision && r.options.Store != nil {
		r.revision = revision
		data := r.protector.Saved().Data
		r.options.Store.Save(LatchFile, func() ([]byte, error) { return data, nil })
	}
}

// resume builds an estimator from its file. One that cannot be used costs only what had been learnt.
func resume[Saved, T any](r *Rack, file string, build func(*Saved) (T, error)) (T, error) {
	if r.options.Store == nil {
		return build(nil)
	}
	var saved Saved
	var resumed T
	data, err := r.options.Store.Load(file)
	if err == nil {
		err = json.Unmarshal(data, &saved)
	}
	if err == nil {
		if resumed, err = build(&saved); err == nil {
			return resumed, nil
		}
	}
	if !errors.Is(err, fs.ErrNotExist) {
		r.log.Warn("a saved estimate cannot be used, and is learnt anew", "file", file, "why", err)
	}
	return build(nil)
}

func (r *Rack) saveEstimates(final bool) {
	now := r.loop.Now()
	if r.options.Store == nil || r.estimator == nil {
		return
	}
	save := func(file string, state any) {
		r.options.Store.Save(file, func() ([]byte, error) { return json.Marshal(state) })
	}
	if final || now.Sub(r.estimatedAt) >= estimatePeriod {
		r.estimatedAt = now
		save(estimateFile, r.estimator.Save(r.loop.Wall()))
	}
	if final || now.Sub(r.assessedAt) >= healthPeriod {
		r.assessedAt = now
		save(healthFile, r.assessor.Save(r.loop.Wall()))
	}
}
