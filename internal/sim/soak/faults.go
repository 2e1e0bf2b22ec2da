package soak

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// senses is a set of the ways in which a controller learns of its rack.
type senses uint16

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
	// byCurrentSize is enough for an overload. A sensor that is reversed, or a few amperes off, still gives it.
	byCurrentSize
	// byFeedback and byInterlock are the parts of byContacts that a mistake in the wiring can falsify.
	byFeedback
	byInterlock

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

// impaired returns what other faults keep from the controller about a duty's, and what they falsify.
func (c *checker) impaired(d *duty) (blinded, deceived senses) {
	switch {
	case c.blinded|c.deceived == 0:
		return 0, 0
	case d.own != nil && d.own.local:
		return c.impairedAt(d.own.device, d.own)
	case d.own != nil || d.place == 0:
		return c.impairedBy(d.own)
	case d.by&byCells != 0:
		return c.impairedAt(c.s.HardwareTopology().AtCell(rack.Cell(d.place)).Device, nil)
	}
	return c.impairedAt(c.topology.AtSensor(rack.Sensor(d.place)).Device, nil)
}

func (c *checker) impairedBy(but *fault) (blinded, deceived senses) { return c.impairedAt(0, but) }

// impairedAt leaves out one fault, and those that are confined to other monitors than one. Monitor 0 is any.
func (c *checker) impairedAt(d rack.Device, but *fault) (blinded, deceived senses) {
	for i := range c.faults {
		f := &c.faults[i]
		if f == but || c.now < f.At || c.now > f.gone || d != 0 && f.local && f.device != d {
			continue
		}
		falsified := f.deceives
		if c.now > f.end+c.s.Expiry.Current {
			falsified &^= byCurrentSize // only the cross-checks remember a current
		}
		blinded, deceived = blinded|f.blinds, deceived|falsified
	}
	return blinded, deceived
}

// deceivedAbout reports whether a fault may falsify some senses at a monitor.
func (c *checker) deceivedAbout(d rack.Device, by senses) bool {
	_, deceived := c.impairedAt(d, nil)
	return deceived&by != 0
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
				cells += rack.Abs(rack.Of(f.Volts.Value, rack.Volt))
			}
		case "balance-fet-stuck":
			if c.now <= f.end+c.s.Expiry.Cell {
				cells += c.cells.high / 50 // what its current drops in the input's resistor
			}
		case "current-offset", "current-stuck":
			// An error that was there while the contactors were open has been learnt as the sensor's zero.
			current += min(rack.Abs(rack.Of(f.Amps.Value, rack.Ampere)), mostOffset(c.s))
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
