package bank

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// handoverHeadroom covers an inverter's error, and racks whose resistances differ.
const handoverHeadroom = 110 * rack.Percent

// handover follows what the inverter may still be drawing on a limit that has since been lowered.
//
// When one of n racks opens, the rest carry n/(n-1) as much until the inverter obeys, which
// for two racks is far beyond the overcurrent trip. The bank tells them how much, and for how long.
type handover struct {
	// limits are the highest that the racks may together still be carrying.
	limits [2]peak
	// sound counts the racks that can be counted on, and leftAt is when that last fell.
	sound  int
	leftAt rack.Instant
}

func newHandover() handover { return handover{leftAt: longAgo} }

func (b *Bank) watchHandover() {
	h, sound := &b.handover, 0
	for i := range b.members {
		if b.members[i].sound() {
			sound++
		}
	}
	if sound < h.sound {
		h.leftAt = b.now
	}
	h.sound = sound
	for _, d := range directions {
		h.limits[d].add(b.now, b.mostCarried(d), b.settings.InverterDelay)
	}
}

// mostCarried returns the connected racks times the lowest limit, with no margin:
// where they share unevenly, one of them may be at its own limit already.
func (b *Bank) mostCarried(d direction) rack.Current {
	if b.limits[d].Current == 0 {
		return 0
	}
	lowest := noLimit
	for i := range b.members {
		if m := &b.members[i]; m.onBus {
			lowest = min(lowest, d.limitOf(m.Snapshot).Current)
		}
	}
	return lowest * rack.Current(b.connected)
}

// handoverCurrent returns what a rack may carry beyond its own trip, which is nothing outside a handover.
func (b *Bank) handoverCurrent(m *member, d direction) rack.Current {
	h := &b.handover
	if !m.onBus || b.now.Sub(h.leftAt) >= b.settings.InverterDelay {
		return 0
	}
	share := rack.Part(h.limits[d].highest(), handoverHeadroom) / rack.Current(max(h.sound, 1))
	return min(share, rack.Part(d.ratedOf(m.Snapshot), b.settings.HandoverCurrent))
}

// peak is the highest value over a sliding time. It holds the values that no later one has reached, oldest first.
type peak []timedCurrent

type timedCurrent struct {
	at      rack.Instant
	current rack.Current
}

func (p *peak) add(now rack.Instant, current rack.Current, span time.Duration) {
	obsolete := func(old timedCurrent) bool { return old.current <= current || now.Sub(old.at) > span }
	*p = append(slices.DeleteFunc(*p, obsolete), timedCurrent{now, current})
}

func (p *peak) highest() rack.Current { return (*p)[0].current }
