package chain

import (
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// longestDelay is the most that a port is allowed to add to a reply.
	longestDelay = 200 * time.Millisecond

	bridgeDieID bq.Address = 0x2121
)

// syncState is what is known of the port's timing, and whether requests and replies are in sync.
type syncState struct {
	// outOfSync is set while a reply may still be on its way, or the base may be part of the way through a frame.
	outOfSync bool
	markers   uint64
	// failedSyncs counts the markers in a row that the base has not answered, the first of them at silentSince.
	failedSyncs int
	silentSince rack.Instant
	// stalled is set when a marker has gone unanswered since the last exchange that began in sync.
	stalled bool
	// delay is the recent peak of what the port has added to a round trip.
	delay time.Duration
}

func (s *syncState) noteDelay(d time.Duration) {
	const readsRemembered = 32
	s.delay = min(max(d, s.delay-s.delay/readsRemembered), longestDelay)
}

// allowance returns how long to wait for a reply beyond its time on the chain.
func (l *Link) allowance() time.Duration {
	return max(l.settings.Latency, min(l.delay*3/2, longestDelay))
}

// pad completes any command that the base is part of the way through. FF starts no frame.
func (l *Link) pad() {
	for range l.settings.Padding {
		l.output = append(l.output, 0xFF)
	}
}

// commClear makes the base take the next byte as the start of a frame.
func (l *Link) commClear() {
	l.pad()
	hasCommClear := l.base.Pings.Clear != bq.Span{}
	if hasCommClear && l.err == nil && l.port.TimesPulses() {
		l.pulse(l.base.Pings.Clear)
	}
}

// sync makes sure that no old reply can be taken for a new one, and reports whether that is so.
// Each marker that goes unanswered doubles the wait for the next.
func (l *Link) sync() bool {
	if !l.outOfSync {
		return l.err == nil
	}
	if l.failedSyncs == 0 {
		l.silentSince = l.loop.Now()
	}
	l.commClear()
	skipped, usualDelay, usualWait := l.skipped, l.delay, l.allowance()
	answered := l.askMarker(usualWait << min(l.failedSyncs, 8))
	// A reply that ends a stall, alone or in a burst with late ones, says nothing of the port's delay.
	// Only a port that stays slow is given longer.
	for try := 0; try < 2 && answered && (l.skipped > skipped || l.delay > usualWait); try++ {
		wait := 2 * (l.allowance() + l.since(l.silentSince))
		skipped, l.delay = l.skipped, usualDelay
		answered = l.askMarker(wait)
	}
	if !answered {
		l.failedSyncs++
		l.stalled = true
	}
	return answered && l.err == nil
}

func (l *Link) askMarker(allowance time.Duration) bool {
	l.markers++
	register, count := link.Marker(l.markers)
	if l.bridged() {
		register += bridgeDieID - link.Scratch // a bridge has no scratch registers
	}
	marker := bq.Frame{Kind: bq.SingleRead, Register: register, Count: count}
	return l.askWithin(min(allowance, longestDelay), marker, 1, ignore) == 1
}

// stalling reports whether the base is silent, though not yet for too long.
func (l *Link) stalling() bool {
	return l.err == nil && l.failedSyncs > 0 && l.since(l.silentSince) < l.settings.Stall
}

func (l *Link) baseLost() bool { return l.failedSyncs > 0 && !l.stalling() }

// awaitSync is sync that waits out a stall of the port.
func (l *Link) awaitSync() bool {
	for !l.sync() {
		if !l.stalling() {
			return false
		}
	}
	return true
}
