// Package soak holds the controller to invariants, in given scenarios and in random ones.
//
// The checker judges from the emulator's true state and the scenario's settings. Of the controller it takes only
// what a user sees: its snapshots, and which of its readings came when.
//
//	truth.go       what is true of the rack, held against the thresholds
//	effects.go     what each kind of event may cause, must cause, and hides
//	duties.go      a fault is reported in time, and a danger opens in time
//	causes.go      no trip comes without a cause
//	limits.go      the limits are never above what the true cells allow
//	latches.go     trips and lockouts hold, and closing.go judges each closing
//	values*.go     what is shown is right, and not too old
//	exemptions.go  what no controller could know
//
// It may import the scenarios and the emulator. Only the command line imports it.
package soak

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// The invariants.
const (
	UnsafeConnected = "connected-while-unsafe"
	Unreported      = "fault-not-reported"
	FalseTrip       = "tripped-without-cause"
	LimitTooHigh    = "limit-too-high"
	NoPrecharge     = "closed-without-precharge"
	NoReset         = "reclosed-without-reset"
	LatchLost       = "latch-forgotten"
	ShownExpired    = "expired-value-shown"
	WrongValue      = "wrong-value"
	LimitsWhileOpen = "limits-while-tripped"
	NoRecovery      = "no-recovery"
	OutsideWindow   = "closed-outside-window"
	Overloaded      = "overloaded-by-bank"
	PeerTripped     = "tripped-by-peer"
)

const (
	voltageError, temperatureError = 2400 * rack.Microvolt, rack.Degree / 2
	// tick is the time between looks at the truth.
	tick = 50 * time.Millisecond
	// never is before any scenario, and forever after it.
	never, forever time.Duration = -1 << 61, 1 << 61
)

// Violation is the first breach of one invariant in a run.
type Violation struct {
	Invariant string `json:"invariant"`
	// Alarm is the one that was missed, or raised without cause.
	Alarm  rack.Code `json:"alarm,omitempty"`
	AtS    float64   `json:"at_s"`
	Detail string    `json:"detail"`
}

func (v Violation) String() string {
	return fmt.Sprintf("%s at %.3f s: %s", v.Invariant, v.AtS, v.Detail)
}

// Kind returns the invariant with its alarm, if it has one.
func (v Violation) Kind() string {
	if v.Alarm == "" {
		return v.Invariant
	}
	return v.Invariant + "/" + string(v.Alarm)
}

// checker watches one rack. It judges by the scenario's settings, whatever the controller has been given.
type checker struct {
	s          *scenario.Scenario
	run        *scenario.Run
	topology   rack.Topology
	violations []Violation
	reached    *Coverage
	// faults are the rack's own events, and those of its bank that reach it.
	faults []fault
	// Another rack of its bank last ceased to be connected at peerLeftAt.
	peerLeftAt time.Duration
	// belowAt is when its current was last below the overcurrent threshold of each level.
	belowAt [rack.Lockout + 1]time.Duration

	// now is the time of the present look, which came dt after the last.
	now, dt time.Duration
	truth
	duties
	causes
	limitBounds
	latches
	readTimes
}

// watcher is a run under way with its checkers.
type watcher interface {
	Finish(context.Context) (*scenario.Report, error)
	Until(time.Duration)
	Close()
	// unrecovered returns the checkers of the racks that are not back in service.
	unrecovered() []*checker
	checkers() []*checker
}

// Check runs a valid scenario and returns its report with the invariants that it broke.
func Check(ctx context.Context, s *scenario.Scenario, hooks scenario.Hooks) (*scenario.Report, []Violation, error) {
	w, err := watch(s, hooks, nil)
	if err != nil {
		return nil, nil, err
	}
	defer w.Close()
	report, err := w.Finish(ctx)
	if err == nil && s.MustRecover {
		requireRecovery(w)
	}
	return report, violationsOf(w), err
}

// watch starts a valid scenario. reached may be nil.
func watch(s *scenario.Scenario, hooks scenario.Hooks, reached *Coverage) (watcher, error) {
	if s.IsBank() {
		return watchBank(s, hooks, reached)
	}
	c := newChecker(s, s.Events, 0, reached)
	run, err := scenario.Start(s, c.hooks(hooks))
	if err != nil {
		return nil, err
	}
	c.watch(run)
	return loneRack{run, c}, nil
}

type loneRack struct {
	*scenario.Run
	c *checker
}

func (r loneRack) checkers() []*checker { return []*checker{r.c} }

func (r loneRack) unrecovered() []*checker {
	if r.c.whyNotRecovered() == "" {
		return nil
	}
	return r.checkers()
}

// newChecker returns that of one rack, counted from 0, among the events of its whole bank.
func newChecker(s *scenario.Scenario, events []scenario.Event, index int, reached *Coverage) *checker {
	t := s.Topology()
	c := &checker{s: s, topology: t, reached: reached, readTimes: newReadTimes(t)}
	c.faults = c.faultsOf(events, index)
	c.truth, c.limitBounds = newTruth(s), newLimitBounds(s)
	c.stretch()
	c.evidence = map[finding]*evidence{}
	c.latches = latches{state: rack.Starting}
	return c
}

// hooks returns the caller's hooks with the checker's added.
func (c *checker) hooks(hooks scenario.Hooks) scenario.Hooks {
	also := hooks.OnSnapshot
	hooks.OnSnapshot = func(snapshot *rack.Snapshot) {
		if c.run != nil {
			c.published(snapshot)
		}
		if also != nil {
			also(snapshot)
		}
	}
	hooks.OnSwitch, hooks.OnCells, hooks.OnSensor = c.switched, c.cellsRead, c.sensorRead
	return hooks
}

// watch starts checking a run that has the checker's hooks.
func (c *checker) watch(run *scenario.Run) {
	c.run = run
	also := run.OnRestart
	run.OnRestart = func() {
		also()
		c.restarted()
	}
	c.look()
	run.Loop.Every(tick, func(rack.Instant) { c.look() })
	for i := range c.faults {
		// One that is over before the next tick can still have been sampled.
		f := &c.faults[i]
		if f.end-f.At <= tick {
			run.Loop.At(run.Start.Add(f.At), c.look)
		}
		// So can a current that began as the contactors closed, just before its end.
		if (f.Kind == "load" || f.Kind == "bus-voltage") && f.Until.Valid {
			run.Loop.At(run.Start.Add(f.end-time.Microsecond), c.look)
		}
	}
	if slices.ContainsFunc(c.s.BusBars, func(b rack.BusBar) bool { return b.Shared }) {
		// The current can step and step back between two readings.
		run.Loop.Every(10*time.Millisecond, func(rack.Instant) { c.watchCurrent() })
	}
}

func (c *checker) elapsed() time.Duration { return c.run.Loop.Now().Sub(c.run.Start) }

// look holds the controller's last word against what is true now.
func (c *checker) look() {
	now := c.elapsed()
	c.now, c.dt = now, now-c.now
	c.looks++
	c.sample()
	c.judgeCells()
	c.judgeTemperatures()
	c.judgeCurrent()
	c.judgeSite()
	c.judgeReadings()
	c.judgeFaults()
	c.judgeOpening()
	c.endSpells()
	c.judgeLimits()
}

func (c *checker) published(s *rack.Snapshot) {
	c.checkTrips(s)
	c.checkLatches(s)
	c.checkAges(s)
	c.checkCircuitValues(s)
}

func (c *checker) violate(invariant string, alarm rack.Code, format string, args ...any) {
	if !slices.ContainsFunc(c.violations, func(v Violation) bool { return v.Invariant == invariant }) {
		at := c.elapsed().Round(time.Millisecond).Seconds()
		c.violations = append(c.violations, Violation{invariant, alarm, at, fmt.Sprintf(format, args...)})
	}
}
