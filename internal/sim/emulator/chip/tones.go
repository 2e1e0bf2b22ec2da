package chip

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Ping is the base's RX being held low for d, until at. It reports whether that starts a new frame.
func (s *Stack) Ping(at rack.Instant, d time.Duration) bool {
	base := s.chips[0]
	switch p := base.Pings; {
	case p.Wake.Contains(d):
		s.Wake(at)
	case p.Reset.Contains(d):
		base.stop(at, base.inReset)
	case p.Shutdown.Contains(d):
		if base.stop(at, base.inShutdown) && base.IsBridge() {
			base.deafToChain = 2
		}
	case p.SleepToActive.Contains(d):
		if ready := base.activate(at); p.Forwarded {
			s.tone(0, base.listensSouth(), ready, (*Chip).activate)
		}
	case p.Clear.Contains(d):
		if base.hears(at) {
			base.flag(true, base.commClear, base.stopBit)
		}
	default:
		return false
	}
	return true
}

// Wake is a wake ping of the right length.
func (s *Stack) Wake(at rack.Instant) {
	base := s.chips[0]
	if base.deafToChain > 0 && at >= base.readyAt {
		base.deafToChain--
	}
	ready := base.wake(at)
	base.set(base.commClear, 1)
	if base.Pings.Forwarded {
		s.wakeBeyond(0, false, ready)
	}
}

// ShutDown shuts every chip down, as a wireless node does on entering keep-alive.
func (s *Stack) ShutDown(at rack.Instant) {
	for _, c := range s.chips {
		c.enter(Shutdown, at)
	}
}

// tone passes from chip to chip, each sending it on when it is ready. A wake clears a top, and nothing else gets past one.
func (s *Stack) tone(from int, south bool, at rack.Instant, hear func(*Chip, rack.Instant) rack.Instant) {
	for i := s.onward(from, south); i != 0 && at != rack.Never; i = s.onward(i, south) {
		at = hear(s.chips[i], at.Add(toneTime))
	}
}

func (s *Stack) wakeBeyond(from int, south bool, at rack.Instant) {
	below := s.chips[from]
	s.tone(from, south, at, func(c *Chip, at rack.Instant) rack.Instant {
		below.set(below.faultAbove, 1)
		below = c
		return c.wake(at)
	})
}

// control carries out the orders in a chip's CONTROL1.
func (s *Stack) control(i int, at rack.Instant) {
	c := s.chips[i]
	orders, south := c.memory[regControl], c.listensSouth()
	c.memory[regControl] &= addressWrite | southbound
	beyond := s.onward(i, south)
	if c.take(c.sendsHardReset) && beyond != 0 {
		s.chips[beyond].stop(at, s.chips[beyond].inReset)
	}
	switch {
	case orders&softReset != 0:
		if ready := c.wake(at); !c.IsBridge() {
			s.wakeBeyond(i, south, ready)
		}
	case orders&gotoShutdown != 0:
		c.enter(Shutdown, at)
	case orders&gotoSleep != 0:
		c.enter(Sleep, at)
	case orders&sendWake != 0:
		s.wakeBeyond(i, south, at)
	case orders&sendSleepToActive != 0:
		s.tone(i, south, at, (*Chip).activate)
	case orders&sendShutdown != 0 && beyond != 0:
		s.chips[beyond].stop(at, s.chips[beyond].inShutdown)
	}
}
