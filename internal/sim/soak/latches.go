package soak

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
)

// latches is what the controller has said, and so has to keep to, whatever becomes of its process.
type latches struct {
	state rack.State
	// latched is the highest trip or lockout since a command that ends it.
	latched rack.Level
	// mayRecover is set from an accepted recover until the recovery has ended.
	mayRecover bool
	// mustStayOpen is set once the contactors have opened for a trip or a disconnect.
	mustStayOpen, disconnected bool
	// The controller last started or woke at startedAt. started is set once it has had all its data since.
	startedAt time.Duration
	started   bool
	// releasedAt is when a command last ended a trip.
	releasedAt time.Duration
	// afterRestart is set until the new controller's first snapshot.
	afterRestart bool
}

func (c *checker) restarted() {
	now := c.elapsed()
	c.startedAt, c.started, c.mayRecover, c.afterRestart = now, false, false, true
	for i := range c.faults {
		f := &c.faults[i]
		if f.At != now || f.peers || f.played || f.Kind != "restart" && f.Kind != "state-damaged" {
			continue
		}
		if f.played = true; f.Kind == "state-damaged" {
			// All that was stored is lost, and a lockout has to take its place.
			c.latched, c.disconnected = rack.Lockout, false
		}
		return
	}
}

func (c *checker) obeyed(command rack.Command, byOperator bool) {
	switch {
	case command == rack.Sleep || command == rack.Wake:
		c.startedAt, c.started = c.elapsed(), false
	case !byOperator:
	case command == rack.Unlock, command == rack.Reset && c.latched == rack.Trip:
		c.disconnected = c.disconnected && c.state != rack.Recovering
		c.latched, c.mustStayOpen, c.releasedAt = 0, false, c.elapsed()
	case command == rack.Recover && c.latched == rack.Trip:
		c.mayRecover, c.mustStayOpen, c.releasedAt = true, false, c.elapsed()
	case command == rack.Connect && c.latched == 0:
		c.disconnected, c.mustStayOpen = false, false
	case command == rack.Disconnect:
		c.disconnected = true
	}
}

var latchOf = map[rack.State]rack.Level{rack.Tripped: rack.Trip, rack.LockedOut: rack.Lockout}

func (c *checker) checkLatches(s *rack.Snapshot) {
	for i := range s.Events {
		switch e := &s.Events[i]; {
		case e.Kind == rack.Commanded && e.Refusal == "":
			c.obeyed(e.Command, e.Source == scenario.Source)
		case e.Kind == rack.StateChanged && !c.afterRestart:
			c.reached.addTransition(c.state, e.State)
			c.state = e.State
		}
	}
	c.state, c.afterRestart = s.State, false
	if len(s.Events) == 0 && c.latched == 0 && !c.disconnected && s.State == rack.Connected {
		return // as is usual
	}
	recovering := s.State == rack.Recovering && c.mayRecover && c.latched == rack.Trip
	c.mayRecover = recovering
	shown := latchOf[s.State]
	if shown < c.latched && s.State != rack.Asleep && !recovering {
		c.violate(LatchLost, "", "the rack is %s, and nobody has ended its %v", s.State, c.latched)
	}
	c.latched = max(c.latched, shown)
	c.started = c.started || s.State == rack.Standby || s.State == rack.Precharge
	// A contactor that was already on its way may still close. It then has to open like any other.
	if (shown != 0 || c.disconnected && !recovering) && !s.Driven.Plus && !c.run.Plant().Closed().Minus {
		c.mustStayOpen = true
	}
	if shown != 0 && (s.Limits.Charge.Current != 0 || s.Limits.Discharge.Current != 0) {
		c.violate(LimitsWhileOpen, "", "the rack is %s with limits of %v and %v", s.State, s.Limits.Charge.Current, s.Limits.Discharge.Current)
	}
}
