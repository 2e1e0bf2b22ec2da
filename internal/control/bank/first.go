package bank

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// gather notes how many racks wait for a dead bus, and since when.
func (b *Bank) gather() {
	j, waiting := &b.joining, 0
	for i := range b.members {
		if b.connected == 0 && b.members[i].waiting() {
			waiting++
		}
	}
	if j.waiting == 0 {
		j.gatherAt = b.now
	}
	if waiting != j.waiting {
		j.waiting, j.changedAt = waiting, b.now
	}
}

// gathered reports whether every rack that can be expected is waiting, or the others have had their time.
func (b *Bank) gathered() bool {
	j := &b.joining
	if b.now.Sub(j.gatherAt) >= max(b.settings.Join.Gather, settleTime) {
		return true
	}
	return b.now.Sub(j.changedAt) >= settleTime && !b.anyMember((*member).starting)
}

// firstToClose returns the rack that lets the most others join after it, or nobody if it is too soon to say.
func (b *Bank) firstToClose() int {
	if b.joining.waiting == 0 || !b.gathered() || !b.inverterStopped() {
		return nobody
	}
	if !b.anyMember(b.eligible) {
		// Every rack has had its turn, so they go round again.
		for i := range b.members {
			b.members[i].failedAt = longAgo
		}
	}
	// Something else may hold the bus. Then no precharge can move it, and only a rack in its window can close.
	if nearest := b.nearestInWindow(); nearest != nobody && b.joining.bus.held(b.now) {
		return nearest
	}
	first, best := nobody, group{}
	for i := range b.members {
		if !b.eligible(&b.members[i]) {
			continue
		}
		if g := b.groupAround(i); first == nobody || g.betterThan(best) {
			first, best = i, g
		}
	}
	return first
}

// group is the racks that would come to share the bus.
type group struct {
	racks int
	// voltage is the bus's in the end, and widestGap the largest that any of them closes across.
	voltage, widestGap rack.Voltage
	window             rack.Voltage
}

// betterThan prefers more racks, then clearly fuller ones, and then the gentler closings.
func (g group) betterThan(other group) bool {
	switch {
	case g.racks != other.racks:
		return g.racks > other.racks
	case rack.Abs(g.voltage-other.voltage) > g.window/2:
		return g.voltage > other.voltage
	}
	return g.widestGap < other.widestGap
}

// groupAround plays the joining through from one first rack: the nearest comes next, and the bus settles at their mean.
func (b *Bank) groupAround(first int) group {
	g := group{racks: 1, voltage: b.members[first].voltage().Value, window: b.members[first].window}
	joined := make([]bool, len(b.members))
	joined[first] = true
	for {
		next, nextGap := nobody, rack.Voltage(0)
		for i := range b.members {
			m := &b.members[i]
			gap := m.voltage().Value - g.voltage
			fits := !joined[i] && b.eligible(m) && rack.Abs(gap) <= m.window
			if fits && (next == nobody || rack.Abs(gap) < rack.Abs(nextGap)) {
				next, nextGap = i, gap
			}
		}
		if next == nobody {
			return g
		}
		joined[next] = true
		g.racks++
		g.voltage += nextGap / rack.Voltage(g.racks)
		g.widestGap = max(g.widestGap, rack.Abs(nextGap))
	}
}

// busTrend tells a bus that something holds from a DC link that is only bleeding away.
type busTrend struct {
	// The bus has stayed near voltage since since.
	voltage rack.Maybe[rack.Voltage]
	since   rack.Instant
}

func (t *busTrend) follow(now rack.Instant, v rack.Maybe[rack.Voltage]) {
	if !v.Valid || !t.voltage.Valid || rack.Abs(v.Value-t.voltage.Value) > rack.Volt/2 {
		t.voltage, t.since = v, now
	}
}

func (t *busTrend) held(now rack.Instant) bool {
	return t.voltage.Valid && now.Sub(t.since) >= 500*time.Millisecond
}
