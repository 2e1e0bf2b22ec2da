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
	if c.misleads(d, "readings-frozen") {
		return
	}
	switch off, sampled = c.unexcusedError(d); {
	case !sampled:
		c.violate(WrongValue, "", "device %d's cells claim a time after which it sampled nothing", d)
	case off > voltageError:
		c.violate(WrongValue, "", "a cell of device %d is off by %v", d, off)
	}
}

// unexcusedError returns the error of a monitor's latest reading, in the cells that no fault may have falsified.
func (c *checker) unexcusedError(d rack.Device) (off rack.Voltage, sampled bool) {
	first, count := c.topology.CellsOf(d)
	cells, delay := slices.Clone(c.run.Controller.Readings().Cells[first-1:][:count]), c.unseenDelay(0)
	latest := rack.Instant(math.MinInt64) // a cycle whose frames are lost in part brings only some of the cells
	for i := range cells {
		cells[i].At = cells[i].At.Add(-delay)
		latest = max(latest, cells[i].At)
		if c.mayBeOff(d, int(first)+i) {
			cells[i].Status = rack.Faulty
		}
	}
	if c.s.Link != rack.CAN {
		return c.run.CellError(d, latest, cells)
	}
	// Parts of two cycles can be given one earliest time, and each cell is then right for a sample of its own.
	alone := make([]rack.Reading[rack.Voltage], count)
	for i := range cells {
		clear(alone)
		alone[i] = cells[i]
		var own rack.Voltage
		own, sampled = c.run.CellError(d, latest, alone)
		off = max(off, own)
	}
	return off, sampled
}

func (c *checker) watchCurrent() {
	now := c.run.Plant().Current()
	if rack.Abs(now-c.current) > 2*rack.Ampere {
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
	reading := c.run.Controller.Readings().Sensors[s-1]
	age := c.run.Loop.Now().Sub(reading.At)
	if delay := c.unseenDelay(age); delay > 0 {
		reading.At = reading.At.Add(-delay)
		off, sampled = c.run.SensorError(s, reading)
	}
	switch {
	case sampled && off <= temperatureError, c.sensorMayBeOff(c.topology.AtSensor(s).Device, age):
	case !sampled:
		c.violate(WrongValue, "", "sensor %d has a reading that it never gave", s)
	default:
		c.violate(WrongValue, "", "sensor %d is off by %v", s, off)
	}
}
