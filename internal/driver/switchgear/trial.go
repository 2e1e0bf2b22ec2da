package switchgear

import (
	"errors"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// unlatcher is a make whose expired watchdog may refuse even a read.
type unlatcher interface {
	// unlatch makes it answer again, and writes no coil.
	unlatch(m *module) error
}

// trial is a test of the watchdog, from when it is asked for until it has a result.
type trial struct {
	silence time.Duration
	done    clock.Signal
	found   rack.Contactors
	err     error
}

// TryWatchdog does what a killed program would: it closes the port with the coils as they are, and keeps
// silent. It then returns the feedback as it stood before anything was written. From then on all three
// are held open, until Drive has asked for that too. It is for tasks, and ends early once stop says so.
func (c *Contactors) TryWatchdog(silence time.Duration, stop func() bool) (rack.Contactors, error) {
	t := &trial{silence: silence}
	c.trial = t
	c.wake.Fire()
	for c.trial == t && !stop() {
		c.loop.Wait(&t.done, c.loop.Now().Add(c.settings.Poll))
	}
	if c.trial == t {
		c.trial = nil
		c.wake.Fire()
		return allOpen, errors.New("the test of the watchdog was stopped")
	}
	return t.found, t.err
}

func (c *Contactors) runTrial() {
	t := c.trial
	until := c.loop.Now().Add(t.silence)
	for c.trial == t && !c.stopping && c.loop.Now() < until {
		c.loop.Wait(&c.wake, until)
	}
	c.holdOpen(heldUnfed)
	if c.trial != t {
		return
	}
	t.found, t.err = c.peek()
	c.trial = nil
	t.done.Fire()
}

// peek reads the feedback on a port of its own, and then turns the coils off.
func (c *Contactors) peek() (rack.Contactors, error) {
	p, err := c.open()
	if err != nil {
		return allOpen, err
	}
	defer p.Close()
	m := c.module
	m.Client = modbus.NewClient(c.loop, p, c.settings.Line, c.settings.Unit)
	defer func() { _ = c.clearCoils() }() // the next poll does it again
	inputs, err := m.readInputs()
	if k, latches := m.kind.(unlatcher); latches && answered(err) {
		// A contactor that was open cannot close in the time of one request.
		if err = k.unlatch(m); err == nil {
			inputs, err = m.readInputs()
		}
	}
	if errors.Is(err, modbus.ErrNoReply) {
		err = errors.New(c.explainSilence())
	}
	if err != nil {
		return allOpen, err
	}
	return m.contactsIn(inputs).Contactors, nil
}

// CoilsOn returns the contactors whose coils somebody has on, as far as the module says.
// It writes nothing. It is for tasks, before the first Drive.
func (c *Contactors) CoilsOn() rack.Contactors {
	p, err := c.open()
	if err != nil {
		return allOpen
	}
	defer p.Close()
	c.module.Client = modbus.NewClient(c.loop, p, c.settings.Line, c.settings.Unit)
	coils, _ := c.module.readCoils() // the polls will say what is wrong
	return coils
}
