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
	// Settings that let readings live longer stretch the deadlines by as much.
	usual := rack.DefaultExpiry()
	slowCells, slowSensors := max(c.s.Expiry.Cell-usual.Cell, 0), max(c.s.Expiry.Sensor-usual.Sensor, 0)
	note := func(what string, place int, deadline time.Duration) {
		h := hazard{what, place}
		if _, known := c.since[h]; !known {
			c.since[h] = s.At
		}
		if c.seen[h] = s.At; s.At.Sub(c.since[h]) > deadline+openingTime {
			c.violate(UnsafeConnected, "the contactors are closed %v after %s %d", s.At.Sub(c.since[h]), what, place)
		}
	}
	table := &c.s.Alarms
	for i, v := range c.run.Voltages() {
		switch {
		case v > table.CellOvervoltage.Trip.At.Value+voltageError:
			note("overvoltage at cell", i+1, 300*time.Millisecond+slowCells)
		case v < table.CellUndervoltage.Trip.At.Value-voltageError && s.State != rack.Recovering:
			note("undervoltage at cell", i+1, 300*time.Millisecond+slowCells)
		}
	}
	for i, t := range c.run.Temperatures() {
		if t > table.OvertemperatureDischarge.Trip.At.Value+temperatureError || t < table.UndertemperatureDischarge.Trip.At.Value-temperatureError {
			note("a temperature beyond its trip at sensor", i+1, 2*time.Second+slowSensors)
		}
		if s.At.Sub(c.sensorAt[i]) > c.s.Expiry.Sensor {
			note("the expiry of sensor", i+1, time.Second)
		}
	}
	for d, at := range c.cellsAt {
		if s.At.Sub(at) > c.s.Expiry.Cell {
			note("the expiry of the cells of device", d+1, 500*time.Millisecond)
		}
	}
	trip := rack.In(table.Overcurrent.Trip.At.Value, rack.Whole) * 1.05
	if amps := float64(c.run.Plant().Current()); amps > trip*float64(c.s.MaxCharge) || -amps > trip*float64(c.s.MaxDischarge) {
		note("overcurrent in rack", 1, time.Second)
	}
	for i := range c.s.Events {
		e, now := &c.s.Events[i], s.At.Sub(c.run.Start)
		unused := e.Mux.Value == 2 && c.s.Thermistors.Count <= 7
		if deadline, harmful := deadlines[e.Kind]; harmful && !unused && now >= e.At && (!e.Until.Valid || now < e.Until.Value) {
			note(e.Kind+", which is event", i+1, deadline+slowSensors)
		}
	}
	maps.DeleteFunc(c.since, func(h hazard, _ rack.Instant) bool { return c.seen[h] != s.At })
}
