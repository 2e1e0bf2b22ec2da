package soak

import (
	"fmt"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// finding is an alarm that the truth calls for, or allows.
type finding struct {
	code  rack.Code
	level rack.Level
	// place is a cell's or a sensor's number, or 0.
	place int
}

// duty is what the controller has to do about something that is true now.
type duty struct {
	finding
	// what names the fault. Two duties with one finding differ in it.
	what string
	// within is how soon the alarm has to stand, and by is what the controller has to learn of the fault by.
	within time.Duration
	by     senses
	// own is the fault that the duty is about, if it is one of the scenario's. It does not hide itself.
	own *fault
	// mayStayClosed is set if the alarm is all that is asked.
	mayStayClosed bool
}

// spell is an unbroken time for which a duty has stood.
type spell struct {
	finding
	what string
	own  *fault
	// look is the last that found it.
	look int
	// It began at from. It has been in plain sight since seenFrom, and the main circuit closed since closedFrom.
	from, seenFrom, closedFrom time.Duration
	within                     time.Duration
	reported                   bool
	// hindered is set once another fault may have kept the news from the controller.
	hindered bool
}

type duties struct {
	looks  int
	spells []spell
	// The rack has been tripped, and closed all the same, since trippedFrom. trippedUnseen is as a spell's hindered.
	trippedFrom   time.Duration
	trippedUnseen bool
}

func (c *checker) spellOf(d *duty) *spell {
	for i := range c.spells {
		if s := &c.spells[i]; s.finding == d.finding && s.what == d.what && s.own == d.own {
			return s
		}
	}
	c.spells = append(c.spells, spell{finding: d.finding, what: d.what, own: d.own})
	s := &c.spells[len(c.spells)-1]
	s.from, s.seenFrom, s.closedFrom = c.now, c.now, c.now
	return s
}

func (c *checker) endSpells() {
	c.spells = slices.DeleteFunc(c.spells, func(s spell) bool { return s.look != c.looks })
}

// require notes that a duty stands, and holds the controller to its deadlines.
func (c *checker) require(d duty) {
	if d.level == 0 || c.s.Waives(d.code) {
		return
	}
	blinded, deceived := c.impaired(&d)
	if deceived&d.by != 0 {
		return
	}
	s := c.spellOf(&d)
	s.look, s.within = c.looks, d.within
	s.hindered = s.hindered || blinded&(d.by|byContacts) != 0
	if blinded&d.by != 0 || !c.watching() || d.by&byContacts != 0 && c.awaitsModule() {
		s.seenFrom = c.now
	}
	s.seenFrom = max(s.seenFrom, c.watchedFrom)
	s.reported = s.reported && c.now-c.startedAt > tick || c.shows(d.finding)
	if lasted := c.now - s.seenFrom; !s.reported && lasted > d.within+2*tick {
		c.violate(Unreported, d.code, "no %s at the level %v, %v after %s", d.code, d.level, lasted, d.describe())
	}
	if d.level < rack.Trip || d.mayStayClosed || !c.heldClosed() {
		s.closedFrom = c.now
	}
	if lasted := c.now - s.closedFrom; lasted > d.within+c.openingTime(s.hindered) {
		c.violate(UnsafeConnected, d.code, "the contactors are closed %v after %s", lasted, d.describe())
	}
}

// awaitsModule reports whether the I/O module may still have to run out the watchdog of an earlier run.
func (c *checker) awaitsModule() bool {
	return c.now-c.startedAt < c.s.Contactors.Watchdog.Timeout+c.s.Expiry.Contacts
}

// judgeOpening holds any trip to its opening, whatever has caused it and whichever readings are false.
func (c *checker) judgeOpening() {
	if latchOf[c.state] == 0 || !c.heldClosed() || c.awaitsModule() {
		c.trippedFrom, c.trippedUnseen = c.now, false
		return
	}
	c.trippedUnseen = c.trippedUnseen || c.blinded&byContacts != 0
	if lasted := c.now - c.trippedFrom; lasted > c.openingTime(c.trippedUnseen) {
		c.violate(UnsafeConnected, "", "the contactors are closed %v after the rack became %s", lasted, c.state)
	}
}

func (d *duty) describe() string {
	if d.place == 0 {
		return d.what
	}
	return fmt.Sprintf("%s at number %d", d.what, d.place)
}

// shows reports whether the controller's last snapshot has an alarm.
func (c *checker) shows(f finding) bool {
	const mostListed = 16
	if !c.started && alarmTypes[f.code].MissingData {
		f.level = rack.Notify // a rack that is starting only waits for its data
	}
	alarms, listed := c.run.Latest().Alarms, 0
	for i := range alarms {
		a := &alarms[i]
		if a.Code != f.code {
			continue
		}
		listed++
		if a.Level >= f.level && (f.place == 0 || placeOf(a) == f.place) {
			return true
		}
	}
	return listed >= mostListed
}

func placeOf(a *rack.Alarm) int { return max(int(a.Place.Cell), int(a.Place.Sensor)) }

// heldClosed reports whether the main circuit is closed, and the controller could open it.
func (c *checker) heldClosed() bool {
	return !c.s.Hardware.MonitorOnly && c.run.Plant().Connected() && !c.cannotOpen()
}

// openingTime returns the most from a trip until the main circuit is broken.
func (c *checker) openingTime(hindered bool) time.Duration {
	// Two control steps, a poll of the I/O module and the contactor's travel, with as much again to spare.
	const travel = 400 * time.Millisecond
	s, wait := c.s, c.s.Opening.Wait
	if c.now-c.heavyAt <= s.Opening.FuseWait+s.Expiry.Current {
		wait = max(wait, s.Opening.FuseWait)
	}
	if hindered {
		// News that comes in scraps trips the rack at the latest as none at all does.
		wait += s.Expiry.Sensor + c.response(rack.SensorStale).Delay
	}
	return wait + travel
}

// requireCondition is require for an alarm that has a level and a delay. noticed is how soon the fault can be known.
func (c *checker) requireCondition(code rack.Code, what string, noticed time.Duration, by senses) {
	r := c.response(code)
	c.require(duty{finding: finding{code: code, level: r.Level}, what: what, within: noticed + r.Delay, by: by})
}

// judgeFaults holds each of the scenario's faults that stands to its alarm.
func (c *checker) judgeFaults() {
	for i := range c.faults {
		f := &c.faults[i]
		if f.raises == "" || f.peers || c.now < f.At {
			continue
		}
		r, noticed := c.response(f.raises), f.noticed
		if f.by&byLink != 0 {
			noticed = time.Duration(float64(noticed) * c.slowness)
		}
		d := duty{finding: finding{code: f.raises, level: r.Level}, what: f.Kind, within: noticed + r.Delay, by: f.by, own: f}
		// What happens in a moment has to be seen from that moment.
		stands := c.now < f.end || f.end == f.At && c.now <= f.At+d.within+4*tick && c.watchedSince(f.At-time.Second)
		if stands && (f.showsIf == nil || f.showsIf(c, f, &d)) {
			c.require(d)
		}
	}
}

// judgeReadings finds readings that have expired, which no rack may stay closed without.
func (c *checker) judgeReadings() {
	if slices.Min(c.cellsAt) < c.now-c.s.Expiry.Cell {
		c.requireCondition(rack.CellStale, "the expiry of a monitor's cells", c.patience(), 0)
	}
	if !c.someSensorUnreadSince(c.now - c.s.Expiry.Sensor) {
		return
	}
	for i, at := range c.sensorAt {
		if at < c.now-c.s.Expiry.Sensor && !c.unwatched(i+1) {
			c.requireCondition(rack.SensorStale, "the expiry of a temperature", c.patience(), byOwnWires)
			break
		}
	}
}

// patience returns how long a rack may wait for its first data before it says what is missing.
func (c *checker) patience() time.Duration {
	if c.started {
		return 0
	}
	return time.Hour
}
