package bank

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// handoverHeadroom covers an inverter's error and uneven sharing during a handover.
const handoverHeadroom = 115 * rack.Percent

// handover follows what the inverter may still be drawing on a limit that has since been lowered.
//
// When one of n racks opens, the rest carry n/(n-1) as much until the inverter obeys, which
// for two racks is far beyond the overcurrent trip. The bank tells them how much, and for how long.
type handover struct {
	// limits are the highest that the inverter may still be acting on.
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
		h.limits[d].add(b.now, b.limits[d].Current, b.settings.InverterDelay)
	}
}

// handoverCurrent returns what a rack may carry beyond its own trip, which is nothing outside a handover.
func (b *Bank) handoverCurrent(m *member, d direction) rack.Current {
	h := &b.handover
	if !m.onBus || b.now.Sub(h.leftAt) >= b.settings.InverterDelay {
		return 0
	}
	share := part(h.limits[d].highest(), handoverHeadroom) / rack.Current(max(h.sound, 1))
	return min(share, part(d.ratedOf(m.Snapshot), b.settings.HandoverCurrent))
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
