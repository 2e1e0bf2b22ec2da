package soak

import (
	"maps"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// deadlines are the times within which a hardware fault raises its alarm, at the default poll.
var deadlines = map[string]time.Duration{
	"thermistor-open": 2 * time.Second, "thermistor-short": 2 * time.Second, "mux-stuck": 2 * time.Second,
	"open-wire": 10 * time.Second, "balance-fet-stuck": 10 * time.Second, "chip-fault": 10 * time.Second,
	"bmu-lost": time.Second, "port-lost": time.Second, "current-sensor-lost": time.Second,
	"interlock-open": time.Second, "contactors-lost": time.Second,
}

// checkHazards looks at what is true of the rack, and times each hazard while the main circuit is closed.
func (c *checker) checkHazards(s *rack.Snapshot) {
	if !c.run.Plant().Connected() {
		clear(c.since)
		return
	}
	c.checkCells(s)
	c.checkSensors(s)
	c.checkCurrent(s)
	c.checkFaults(s)
	maps.DeleteFunc(c.since, func(h hazard, _ rack.Instant) bool { return c.seen[h] != s.At })
}

// note records that a hazard is present in a snapshot, and holds it to its deadline.
func (c *checker) note(s *rack.Snapshot, h hazard, deadline time.Duration) {
	if _, known := c.since[h]; !known {
		c.since[h] = s.At
	}
	c.seen[h] = s.At
	if lasted := s.At.Sub(c.since[h]); lasted > deadline+openingTime {
		c.violate(UnsafeConnected, "the contactors are closed %v after %s %d", lasted, h.what, h.place)
	}
}

// Settings that let readings live longer stretch the deadlines by as much.
func (c *checker) cellSlack() time.Duration { return max(c.s.Expiry.Cell-rack.DefaultExpiry().Cell, 0) }

func (c *checker) sensorSlack() time.Duration {
	return max(c.s.Expiry.Sensor-rack.DefaultExpiry().Sensor, 0)
}

func (c *checker) checkCells(s *rack.Snapshot) {
	highest := c.s.Alarms.CellOvervoltage.Trip.At.Value + voltageError
	lowest := c.s.Alarms.CellUndervoltage.Trip.At.Value - voltageError
	deadline := 300*time.Millisecond + c.cellSlack()
	for i, v := range c.run.Voltages() {
		switch {
		case v > highest:
			c.note(s, hazard{"overvoltage at cell", i + 1}, deadline)
		case v < lowest && s.State != rack.Recovering:
			c.note(s, hazard{"undervoltage at cell", i + 1}, deadline)
		}
	}
	for d, at := range c.cellsAt {
		if s.At.Sub(at) > c.s.Expiry.Cell {
			c.note(s, hazard{"the expiry of the cells of device", d + 1}, 500*time.Millisecond)
		}
	}
}

func (c *checker) checkSensors(s *rack.Snapshot) {
	hottest := c.s.Alarms.OvertemperatureDischarge.Trip.At.Value + temperatureError
	coldest := c.s.Alarms.UndertemperatureDischarge.Trip.At.Value - temperatureError
	for i, t := range c.run.Temperatures() {
		if t > hottest || t < coldest {
			c.note(s, hazard{"a temperature beyond its trip at sensor", i + 1}, 2*time.Second+c.sensorSlack())
		}
		if s.At.Sub(c.sensorAt[i]) > c.s.Expiry.Sensor {
			c.note(s, hazard{"the expiry of sensor", i + 1}, time.Second)
		}
	}
}

func (c *checker) checkCurrent(s *rack.Snapshot) {
	const margin = 1.05
	trip := rack.In(c.s.Alarms.Overcurrent.Trip.At.Value, rack.Whole) * margin
	current := float64(c.run.Plant().Current())
	if current > trip*float64(c.s.MaxCharge) || -current > trip*float64(c.s.MaxDischarge) {
		c.note(s, hazard{"overcurrent in rack", 1}, time.Second)
	}
}

// checkFaults notes the scenario's own hardware faults.
func (c *checker) checkFaults(s *rack.Snapshot) {
	const sensorsOnFirstMux = 7
	now := s.At.Sub(c.run.Start)
	for i := range c.s.Events {
		e := &c.s.Events[i]
		deadline, harmful := deadlines[e.Kind]
		unusedMux := e.Mux.Value == 2 && c.s.Thermistors.Count <= sensorsOnFirstMux
		if harmful && !unusedMux && e.Lasts(now) {
			c.note(s, hazard{e.Kind + ", which is event", i + 1}, deadline+c.sensorSlack())
		}
	}
}
