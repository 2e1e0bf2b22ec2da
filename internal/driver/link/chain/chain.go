// Package chain reaches the monitors over a wired daisy chain or ring.
//
// A monitor's address is its distance from the base in hops, so it has one for
// each direction. An intact ring is read from either side in turn, and a cut one
// from both sides at every poll.
//
// It imports link, port, rack, support and bq.
package chain

import (
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// cutRecheck is how often a cut chain is surveyed, to see whether it has been mended.
const cutRecheck = time.Second

// Link implements link.Link.
type Link struct {
	loop     *clock.Loop
	open     port.Opener
	settings Settings
	shape    link.Shape
	base     *bq.Chip
	// hops is the number of monitors beyond the base.
	hops int
	// baseDevice is the base's number in the rack: 1 for a monitor, and 0 for a bridge.
	baseDevice rack.Device

	wire
	layout
	facing   direction
	turnedAt rack.Instant

	sink  link.Sink
	reply link.Reply
	nodes []rack.NodeReport
	// unheard has a bit for each BMU that has yet to answer this exchange.
	unheard uint64
}

// New returns a link that is not yet open. The settings must be valid.
func New(loop *clock.Loop, open port.Opener, s Settings, shape link.Shape) *Link {
	l := &Link{
		loop: loop, open: open, settings: s, shape: shape, base: bq.BQ79600(),
		hops: shape.Topology.Devices(), nodes: make([]rack.NodeReport, shape.Topology.BMUs),
	}
	if s.Base == MonitorBase {
		l.base, l.baseDevice = shape.Chip, 1
		l.hops--
	}
	return l
}

func (l *Link) bridged() bool { return l.baseDevice == 0 }

func (l *Link) since(t rack.Instant) time.Duration { return l.loop.Now().Sub(t) }

// Open implements link.Link.
func (l *Link) Open(sink link.Sink) error {
	p, err := l.open()
	if err != nil {
		return err
	}
	l.wire = wire{port: p, badFrames: l.badFrames}
	l.sink, l.layout, l.facing = sink, layout{}, north
	l.resetParser()
	l.wakeBase()
	for _, d := range l.directions() {
		// A second tone would only reset what the first has woken.
		allAwake := l.hops > 0 && l.reach[north] >= l.hops
		if !allAwake {
			l.wakeStack(d)
			l.reach[d] = l.addressStack(d, l.hops)
		}
	}
	if l.err == nil && l.frames == 0 {
		return l.baseSilent()
	}
	l.survey()
	if l.err == nil && l.bridged() && l.nothingAnswers() {
		return l.nothingBeyondBridge()
	}
	return l.err
}

// Idle implements link.Link. It reverses an intact ring, and looks whether a cut one has been mended.
func (l *Link) Idle(until rack.Instant) error {
	switch {
	case l.settings.Wiring != Ring || l.hops == 0:
	case l.ringIntact():
		if l.since(l.turnedAt) >= l.settings.Alternate && l.sync() {
			l.reverseRing()
		}
	case l.since(l.surveyedAt) >= cutRecheck:
		l.survey()
	}
	// Nothing has been asked, so whatever arrives is late.
	for l.receive(until) > 0 && l.loop.Now() < until {
		l.outOfSync = true
	}
	return l.err
}

// Close implements link.Link.
func (l *Link) Close() {
	if l.port != nil {
		l.port.Close()
		l.port = nil
	}
	l.shape.Faults.ClearAll(rack.RingBroken)
}
