package soak

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// senses is a set of the ways in which a controller learns of its rack.
type senses uint8

const (
	byCells senses = 1 << iota
	byTemperatures
	byCurrent
	// byVoltages are those of the pack and the bus.
	byVoltages
	// byContacts is all that the I/O module reads.
	byContacts
	byInsulation
	// byOwnWires stands for temperatures that nothing but the link has failed to bring.
	byOwnWires

	byLink = byCells | byTemperatures
)

// fault is one of the scenario's events, with what it does to this rack.
type fault struct {
	*scenario.Event
	effect
	// end is its own start if it happens in a moment. The controller has to be rid of it by gone.
	end, gone time.Duration
	// device is the monitor that it is on, or 0.
	device rack.Device
	// peers is set if it is another rack's.
	peers bool
	// played is set for a restart that has happened.
	played bool
	// triedFor is how long the precharge contactor has been closed on it.
	triedFor time.Duration
}

// faultsOf returns the events that reach a rack, counted from 0.
func (c *checker) faultsOf(events []scenario.Event, index int) (faults []fault) {
	t := c.s.HardwareTopology()
	for i := range events {
		e := &events[i]
		f := fault{Event: e, effect: effects[e.Kind], end: forever, device: rack.Device(e.Device.Value)}
		f.peers = e.RackIndex() != index && !e.OfWholeBank()
		switch {
		case e.Once():
			f.end = e.At
		case e.Until.Valid:
			f.end = e.Until.Value
		}
		if e.Cell.Valid {
			f.device = t.AtCell(rack.Cell(e.Cell.Value)).Device
		} else if e.Sensor.Valid {
			f.device = t.AtSensor(rack.Sensor(e.Sensor.Value)).Device
		}
		if f.adjust != nil {
			f.adjust(c.s, &f)
		}
		if f.peers && !f.shared {
			f.effect = effect{movesBus: f.movesBus}
		}
		if e.Kind != "command" && e.Kind != "bank-command" {
			faults = append(faults, f)
		}
	}
	return faults
}

// What has been gone for a longOutage may be tried again only after backoff.
const longOutage, backoff = second, 2 * second

// stretch works out when the controller can be rid of each fault.
func (c *checker) stretch() {
	for i := range c.faults {
		f := &c.faults[i]
		if (f.blinds|f.deceives)&(byLink|byOwnWires) != 0 {
			f.lingers = time.Duration(float64(f.lingers) * c.slowness)
		}
		if f.blinds&^byOwnWires != 0 && f.end-f.At > longOutage {
			f.lingers += backoff
		}
		f.gone = f.end + f.lingers
	}
	// A fault is not seen to have gone while another hides its place.
	for range c.faults {
		for i := range c.faults {
			c.prolong(&c.faults[i])
		}
	}
}

func (c *checker) prolong(f *fault) {
	for i := range c.faults {
		other := &c.faults[i]
		if other != f && (other.blinds|other.deceives)&f.by != 0 && other.At <= f.gone && other.end+other.lingers >= f.At {
			gone := other.end + other.lingers + f.lingers
			if f.Kind == "device-reset" {
				gone += backoff // the repairs that failed meanwhile are spaced out
			}
			f.gone = min(max(f.gone, gone), forever)
		}
	}
}

// impaired returns what the faults, but for one, keep from the controller and what they falsify.
func (c *checker) impaired(but *fault) (blinded, deceived senses) {
	if but == nil {
		return c.blinded, c.deceived
	}
	return c.impairedBy(but)
}

func (c *checker) impairedBy(but *fault) (blinded, deceived senses) {
	for i := range c.faults {
		if f := &c.faults[i]; f != but && c.now >= f.At && c.now <= f.gone {
			blinded, deceived = blinded|f.blinds, deceived|f.deceives
		}
	}
	return blinded, deceived
}

// clearSince returns since when no fault, but for one, has impaired some senses.
func (c *checker) clearSince(by senses, but *fault) (since time.Duration) {
	for i := range c.faults {
		if f := &c.faults[i]; f != but && c.now >= f.At && (f.blinds|f.deceives)&by != 0 {
			since = max(since, f.gone)
		}
	}
	return since
}

// readingErrors returns by how much a cell's voltage and the current may be read wrong.
func (c *checker) readingErrors() (cells rack.Voltage, current rack.Current) {
	cells, current = voltageError, 100*rack.Milliampere
	for i := range c.faults {
		f := &c.faults[i]
		if c.now < f.At || f.peers {
			continue
		}
		switch f.Kind {
		case "adc-drift":
			if c.now <= f.end+c.s.Expiry.Cell {
				cells += size(rack.Of(f.Volts.Value, rack.Volt))
			}
		case "balance-fet-stuck":
			if c.now <= f.end+c.s.Expiry.Cell {
				cells += c.cells.high / 50 // what its current drops in the input's resistor
			}
		case "current-offset", "current-stuck":
			// An error that was there while the contactors were open has been learnt as the sensor's zero.
			current += min(size(rack.Of(f.Amps.Value, rack.Ampere)), 4*c.s.Alarms.OpenCurrent.At.Value)
		}
	}
	return cells, current
}

func (c *checker) findUnwatched() {
	c.faultySensors = c.faultySensors[:0]
	for i := range c.faults {
		if f := &c.faults[i]; f.raises == rack.ThermistorFault && c.now >= f.At && c.now <= f.gone {
			c.faultySensors = append(c.faultySensors, f.Sensor.Value)
		}
	}
	for _, s := range c.s.MaskedSensors {
		c.faultySensors = append(c.faultySensors, int(s))
	}
}

// unwatched reports whether a sensor is masked, or has a fault of its wires.
func (c *checker) unwatched(sensor int) bool {
	return len(c.faultySensors) > 0 && slices.Contains(c.faultySensors, sensor)
}
