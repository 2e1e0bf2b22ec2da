// Package chain reaches the monitors over a wired daisy chain or ring.
//
// A monitor's address is its distance from the base in hops, so it has one for
// each direction. A whole ring is read from either side in turn, and a cut one
// from both sides at every poll.
package chain

import (
	"bytes"
	"fmt"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// direction is the way in which commands leave the base.
type direction int

const (
	north direction = iota
	south
)

func (d direction) bit() byte { return byte(d) * link.Southbound }

// Link implements link.Link.
type Link struct {
	loop     *clock.Loop
	open     port.Opener
	settings Settings
	shape    link.Shape
	base     *bq.Chip
	// hops is the number of monitors beyond the base, and first the device that is one hop north.
	hops  int
	first rack.Device

	wire
	sink   link.Sink
	reply  link.Reply
	facing direction
	layout
	turnedAt rack.Instant
	nodes    []rack.NodeReport
	// unheard has a bit for each BMU that has yet to answer this exchange.
	unheard uint64
}

// New returns a link that is not yet open. The settings must be valid.
func New(loop *clock.Loop, open port.Opener, s Settings, shape link.Shape) *Link {
	l := &Link{
		loop: loop, open: open, settings: s, shape: shape, base: bq.BQ79600(),
		hops: shape.Topology.Devices(), first: 1, nodes: make([]rack.NodeReport, shape.Topology.BMUs),
	}
	if s.Base == MonitorBase {
		l.base, l.hops, l.first = shape.Chip, l.hops-1, 2
	}
	return l
}

func (l *Link) bridged() bool { return l.first == 1 }

// deviceAt returns the monitor at an address in the present direction.
func (l *Link) deviceAt(hop int) rack.Device {
	if l.facing == south && hop > 0 {
		hop = l.hops + 1 - hop
	}
	return l.first - 1 + rack.Device(hop)
}

// hopTo returns a monitor's address in the present direction.
func (l *Link) hopTo(d rack.Device) int {
	hop := int(d - l.first + 1)
	if l.facing == south && hop > 0 {
		return l.hops + 1 - hop
	}
	return hop
}

// Exchange implements link.Link.
func (l *Link) Exchange(bmu rack.BMU, tag link.Tag, ops []link.Op) error {
	l.reply.Tag = tag
	l.unheard = 0
	if bmu == link.Every {
		for i := range l.nodes {
			l.nodes[i].Polls++
			l.unheard |= 1 << i
		}
	}
	withBase := !l.bridged()
	for _, d := range [...]direction{l.facing, 1 - l.facing} {
		if l.reach[d] == 0 && (!withBase || l.reach[1-d] > 0) || l.whole() && d != l.facing {
			continue
		}
		if l.inStep() && (d == l.facing || l.face(d)) {
			l.run(bmu, ops, withBase)
		}
		withBase = false
	}
	return l.err
}

// run carries out ops on the monitors that the present direction reaches. It stops at a write that it cannot confirm.
func (l *Link) run(bmu rack.BMU, ops []link.Op, withBase bool) {
	t := &l.shape.Topology
	began := l.loop.Now()
	l.reply.Done = began
	deliver := func(f *bq.Frame) {
		l.reply.Device, l.reply.Register, l.reply.Data = l.deviceAt(int(f.Device)), f.Register, f.Data
		if f.Device == 0 && !withBase || bmu != link.Every && t.BMUOf(l.reply.Device) != bmu {
			return
		}
		if i := t.BMUOf(l.reply.Device) - 1; l.unheard>>i&1 != 0 {
			l.unheard &^= 1 << i
			l.nodes[i].Delivered++
			l.nodes[i].Latency = rack.Some(l.loop.Now().Sub(began))
		}
		l.sink(&l.reply)
	}
	for _, op := range ops {
		if op.After > 0 {
			l.pause(op.After)
		}
		// A port's latency is paid for each read, so one read of them all is quicker than one for each of a BMU's monitors.
		if op.Monitor == 0 && (bmu == link.Every || op.Count > 0 && t.BMUDevices() > 1) {
			if !l.runOp(op, everyHop, deliver) {
				return
			}
			continue
		}
		for d := rack.Device(1); int(d) <= t.Devices(); d++ {
			hop := l.hopTo(d)
			wanted := (bmu == link.Every || t.BMUOf(d) == bmu) && (op.Monitor == 0 || (int(d)-1)%t.BMUDevices() == op.Monitor-1)
			if wanted && hop <= l.reach[l.facing] && (hop > 0 || withBase) && !l.runOp(op, hop, deliver) {
				return
			}
		}
	}
	l.send()
}

const everyHop = -1

// runOp reports whether the exchange can go on.
func (l *Link) runOp(op link.Op, hop int, deliver func(*bq.Frame)) bool {
	f := bq.Frame{Kind: bq.SingleRead, Device: uint8(hop), Register: op.Register, Count: op.Count, Data: op.Data}
	replies, witness := 1, hop
	if hop == everyHop {
		f.Kind, f.Device, replies, witness = bq.StackRead, 0, l.reach[l.facing], l.reach[l.facing]
		if !l.bridged() {
			f.Kind, replies = bq.BroadcastRead, replies+1
		}
	}
	if op.Count > 0 {
		l.reply.Sent = l.loop.Now()
		l.ask(f, replies, deliver)
		return l.err == nil && !l.astray
	}
	f.Kind++ // each kind of write follows its read
	for try := 0; ; try++ {
		if l.queue(f); !op.Confirm {
			return true
		}
		// A frame that is whole at the farthest monitor was whole at every nearer one.
		if data, ok := l.readOne(witness, op.Register, len(op.Data)); ok && bytes.Equal(data, op.Data) {
			l.reply.Done = l.loop.Now()
			return true
		}
		if try == 1 || !l.inStep() {
			return false
		}
	}
}

// Idle implements link.Link. It turns a whole ring round, and looks whether a cut one has been mended.
func (l *Link) Idle(until rack.Instant) error {
	switch now := l.loop.Now(); {
	case l.settings.Wiring != Ring || l.hops == 0:
	case l.whole():
		if now.Sub(l.turnedAt) >= l.settings.Alternate && l.inStep() {
			l.turn()
		}
	case now.Sub(l.surveyedAt) >= time.Second:
		l.survey()
	}
	for l.err == nil && l.receive(until) > 0 && l.loop.Now() < until {
		l.astray = true
	}
	return l.err
}

// face points the base in a direction, and reports whether it has turned.
func (l *Link) face(d direction) bool {
	l.facing = d
	for range 2 {
		l.write(0, link.Control, d.bit())
		if data, ok := l.readOne(0, link.Control, 1); ok && data[0] == d.bit() {
			return true
		}
		l.inStep()
	}
	// Which way it faces is unknown, so no address means anything.
	l.reach = [2]int{}
	return false
}

// turn reverses a whole ring. Both sets of addresses exist already.
func (l *Link) turn() {
	l.turnedAt = l.loop.Now()
	if l.face(1 - l.facing) {
		l.turnStack()
		l.setRoles(l.hops)
		l.send()
	}
}

func (l *Link) turnStack() {
	// The BQ78706's figures are those of TI's firmware. The others need 100 us.
	before, after := 100*time.Microsecond, 100*time.Microsecond
	if l.base.Pings.Clear == (bq.Span{}) {
		before, after = 2*time.Millisecond, 10*time.Millisecond
	}
	l.pause(before)
	l.queue(bq.Frame{Kind: bq.ReverseWrite, Register: link.Control, Data: []byte{l.facing.bit()}})
	l.pause(after)
}

func (l *Link) setRoles(topHop int) {
	within, top := link.Roles(l.shape.Chip)
	l.broadcast(link.Role, within)
	if topHop > 0 {
		l.write(topHop, link.Role, top)
	}
	switch {
	case l.bridged():
	case topHop == 0 && l.reach[1-l.facing] == 0:
		l.write(0, link.Role, top&^within)
	default:
		l.write(0, link.Role, 0)
	}
}

// CanSleep implements link.Link.
func (l *Link) CanSleep() error { return nil }

// Sleep implements link.Link. The base goes last.
func (l *Link) Sleep() error {
	order := byte(link.GoToShutdown)
	if l.settings.LowPower == InSleep {
		order = link.GoToSleep
	}
	l.inStep()
	for _, d := range [...]direction{l.facing, 1 - l.facing} {
		if l.reach[d] > 0 && (d == l.facing || !l.whole() && l.face(d)) {
			// The second is in case noise took the first. A monitor that has obeyed hears nothing.
			for range 2 {
				l.queue(bq.Frame{Kind: bq.StackWrite, Register: link.Control, Data: []byte{d.bit() | order}})
			}
		}
	}
	l.write(0, link.Control, l.facing.bit()|order)
	l.pause(l.settings.Latency)
	return l.err
}

// Explain implements link.Link.
func (l *Link) Explain(rack.BMU) string {
	last := int(l.first) - 1 + l.reach[north]
	switch {
	case l.shortRing:
		return fmt.Sprintf("the ring closes after device %d of the %d in the settings; check bmus and cells", last, l.shape.Topology.Devices())
	case l.settings.Wiring == South && l.reach[south] < l.hops:
		return fmt.Sprintf("device %d is the last that answered; check the cable below it and the next board's supply", l.deviceAt(l.reach[south]))
	case l.reach[north]+l.reach[south] >= l.hops:
		return "its monitors have their addresses but their replies do not arrive whole; check the cables for noise"
	case last == 0:
		return "device 1 does not answer; check the cable from the bridge, and the board's supply"
	}
	return fmt.Sprintf("device %d is the last that answered; check the cable above it, the next board's supply, and bmus", last)
}

// Report implements link.Link.
func (l *Link) Report(r *rack.LinkReport) {
	r.BadFrames = l.badFrames
	r.Nodes = append([]rack.NodeReport(nil), l.nodes...)
	t := &l.shape.Topology
	fromNorth := int(l.first) - 1 + l.reach[north]
	for i := range r.Nodes {
		below, above := i*t.BMUDevices(), t.Devices()-(i+1)*t.BMUDevices()
		r.Nodes[i].Online = l.port != nil && max(fromNorth-below, 0)+max(l.reach[south]-above, 0) >= t.BMUDevices()
	}
	if l.settings.Wiring == Ring && l.port != nil {
		ring := rack.Ring{North: fromNorth, South: l.reach[south]}
		if l.whole() {
			ring.South, ring.Southbound = t.Devices(), l.facing == south
		}
		r.Ring = rack.Some(ring)
	}
}

// Close implements link.Link.
func (l *Link) Close() {
	if l.port != nil {
		l.port.Close()
		l.port = nil
	}
	l.shape.Faults.ClearAll(rack.RingBroken)
}
