// Package soak holds the controller to invariants that come from the
// emulator's true state, in given scenarios and in random ones.
// It may import the scenarios and the emulator. Only the command line imports it.
package soak

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/plant"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// The invariants.
const (
	UnsafeConnected = "connected-while-unsafe"
	NoPrecharge     = "closed-without-precharge"
	NoReset         = "reclosed-without-reset"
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
	// openingTime is the most from a trip until the contactors are open.
	openingTime = 2 * time.Second
)

// Violation is the first breach of one invariant in a run.
type Violation struct {
	Invariant string  `json:"invariant"`
	AtS       float64 `json:"at_s"`
	Detail    string  `json:"detail"`
}

func (v Violation) String() string {
	return fmt.Sprintf("%s at %.3f s: %s", v.Invariant, v.AtS, v.Detail)
}

// hazard is something that must not last while the rack is connected.
type hazard struct {
	what string
	// place is a cell's, sensor's or device's number.
	place int
}

// checker watches one run. It judges by the scenario's settings, whatever the controller has been given.
type checker struct {
	s          *scenario.Scenario
	run        *scenario.Run
	topology   rack.Topology
	violations []Violation
	// allEvents are also those of the other racks in its bank.
	allEvents []scenario.Event

	// since holds when each present hazard began, and seen the snapshot that last found it.
	since, seen map[hazard]rack.Instant
	// cellsAt and sensorAt are when each monitor's cells, and each sensor, were last read.
	cellsAt, sensorAt []rack.Instant
	// The current was last seen to have stepped at steppedAt.
	current   rack.Current
	steppedAt rack.Instant
	// latched is set from a trip until a command that may undo it.
	latched bool
}

// Check runs a valid scenario and returns its report with the invariants that it broke.
func Check(ctx context.Context, s *scenario.Scenario, hooks scenario.Hooks) (*scenario.Report, []Violation, error) {
	if s.IsBank() {
		return checkBank(ctx, s, hooks)
	}
	c := newChecker(s)
	run, err := scenario.Start(s, c.hooks(hooks))
	if err != nil {
		return nil, nil, err
	}
	defer run.Close()
	c.watch(run)
	report, err := run.Finish(ctx)
	if err == nil && s.MustRecover {
		c.checkRecovery(run.Latest())
	}
	return report, c.violations, err
}

func newChecker(s *scenario.Scenario) *checker {
	t := s.Topology()
	return &checker{
		s: s, allEvents: s.Events, topology: t, since: map[hazard]rack.Instant{}, seen: map[hazard]rack.Instant{},
		cellsAt: make([]rack.Instant, t.Devices()), sensorAt: make([]rack.Instant, t.Sensors()),
	}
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
	if slices.ContainsFunc(c.s.BusBars, func(b rack.BusBar) bool { return b.Shared }) {
		// The current can step and step back between two readings.
		run.Loop.Every(10*time.Millisecond, func(rack.Instant) { c.watchCurrent() })
	}
}

func (c *checker) violate(invariant, format string, args ...any) {
	if !slices.ContainsFunc(c.violations, func(v Violation) bool { return v.Invariant == invariant }) {
		at := c.run.Loop.Now().Sub(c.run.Start).Round(time.Millisecond).Seconds()
		c.violations = append(c.violations, Violation{invariant, at, fmt.Sprintf(format, args...)})
	}
}

func (c *checker) switched(s plant.Switch) {
	switch {
	case !s.Connects():
	case s.Unprecharged && !c.linkJustLoaded(s.At):
		c.violate(NoPrecharge, "the main circuit closed across %v", s.Gap)
	case s.LiveBus && c.outsideWindow(s):
		c.violate(OutsideWindow, "the main circuit closed onto a live bus across %v", s.Gap)
	case c.latched:
		c.violate(NoReset, "the main circuit closed after a trip that nobody had reset")
	}
}

// outsideWindow reports whether a rack has closed across more than its window, on a bus that it had the time to measure.
func (c *checker) outsideWindow(s plant.Switch) bool {
	const (
		// The bus creeps by so much between the last measurement and the contact's closing.
		creep = 200 * rack.Millivolt
		blind = 250 * time.Millisecond
	)
	now := s.At.Sub(c.run.Start)
	lately := func(at time.Duration) bool { return now >= at && now-at <= blind }
	jumped := slices.ContainsFunc(c.allEvents, func(e scenario.Event) bool {
		movesVoltage := overridesBank(e) || e.Kind == "cell-voltage" || e.Kind == "cell-short"
		return movesVoltage && (lately(e.At) || e.Until.Valid && lately(e.Until.Value))
	})
	return max(s.Gap, -s.Gap) > c.s.Connecting.BusWindow+creep && !jumped
}

// linkJustLoaded reports whether a load came onto the DC link too late for any controller to stop plus: within
// one result of the current sensor, one control step, one poll of the I/O module and the contactor's travel.
func (c *checker) linkJustLoaded(at rack.Instant) bool {
	const blind = (20 + 50 + 25 + 25) * time.Millisecond
	return slices.ContainsFunc(c.allEvents, func(e scenario.Event) bool {
		ago := at.Sub(c.run.Start) - e.At
		return e.Kind == "precharge-failing" && ago >= 0 && ago <= blind
	})
}

func (c *checker) published(s *rack.Snapshot) {
	for _, e := range s.Events {
		undoes := e.Command == rack.Reset || e.Command == rack.Unlock || e.Command == rack.Recover
		if e.Kind == rack.Commanded && e.Source == scenario.Source && e.Refusal == "" && undoes {
			c.latched = false
		}
	}
	if s.State == rack.Tripped || s.State == rack.LockedOut {
		// A contactor that was already on its way may still close. It then has to open like any other.
		if !s.Driven.Plus && !c.run.Plant().Closed().Minus {
			c.latched = true
		}
		if s.Limits.Charge.Current != 0 || s.Limits.Discharge.Current != 0 {
			c.violate(LimitsWhileOpen, "the rack is %s with limits of %v and %v", s.State, s.Limits.Charge.Current, s.Limits.Discharge.Current)
		}
	}
	c.checkAges(s)
	if !c.s.Hardware.MonitorOnly {
		c.checkHazards(s)
	}
}

func (c *checker) checkRecovery(s *rack.Snapshot) {
	want := rack.Connected
	if c.s.Hardware.MonitorOnly {
		want = rack.Standby
	}
	switch {
	case s.State != want || !c.run.Plant().Connected():
		c.violate(NoRecovery, "the rack ends %s, with the alarms %v", s.State, s.Alarms)
	case !s.Voltage.Valid || slices.ContainsFunc(s.Sensors, func(x rack.SensorState) bool { return !x.Temperature.Valid }):
		c.violate(NoRecovery, "the rack ends with a cell or a sensor unread")
	}
}
