package soak

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// evidence is how long something that may trip the rack has lately been true.
type evidence struct {
	total time.Duration
	// It was last true at seenAt, and a reading of it can stand until stale.
	seenAt, stale time.Duration
	delay         time.Duration
}

type causes struct {
	evidence map[finding]*evidence
}

// memory returns how long a delay that has run out takes to run back.
func (c *checker) memory(delay time.Duration) time.Duration {
	return time.Duration(float64(delay+2*tick) / rack.In(c.s.Alarms.CountDown, rack.Whole))
}

// allow notes that the truth is beyond a threshold now. A reading of it stands for up to lag. weight is how fast it counts.
func (c *checker) allow(f finding, delay, lag time.Duration, weight float64) {
	e := c.evidence[f]
	if e == nil {
		e = &evidence{seenAt: never, stale: never}
		c.evidence[f] = e
	}
	if c.now-e.stale > c.memory(delay) {
		e.total = 0
	}
	// The time for which a reading may stand counts once.
	stale := c.now + lag + 2*tick
	e.total += time.Duration(weight * float64(max(stale-max(e.stale, c.now-tick), 0)))
	e.seenAt, e.stale, e.delay = c.now, max(e.stale, stale), delay
}

// checkTrips finds a trip or a lockout that nothing warrants.
func (c *checker) checkTrips(s *rack.Snapshot) {
	for i := range s.Events {
		e := &s.Events[i]
		if e.Kind == rack.Commanded && e.Refusal == "" && (e.Command == rack.Unlock || e.Command == rack.Recover) {
			return // what follows are lockouts that step down
		}
		if e.Kind != rack.AlarmRaised {
			continue
		}
		a := &e.Alarm
		c.reached.addAlarm(a.Code)
		// A restart raises the stored latches again.
		restored := a.Latched && a.Level <= c.latched
		if a.Level < rack.Trip || restored || c.warranted(a) {
			continue
		}
		// The controller may have seen what has happened since the last look.
		if c.look(); !c.warranted(a) {
			c.violate(FalseTrip, a.Code, "nothing warrants the %v on %v", a.Level, a)
		}
	}
}

func (c *checker) warranted(a *rack.Alarm) bool {
	now := c.elapsed()
	for _, place := range [...]int{placeOf(a), 0} {
		if e := c.evidence[finding{a.Code, a.Level, place}]; e != nil && now <= e.stale && e.total >= e.delay {
			return true
		}
	}
	return c.causedByFaults(a, now) || c.misreadBy(a)
}

// causedByFaults reports whether the scenario's faults that can raise an alarm have together outlasted its delay.
func (c *checker) causedByFaults(a *rack.Alarm, now time.Duration) bool {
	r := c.response(a.Code)
	var total time.Duration
	first, present := forever, false
	for i := range c.faults {
		f := &c.faults[i]
		forgotten := now > f.gone+c.memory(r.Delay)
		if now < f.At || forgotten || !c.canCause(f, a, r.Level) {
			continue
		}
		total += min(f.gone-f.end, time.Hour)
		if !f.bypassed {
			total += min(now, f.end) - f.At
		}
		first, present = min(first, f.At), present || now <= f.gone
	}
	// An I/O module's watchdog, and a contactor that does not follow its coil, wait for no delay.
	soonEnough := a.Code == rack.ContactorFault || now-first+c.s.Expiry.Cell >= r.Delay
	return present && total >= r.Delay && soonEnough
}

// canCause reports whether a fault can raise an alarm at its level and its place. usual is the level of a condition.
func (c *checker) canCause(f *fault, a *rack.Alarm, usual rack.Level) bool {
	listed := slices.Contains(f.locksOut, a.Code) || slices.Contains(f.trips, a.Code) && a.Level <= max(usual, rack.Trip)
	switch {
	case !listed:
		return false
	case a.Code == rack.InputActive:
		return a.Name == f.Name.Value && a.Level == c.inputNamed(a.Name).Level
	case f.local && a.Place.Device != 0 && !alarmTypes[a.Code].MissingData:
		return a.Place.Device == f.device
	}
	return true
}
