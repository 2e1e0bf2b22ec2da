package chain

import (
	"fmt"
	"slices"

	"github.com/rackbms/rackbms/internal/rack"
)

// lastFromNorth returns the highest device that answers to the north, or 0.
func (l *Link) lastFromNorth() rack.Device { return l.baseDevice + rack.Device(l.reach[north]) }

// Explain implements link.Link.
func (l *Link) Explain(rack.BMU) string {
	last := l.lastFromNorth()
	switch {
	case l.shortRing:
		return fmt.Sprintf("the ring closes after device %d of the %d in the settings; check bmus and cells",
			last, l.shape.Topology.Devices())
	case l.settings.Wiring == South && l.reach[south] < l.hops:
		return fmt.Sprintf("device %d is the last that answered; check the cable below it and the next board's supply",
			l.deviceAt(l.reach[south]))
	case !l.someMissing():
		return "its monitors have their addresses but their replies do not arrive whole; check the cables for noise"
	case last == 0:
		return "device 1 does not answer; check the cable from the bridge, and the board's supply"
	}
	return fmt.Sprintf("device %d is the last that answered; check the cable above it, the next board's supply, and bmus", last)
}

// Report implements link.Link.
func (l *Link) Report(r *rack.LinkReport) {
	r.BadFrames = l.noise.BadFrames
	r.Nodes = slices.Clone(l.nodes)
	t := &l.shape.Topology
	fromNorth, fromSouth := int(l.lastFromNorth()), l.reach[south]
	for i := range r.Nodes {
		below, above := i*t.BMUDevices(), t.Devices()-(i+1)*t.BMUDevices()
		reached := max(fromNorth-below, 0) + max(fromSouth-above, 0)
		r.Nodes[i].Online = l.port != nil && reached >= t.BMUDevices()
	}
	if l.settings.Wiring == Ring && l.port != nil {
		ring := rack.Ring{North: fromNorth, South: fromSouth}
		if l.ringIntact() {
			ring.South, ring.Southbound = t.Devices(), l.facing == south
		}
		r.Ring = rack.Some(ring)
	}
}

func (l *Link) reportCuts() {
	l.shape.Faults.ClearAll(rack.RingBroken)
	if l.settings.Wiring != Ring || l.ringIntact() || l.shortRing || l.err != nil {
		return
	}
	l.reportCutAbove(l.lastFromNorth())
	l.reportCutAbove(rack.Device(l.shape.Topology.Devices() - l.reach[south]))
}

func (l *Link) reportCutAbove(d rack.Device) {
	t := &l.shape.Topology
	place, from, to := rack.Place{}, "the bridge", fmt.Sprint("device ", d+1)
	if d > 0 {
		place, from = t.AtDevice(d), fmt.Sprint("device ", d)
	}
	if int(d) == t.Devices() {
		to = "the base; if no cable is meant to be there, set chain.wiring = \"north\""
	}
	l.shape.Faults.Raise(rack.RingBroken, place, fmt.Sprintf("the ring is cut between %s and %s", from, to))
}

// onlyGarbage reports whether bytes arrive and no frame does, as at a wrong baud rate.
func (l *Link) onlyGarbage() bool { return l.skipped > 4 && l.frames == 0 }

func (l *Link) baseSilent() error {
	if l.onlyGarbage() {
		return fmt.Errorf("%d bytes arrived but none made a frame; the port is probably not running at %d baud", l.skipped, Baud)
	}
	return fmt.Errorf("the %s base is silent after its wake ping; check its supply and the cable, that the port can do %d baud, "+
		"and chain.base and chip, since each chip needs a ping of its own length", l.base.Name, Baud)
}
