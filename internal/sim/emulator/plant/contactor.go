package plant

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// The contactors' places in Plant.contactors.
const (
	minus = iota
	precharge
	plus
)

const (
	closeTime = 25 * time.Millisecond
	openTime  = 10 * time.Millisecond
)

// contactor follows its coil after a delay, unless it is welded shut.
type contactor struct {
	loop                      *clock.Loop
	travel                    *clock.Timer
	energised, closed, welded bool
	// feedbackLies is set if the auxiliary contact opens with the coil, wherever the main contact is.
	feedbackLies bool
}

func (c *contactor) init(p *Plant) {
	c.loop, c.travel = p.loop, p.loop.NewTimer(func() { p.move(c) })
}

func (c *contactor) set(energised, welded bool) {
	c.energised, c.welded = energised, welded
	switch {
	case energised == c.closed || c.closed && welded:
		c.travel.Stop()
	case c.travel.Pending():
	case energised:
		c.travel.Set(c.loop.Now().Add(closeTime))
	default:
		c.travel.Set(c.loop.Now().Add(openTime))
	}
}

func (c *contactor) showsClosed() bool {
	if c.feedbackLies {
		return c.closed && c.energised
	}
	return c.closed
}

// energise sets the contactors' coils.
func (p *Plant) energise(coils rack.Contactors) {
	for i, on := range [...]bool{minus: coils.Minus, precharge: coils.Precharge, plus: coils.Plus} {
		p.contactors[i].set(on, p.contactors[i].welded)
	}
}

// feedback returns what the auxiliary contacts and the interlock loop show.
func (p *Plant) feedback() rack.Contacts {
	c := &p.contactors
	shown := rack.Contactors{Minus: c[minus].showsClosed(), Precharge: c[precharge].showsClosed(), Plus: c[plus].showsClosed()}
	return rack.Contacts{Contactors: shown, Interlock: !p.interlockOpen}
}
