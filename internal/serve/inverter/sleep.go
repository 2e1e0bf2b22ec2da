package inverter

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/inverter/table"
	"github.com/rackbms/rackbms/internal/serve/part"
)

const (
	// stepTimeout bounds each step of a request, of which the longest is the monitors' start.
	stepTimeout = time.Minute
	// requestLife is how long a request may wait for the one before it to end.
	requestLife = 30 * time.Second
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
	at     time.Time
}

// sleeper carries out an inverter's sleep and wake requests.
//
// A wake closes only those contactors that the inverter's own sleep opened,
// and only if nobody has commanded that rack since: a person may be working on it.
type sleeper struct {
	requests chan sleepRequest
	// wantsSleep is set while the latest request is to sleep.
	wantsSleep atomic.Bool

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
		switches := e.Kind == rack.Commanded && !slices.Contains(rack.AlarmCommands(), e.Command)
		if switches && !strings.HasPrefix(e.Source, sourcePrefix) {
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
	v.sleeper.wantsSleep.Store(action == table.Sleep)
	select {
	case <-v.sleeper.requests:
	default:
	}
	select {
	case v.sleeper.requests <- sleepRequest{action, sourcePrefix + from, time.Now()}:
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
			if time.Since(request.at) > requestLife {
				v.dropRequest(request.action)
			} else if failed := v.carryOut(ctx, request); failed {
				part.Sleep(ctx, requestGap)
			}
		}
	}
}

func (v *Inverter) dropRequest(action table.Action) {
	v.status.WarnRarely("the inverter's request was dropped", "request", action, "why", rack.ErrExpired)
}

// step is one part of a request, for one rack.
type step func(ctx context.Context, r rack.Handle, source string) error

// carryOut takes all racks through each step together. A bank then sees
// them all ready at once, and can begin with the one that most can join.
func (v *Inverter) carryOut(ctx context.Context, request sleepRequest) (failed bool) {
	steps := []step{v.disconnect, sleepMonitors}
	if request.action == table.Wake {
		steps = []step{wakeMonitors, v.reconnect}
	}
	errs := make([]error, len(v.racks))
	for _, step := range steps {
		ctx, cancel := context.WithTimeout(ctx, stepTimeout)
		var tasks sync.WaitGroup
		for i, r := range v.racks {
			if errs[i] == nil {
				tasks.Go(func() { errs[i] = v.status.Guard(func() error { return step(ctx, r, request.source) }) })
			}
		}
		tasks.Wait()
		cancel()
	}
	for i, err := range errs {
		if err != nil {
			failed = true
			v.status.WarnRarely("the inverter's request failed", "request", request.action, "rack", v.racks[i].Name(), "error", err)
		}
	}
	return failed
}

var engaged = []rack.State{rack.Precharge, rack.Connected}

// waitsToJoin reports whether a rack of the bank will close as soon as it can.
func (v *Inverter) waitsToJoin(r rack.Handle) bool {
	waiting := []rack.OutReason{rack.OutVoltage, rack.OutWaiting, rack.OutJoining}
	return v.bank != nil && slices.ContainsFunc(v.bank.Snapshot().Members, func(m rack.Member) bool {
		return m.Rack.Name == r.Name() && slices.Contains(waiting, m.Out)
	})
}

func (v *Inverter) disconnect(ctx context.Context, r rack.Handle, source string) error {
	if !slices.Contains(engaged, r.Snapshot().State) && !v.waitsToJoin(r) {
		return nil
	}
	v.sleeper.setMayConnect(r.Name(), true)
	if err := r.Command(ctx, rack.Disconnect, source); err != nil {
		v.sleeper.setMayConnect(r.Name(), false)
		return err
	}
	return awaitOpen(ctx, r, engaged...)
}

// sleepMonitors acts only in standby, so a rack with a trip stays watched.
func sleepMonitors(ctx context.Context, r rack.Handle, source string) error {
	return commandOnceSettled(ctx, r, rack.Sleep, source, func() bool { return true })
}

func wakeMonitors(ctx context.Context, r rack.Handle, source string) error {
	if !isAsleep(r) {
		return nil
	}
	if err := r.Command(ctx, rack.Wake, source); err != nil {
		return err
	}
	return awaitOpen(ctx, r, rack.Asleep, rack.Starting)
}

// reconnect closes nothing once the inverter has asked for sleep again. That is then left to its next wake.
func (v *Inverter) reconnect(ctx context.Context, r rack.Handle, source string) error {
	s := &v.sleeper
	err := commandOnceSettled(ctx, r, rack.Connect, source, func() bool { return s.mayConnect(r.Name()) && !s.wantsSleep.Load() })
	if !s.wantsSleep.Load() {
		s.setMayConnect(r.Name(), false)
	}
	return err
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
