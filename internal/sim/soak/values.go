package soak

import (
	"math"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/driver/link/canbus"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// checkAges finds a value that is shown after its expiry.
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
		return at == d && slices.Contains(kinds, e.Kind) && lastsOrLingers(&e, now, c.s.Expiry.Cell)
	})
}

// spiked reports whether a monitor's latest reading holds the value that a sample-spike has put into one reply.
func (c *checker) spiked(d rack.Device) bool {
	return slices.ContainsFunc(c.s.Events, func(e scenario.Event) bool {
		if e.Kind != "sample-spike" || c.topology.AtCell(rack.Cell(e.Cell.Value)).Device != d {
			return false
		}
		const sharedBarDrop = 100 * rack.Millivolt
		off := c.run.Controller.Readings().Cells[e.Cell.Value-1].Value - rack.Of(e.Volts.Value, rack.Volt)
		return c.run.Loop.Now().Sub(c.run.Start) >= e.At && max(off, -off) <= sharedBarDrop
	})
}

// lastsOrLingers reports whether an event has begun, and did not end more than a while ago.
func lastsOrLingers(e *scenario.Event, now, lingers time.Duration) bool {
	over := e.Until.Valid && now > e.Until.Value+lingers
	return now >= e.At && !over
}

func (c *checker) cellsRead(d rack.Device, off rack.Voltage, sampled bool) {
	c.cellsAt[d-1] = c.run.Loop.Now()
	c.watchCurrent()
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
		if e := &c.s.Events[i]; e.Kind == "port-delay" && lastsOrLingers(e, now, canbus.Period) {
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
	case sampled && off <= temperatureError, c.misleads(c.topology.AtSensor(s).Device, "mux-stuck", "readings-frozen"):
	case !sampled:
		c.violate(WrongValue, "sensor %d has a reading that it never gave", s)
	default:
		c.violate(WrongValue, "sensor %d is off by %v", s, off)
	}
}
