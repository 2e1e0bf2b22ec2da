// Package wireless reaches the monitors through TI's wireless main node.
//
// A raw reply does not say which command it answers. So the link remembers
// what it has sent, and believes a reply only if just one unanswered request
// could have caused it. Where two could, it sends a marker between them.
//
// It imports link, port, rack, support and the public codecs.
package wireless

import (
	"fmt"

	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/unpi"
	"github.com/rackbms/rackbms/wbms"
)

// node is what the host knows of one BMU's radio.
type node struct {
	rack.NodeReport
	// answered is the last request that it is known to have got past, and passed the last that gates others.
	answered, passed uint64
	waiting          bool
	// misses counts the requests in a row that it has left unanswered.
	misses              int
	heardAt, repairedAt rack.Instant
	failedRepairs       int
	// missed counts all that it has left unanswered.
	missed int
	// short is set when it has answered without some of its monitors, as of the exchange shortIn.
	short   bool
	shortIn link.Tag
	// recent holds the tick counts of the last of its replies, by which a repeat is known.
	recent  [4]wbms.Ticks
	replies int
	// monitors counts those that answer from the base up, without a gap.
	monitors int
	// addressed has a bit for each monitor that answered at its address, in a request after the one numbered addressedAfter.
	addressed, addressedAfter uint64
	// addressedInParts is set if the addresses went in several commands. Losing one of them shifts every monitor above it.
	addressedInParts bool
}

// concerns reports whether what is sent to a BMU, or to every one, goes to node i, counted from 0.
func concerns(to rack.BMU, i int) bool { return to == link.Every || to == rack.BMU(i+1) }

// Link implements link.Link.
type Link struct {
	loop     *clock.Loop
	open     port.Opener
	settings Settings
	commands *wbms.CommandSet
	shape    link.Shape
	// keepScratch is set on the bench.
	keepScratch bool

	port   port.Port
	sink   link.Sink
	parser unpi.Parser
	nodes  []node
	// started is set once this link has started the network, which it last did at startedAt.
	started   bool
	startedAt rack.Instant
	// resumable is set once a session has had replies, until the monitors are put to sleep or it is taken up again.
	resumable, resumed bool

	sending
	receiving
	quality
	surplus
}

// New returns a link that is not yet open. The settings must be valid.
func New(loop *clock.Loop, open port.Opener, s Settings, commands *wbms.CommandSet, shape link.Shape) *Link {
	return &Link{loop: loop, open: open, settings: s, commands: commands, shape: shape, nodes: make([]node, shape.Topology.BMUs)}
}

// Close implements link.Link.
func (l *Link) Close() {
	if l.port != nil {
		l.port.Close()
		l.port = nil
	}
	for i := range l.nodes {
		l.nodes[i].Online = false
	}
}

// Idle implements link.Link.
func (l *Link) Idle(until rack.Instant) error {
	if err := l.askStatistics(); err != nil {
		return err
	}
	if err := l.watchSurplus(); err != nil {
		return err
	}
	return l.listen(until)
}

// CanSleep implements link.Link.
func (l *Link) CanSleep() error {
	if !l.commands.Has(wbms.KeepAlive, wbms.Resume) {
		return errNoKeepAlive
	}
	return nil
}

// Sleep puts the network into keep-alive mode, in which the nodes shut their monitors down.
func (l *Link) Sleep() error {
	if err := l.CanSleep(); err != nil {
		return err
	}
	l.resumable = false
	if _, err := l.Call(wbms.KeepAlive, nil); err != nil {
		return err
	}
	l.loop.Sleep(2*l.settings.Superframe() + wbms.Processing)
	return nil
}

// Explain implements link.Link.
func (l *Link) Explain(b rack.BMU) string {
	switch n := &l.nodes[b-1]; {
	case n.heardAt == 0 || l.loop.Now().Sub(n.heardAt) > heardLately:
		return "its radio does not answer; check the board's supply and antenna, and that it has joined"
	case n.monitors == 0:
		return "its radio answers but its base monitor does not; check the cell connector, then switch the board off and on"
	case n.monitors < l.shape.Topology.BMUDevices():
		return fmt.Sprintf("device %d is the last that answered; check the daisy chain above it, and the chip and cells settings",
			int(l.shape.Topology.BaseOf(b))+n.monitors-1)
	}
	return "its radio answers but its monitors' replies do not arrive whole; check that uplink_slot is the network's"
}

// Report implements link.Link.
func (l *Link) Report(r *rack.LinkReport) {
	r.BadFrames = l.noise.BadFrames
	r.Nodes = make([]rack.NodeReport, len(l.nodes))
	for i := range l.nodes {
		r.Nodes[i] = l.nodes[i].NodeReport
	}
}
