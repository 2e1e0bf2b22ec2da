package bank

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

const (
	nobody = -1
	// settleTime lets the racks' snapshots catch up with a command or a contactor's movement.
	settleTime = 400 * time.Millisecond
)

// joining lets racks close one at a time. The limits are zero meanwhile, since a
// step of the load would move the bus out of the window while a contactor travels.
type joining struct {
	// turn is the member that may close, since turnAt. busyAt is when one last had a turn or was closing.
	turn           int
	turnAt, busyAt rack.Instant

	// waiting counts the racks that wait for a dead bus. It last changed at changedAt, and has not been 0 since gatherAt.
	waiting             int
	changedAt, gatherAt rack.Instant

	// paused holds the limits at zero. It has brought no rack in since pausedAt.
	paused   bool
	pausedAt rack.Instant
	// interrupted is what each rack carried when the pause began.
	interrupted rack.Current
	// joinedAt is when a rack last joined, and gaveUpAt when a pause last ended in vain.
	joinedAt, gaveUpAt rack.Instant
	// allowedAt is when the inverter was last allowed any current.
	allowedAt rack.Instant

	bus busTrend
}

func newJoining() joining {
	return joining{turn: nobody, busyAt: longAgo, gaveUpAt: longAgo, allowedAt: longAgo}
}

func (b *Bank) sequence() {
	j := &b.joining
	j.bus.follow(b.now, b.busVoltage())
	b.gather()
	b.endTurn()
	if j.turn != nobody || b.anyMember((*member).closing) {
		j.busyAt = b.now
		b.pause()
	}
	if b.now.Sub(j.busyAt) < settleTime {
		return
	}
	if b.connected == 0 {
		j.paused = false
		b.giveTurn(b.firstToClose())
	} else {
		b.joinLiveBus()
	}
}

func (b *Bank) anyMember(is func(*member) bool) bool {
	for i := range b.members {
		if is(&b.members[i]) {
			return true
		}
	}
	return false
}

func (b *Bank) pause() {
	if j := &b.joining; !j.paused {
		j.paused, j.pausedAt, j.interrupted = true, b.now, b.meanCurrent()
	}
}

func (b *Bank) giveTurn(to int) {
	if j := &b.joining; to != nobody {
		j.turn, j.turnAt, j.busyAt = to, b.now, b.now
		b.pause()
	}
}

// endTurn takes the turn back from a rack that has joined, or cannot.
func (b *Bank) endTurn() {
	j := &b.joining
	if j.turn == nobody {
		return
	}
	m := &b.members[j.turn]
	switch {
	case m.closing():
		return
	case m.onBus:
		j.pausedAt, j.joinedAt = b.now, b.now
	case !m.waiting():
	case b.connected > 0 && (!b.atRest() || rack.Abs(m.gap().Value) > m.window):
	case b.now.Sub(j.turnAt) >= b.settings.Join.Pause:
		m.failedAt = b.now
	default:
		return
	}
	j.turn = nobody
}

// eligible reports whether a rack may be given a turn.
func (b *Bank) eligible(m *member) bool {
	return m.waiting() && b.now.Sub(m.failedAt) >= b.settings.Join.Retry
}

// inverterStopped reports whether the inverter has had the time to act on limits of zero.
func (b *Bank) inverterStopped() bool {
	return b.now.Sub(b.joining.allowedAt) > b.settings.InverterDelay
}

func (b *Bank) atRest() bool {
	return b.current.Valid && rack.Abs(b.meanCurrent()) <= b.settings.Join.RestCurrent
}

// joinLiveBus pauses the load for racks that the bus has come to, and lets in the nearest once it has stopped.
func (b *Bank) joinLiveBus() {
	j, rules := &b.joining, &b.settings.Join
	if !j.paused {
		mayPause := b.now.Sub(j.gaveUpAt) >= rules.Retry && (b.atRest() || rules.InterruptLoad)
		if !mayPause || !b.anyMember(b.worthPausingFor) {
			return
		}
		b.pause()
	}
	nearest := b.nearestInWindow()
	switch {
	case b.now.Sub(j.pausedAt) >= rules.Pause:
		j.paused, j.gaveUpAt = false, b.now
	case !b.inverterStopped() || !b.atRest():
		// With nobody left to wait for, the load need not stop first.
		j.paused = b.anyMember(b.eligible)
	case nearest != nobody:
		b.giveTurn(nearest)
	case !b.anyMember(b.busRelaxesTowards):
		j.paused = false
		if inVain := j.joinedAt < j.allowedAt; inVain {
			j.gaveUpAt = b.now
		}
	}
}

func (b *Bank) nearestInWindow() int {
	nearest := nobody
	for i := range b.members {
		m := &b.members[i]
		if !b.eligible(m) || rack.Abs(m.gap().Value) > m.window || b.overloadsAnother(m) {
			continue
		}
		if nearest == nobody || rack.Abs(m.gap().Value) < rack.Abs(b.members[nearest].gap().Value) {
			nearest = i
		}
	}
	return nearest
}

// overloadsAnother reports whether a rack's closing would take itself or one on the bus beyond what it can carry. The
// window bounds only what each joiner adds, and the emptiest or the fullest rack on the bus gets its share of them all.
func (b *Bank) overloadsAnother(joiner *member) bool {
	busMoves := -rack.In(joiner.gap().Value, rack.Volt) / float64(b.connected+1)
	intoJoiner := rack.Of(-busMoves*float64(b.connected)/warmOhms(joiner.Snapshot), rack.Ampere)
	if intoJoiner > joiner.mostCharge() || -intoJoiner > joiner.mostDischarge() {
		return true
	}
	return b.anyMember(func(m *member) bool {
		if !m.onBus {
			return false
		}
		then := m.Current.Value + rack.Of(busMoves/warmOhms(m.Snapshot), rack.Ampere)
		return busMoves > 0 && then > m.mostCharge() || busMoves < 0 && -then > m.mostDischarge()
	})
}

// mostCharge returns the charge current that a rack can take from its peers.
func (m *member) mostCharge() rack.Current { return m.leftOf(m.Rating.MaxCharge, m.Derating.Charge) }

func (m *member) mostDischarge() rack.Current {
	return m.leftOf(m.Rating.MaxDischarge, m.Derating.Discharge)
}

// leftOf lets a rack that may carry nothing join at a current that counts as none.
func (m *member) leftOf(rated, derating rack.Current) rack.Current {
	return min(rated, rated-derating+m.Rating.ChargingAbove)
}

// worthPausingFor reports whether the bus will be in a rack's window once the load has stopped.
//
// The bus first jumps by the racks' ohmic drop, and then creeps on the same way as the cells
// relax. So under load it has to have passed the rack, in order to creep back into the window.
func (b *Bank) worthPausingFor(m *member) bool {
	if !b.eligible(m) || !b.current.Valid {
		return false
	}
	drop := b.resistance.drop(m, b.meanCurrent())
	restingGap := m.gap().Value - drop
	if b.atRest() {
		return rack.Abs(restingGap) <= m.window
	}
	passed := passedBy(restingGap, b.meanCurrent())
	return passed >= m.window/2 && passed <= 2*m.window
}

// busRelaxesTowards reports whether the bus, after the load that was paused, is creeping towards a rack's window.
func (b *Bank) busRelaxesTowards(m *member) bool {
	load := b.joining.interrupted
	if !b.eligible(m) || rack.Abs(load) <= b.settings.Join.RestCurrent {
		return false
	}
	passed := passedBy(m.gap().Value, load)
	return passed > 0 && passed <= 2*m.window
}

// passedBy returns how far a load has moved the bus beyond a rack's voltage. It is negative while the bus has yet to get there.
func passedBy(gap rack.Voltage, load rack.Current) rack.Voltage {
	if load < 0 {
		return -gap
	}
	return gap
}
