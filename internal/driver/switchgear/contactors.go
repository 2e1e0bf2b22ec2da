package switchgear

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// missesAllowed is how many requests in a row may go unanswered before the port is reopened.
const missesAllowed = 2

// shutdownTime bounds the wait for the contactors to open.
const shutdownTime = time.Second

// Why the contactors are held open against Drive.
const (
	heldUndriven = "the control loop stalled, so the contactors were opened; check the machine's load"
	heldUnfed    = "the I/O module was out of reach for longer than its watchdog allows; check the cable and the machine's load"
	heldDropped  = "the I/O module dropped its outputs by itself; check its supply, and that no other client writes to it"
)

const noReply = "the I/O module does not answer; check its supply, the cable, and the unit, framing and baud settings"

var (
	allOpen   = rack.Contactors{}
	allClosed = rack.Contactors{Minus: true, Precharge: true, Plus: true}
)

// Contactors drives the contactors. It belongs to its loop.
//
// It never closes a contactor again that may have dropped out, since the DC
// link may have discharged meanwhile. It holds all three open instead, with a
// fault, until Drive has asked for that too.
type Contactors struct {
	loop     *clock.Loop
	open     port.Opener
	settings Settings
	readings *rack.Readings
	backoff  port.Backoff
	wake     clock.Signal

	wanted   rack.Contactors
	drivenAt rack.Maybe[rack.Instant]
	heldOpen string // why wanted is overruled
	problem  string // why the module is out of reach

	// confirmedOn holds the coils that the module has confirmed and that have been wanted ever since.
	confirmedOn rack.Contactors
	// mayBeOn is set from the first attempt to close until the module confirms that all coils are off.
	mayBeOn bool
	fedAt   rack.Instant // when the last confirmed write was sent, or that first attempt
	armed   bool

	stopping, stopped bool
	confirmed         clock.Signal
}

// Start fills r.Contacts for as long as Drive is called, and raises
// rack.ContactorFault while it cannot. The settings must be valid.
func Start(loop *clock.Loop, open port.Opener, settings Settings, r *rack.Readings) *Contactors {
	c := &Contactors{loop: loop, open: open, settings: settings, readings: r}
	loop.Go(c.run)
	return c
}

// Drive says which contactors should be closed, and must be called at every
// control step. A change is sent at once. If the calls stop for half the
// watchdog's timeout, the contactors are opened and the watchdog is left to expire.
func (c *Contactors) Drive(wanted rack.Contactors) {
	if c.stopping {
		return
	}
	c.target() // a stall counts even if the driver's task has not yet seen it
	if wanted != c.wanted || !c.driven() {
		c.wake.Fire()
	}
	c.wanted, c.drivenAt = wanted, rack.Some(c.loop.Now())
	if wanted == allOpen && c.heldOpen != "" {
		c.heldOpen = ""
		c.report()
	}
}

// Shutdown opens the contactors for good, and closes the port. It is for
// tasks, and takes at most a second. No error means that the module has
// confirmed its coils off, and that the feedback then showed all three open.
func (c *Contactors) Shutdown() error {
	if c.stopped {
		return errors.New("the contactors were shut down already")
	}
	asked := c.loop.Now()
	c.stopping, c.wanted = true, allOpen
	c.wake.Fire()
	confirmed := c.loop.Wait(&c.confirmed, asked.Add(shutdownTime))
	c.stopped = true
	c.wake.Fire()
	if confirmed {
		return nil
	}
	contacts := c.readings.Contacts
	if answering := c.problem == "" && contacts.Status == rack.Good && contacts.At > asked; answering {
		return fmt.Errorf("the feedback still shows %s closed; treat the rack as live, and check for a weld", names(contacts.Value.Contactors))
	}
	return fmt.Errorf("cannot confirm that the contactors are open: %s; the module's watchdog should open them within %v",
		cmp.Or(c.problem, noReply), c.settings.Watchdog.Timeout)
}

func names(c rack.Contactors) string {
	var closed []string
	if c.Minus {
		closed = append(closed, "minus")
	}
	if c.Precharge {
		closed = append(closed, "precharge")
	}
	if c.Plus {
		closed = append(closed, "plus")
	}
	return strings.Join(closed, " and ")
}

func (c *Contactors) driven() bool {
	return c.stopping || c.drivenAt.Valid && c.loop.Now().Sub(c.drivenAt.Value) <= c.settings.Watchdog.Timeout/2
}

// target returns what may be written now.
func (c *Contactors) target() rack.Contactors {
	if !c.driven() {
		c.holdOpen(heldUndriven)
	} else if c.mayBeOn && c.loop.Now().Sub(c.fedAt) >= c.settings.Watchdog.Timeout-c.settings.Timeout {
		c.holdOpen(heldUnfed) // a write might arrive just after the watchdog has expired
	}
	if c.heldOpen != "" {
		c.confirmedOn = allOpen
		return allOpen
	}
	c.confirmedOn = both(c.confirmedOn, c.wanted)
	return c.wanted
}

func both(a, b rack.Contactors) rack.Contactors {
	return rack.Contactors{Minus: a.Minus && b.Minus, Precharge: a.Precharge && b.Precharge, Plus: a.Plus && b.Plus}
}

func (c *Contactors) holdOpen(why string) {
	if c.heldOpen == "" && c.wanted != allOpen {
		c.heldOpen = why
		c.report()
	}
}

func (c *Contactors) report() {
	c.readings.Faults.Set(rack.ContactorFault, cmp.Or(c.problem, c.heldOpen))
}

func (c *Contactors) run() {
	for !c.stopped {
		err := c.serve()
		if err == nil {
			return
		}
		c.problem = err.Error()
		if errors.Is(err, modbus.ErrNoReply) {
			c.problem = noReply
		}
		c.report()
		if !isRefusal(err) {
			c.loop.Wait(&c.wake, c.loop.Now().Add(c.backoff.Next()))
			continue
		}
		// Any request may feed the watchdog, which is now the one sure way to open.
		silentUntil := c.loop.Now().Add(c.settings.Watchdog.Timeout * 3 / 2)
		for !c.stopped && c.loop.Now() < silentUntil {
			c.loop.Wait(&c.wake, silentUntil)
		}
	}
}

// serve opens the port, and polls the module until that fails or the driver is stopped.
func (c *Contactors) serve() error {
	p, err := c.open()
	if err != nil {
		return err
	}
	defer p.Close()
	m := newModule(modbus.NewClient(c.loop, p, c.settings.Line, c.settings.Unit), &c.settings)
	c.armed = false
	misses, next := 0, c.loop.Now()
	for !c.stopped {
		if !c.driven() {
			c.abandon(m)
			continue
		}
		wanted := c.wanted
		switch err := c.poll(m); {
		case isRefusal(err):
			c.holdOpen(err.Error())
			_ = c.write(m) // the refusal is the news, and the watchdog backs this up
			return err
		case errors.Is(err, modbus.ErrNoReply) && misses < missesAllowed:
			misses++
			c.armed = false // the module may have restarted
		case err != nil:
			return err
		default:
			misses = 0
		}
		if now := c.loop.Now(); next <= now {
			next = now.Add(c.settings.Poll - now.Sub(next)%c.settings.Poll)
		}
		if wanted == c.wanted {
			c.loop.Wait(&c.wake, next)
		}
	}
	return nil
}

// abandon opens the contactors of a control loop that has stopped, and keeps silent until it is back.
func (c *Contactors) abandon(m *module) {
	if c.mayBeOn {
		_ = c.write(m) // the watchdog backs this up
	}
	c.armed = false
	if !c.driven() {
		c.loop.Wait(&c.wake, rack.Never)
	}
}

// poll is one round of requests.
func (c *Contactors) poll(m *module) error {
	if err := c.prepare(m); err != nil {
		return err
	}
	if err := c.write(m); err != nil {
		return err
	}
	asked := c.loop.Now()
	contacts, err := m.readContacts()
	if err != nil {
		return err
	}
	c.readings.Contacts = rack.Measured(contacts, asked)
	c.backoff.Reset()
	if c.problem != "" {
		c.problem = ""
		c.report()
	}
	if c.stopping && !c.mayBeOn && contacts.Contactors == allOpen {
		c.confirmed.Fire()
	}
	return nil
}

// prepare checks what has to hold before the coils are written.
func (c *Contactors) prepare(m *module) error {
	opening := c.target() == allOpen
	if opening && !c.armed {
		// Opening waits for nothing. A module whose watchdog has expired may refuse until it is armed.
		if err := c.write(m); err != nil && !isRefusal(err) {
			return err
		}
	}
	aboutToClose := !opening && !c.mayBeOn
	if !c.armed || aboutToClose {
		if err := kinds[c.settings.Kind].arm(m); err != nil {
			return err
		}
		c.armed = true
	}
	if c.confirmedOn == allOpen {
		return nil
	}
	coils, err := m.readCoils()
	if err == nil && both(coils, c.confirmedOn) != c.confirmedOn {
		c.holdOpen(heldDropped)
		c.armed = false
	}
	return err
}

func (c *Contactors) write(m *module) error {
	sent := c.loop.Now()
	// Over all the requests: the coils that every one wanted on, and whether any wanted one on.
	always, ever := allClosed, false
	err := m.writeCoils(func() rack.Contactors {
		target := c.target()
		if target != allOpen && !c.mayBeOn {
			c.mayBeOn, c.fedAt = true, sent
		}
		always = both(always, target)
		ever = ever || target != allOpen
		return target
	})
	if err == nil {
		c.confirmedOn, c.mayBeOn, c.fedAt = always, ever, sent
	}
	return err
}
