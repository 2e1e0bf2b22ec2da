package soak

import (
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
	stands := func(kind string) bool {
		return c.anyFault(tick, func(f *fault) bool { return f.Kind == kind && !f.peers })
	}
	if stands("watchdog-dead") && c.anyFault(time.Second, func(f *fault) bool { return f.Kind == "contactors-lost" }) {
		return true
	}
	return !c.run.Latest().Driven.Plus && stands("contactor-welded")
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
func (c *checker) busUnknowable() bool {
	blind := 60 * time.Millisecond
	if c.s.Meter.HasPort() {
		blind = c.s.Meter.Poll
	}
	blind += 40 * time.Millisecond
	now := c.elapsed()
	lately := func(at time.Duration) bool { return now >= at && now-at <= blind }
	return c.anyFault(time.Minute, func(f *fault) bool {
		return f.movesBus && (!c.s.MeasuresBus() || lately(f.At) || lately(f.end))
	})
}

// misleads reports whether a fault of some kinds has lately been able to
// falsify a monitor's readings. Nothing can know that before the chip's tests find it.
func (c *checker) misleads(d rack.Device, kinds ...string) bool {
	return c.anyFault(c.s.Expiry.Cell, func(f *fault) bool { return f.device == d && !f.peers && slices.Contains(kinds, f.Kind) })
}

// wireHidden reports whether a monitor has an open wire whose pattern is hidden: by a cell that really is far off, or
// by results that have frozen.
func (c *checker) wireHidden(d rack.Device) bool {
	return c.misleads(d, "open-wire") && c.misleads(d, "cell-voltage", "cell-short", "readings-frozen")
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
