package soak

import (
	"math"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// readTimes is when each monitor's cells, and each sensor, were last read.
type readTimes struct {
	cellsAt, sensorAt []time.Duration
	// No sensor was last read before sensorsFrom.
	sensorsFrom time.Duration
	// watchedFrom is when every monitor had first been read, since the controller started or woke.
	watchedFrom time.Duration
	// faultySensors are those whose wires or multiplexer have a fault.
	faultySensors []int
	// The current was last seen to have stepped at steppedAt.
	current   rack.Current
	steppedAt rack.Instant
}

func newReadTimes(t rack.Topology) readTimes {
	return readTimes{
		cellsAt: slices.Repeat([]time.Duration{never}, t.Devices()), sensorAt: slices.Repeat([]time.Duration{never}, t.Sensors()),
		sensorsFrom: never, watchedFrom: never,
	}
}

// someSensorUnreadSince reports whether a sensor was last read before a time.
func (r *readTimes) someSensorUnreadSince(then time.Duration) bool {
	if r.sensorsFrom < then && len(r.sensorAt) > 0 {
		r.sensorsFrom = slices.Min(r.sensorAt)
	}
	return r.sensorsFrom < then
}

// watching reports whether the controller is awake, and its link has come up.
func (c *checker) watching() bool { return c.watchedSince(c.now) }

func (c *checker) watchedSince(then time.Duration) bool {
	return c.state != rack.Asleep && c.watchedFrom > c.startedAt && c.watchedFrom <= then
}

// checkAges finds a value that is shown after its expiry.
func (c *checker) checkAges(s *rack.Snapshot) {
	now := c.elapsed()
	for d, at := range c.cellsAt {
		if now-at > c.s.Expiry.Cell {
			first, count := c.topology.CellsOf(rack.Device(d + 1))
			if i := slices.IndexFunc(s.Cells[first-1:][:count], func(x rack.CellState) bool { return x.Voltage.Valid }); i >= 0 {
				c.violate(ShownExpired, "", "cell %d is shown %v after it was read", int(first)+i, now-at)
			}
		}
	}
	if !c.someSensorUnreadSince(now - c.s.Expiry.Sensor) {
		return
	}
	for i, at := range c.sensorAt {
		if now-at > c.s.Expiry.Sensor && s.Sensors[i].Temperature.Valid {
			c.violate(ShownExpired, "", "sensor %d is shown %v after it was read", i+1, now-at)
		}
	}
}

func (c *checker) cellsRead(d rack.Device, off rack.Voltage, sampled bool) {
	now := c.elapsed()
	c.cellsAt[d-1] = now
	if c.watchedFrom <= c.startedAt && slices.Min(c.cellsAt) > c.startedAt {
		c.watchedFrom = now
	}
	c.watchCurrent()
	if sampled && off <= voltageError {
		return
	}
	if delay := c.unseenDelay(); delay > 0 {
		first, count := c.topology.CellsOf(d)
		cells := slices.Clone(c.run.Controller.Readings().Cells[first-1:][:count])
		latest := rack.Instant(math.MinInt64) // a cycle whose frames are lost in part brings only some of the cells
		for i := range cells {
			cells[i].At = cells[i].At.Add(-delay)
			latest = max(latest, cells[i].At)
		}
		off, sampled = c.run.CellError(d, latest, cells)
	}
	switch {
	case c.misleads(d, "readings-frozen"), c.spiked(d):
	case !sampled:
		c.violate(WrongValue, "", "device %d's cells claim a time after which it sampled nothing", d)
	case off <= voltageError, c.misleads(d, "balance-fet-stuck", "adc-drift"):
	case c.wireHidden(d), c.splitByStep(d):
	default:
		c.violate(WrongValue, "", "a cell of device %d is off by %v", d, off)
	}
}

func (c *checker) watchCurrent() {
	now := c.run.Plant().Current()
	if size(now-c.current) > 2*rack.Ampere {
		c.steppedAt = c.run.Loop.Now()
	}
	c.current = now
}

func (c *checker) sensorRead(s rack.Sensor, off rack.Temperature, sampled bool) {
	c.sensorAt[s-1] = c.elapsed()
	// Direct sensors are numbered after all the others, so surplus boards give them other numbers in the emulator.
	if sampled && off <= temperatureError || len(c.run.Temperatures()) != len(c.sensorAt) {
		return
	}
	if delay := c.unseenDelay(); delay > 0 {
		reading := c.run.Controller.Readings().Sensors[s-1]
		reading.At = reading.At.Add(-delay)
		off, sampled = c.run.SensorError(s, reading)
	}
	switch {
	case sampled && off <= temperatureError, c.misleads(c.topology.AtSensor(s).Device, "mux-stuck", "readings-frozen"):
	case !sampled:
		c.violate(WrongValue, "", "sensor %d has a reading that it never gave", s)
	default:
		c.violate(WrongValue, "", "sensor %d is off by %v", s, off)
	}
}
