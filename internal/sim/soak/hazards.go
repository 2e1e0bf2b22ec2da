package soak

import (
	"maps"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// rideThrough is how long a rack may stay closed in doubt, with its limits at zero.
const rideThrough = 2 * time.Second

// deadlines are the times within which a hardware fault trips the rack, at the default poll.
var deadlines = map[string]time.Duration{
	"thermistor-open": time.Second + rideThrough, "thermistor-short": time.Second + rideThrough, "mux-stuck": 2 * time.Second,
	"open-wire": 10 * time.Second, "balance-fet-stuck": 10 * time.Second, "chip-fault": 10 * time.Second,
	"bmu-lost": time.Second + rideThrough, "port-lost": time.Second + rideThrough, "current-sensor-lost": time.Second + rideThrough,
	"interlock-open": time.Second, "contactors-lost": time.Second + rideThrough,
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
	// A recovery goes on up to the lockout, with no current that would make it worse.
	if s.State == rack.Recovering && s.Limits.Charge.Current == 0 {
		highest = c.s.Alarms.CellOvervoltage.Lockout.At.Value + voltageError
	}
	if s.State == rack.Recovering && s.Limits.Discharge.Current == 0 {
		lowest = c.s.Alarms.CellUndervoltage.Lockout.At.Value - voltageError
	}
	for i, v := range c.run.Voltages() {
		switch {
		case v > highest:
			c.note(s, hazard{"overvoltage at cell", i + 1}, deadline)
		case v < lowest:
			c.note(s, hazard{"undervoltage at cell", i + 1}, deadline)
		}
	}
	for d, at := range c.cellsAt {
		if s.At.Sub(at) > c.s.Expiry.Cell {
			c.note(s, hazard{"the expiry of the cells of device", d + 1}, rideThrough)
		}
	}
}

func (c *checker) checkSensors(s *rack.Snapshot) {
	hottest := c.s.Alarms.OvertemperatureDischarge.Trip.At.Value + temperatureError
	coldest := c.s.Alarms.UndertemperatureDischarge.Trip.At.Value - temperatureError
	temperatures := c.run.Temperatures()
	for i, t := range temperatures[:min(len(temperatures), len(c.sensorAt))] {
		if slices.Contains(c.s.MaskedSensors, rack.Sensor(i+1)) {
			continue
		}
		if t > hottest || t < coldest {
			c.note(s, hazard{"a temperature beyond its trip at sensor", i + 1}, 2*time.Second+c.sensorSlack())
		}
		if s.At.Sub(c.sensorAt[i]) > c.s.Expiry.Sensor {
			c.note(s, hazard{"the expiry of sensor", i + 1}, rideThrough)
		}
	}
}

func (c *checker) checkCurrent(s *rack.Snapshot) {
	const margin = 1.05
	deadline := time.Second
	if c.s.IsBank() {
		// For so long a rack may carry what another has left to it.
		deadline += c.s.Bank.InverterDelay
	}
	if c.aboveTripCurrent(margin) {
		c.note(s, hazard{"overcurrent in rack", 1}, deadline)
	}
}

// aboveTripCurrent reports whether the true current is beyond the overcurrent trip times a margin.
func (c *checker) aboveTripCurrent(margin float64) bool {
	trip := rack.In(c.s.Alarms.Overcurrent.Trip.At.Value, rack.Whole) * margin
	current := float64(c.run.Plant().Current())
	return current > trip*float64(c.s.MaxCharge) || -current > trip*float64(c.s.MaxDischarge)
}

// checkFaults notes the scenario's own hardware faults.
func (c *checker) checkFaults(s *rack.Snapshot) {
	const sensorsOnFirstMux = 7
	now := s.At.Sub(c.run.Start)
	for i := range c.s.Events {
		e := &c.s.Events[i]
		deadline, harmful := deadlines[e.Kind]
		unusedMux := e.Mux.Value == 2 && c.s.Thermistors.Count <= sensorsOnFirstMux
		masked := slices.Contains(c.s.MaskedSensors, rack.Sensor(e.Sensor.Value))
		if harmful && !unusedMux && !masked && e.Lasts(now) {
			c.note(s, hazard{e.Kind + ", which is event", i + 1}, deadline+c.sensorSlack())
		}
	}
}
