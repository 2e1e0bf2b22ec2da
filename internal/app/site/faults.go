package site

import (
	"cmp"
	"context"
	"strings"
	"sync"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
)

const faultPeriod = 500 * time.Millisecond

type faultKey struct {
	rack int
	code rack.Code
}

// raisedFaults holds the detail that each fault was last given.
type raisedFaults struct {
	sync.Mutex
	details map[faultKey]string
}

func (s *Site) watchFaults(ctx context.Context) {
	for part.Sleep(ctx, faultPeriod) {
		s.raiseFaults()
	}
}

// raiseFaults turns a failing disk, and a panic in an output or in the history, into each rack's alarms.
func (s *Site) raiseFaults() {
	raised := &s.run.faults
	raised.Lock()
	defer raised.Unlock()
	panics, historyFault := s.panics(), cmp.Or(s.history.Fault(), s.history.Loss())
	for i, r := range s.members() {
		set := func(code rack.Code, detail string) {
			if key := (faultKey{i, code}); detail != raised.details[key] {
				raised.details[key] = detail
				r.SetFault(code, detail)
			}
		}
		unsaved := textOf(r.store.Unsaved())
		set(rack.StateUnsaved, unsaved)
		set(rack.StorageFault, cmp.Or(unsaved, textOf(r.store.Err()), historyFault))
		set(rack.InternalError, panics)
	}
}

// panics names the parts that have had one, or is empty.
func (s *Site) panics() string {
	var parts []string
	for _, h := range s.health() {
		if h.Panicked {
			parts = append(parts, h.Part+": "+h.Detail)
		}
	}
	return strings.Join(parts, "; ")
}

func textOf(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
