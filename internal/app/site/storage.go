package site

import (
	"cmp"
	"context"
	"time"

	"github.com/rackbms/rackbms/internal/app/config"
	"github.com/rackbms/rackbms/internal/app/latches"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/store/history"
)

// diskWait is the longest that a slow disk holds up the start, at each step.
const diskWait = 2 * time.Second

func (s *Site) openStores(c *config.Settings) *latches.Stores {
	o := latches.Options{DataDir: c.Data, EndedLockedOut: s.endedLockedOut, Log: s.Log}
	for i := range c.Racks {
		r := &c.Racks[i]
		o.Racks = append(o.Racks, latches.Rack{Name: r.Name, Port: r.Port})
	}
	return latches.Open(o)
}

// endedLockedOut reports whether the last state in a rack's journal is a lockout. Sleep does not end one.
func (s *Site) endedLockedOut(name string) bool {
	ctx, cancel := context.WithTimeout(context.Background(), diskWait)
	defer cancel()
	// A journal that cannot be read is no evidence.
	changes, _ := s.history.Events(ctx, history.EventQuery{Rack: name, Kind: rack.StateChanged, Limit: 2})
	for _, change := range changes {
		if change.State != rack.Asleep {
			return change.State == rack.LockedOut
		}
	}
	return false
}

func (s *Site) startStores(stores *latches.Stores) {
	ctx, cancel := context.WithTimeout(s.run.ctx, diskWait)
	defer cancel()
	stores.Start(ctx)
}

func (s *Site) stateHealth() rack.Health {
	for _, r := range s.members() {
		if err := cmp.Or(r.store.Unsaved(), r.store.Err()); err != nil {
			return rack.Health{Part: "state", Detail: err.Error()}
		}
	}
	return rack.Health{Part: "state", OK: true}
}
