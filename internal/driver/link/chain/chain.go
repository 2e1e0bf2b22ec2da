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
	// keepScratch is set on the bench.
	keepScratch bool

	wire
	layout
	facing   direction
	turnedAt rack.Instant
	// resumable is set once a session has had replies, until the monitors are put to sleep or it is taken up again.
	resumable, resumed bool

	sink  link.Sink
	reply link.Reply
	nodes []rack.NodeReport
	// unheard has a bit for each BMU that has yet to answer this exchange.
	unheard uint64
	// withBase is set while the side that is being served includes a monitor as the base.
	withBase bool
	noise    link.Noise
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

// Open implements link.Link. Monitors that are still as the last session left them are not woken, which would reset them.
func (l *Link) Open(sink link.Sink) error {
	p, err := l.open()
	if err != nil {
		return err
	}
	l.sink = sink
	l.wire = wire{port: p, syncState: syncState{outOfSync: true, markers: l.markers, delay: l.delay}}
	l.resetParser()
	l.resumed = l.resumable && l.resume()
	if l.err != nil {
		return l.err
	}
	l.resumable = false
	if l.resumed {
		return nil
	}
	return l.bringUp()
}

// Resumed implements link.Link.
func (l *Link) Resumed() bool { return l.resumed }

// resume reports whether as many monitors answer as before the port was lost.
func (l *Link) resume() bool {
	l.sync() // if it fails, the next waits longer
	if !l.sync() {
		if !l.bridged() {
			return false
		}
		// A bridge on the adapter's supply has gone with it, and its wake does not reach the monitors.
		l.wakeBase()
		if !l.sync() {
			return false
		}
	}
	before := l.surveyed
	if l.complete(l.reach) && l.baseFaces(l.facing) && l.rollCall() {
		return true
	}
	l.survey()
	return l.reach.monitors(l.hops) >= before.monitors(l.hops)
}

// bringUp wakes and addresses everything.
func (l *Link) bringUp() error {
	l.layout, l.facing = layout{}, north
	l.wakeBase()
	l.awaitSync() // which measures the port; a base that shares its address answers only later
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
	l.surveyed = l.reach
	l.survey()
	if l.settings.Wiring == Ring && l.hops > 0 && l.reach == (reach{north: l.hops}) {
		// The north has every monitor in the settings, and yet the ring is open. There may be more beyond the cut.
		l.wakeStack(south)
		l.survey()
	}
	if l.err == nil && l.hops > 0 && l.nothingAnswers() {
		return l.nothingBeyondBase()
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
	case l.since(l.surveyedAt) >= cutRecheck && l.sync():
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
