package inverter

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
)

// silence knows when an inverter was last heard.
type silence struct {
	// timeout is 0 if the inverter is not watched. With mayBeMute, it counts only once the inverter has been heard.
	timeout   time.Duration
	mayBeMute bool
	heardAt   atomic.Pointer[time.Time]
	all       *lostInverters
}

func (s *silence) hear() { s.heardAt.Store(new(time.Now())) }

// heardLately reports whether an inverter seems to be there, and so is worth waiting for.
func (s *silence) heardLately() bool {
	const lately = 10 * time.Second
	at := s.heardAt.Load()
	return at != nil && time.Since(*at) < lately
}

// watchSilence raises and clears inverter-lost.
func (v *Inverter) watchSilence(ctx context.Context) error {
	s := &v.silence
	started, raised := time.Now(), ""
	for part.Sleep(ctx, rack.SnapshotPeriod) {
		detail := ""
		switch at := s.heardAt.Load(); {
		case s.timeout == 0:
		case at != nil && time.Since(*at) > s.timeout:
			detail = fmt.Sprintf("the inverter at %s has been silent for over %v", v.link.address(), s.timeout)
		case at == nil && !s.mayBeMute && time.Since(started) > s.timeout:
			detail = fmt.Sprintf("no inverter that speaks %s has been heard at %s", v.settings.Protocol, v.link.address())
		}
		if detail != raised {
			raised = detail
			s.all.set(v, detail)
		}
	}
	return nil
}

// lostInverters holds each rack's silent inverters. A rack has one such alarm, and may have several inverters.
type lostInverters struct {
	mu      sync.Mutex
	details map[string]map[*Inverter]string
}

func (l *lostInverters) set(v *Inverter, detail string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, r := range v.racks {
		name := r.Name()
		if l.details[name] == nil {
			l.details[name] = map[*Inverter]string{}
		}
		l.details[name][v] = detail
		if detail == "" {
			delete(l.details[name], v)
		}
		r.SetFault(rack.InverterLost, strings.Join(slices.Sorted(maps.Values(l.details[name])), "; "))
	}
}
