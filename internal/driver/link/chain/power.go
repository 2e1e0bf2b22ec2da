package chain

import (
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
)

func (l *Link) wakeBase() {
	const margin = 3 * time.Millisecond
	// A bridge that was shut down by a ping needs two.
	for range 2 {
		l.pulse(l.base.Pings.Wake)
		l.pause(l.base.WakeTime + margin)
	}
	if !l.bridged() {
		l.pause(time.Duration(l.hops) * link.WakeTime)
		// A fresh base has an address of its maker's choosing.
		l.assignAddresses()
	}
	l.outOfSync = true
}

func (l *Link) wakeStack(d direction) {
	l.turnBaseUnchecked(d)
	if !l.bridged() {
		l.assignAddresses()
	}
	l.sendTone(0, link.SendWake)
	l.pause(time.Duration(l.hops+1) * link.WakeTime) // one more, so that a surplus monitor shows
	l.trained = [2]bool{}
}

// sendTone has a monitor, or the base, send a tone onward. A top could not.
func (l *Link) sendTone(hop int, order byte) {
	l.write(hop, link.Role, 0)
	l.write(hop, link.Control, l.facing.bit()|order)
}

// CanSleep implements link.Link.
func (l *Link) CanSleep() error { return nil }

// Sleep implements link.Link. The base goes last.
func (l *Link) Sleep() error {
	order := byte(link.GoToShutdown)
	if l.settings.LowPower == InSleep {
		order = link.GoToSleep
	}
	l.resumable = false
	l.awaitSync()
	for _, d := range [...]direction{l.facing, l.facing.opposite()} {
		servedAlready := l.ringIntact() && d != l.facing
		if l.reach[d] == 0 || servedAlready {
			continue
		}
		if d == l.facing || l.turnBase(d) {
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
