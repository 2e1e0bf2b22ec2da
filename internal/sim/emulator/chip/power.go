package chip

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Mode is a chip's power state.
type Mode uint8

// The modes.
const (
	Shutdown Mode = iota
	Sleep
	Active
)

// delays are the times for which a chip hears nothing.
type delays struct {
	// coldStart follows a wake in shutdown, and warmStart any other wake or a soft reset.
	coldStart, warmStart, sleepToActive time.Duration
	// inReset follows a hardware reset, and inShutdown a shutdown ping or tone.
	inReset, inShutdown time.Duration
	// syncFrames is how many commands from the chain are lost after a reset.
	syncFrames int
}

// What the codes of the timeouts mean. 0 is never.
var (
	commTimeouts = [...]time.Duration{
		0, shortestTimeout, 2 * time.Second, 10 * time.Second, time.Minute, 10 * time.Minute, 30 * time.Minute, time.Hour,
	}
	sleepTimeouts = [...]time.Duration{
		0, 5 * time.Second, 10 * time.Second, time.Minute, 10 * time.Minute, 30 * time.Minute, time.Hour, 2 * time.Hour,
	}
)

const shortestTimeout = 100 * ms

type power struct {
	mode Mode
	// readyAt is when the chip hears again, after a wake or a reset.
	readyAt rack.Instant
	// since is the last good frame, or the change of mode.
	since rack.Instant
	// turnedBy is when a change of direction has taken effect.
	turnedBy rack.Instant
	// deafToChain counts the wake pings that a bridge still needs before it hears the chain.
	deafToChain int

	chainState
}

// Mode returns the power state at a moment.
func (c *Chip) Mode(at rack.Instant) Mode {
	if c.thenEnter != Active && c.pending != 0 {
		c.bleedTo(at)
	}
	if at.Sub(c.since) >= shortestTimeout {
		c.timeOut(at)
	}
	return c.mode
}

// Top reports whether the chip is set as the top of its stack.
func (c *Chip) Top() bool { return c.memory[regRole]&roleTop != 0 }

func (c *Chip) hears(at rack.Instant) bool {
	if c.pending != 0 || at.Sub(c.since) >= shortestTimeout {
		c.Mode(at) // only then can the mode have changed by itself
	}
	return c.mode == Active && at >= c.readyAt && at >= c.busyUntil
}

func (c *Chip) timeOut(at rack.Instant) {
	passed := func(d time.Duration) bool { return d > 0 && at.Sub(c.since) >= d }
	if c.mode == Active {
		if passed(commTimeouts[c.get(c.shortTimeout)]) {
			c.set(c.shortFault, 1)
		}
		if long := commTimeouts[c.get(c.longTimeout)]; passed(long) {
			c.set(c.longFault, 1)
			c.enter([...]Mode{Sleep, Shutdown}[c.get(c.timeoutAction)], c.since.Add(long))
		}
	}
	if limit := sleepTimeouts[c.get(c.sleepTimeout)]; c.mode == Sleep && passed(limit) {
		c.enter(Shutdown, c.since.Add(limit))
	}
}

// enter goes to sleep, which keeps the registers and the balancing, or shuts down.
func (c *Chip) enter(m Mode, at rack.Instant) {
	if m == Shutdown {
		c.reset(at)
	}
	c.mode, c.since = m, at
	c.forgetPath()
}

// wake resets the chip, whatever its mode, and returns when it is ready.
func (c *Chip) wake(at rack.Instant) rack.Instant {
	takes := c.warmStart
	if c.Mode(at) == Shutdown {
		if at < c.readyAt {
			return rack.Never
		}
		takes = c.coldStart
	}
	c.reset(at)
	c.chainState = chainState{}
	c.loseSync(c.syncFrames)
	c.mode, c.since, c.readyAt = Active, at, max(c.readyAt, at.Add(takes))
	return c.readyAt
}

// activate is sleep-to-active, and returns when the chip is ready.
func (c *Chip) activate(at rack.Instant) rack.Instant {
	switch c.Mode(at) {
	case Shutdown:
		return rack.Never
	case Sleep:
		c.mode, c.since, c.readyAt = Active, at, at.Add(c.sleepToActive)
		c.loseSync(1)
	case Active:
	}
	return max(at, c.readyAt)
}

// stop is a shutdown or reset by ping or tone. It reports false in shutdown, where neither is heard.
func (c *Chip) stop(at rack.Instant, deaf time.Duration) bool {
	if c.Mode(at) == Shutdown {
		return false
	}
	c.enter(Shutdown, at)
	c.readyAt = at.Add(deaf)
	return true
}

// Brownout resets a chip that is active, as a dip in its supply would.
func (c *Chip) Brownout(at rack.Instant) {
	if c.Mode(at) == Active {
		c.wake(at)
	}
}

// ShutDown shuts one chip down, as overheating would.
func (c *Chip) ShutDown(at rack.Instant) { c.enter(Shutdown, at) }
