package switchgear

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// verifyPeriod is how often the watchdog is checked.
const verifyPeriod = time.Second

// poll is one round of requests.
func (c *Contactors) poll() error {
	if err := c.prepare(); err != nil {
		return err
	}
	if err := c.writeCoils(); err != nil {
		return err
	}
	if err := c.writeOutputs(); err != nil {
		return err
	}
	if err := c.readInputs(); err != nil {
		return err
	}
	if err := c.verify(); err != nil {
		return err
	}
	c.retry.Heard(c.loop.Now())
	c.setProblem("")
	return nil
}

// prepare checks what has to hold before the coils are written.
func (c *Contactors) prepare() error {
	target := c.target()
	if c.confirmedOn != allOpen {
		return c.checkCoils()
	}
	if c.armed && target == allOpen {
		return nil
	}
	// Opening waits for nothing. A module whose watchdog has expired may refuse until it is armed.
	if c.mayBeOn {
		if err := c.clearCoils(); err != nil && !answered(err) {
			return err
		}
	}
	return c.arm()
}

func (c *Contactors) arm() error {
	if err := c.module.kind.arm(c.module); err != nil {
		return err
	}
	now := c.loop.Now()
	c.armed, c.verifyAt = true, now.Add(verifyPeriod)
	if !c.readyAt.Valid {
		c.readyAt = rack.Some(now)
		if c.module.kind.facts().fedByOneClient {
			c.readyAt.Value = now.Add(c.settings.Watchdog.Timeout + 2*c.settings.Poll)
		}
	}
	return nil
}

// checkCoils holds all open if a coil that was on has dropped.
func (c *Contactors) checkCoils() error {
	coils, err := c.module.readCoils()
	if err == nil && both(coils, c.confirmedOn) != c.confirmedOn {
		c.holdOpen(heldDropped)
		c.distrustWatchdog()
	}
	return err
}

func (c *Contactors) verify() error {
	now := c.loop.Now()
	if now < c.verifyAt {
		return nil
	}
	if err := c.module.kind.verify(c.module); err != nil {
		return err
	}
	c.verifyAt = now.Add(verifyPeriod)
	for _, o := range c.outputs {
		o.written.Valid = false // in case the module has dropped it
	}
	return nil
}

// writeCoils brings the coils to their target, and so feeds the watchdog.
//
// A main contactor that is on is never told so again. However late a request
// arrives, it therefore cannot close what the watchdog has opened meanwhile.
func (c *Contactors) writeCoils() error {
	// The target may have changed since prepare, and nothing closes unarmed.
	if unprepared := c.confirmedOn == allOpen && !c.armed; c.target() == allOpen || unprepared {
		return c.clearCoils()
	}
	for _, contactor := range contactors {
		// It is asked before each request, so that a decision to open overtakes one to close.
		c.writing = c.target()
		if c.writing == allOpen {
			return c.clearCoils()
		}
		on := *contactor.in(&c.writing)
		if on && *contactor.in(&c.confirmedOn) {
			continue
		}
		if err := c.writeCoil(contactor.wiring(&c.settings), on); err != nil {
			return err
		}
		*contactor.in(&c.confirmedOn) = on
	}
	if all := (rack.Contactors{Minus: true, Precharge: true, Plus: true}); c.target() == all && c.confirmedOn == all {
		// There is no coil to turn off, and the resistor makes this one harmless.
		return c.writeCoil(c.settings.Precharge, true)
	}
	return nil
}

func (c *Contactors) writeCoil(w Wiring, on bool) error {
	sent := c.loop.Now()
	if on && !c.mayBeOn {
		c.mayBeOn, c.fedAt = true, sent
	}
	err := c.module.writeCoil(w.Coil, on)
	if err == nil {
		c.target() // a reply that comes after the watchdog's time proves nothing
		c.fedAt = sent
	}
	return err
}

func (c *Contactors) clearCoils() error {
	c.confirmedOn = allOpen
	err := c.module.clearCoils()
	if err == nil {
		c.mayBeOn = false
	}
	return err
}

func (c *Contactors) readInputs() error {
	asked := c.loop.Now()
	inputs, err := c.module.readInputs()
	if err != nil {
		return err
	}
	c.roundTrip = c.loop.Now().Sub(asked)
	contacts := c.module.contactsIn(inputs)
	if c.stopping && !c.mayBeOn && contacts.Contactors == allOpen {
		c.confirmed.Fire()
	}
	// Without feedback protection begins no precharge, which an earlier run's watchdog would cut short.
	if asked >= c.readyAt.Value || c.stopping {
		c.readings.Contacts = rack.Measured(contacts, asked)
	}
	c.readings.Inputs = rack.Measured(c.activeIn(inputs), asked)
	return nil
}
