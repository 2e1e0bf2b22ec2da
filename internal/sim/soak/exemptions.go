package soak

import (
	"math"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/driver/link/canbus"
	"github.com/rackbms/rackbms/internal/rack"
)

// This file holds what is not held against the controller, since its readings cannot tell it better. effects.go lists
// what each fault may trip and hide, shows.go when it has to be found, and bank.go what a bank is not blamed for.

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
	return c.anyFault(backoff+second, unguarded) || c.run.Latest().Driven == rack.Contactors{} && c.anyFault(tick, welded)
}

// closesUnasked reports whether closing one contactor completes the circuit, with no feedback to warn of it: plus is
// welded and shows open, or is wired in the place of precharge. It is for commissioning to find the second.
// Nor can anything stop coils that change places from closing one main contactor while a weld holds the other.
func (c *checker) closesUnasked() bool {
	now := c.elapsed()
	welded := c.anyFault(tick, func(f *fault) bool { return f.Kind == "contactor-welded" && !f.peers })
	return c.anyFault(tick, func(f *fault) bool {
		hiddenWeld := f.Kind == "contactor-welded" && f.Feedback.Valid && f.Welds().Plus
		coilsChange := f.Which.Value == "coils-swapped" && (now-f.At <= tick || now >= f.end)
		return !f.peers && (hiddenWeld || f.Which.Value == "precharge-plus-swapped" || coilsChange && welded)
	})
}

// reclosesByItself reports whether a coil has just come back from a break in its wires that was over before a
// poll of the feedback, a control step and a write could have dropped it.
func (c *checker) reclosesByItself() bool {
	const reaction = 3 * tick
	return c.anyFault(tick, func(f *fault) bool {
		return f.Which.Value == "coil-open" && !f.peers && c.elapsed() >= f.end && f.end-f.At <= reaction
	})
}

// busUnknowable reports whether nothing measures the bus, or it has jumped too late for any controller to stop plus.
// The controller closes plus on a voltage that may be a whole period old: 60 ms from an IVT-S, or a meter's poll.
// The request to the I/O module and the contactor's travel of 25 ms come on top.
// A jump that is small may pass for the rise of the DC link until a second sample shows it standing still.
// So may a voltage input that comes right meanwhile.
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
		senseMiswired := small && f.deceives&byVoltages != 0 && now <= f.end+blind
		// A precharge that is only timed cannot see what holds the link back meanwhile.
		unseen := !c.s.MeasuresBus() && !f.Cell.Valid && now <= f.end+c.s.Connecting.Timeout+c.s.Connecting.Feedback
		return senseMiswired || f.movesBus && (unseen || lately(f.At) || lately(f.end))
	})
}

// linkUnseen reports whether the bus input is wired to the cells with no pack input to gainsay it, so that only the
// current can show a gap. It cannot show one that drives under an ampere through the emulator's resistor.
func (c *checker) linkUnseen(gap rack.Voltage) bool {
	const leastSeen = 100 * rack.Volt
	swapped := func(f *fault) bool { return f.Which.Value == "sense-swapped" && !f.peers }
	misread := func(f *fault) bool { return !f.peers && (f.deceives&byCurrent != 0 || f.Kind == "current-offset") }
	within := c.s.Connecting.Timeout
	return !c.measuresPack() && c.anyFault(second, swapped) && (rack.Abs(gap) < leastSeen || c.anyFault(within, misread))
}

// misleads reports whether a fault of some kinds has lately been able to
// falsify a monitor's readings. Nothing can know that before the chip's tests find it.
func (c *checker) misleads(d rack.Device, kinds ...string) bool {
	return c.anyFault(c.s.Expiry.Cell, func(f *fault) bool { return f.device == d && !f.peers && slices.Contains(kinds, f.Kind) })
}

// misreadBy reports whether an alarm may come of readings that a monitor's own fault has falsified.
func (c *checker) misreadBy(a *rack.Alarm) bool {
	by := byCells
	switch a.Code {
	case rack.Overtemperature, rack.Undertemperature:
		by = byTemperatures
	case rack.ChipComparator:
		by = byLink
	}
	lies := func(f *fault) bool {
		return f.local && f.deceives&by != 0 || f.Kind == "sample-spike" && !f.peers && by&byCells != 0
	}
	touches := func(f *fault) bool {
		return f.Cell.Valid && by&byCells != 0 || f.Sensor.Valid && by&byTemperatures != 0
	}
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
		unseen := func(f *fault) bool {
			return f.Kind == "readings-frozen" && !f.peers && f.device == a.Place.Device && !c.noiseWasSeenBy(f.At, f)
		}
		if c.anyFault(2*time.Minute, unseen) {
			return true
		}
	}
	// One wrong sample must trip nothing. With a second fault on the same monitor there is no telling which to believe.
	return slices.Contains(misreadings, a.Code) && c.anyFault(lastsFor, func(f *fault) bool {
		there := a.Place.Device == 0 || a.Place.Device == f.device
		return lies(f) && there && c.anyFault(lastsFor, func(other *fault) bool {
			return other != f && other.device == f.device && !other.peers && (touches(other) || lies(other))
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

// mayBeOff reports whether a fault at one of a monitor's cells, or beside it, may have falsified its reading.
func (c *checker) mayBeOff(d rack.Device, cell int) bool {
	// The current can have stepped between the samples of a cell and of its bar.
	if cell == c.cellWithSharedBar(d) && c.steppedAt >= c.run.Controller.Readings().Cells[cell-1].At {
		return true
	}
	spiked := func(f *fault) bool { return f.Kind == "sample-spike" && f.device == d && !f.peers && c.holdsSpike(f) }
	return c.anyFault(forever/2, func(f *fault) bool {
		if f.device != d || f.peers || !f.Cell.Valid {
			return false
		}
		away, lately := max(cell-f.Cell.Value, f.Cell.Value-cell), c.elapsed()-c.s.Expiry.Cell <= f.end
		switch f.Kind {
		case "adc-drift":
			return away == 0 && lately
		case "balance-fet-stuck":
			return away <= 1 && lately
		case "open-wire":
			return away <= 1 && lately && (c.wireHidden(d) || c.anyFault(forever/2, spiked))
		}
		return away == 0 && spiked(f)
	})
}

// holdsSpike reports whether a cell's latest reading is the value that a sample-spike puts into the next reply, however late.
func (c *checker) holdsSpike(f *fault) bool {
	const mostBarDrop = 200 * rack.Millivolt
	off := rack.Abs(c.run.Controller.Readings().Cells[f.Cell.Value-1].Value - rack.Of(f.Volts.Value, rack.Volt))
	return off <= voltageError || off <= mostBarDrop && f.Cell.Value == c.cellWithSharedBar(f.device)
}

// sensorMayBeOff reports whether a temperature of some age is a frozen monitor's, or came through a stuck
// multiplexer before the controller had to know of it.
func (c *checker) sensorMayBeOff(d rack.Device, age time.Duration) bool {
	return c.anyFault(c.s.Expiry.Cell+age, func(f *fault) bool {
		if f.device != d || f.peers {
			return false
		}
		if f.Kind != "mux-stuck" {
			return f.Kind == "readings-frozen"
		}
		// A sweep that begins anew shows its first sensors before it reaches the reference.
		from := max(f.At, c.watchedFrom, c.clearSince(byLink, f))
		within := time.Duration(c.slowness*float64(f.noticed)) + c.response(rack.MuxFault).Delay + 2*tick
		return !c.watching() || c.elapsed() >= f.end || c.elapsed()-age-from <= within
	})
}

// spikeStands reports whether a sample-spike may just have hidden a cell's true voltage.
func (c *checker) spikeStands() bool {
	return c.anyFault(c.s.Expiry.Cell, func(f *fault) bool { return f.Kind == "sample-spike" && !f.peers })
}

// unseenDelay returns by how much a reading of some age may be older than it claims. CAN
// frames carry no time, so a delay that lets them come once a cycle cannot be seen.
func (c *checker) unseenDelay(age time.Duration) (delay time.Duration) {
	if c.s.Link != rack.CAN {
		return 0
	}
	c.anyFault(canbus.Period+age, func(f *fault) bool {
		if f.Kind == "port-delay" && !f.peers {
			delay = max(delay, min(f.By.Value, canbus.Period*3/2))
		}
		return false
	})
	return delay
}

// cellWithSharedBar returns the cell whose input a monitor shares with a bus bar, or 0.
func (c *checker) cellWithSharedBar(d rack.Device) int {
	if len(c.s.BusBars) == 0 {
		return 0
	}
	first, count := c.topology.CellsOf(d)
	cellAt, shared := rack.Channels((int(d)-1)%c.topology.BMUDevices()+1, count, c.s.BusBars)
	if shared == 0 {
		return 0
	}
	return int(first) + cellAt[shared-1] - 1
}
