package radio

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/wbms"
)

// Assumed times, in superframes.
const (
	soonestJoin, latestJoin = 4, 20
	// leaveAfter is how long the main node goes on retrying for a node that has fallen silent.
	leaveAfter = 30
)

// node is the radio on one board.
type node struct {
	board    Board
	mac      wbms.MAC
	lossRate float64
	lost     bool
	joined   bool
	// turnedAway is set when it has asked to join, and there was no slot for it.
	turnedAway bool
	// awake and asleep say what the node last did to its monitors in this network.
	awake, asleep bool
	timer         *clock.Timer
}

// slot is one uplink slot, with the main node's record of it.
type slot struct {
	wbms.NodeCounters
	node             *node // it keeps the slot when it leaves
	attempts, failed uint64

	// These are about the packet on the air.
	waiting, ran bool
	answer       wbms.Reply
	answered     rack.Instant
}

// SetNodeLost takes the node on a board out of reach, or brings it back. Its monitors keep their state.
func (r *Radio) SetNodeLost(node int, lost bool) {
	n := r.nodes[node-1]
	if n.lost == lost {
		return
	}
	n.lost = lost
	n.timer.Stop()
	switch {
	case !r.started:
	case lost:
		n.timer.Set(r.superframesOn(leaveAfter))
	case n.joined:
		r.power(n)
	default:
		r.search(n)
	}
}

func (r *Radio) superframesOn(n int) rack.Instant {
	return r.loop.Now().Add(time.Duration(n) * r.network.Superframe())
}

func (r *Radio) reset() {
	r.session = session{network: r.config.Network}
	r.queue = r.queue[:0]
	r.transmit.Stop()
	r.contact.Stop()
	for _, n := range r.nodes {
		n.joined, n.awake, n.turnedAway = false, false, false
		n.timer.Stop()
	}
}

func (r *Radio) start() {
	r.started, r.origin, r.hops = true, r.loop.Now(), r.network.Deny.Hops()
	for _, n := range r.nodes {
		r.search(n)
	}
}

func (r *Radio) search(n *node) {
	n.timer.Set(r.superframesOn(soonestJoin + r.random.IntN(latestJoin-soonestJoin+1)))
}

func (r *Radio) joinOrLeave(n *node) {
	if n.lost {
		n.joined, n.turnedAway = false, false
		return
	}
	i := r.slotFor(n)
	n.turnedAway = i < 0
	if n.turnedAway {
		return
	}
	r.slots[i].node, n.joined = n, true
	r.power(n)
	if count, _ := r.joined(); count >= r.network.Quorum() {
		r.formed = true
	}
}

// slotFor returns the index of the slot that a node may have, or -1.
func (r *Radio) slotFor(n *node) int {
	if r.selective {
		return slices.Index(r.table[:r.network.Nodes], n.mac)
	}
	// Slots fill from the first, so a node finds its old one before any free one.
	return slices.IndexFunc(r.slots[:r.network.Nodes], func(s slot) bool { return s.node == n || s.node == nil })
}

func (r *Radio) joined() (count int, mask uint64) {
	for i := range r.network.Nodes {
		if n := r.slots[i].node; n != nil && n.joined {
			count, mask = count+1, mask|1<<i
		}
	}
	return count, mask
}

func (r *Radio) unlisted() (count uint64) {
	for _, n := range r.nodes {
		count += bit(n.turnedAway)
	}
	return count
}

// power has a node put its monitors in the state that the network's mode asks for.
func (r *Radio) power(n *node) {
	switch {
	case r.keepAlive && !n.asleep:
		n.awake, n.asleep = false, true
		n.board.ShutDown(r.loop.Now())
	case !r.keepAlive && !n.awake:
		n.awake, n.asleep = true, false
		n.board.Wake(r.loop.Now())
	}
}

// askMode changes the mode at the nodes' next contact.
func (r *Radio) askMode(keepAlive bool) {
	r.wantKeepAlive = keepAlive
	ready := r.loop.Now().Add(wbms.Processing)
	if r.keepAlive {
		r.contact.Set(nextPeriod(r.keepAliveFrom, r.network.KeepAlivePeriod(), ready))
	} else {
		r.contact.Set(nextPeriod(r.origin, r.network.Superframe(), ready))
	}
}

func (r *Radio) changeMode() {
	if r.keepAlive == r.wantKeepAlive {
		return
	}
	r.keepAlive = r.wantKeepAlive
	if r.keepAlive {
		r.keepAliveFrom = r.loop.Now()
		r.stats.Dropped += uint64(len(r.queue))
		r.queue = r.queue[:0]
		r.transmit.Stop()
	}
	for _, n := range r.nodes {
		if n.joined && !n.lost {
			r.power(n)
		}
	}
}

// nextPeriod returns the first moment, from t on, that is a whole number of periods after origin.
func nextPeriod(origin rack.Instant, period time.Duration, t rack.Instant) rack.Instant {
	return origin.Add((t.Sub(origin) + period - 1).Truncate(period))
}
