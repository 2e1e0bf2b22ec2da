package chain

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

// direction is the way in which commands leave the base.
type direction int

const (
	north direction = iota
	south
)

// turnTime passes before a chip sends frames on in a new direction.
const turnTime = 100 * time.Microsecond

func (d direction) opposite() direction { return [...]direction{north: south, south: north}[d] }

// bit returns DIR_SEL, which every write to link.Control has to keep.
func (d direction) bit() byte { return [...]byte{south: link.Southbound}[d] }

func (d direction) addressRegister() bq.Address {
	return [...]bq.Address{north: link.NorthAddress, south: link.SouthAddress}[d]
}

func (d direction) String() string { return [...]string{north: North, south: South}[d] }

// directions returns those that are wired.
func (l *Link) directions() []direction {
	switch {
	case l.settings.Wiring == North || l.settings.Wiring == Ring && l.hops == 0:
		return []direction{north}
	case l.settings.Wiring == South:
		return []direction{south}
	}
	return []direction{north, south}
}

// deviceAt returns the monitor at an address in the present direction.
func (l *Link) deviceAt(hop int) rack.Device {
	if l.facing == south && hop > 0 {
		hop = l.hops + 1 - hop
	}
	return l.baseDevice + rack.Device(hop)
}

// hopTo returns a monitor's address in the present direction.
func (l *Link) hopTo(d rack.Device) int {
	hop := int(d - l.baseDevice)
	if l.facing == south && hop > 0 {
		return l.hops + 1 - hop
	}
	return hop
}

// turnBase points the base in a direction, and reports whether it reads back as turned.
func (l *Link) turnBase(d direction) bool {
	l.facing = d
	for range 2 {
		l.write(0, link.Control, d.bit())
		if l.baseFaces(d) {
			return true
		}
		if l.bridged() {
			l.awaitSync()
		} else {
			l.sync() // a monitor may have reset, and no wait gives it its address back
		}
	}
	// Which way it faces is unknown, so no address means anything.
	l.reach = reach{}
	return false
}

func (l *Link) baseFaces(d direction) bool {
	data, ok := l.readOne(0, link.Control, 1)
	return ok && data[0] == d.bit()
}

// askSouthward is ask through a monitor as the base. One that resets faces north again, where the same addresses belong
// to other monitors. It then lacks its own address too, so the responses count only once its own has come, which is the last.
func (l *Link) askSouthward(f bq.Frame, replies int, each func(*bq.Frame)) {
	l.heldFrom, l.heldData = l.heldFrom[:0], l.heldData[:0]
	l.ask(f, replies, func(r *bq.Frame) {
		l.heldFrom, l.heldData = append(l.heldFrom, r.Device), append(l.heldData, r.Data...)
	})
	if !slices.Contains(l.heldFrom, 0) {
		return
	}
	for i, device := range l.heldFrom {
		l.response = bq.Frame{Kind: bq.Response, Device: device, Register: f.Register, Data: l.heldData[i*f.Count:][:f.Count]}
		each(&l.response)
	}
}

// turnBaseUnchecked does not read the base back, since a monitor that has been reset may share its address.
func (l *Link) turnBaseUnchecked(d direction) {
	l.facing = d
	l.commClear()
	l.write(0, link.Control, d.bit())
	l.waitForTurn(turnTime)
}

// waitForTurn keeps the line silent. Should the port squeeze that silence out, two writes that change nothing take its place.
func (l *Link) waitForTurn(d time.Duration) {
	if d > turnTime {
		l.pause(d)
	} else {
		l.keepSilent(d)
	}
	for range 2 {
		l.write(0, link.Control, l.facing.bit())
	}
}

// clearTop clears the nearest top. A top passes nothing on, so it hides any other.
func (l *Link) clearTop() { l.broadcast(link.Role, 0) }

// turnStack has the monitors listen to the side that the base now talks from, and leaves none of them a top.
func (l *Link) turnStack() {
	l.waitForTurn(l.base.Turn.Before)
	l.clearTop()
	l.queue(bq.Frame{Kind: bq.ReverseWrite, Register: link.Control, Data: []byte{l.facing.bit()}})
	l.waitForTurn(l.base.Turn.After)
	// A ring that has been cut has two.
	l.clearTop()
	l.clearTop()
}

// reverseRing turns an intact ring round. Both sets of addresses exist already.
func (l *Link) reverseRing() {
	l.turnedAt = l.loop.Now()
	if l.turnBase(l.facing.opposite()) {
		l.turnStack()
		l.setRoles(l.hops)
		l.send()
	}
}
