package soak

import (
	"math"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/driver/link/canbus"
	"github.com/rackbms/rackbms/internal/rack"
)

// This file holds what is not held against the controller, since none could know or do better. The one other
// exemption is a fault that another hides, which effects.go lists under "deceives".

// anyFault reports whether a fault that matches has begun, and did not end more than a while ago.
func (c *checker) anyFault(within time.Duration, matches func(*fault) bool) bool {
	now := c.elapsed()
	for i := range c.faults {
		if f := &c.faults[i]; now >= f.At && now <= f.end+within && matches(f) {
			return true
		}
	}
	return false
}

// cannotOpen reports whether the controller has dropped its coils, or cannot reach them, and the circuit holds all the same.
func (c *checker) cannotOpen() bool {
	// A watchdog that was dead when its time ran out does not expire later.
	unguarded := func(lost *fault) bool {
		return lost.Kind == "contactors-lost" && !lost.peers &&
			c.anyFault(c.now-lost.At, func(f *fault) bool { return f.Kind == "watchdog-dead" && !f.peers })
	}
	welded := func(f *fault) bool { return f.Kind == "contactor-welded" && !f.peers }
	return c.anyFault(backoff+second, unguarded) || !c.run.Latest().Driven.Plus && c.anyFault(tick, welded)
}

// closesUnasked reports whether closing one contactor completes the circuit, with no feedback to warn of it: plus is
// welded and shows open, or is wired in the place of precharge. It is for commissioning to find the second.
func (c *checker) closesUnasked() bool {
	return c.anyFault(tick, func(f *fault) bool {
		hiddenWeld := f.Kind == "contactor-welded" && f.Feedback.Valid && f.Welds().Plus
		return !f.peers && (hiddenWeld || f.Which.Value == "precharge-plus-swapped")
	})
}

// busUnknowable reports whether nothing measures the bus, or it has jumped too late for any controller to stop plus.
// The controller closes plus on a voltage that may be a whole period old: 60 ms from an IVT-S, or a meter's poll.
// The request to the I/O module and the contactor's travel of 25 ms come on top.
// A jump that is small may pass for the rise of the DC link until a second sample shows it standing still.
func (c *checker) busUnknowable(small bool) bool {
	blind := 60 * time.Millisecond
	if c.s.Meter.HasPort() {
		blind = c.s.Meter.Poll
	}
	if small {
		blind += blind + tick
	}
	blind += 40 * time.Millisecond
	now := c.elapsed()
	return c.anyFault(time.Minute, func(f *fault) bool {
		// An inverter that ignores its limits moves a bank's bus for as long as its current ramps, at 5000 A/s.
		ramp := time.Duration(math.Abs(f.Amps.Value) / 5000 * float64(time.Second))
		lately := func(at time.Duration) bool { return now >= at && now-at <= blind+ramp }
		senseMiswired := f.deceives&byVoltages != 0 && now <= f.end+blind
		return senseMiswired || f.movesBus && (!c.s.MeasuresBus() || lately(f.At) || lately(f.end))
	})
}

// misleads reports whether a fault of some kinds has lately been able to
// falsify a monitor's readings. Nothing can know that before the chip's tests find it.
func (c *checker) misleads(d rack.Device, kinds ...string) bool {
	return c.anyFault(c.s.Expiry.Cell, func(f *fault) bool { return f.device == d && !f.peers && slices.Contains(kinds, f.Kind) })
}

// misreadBy reports whether an alarm may come of readings that a monitor's own fault has falsified.
func (c *checker) misreadBy(a *rack.Alarm) bool {
	lies := func(f *fault) bool { return f.local && f.deceives&byLink != 0 || f.Kind == "sample-spike" && !f.peers }
	lastsFor := c.s.Expiry.Sensor + c.memory(c.s.Alarms.CellCollapse.Lockout.Delay)
	switch a.Code {
	case rack.CurrentImplausible, rack.VoltageMismatch, rack.RackOvervoltage, rack.RackUndervoltage:
		// Results that stand still while the current moves, or that jump as they thaw, spoil what is said of the whole rack.
		if a.Code == rack.CurrentImplausible {
			lastsFor = comparedFor
		}
		frozen := c.anyFault(lastsFor, func(f *fault) bool { return f.Kind == "readings-frozen" && !f.peers })
		if frozen || a.Code == rack.CurrentImplausible && c.faultyCells() > c.outvoted() {
			return true
		}
	case rack.CellCollapse:
		// A monitor that freezes before its noise has been seen passes for a quiet one, whatever it has frozen on.
		unseen := func(f *fault) bool { return f.Kind == "readings-frozen" && !f.peers && !ifNoiseWasSeen(c, f, nil) }
		if c.anyFault(2*time.Minute, unseen) {
			return true
		}
	}
	// One wrong sample must trip nothing. With a second fault on the same monitor there is no telling which to believe.
	return slices.Contains(misreadings, a.Code) && c.anyFault(lastsFor, func(f *fault) bool {
		there := a.Place.Device == 0 || a.Place.Device == f.device
		return lies(f) && there && c.anyFault(lastsFor, func(other *fault) bool {
			return other != f && other.device == f.device && !other.peers &&
				(other.Cell.Valid || other.Sensor.Valid || lies(other))
		})
	})
}

// outvoted returns how many faulty cells the others can outvote. More move the mean as a step of current would.
func (c *checker) outvoted() int {
	const few = 10
	switch {
	case c.topology.Cells() < few:
		return 0
	case slices.Min(c.topology.DeviceCounts()) < few:
		return 1
	}
	return 2
}

// faultyCells counts the cells that events have moved.
func (c *checker) faultyCells() int {
	cells := map[int]bool{}
	c.anyFault(comparedFor, func(f *fault) bool {
		if f.Cell.Valid && !f.peers {
			cells[f.Cell.Value] = true
		}
		return false
	})
	return len(cells)
}

// wireHidden reports whether a monitor has an open wire whose pattern is hidden: by a cell that really is far off, or
// by results that have frozen.
func (c *checker) wireHidden(d rack.Device) bool {
	return c.misleads(d, "open-wire") && c.misleads(d, "cell-voltage", "cell-short", "sample-spike", "readings-frozen")
}

// spiked reports whether a monitor's latest reading holds the value that a sample-spike has put into one reply.
func (c *checker) spiked(d rack.Device) bool {
	const sharedBarDrop = 200 * rack.Millivolt
	return c.anyFault(forever/2, func(f *fault) bool {
		if f.Kind != "sample-spike" || f.device != d || f.peers {
			return false
		}
		return size(c.run.Controller.Readings().Cells[f.Cell.Value-1].Value-rack.Of(f.Volts.Value, rack.Volt)) <= sharedBarDrop
	})
}

// spikeStands reports whether a sample-spike may just have hidden a cell's true voltage.
func (c *checker) spikeStands() bool {
	return c.anyFault(c.s.Expiry.Cell, func(f *fault) bool { return f.Kind == "sample-spike" })
}

// unseenDelay returns by how much a reading may be older than it claims. CAN
// frames carry no time, so a delay that lets them come once a cycle cannot be seen.
func (c *checker) unseenDelay() (delay time.Duration) {
	if c.s.Link != rack.CAN {
		return 0
	}
	c.anyFault(canbus.Period, func(f *fault) bool {
		if f.Kind == "port-delay" {
			delay = max(delay, min(f.By.Value, canbus.Period*3/2))
		}
		return false
	})
	return delay
}

// splitByStep reports whether the current can have stepped between the samples of a monitor's cells and of its shared bus bar.
func (c *checker) splitByStep(d rack.Device) bool {
	monitor := (int(d)-1)%c.topology.BMUDevices() + 1
	first, _ := c.topology.CellsOf(d)
	return slices.ContainsFunc(c.s.BusBars, func(b rack.BusBar) bool { return b.Shared && b.Monitor == monitor }) &&
		c.steppedAt >= c.run.Controller.Readings().Cells[first-1].At
}
