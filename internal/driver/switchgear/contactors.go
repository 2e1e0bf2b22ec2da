package switchgear

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// shutdownTime bounds the wait for the contactors to open.
const shutdownTime = time.Second

// Why the contactors are held open against Drive.
const (
	heldUndriven = "the control loop stalled, so the contactors were opened; check the machine's load"
	heldUnfed    = "the I/O module was out of reach for longer than its watchdog allows; check the cable and the machine's load"
	heldDropped  = "the I/O module dropped its outputs by itself; check its supply, and that no other client writes to it"
)

var allOpen rack.Contactors

// contactor finds one of the three in a state and in the settings.
type contactor struct {
	name   string
	in     func(*rack.Contactors) *bool
	wiring func(*Settings) Wiring
}

// contactors lists plus first, so that it closes before precharge opens, and opens before minus does.
var contactors = [...]contactor{
	{"plus", func(c *rack.Contactors) *bool { return &c.Plus }, func(s *Settings) Wiring { return s.Plus }},
	{"precharge", func(c *rack.Contactors) *bool { return &c.Precharge }, func(s *Settings) Wiring { return s.Precharge }},
	{"minus", func(c *rack.Contactors) *bool { return &c.Minus }, func(s *Settings) Wiring { return s.Minus }},
}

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
	module   *module
	retry    port.Retry
	wake     clock.Signal

	wanted   rack.Contactors
	drivenAt rack.Maybe[rack.Instant]
	heldOpen string // why wanted is overruled
	problem  string // why the module is out of reach

	// writing is the target of the request in hand.
	writing rack.Contactors
	// confirmedOn holds the coils that the module has confirmed and that have been wanted ever since.
	confirmedOn rack.Contactors
	// mayBeOn is set from the first attempt to close until the module confirms that all coils are off.
	mayBeOn bool
	fedAt   rack.Instant // when the last confirmed write was sent, or that first attempt
	// roundTrip is how long the last read of the inputs took.
	roundTrip time.Duration

	armed    bool
	verifyAt rack.Instant
	// readyAt is when a watchdog that an earlier run started must have expired. It is unknown until the first arming.
	readyAt rack.Maybe[rack.Instant]

	inputs  []rack.SafetyInput
	outputs []*Output
	// trial is set while the watchdog is being tried.
	trial *trial

	stopping, stopped bool
	confirmed         clock.Signal
}

// Start fills r.Contacts for as long as Drive is called, and raises
// rack.ContactorFault while it cannot. The settings must be valid.
func Start(loop *clock.Loop, open port.Opener, settings Settings, r *rack.Readings) *Contactors {
	c := &Contactors{loop: loop, open: open, settings: settings, readings: r}
	c.module = newModule(&c.settings)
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
	c.target() // a coil that was unwanted for a moment is no longer known to be on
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
		return fmt.Errorf("the feedback still shows %s closed; treat the rack as live, and check for a weld", Names(contacts.Value.Contactors))
	}
	return fmt.Errorf("cannot confirm that the contactors are open: %s; the module's watchdog should open them within %v",
		cmp.Or(c.problem, c.explainSilence()), c.settings.Watchdog.Timeout)
}

// Names lists the contactors that are set, such as "plus and minus".
func Names(set rack.Contactors) string {
	var names []string
	for _, c := range contactors {
		if *c.in(&set) {
			names = append(names, c.name)
		}
	}
	return strings.Join(names, " and ")
}

func (c *Contactors) driven() bool {
	return c.stopping || c.drivenAt.Valid && c.loop.Now().Sub(c.drivenAt.Value) <= c.settings.Watchdog.Timeout/2
}

// watchdogLeft returns the least time for which the module will still hold its coils.
func (c *Contactors) watchdogLeft() time.Duration {
	return c.settings.Watchdog.Timeout - c.loop.Now().Sub(c.fedAt)
}

// target returns what may be written now.
func (c *Contactors) target() rack.Contactors {
	if !c.driven() {
		c.holdOpen(heldUndriven)
	} else if c.mayBeOn && c.watchdogLeft() <= 0 {
		c.holdOpen(heldUnfed)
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

func (c *Contactors) setProblem(problem string) {
	if problem != c.problem {
		c.problem = problem
		c.report()
	}
}

func (c *Contactors) report() {
	c.readings.Faults.Set(rack.ContactorFault, cmp.Or(c.problem, c.heldOpen))
}
