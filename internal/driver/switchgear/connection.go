package switchgear

import (
	"errors"
	"fmt"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
)

// missesAllowed is how many requests in a row may go unanswered without a fault.
const missesAllowed = 2

// run keeps the port open for as long as the control loop lives. Without it the port is closed, which some watchdogs wait for.
func (c *Contactors) run() {
	for !c.stopped {
		if c.trial != nil {
			c.runTrial()
		}
		if !c.driven() {
			c.loop.Wait(&c.wake, rack.Never)
			continue
		}
		err := c.serve()
		switch {
		case err == nil:
		case isRefusal(err):
			c.setProblem(err.Error())
			c.keepSilent()
		default:
			if !errors.Is(err, modbus.ErrNoReply) {
				c.setProblem(err.Error())
			}
			now := c.loop.Now()
			c.loop.Wait(&c.wake, now.Add(c.retry.Next(now, c.settings.Poll/2)))
		}
	}
}

// keepSilent lets the watchdog expire, which is the one sure way to open a module that refuses. Any request may feed it.
func (c *Contactors) keepSilent() {
	until := c.loop.Now().Add(c.settings.Watchdog.Timeout * 3 / 2)
	for !c.stopped && c.loop.Now() < until {
		c.loop.Wait(&c.wake, until)
	}
}

// serve opens the port, and polls the module until that fails, the control loop stalls or the driver is stopped.
func (c *Contactors) serve() error {
	p, err := c.open()
	if err != nil {
		return err
	}
	defer p.Close()
	defer c.outwaitWatchdog()
	c.module.Client = modbus.NewClient(c.loop, p, c.settings.Line, c.settings.Unit)
	c.distrustWatchdog()
	misses, worked := 0, false
	nextPoll := c.loop.Now()
	for !c.stopped && c.trial == nil {
		if !c.driven() {
			c.abandon()
			return nil
		}
		wanted := c.wanted
		c.module.Timeout = c.replyTimeout(misses)
		err := c.poll()
		switch {
		case err == nil:
			misses, worked = 0, true
			nextPoll = c.pollAfter(nextPoll)
			if wanted == c.wanted {
				c.loop.Wait(&c.wake, nextPoll)
			}
		case isRefusal(err):
			c.holdOpen(err.Error())
			c.distrustWatchdog()
			if !worked {
				return c.giveUp(err)
			}
			worked = false // an expired watchdog refuses too, and arming clears it
		case errors.Is(err, modbus.ErrNoReply):
			misses++
			if !c.bearMiss(err, misses) {
				return err
			}
		default:
			return err
		}
	}
	return nil
}

// outwaitWatchdog is for a connection that has ended. The next cannot feed a watchdog that this one has started.
func (c *Contactors) outwaitWatchdog() {
	if c.readyAt.Valid && c.module.kind.facts().fedByOneClient {
		c.readyAt.Value = c.loop.Now().Add(c.settings.Watchdog.Timeout + 2*c.settings.Poll)
	}
}

// pollAfter returns the next time to poll, on the grid of the last.
func (c *Contactors) pollAfter(last rack.Instant) rack.Instant {
	now := c.loop.Now()
	if last > now {
		return last
	}
	return now.Add(c.settings.Poll - now.Sub(last)%c.settings.Poll)
}

// bearMiss reports whether to go on with this port after an unanswered request. While the
// coils may still be held it does, since TCP mends a gap sooner than it makes a new connection.
func (c *Contactors) bearMiss(err error, misses int) bool {
	c.distrustWatchdog()
	if answered(err) {
		c.loop.Wait(&c.wake, c.loop.Now().Add(c.settings.Poll)) // it said that it is busy
	}
	if misses <= missesAllowed {
		return true
	}
	c.setProblem(c.explainSilence())
	return c.mayBeOn && c.watchdogLeft() > 0
}

// replyTimeout shortens the wait of each retry as the watchdog runs out, so that a module that is back in time is fed in time.
func (c *Contactors) replyTimeout(misses int) time.Duration {
	left := c.watchdogLeft()
	if misses == 0 || !c.mayBeOn || left <= 0 {
		return c.settings.Timeout
	}
	shortest := max(2*c.roundTrip, c.settings.Poll/4)
	return min(max(left/3, shortest), c.settings.Timeout)
}

// distrustWatchdog is for whenever the module may have restarted, or its watchdog expired.
func (c *Contactors) distrustWatchdog() {
	c.armed, c.verifyAt = false, 0
	for _, o := range c.outputs {
		o.written.Valid = false
	}
}

// abandon turns off the outputs of a control loop that has stopped. The watchdog backs this up.
func (c *Contactors) abandon() {
	c.target()
	if c.mayBeOn {
		_ = c.clearCoils()
	}
	_ = c.writeOutputs()
}

// giveUp tries to open the contactors of a module that refuses, and says so if it seems to be another make.
func (c *Contactors) giveUp(refused error) error {
	if err := c.module.clearLeftovers(); err != nil && !answered(err) {
		return refused
	}
	if other := c.module.lookalike(); other != "" {
		return refusal(fmt.Sprintf("%v; it answers like a %s, and the kind is set to %s", refused, other, c.settings.Kind))
	}
	return refused
}

func (c *Contactors) explainSilence() string {
	return fmt.Sprintf("%s (kind %s, unit %d) does not answer; check its supply, the cable, and the unit, framing and baud settings",
		c.module.name(), c.settings.Kind, c.settings.Unit)
}
