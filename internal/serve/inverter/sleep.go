package inverter

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/inverter/table"
	"github.com/rackbms/rackbms/internal/serve/part"
)

const (
	// sequenceTimeout bounds the steps of one request, of which the longest is the monitors' start.
	sequenceTimeout = 2 * time.Minute
	// requestGap keeps an inverter that repeats a refused request from filling the journal.
	requestGap = 5 * time.Second
	// settleTime lets a rack confirm what its feedback shows, and settleTries is how often it is waited.
	settleTime  = time.Second
	settleTries = 3
	// sourcePrefix starts the source of every command that an inverter causes.
	sourcePrefix = "inverter "
)

type sleepRequest struct {
	action table.Action
	source string
}

// sleeper carries out an inverter's sleep and wake requests.
//
// A wake closes only those contactors that the inverter's own sleep opened,
// and only if nobody has commanded that rack since: a person may be working on it.
type sleeper struct {
	requests chan sleepRequest

	mu sync.Mutex
	// disconnected holds the racks that a wake may connect, by name.
	disconnected map[string]bool
}

func (s *sleeper) setMayConnect(name string, may bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.disconnected[name] = may
}

func (s *sleeper) mayConnect(name string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.disconnected[name]
}

// Observe takes note of other people's commands. Call it for each snapshot that a rack publishes.
func (v *Inverter) Observe(s *rack.Snapshot) {
	for i := range s.Events {
		e := &s.Events[i]
		if e.Kind == rack.Commanded && !strings.HasPrefix(e.Source, sourcePrefix) {
			v.sleeper.setMayConnect(s.Name, false)
		}
	}
}

// request queues an action, in place of one that still waits. It reports false if the settings forbid it.
func (v *Inverter) request(action table.Action, from string) bool {
	alreadyAwake := action == table.Wake && !slices.ContainsFunc(v.racks, isAsleep)
	if !v.allows(action) {
		if !alreadyAwake {
			v.status.WarnRarely("the inverter's request is ignored; to obey it, add it to allow", "request", action, "from", from)
		}
		return alreadyAwake
	}
	select {
	case <-v.sleeper.requests:
	default:
	}
	select {
	case v.sleeper.requests <- sleepRequest{action, sourcePrefix + from}:
	default:
	}
	return true
}

func isAsleep(r rack.Handle) bool { return r.Snapshot().State == rack.Asleep }

func (v *Inverter) obeySleepRequests(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case request := <-v.sleeper.requests:
			if failed := v.carryOut(ctx, request); failed {
				part.Sleep(ctx, requestGap)
			}
		}
	}
}

func (v *Inverter) carryOut(ctx context.Context, request sleepRequest) (failed bool) {
	ctx, cancel := context.WithTimeout(ctx, sequenceTimeout)
	defer cancel()
	sequence := v.sleeper.sleep
	if request.action == table.Wake {
		sequence = v.sleeper.wake
	}
	var tasks sync.WaitGroup
	errs := make([]error, len(v.racks))
	for i, r := range v.racks {
		tasks.Go(func() { errs[i] = v.status.Guard(func() error { return sequence(ctx, r, request.source) }) })
	}
	tasks.Wait()
	for i, err := range errs {
		if err != nil {
			failed = true
			v.status.WarnRarely("the inverter's request failed", "request", request.action, "rack", v.racks[i].Name(), "error", err)
		}
	}
	return failed
}

// sleep opens the contactors, and then puts the monitors to sleep. A rack with a trip stays watched.
func (s *sleeper) sleep(ctx context.Context, r rack.Handle, source string) error {
	engaged := []rack.State{rack.Precharge, rack.Connected}
	if slices.Contains(engaged, r.Snapshot().State) {
		s.setMayConnect(r.Name(), true)
		if err := r.Command(ctx, rack.Disconnect, source); err != nil {
			s.setMayConnect(r.Name(), false)
			return err
		}
		if err := awaitOpen(ctx, r, engaged...); err != nil {
			return err
		}
	}
	return commandOnceSettled(ctx, r, rack.Sleep, source, func() bool { return true })
}

func (s *sleeper) wake(ctx context.Context, r rack.Handle, source string) error {
	if isAsleep(r) {
		if err := r.Command(ctx, rack.Wake, source); err != nil {
			return err
		}
		if err := awaitOpen(ctx, r, rack.Asleep, rack.Starting); err != nil {
			return err
		}
	}
	defer s.setMayConnect(r.Name(), false)
	return commandOnceSettled(ctx, r, rack.Connect, source, func() bool { return s.mayConnect(r.Name()) })
}

// commandOnceSettled gives a command that needs the standby which the rack has just reached.
// It gives up if the rack leaves standby, or the command is no longer wanted.
func commandOnceSettled(ctx context.Context, r rack.Handle, c rack.Command, source string, wanted func() bool) (err error) {
	applies := func() bool { return wanted() && r.Snapshot().State == rack.Standby }
	for range settleTries {
		if !applies() || !part.Sleep(ctx, settleTime) || !applies() {
			break
		}
		err = r.Command(ctx, c, source)
		if !errors.As(err, new(*rack.RefusedError)) {
			break
		}
	}
	return err
}

// awaitOpen waits until a rack has left some states and, if it is then in standby, its contactors have opened.
func awaitOpen(ctx context.Context, r rack.Handle, leaving ...rack.State) error {
	for {
		s := r.Snapshot()
		stillOpening := s.State == rack.Standby && s.Contacts.Valid && s.Contacts.Value.Contactors != rack.Contactors{}
		if !slices.Contains(leaving, s.State) && !stillOpening {
			return nil
		}
		if !part.Sleep(ctx, rack.SnapshotPeriod) {
			return fmt.Errorf("the rack is still %s: %w", s.State, ctx.Err())
		}
	}
}
