package protect

import (
	"fmt"

	"github.com/rackbms/rackbms/internal/rack"
)

// Command carries out a command on what the last step saw, or returns a
// *rack.RefusedError and changes nothing. Either way it makes a Commanded event.
func (p *Protector) Command(now rack.Instant, c rack.Command, source string) error {
	p.now, p.alarms.now = now, now
	refusal := p.obey(c)
	event := rack.Event{Kind: rack.Commanded, At: now, State: p.state, Command: c, Source: source, Refusal: refusal}
	p.alarms.events = append(p.alarms.events, event)
	if refusal != "" {
		return &rack.RefusedError{Command: c, Reason: refusal}
	}
	p.decide(len(p.alarms.events) - 1)
	return nil
}

// obey returns why a command is refused, as do the methods for each command.
func (p *Protector) obey(c rack.Command) string {
	switch {
	case p.stopping:
		return "the controller is shutting down"
	case c == rack.Disconnect:
		return p.disconnect()
	case c == rack.Wake:
		return p.wake()
	case p.asleep:
		return "the rack is asleep; wake it first"
	case c == rack.Sleep:
		return p.sleep()
	case c == rack.Unlock:
		return p.unlock()
	case p.state == rack.LockedOut:
		return fmt.Sprintf("the rack is locked out by %v; have it inspected, then unlock it", p.latchedAt(rack.Lockout).alarm)
	case c == rack.Connect:
		return p.connect()
	case c == rack.Reset:
		return p.reset()
	case c == rack.Recover:
		return p.recover()
	}
	return "there is no such command"
}

const monitorOnly = "no contactors are configured, so this rack is only monitored"

func (p *Protector) latchedAt(level rack.Level) *alarmState {
	return p.alarms.find(func(a *alarmState) bool { return a.latched == level })
}

func (p *Protector) whatIsMissing() string {
	if p.missing == "" {
		return ""
	}
	return fmt.Sprintf("data is missing (%s); wait for it, or mend the cause", p.missing)
}

func (p *Protector) setDisconnected(disconnected bool) {
	if disconnected != p.disconnected {
		p.disconnected = disconnected
		p.alarms.revision++
	}
}

func (p *Protector) connect() string {
	switch {
	case p.MonitorOnly():
		return monitorOnly
	case p.alarms.latch != 0:
		return fmt.Sprintf("the rack has tripped on %v; reset it first", p.latchedAt(rack.Trip).alarm)
	case p.missing != "":
		return p.whatIsMissing()
	case p.connectRequested && p.sequencer.position != open:
		return "the rack is already connected or connecting"
	case p.unsaved() != nil:
		return mustNotClose(p.unsaved())
	}
	p.connectRequested = true
	p.setDisconnected(false)
	return ""
}

func (p *Protector) disconnect() string {
	if p.MonitorOnly() && !p.recovering {
		return monitorOnly
	}
	p.connectRequested, p.recovering = false, false
	p.setDisconnected(p.hardware.Contactors)
	return ""
}

// whyNotYet says why the latches cannot be released yet, though no cause is in sight.
func (p *Protector) whyNotYet() string {
	if p.missing == "" && p.sequencer.position.isOpening() {
		return "the contactors are still opening; try again in a moment"
	}
	return p.whatIsMissing()
}

func mustNotClose(a *alarmState) string { return fmt.Sprintf("the rack is held open by %v", a.alarm) }

func causeRemains(a *alarmState) string { return fmt.Sprintf("the cause remains: %v", a.alarm) }

func every(*alarmState) bool { return true }

func (p *Protector) reset() string {
	if p.alarms.latch == 0 {
		return "the rack has not tripped"
	}
	// After a restart a cause stands again only once its delay has run.
	remains := func(a *alarmState) bool { return a.standing >= rack.Trip || a.latched != 0 && a.tripPending() }
	if a := p.alarms.find(func(a *alarmState) bool { return remains(a) && !a.recoverable() }); a != nil {
		return causeRemains(a)
	}
	if a := p.alarms.find(remains); a != nil {
		return causeRemains(a) + "; use recover to bring it back"
	}
	if why := p.whyNotYet(); why != "" {
		return why
	}
	if p.recovering {
		p.recovering, p.connectRequested = false, true
		p.setDisconnected(false)
	}
	p.alarms.release(every)
	return ""
}

func (p *Protector) unlock() string {
	if p.alarms.latch != rack.Lockout {
		return "the rack is not locked out"
	}
	remains := func(a *alarmState) bool {
		return a.standing == rack.Lockout || a.latched == rack.Lockout && a.timers[rack.Lockout].beyond
	}
	if a := p.alarms.find(remains); a != nil {
		return causeRemains(a)
	}
	if a := p.alarms.find(func(a *alarmState) bool { return a.latched != 0 && p.collapse.stillDown(&a.alarm) }); a != nil {
		return causeRemains(a) + "; the cell is still that far down, so replace it"
	}
	measured := p.alarms.find(func(a *alarmState) bool { return a.latched != 0 && a.key.code != rack.StateDamaged })
	if p.missing != "" && measured != nil {
		return p.whatIsMissing()
	}
	if measured != nil && p.sequencer.position == unloading {
		return p.whyNotYet()
	}
	p.sequencer.failures = 0
	p.alarms.release(every)
	return ""
}

func (p *Protector) recover() string {
	tripped := p.alarms.find(func(a *alarmState) bool { return a.latched != 0 && a.recoverable() && a.standing >= rack.Trip })
	if tripped == nil {
		tripped = p.alarms.find(func(a *alarmState) bool { return a.latched != 0 && a.recoverable() })
	}
	switch {
	case p.recovering:
		return "the rack is already recovering"
	case tripped == nil:
		return "the rack has not tripped on undervoltage or overvoltage"
	case p.hardware.Contactors && p.unsaved() != nil:
		return mustNotClose(p.unsaved())
	}
	by, doing := charge, "charging"
	if tripped.mendedBy[discharge] {
		by, doing = discharge, "discharging"
	}
	switch other := p.alarms.find(func(a *alarmState) bool { return a.barsRecovery(a.standing, by) }); {
	case other != nil:
		return fmt.Sprintf("%s does not mend %v", doing, other.alarm)
	case p.whyNotYet() != "":
		return p.whyNotYet()
	case p.recovered(by):
		return "every cell is back in its range already; reset the rack"
	}
	// A reset is refused while a cell is out of range, so this is the only way to acknowledge other trips that have passed.
	p.alarms.release(func(a *alarmState) bool { return !a.mendedBy[by] })
	p.recovering, p.recoverBy, p.recoverUntil = true, by, p.now.Add(p.settings.Recover.Timeout)
	return ""
}

func (p *Protector) whyNoSleep() string {
	switch {
	case !p.hardware.CanSleep:
		return "this link cannot put its monitors to sleep"
	case p.recovering || p.sequencer.position != open:
		return "the cells are not watched during sleep; disconnect the rack first"
	case p.hardware.Contactors && !p.sequencer.follows(&p.measured):
		return "the feedback does not show the contactors open"
	case p.contacts.openCurrent.tripPending():
		return "current flows though the contactors should be open"
	}
	return ""
}

func (p *Protector) sleep() string {
	if why := p.whyNoSleep(); why != "" {
		return why
	}
	p.asleep, p.started = true, false
	return ""
}

func (p *Protector) wake() string {
	if !p.asleep {
		return "the rack is not asleep"
	}
	p.asleep, p.wokeAt, p.missing = false, p.now+1, rack.CellStale
	p.drain = drainCheck{}
	return ""
}
