// Package soak holds the controller to invariants that come from the
// emulator's true state, in given scenarios and in random ones.
package soak

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/driver/link/canbus"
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
	t := s.Topology()
	c := &checker{
		s: s, topology: t, since: map[hazard]rack.Instant{}, seen: map[hazard]rack.Instant{},
		cellsAt: make([]rack.Instant, t.Devices()), sensorAt: make([]rack.Instant, t.Sensors()),
	}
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
	var err error
	if c.run, err = scenario.Start(s, hooks); err != nil {
		return nil, nil, err
	}
	defer c.run.Close()
	if slices.ContainsFunc(s.BusBars, func(b rack.BusBar) bool { return b.Shared }) {
		// The current can step and step back between two readings.
		c.run.Loop.Every(10*time.Millisecond, func(rack.Instant) { c.watchCurrent() })
	}
	report, err := c.run.Finish(ctx)
	if err == nil && s.MustRecover {
		c.checkRecovery(c.run.Latest())
	}
	return report, c.violations, err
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
	case s.Unprecharged:
		c.violate(NoPrecharge, "the main circuit closed across %v", s.Gap)
	case c.latched:
		c.violate(NoReset, "the main circuit closed after a trip that nobody had reset")
	}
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
		c.latched = c.latched || !s.Driven.Plus && !c.run.Plant().Closed().Minus
		if s.Limits.Charge.Current != 0 || s.Limits.Discharge.Current != 0 {
			c.violate(LimitsWhileOpen, "the rack is %s with limits of %v and %v", s.State, s.Limits.Charge.Current, s.Limits.Discharge.Current)
		}
	}
	c.checkAges(s)
	if !c.s.Hardware.MonitorOnly {
		c.checkHazards(s)
	}
}

func (c *checker) checkAges(s *rack.Snapshot) {
	for d, at := range c.cellsAt {
		if age := s.At.Sub(at); age > c.s.Expiry.Cell {
			first, count := c.topology.CellsOf(rack.Device(d + 1))
			if i := slices.IndexFunc(s.Cells[first-1:][:count], func(x rack.CellState) bool { return x.Voltage.Valid }); i >= 0 {
				c.violate(ShownExpired, "cell %d is shown %v after it was read", int(first)+i, age)
			}
		}
	}
	for i, at := range c.sensorAt {
		if age := s.At.Sub(at); age > c.s.Expiry.Sensor && s.Sensors[i].Temperature.Valid {
			c.violate(ShownExpired, "sensor %d is shown %v after it was read", i+1, age)
		}
	}
}

// misleads reports whether a fault of some kinds has lately been able to
// falsify a monitor's readings. Nothing can know that before the chip's tests find it.
func (c *checker) misleads(d rack.Device, kinds ...string) bool {
	now := c.run.Loop.Now().Sub(c.run.Start)
	return slices.ContainsFunc(c.s.Events, func(e scenario.Event) bool {
		at := rack.Device(e.Device.Value)
		if e.Cell.Valid {
			at = c.topology.AtCell(rack.Cell(e.Cell.Value)).Device
		}
		return at == d && slices.Contains(kinds, e.Kind) && now >= e.At && (!e.Until.Valid || now <= e.Until.Value+c.s.Expiry.Cell)
	})
}

func (c *checker) cellsRead(d rack.Device, off rack.Voltage, sampled bool) {
	c.cellsAt[d-1] = c.run.Loop.Now()
	c.watchCurrent()
	if delay := c.unseenDelay(); delay > 0 {
		first, count := c.topology.CellsOf(d)
		cells := slices.Clone(c.run.Controller.Readings().Cells[first-1:][:count])
		for i := range cells {
			cells[i].At = cells[i].At.Add(-delay)
		}
		off, sampled = c.run.CellError(d, cells[0].At, cells)
	}
	switch {
	case !sampled:
		c.violate(WrongValue, "device %d's cells claim a time after which it sampled nothing", d)
	case off <= voltageError, c.misleads(d, "balance-fet-stuck", "adc-drift"):
	case c.misleads(d, "open-wire") && c.misleads(d, "cell-voltage"):
		// A cell that really is far off can hide the pattern of an open wire beside it.
	case c.splitByStep(d):
	default:
		c.violate(WrongValue, "a cell of device %d is off by %v", d, off)
	}
}

// unseenDelay returns by how much a reading may be older than it claims. CAN
// frames carry no time, so a delay that lets them come once a cycle cannot be seen.
func (c *checker) unseenDelay() (delay time.Duration) {
	if c.s.Link != rack.CAN {
		return 0
	}
	now := c.run.Loop.Now().Sub(c.run.Start)
	for i := range c.s.Events {
		if e := &c.s.Events[i]; e.Kind == "port-delay" && now >= e.At && (!e.Until.Valid || now <= e.Until.Value+canbus.Period) {
			delay = max(delay, min(e.By.Value, canbus.Period*3/2))
		}
	}
	return delay
}

func (c *checker) watchCurrent() {
	now := c.run.Plant().Current()
	if change := now - c.current; max(change, -change) > 2*rack.Ampere {
		c.steppedAt = c.run.Loop.Now()
	}
	c.current = now
}

// splitByStep reports whether the current can have stepped between the samples of a monitor's cells and of its shared bus bar.
func (c *checker) splitByStep(d rack.Device) bool {
	monitor := (int(d)-1)%c.topology.BMUDevices() + 1
	first, _ := c.topology.CellsOf(d)
	return slices.ContainsFunc(c.s.BusBars, func(b rack.BusBar) bool { return b.Shared && b.Monitor == monitor }) &&
		c.steppedAt >= c.run.Controller.Readings().Cells[first-1].At
}

func (c *checker) sensorRead(s rack.Sensor, off rack.Temperature, sampled bool) {
	c.sensorAt[s-1] = c.run.Loop.Now()
	if delay := c.unseenDelay(); delay > 0 {
		reading := c.run.Controller.Readings().Sensors[s-1]
		reading.At = reading.At.Add(-delay)
		off, sampled = c.run.SensorError(s, reading)
	}
	switch {
	case sampled && off <= temperatureError, c.misleads(c.topology.AtSensor(s).Device, "mux-stuck"):
	case !sampled:
		c.violate(WrongValue, "sensor %d has a reading that it never gave", s)
	default:
		c.violate(WrongValue, "sensor %d is off by %v", s, off)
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
