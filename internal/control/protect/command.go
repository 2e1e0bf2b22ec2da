package protect

import (
	"fmt"

	"github.com/rackbms/rackbms/internal/rack"
)

// Command carries out a command on what the last step saw, or returns a
// *rack.RefusedError and changes nothing. Either way it makes a Commanded event.
func (p *Protector) Command(now rack.Instant, c rack.Command, source string) error {
	p.now, p.book.now = now, now
	refusal := p.obey(c)
	event := rack.Event{Kind: rack.Commanded, At: now, State: p.state, Command: c, Source: source, Refusal: refusal}
	p.book.events = append(p.book.events, event)
	if refusal != "" {
		return &rack.RefusedError{Command: c, Reason: refusal}
	}
	p.decide(len(p.book.events) - 1)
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

const onlyMonitors = "no contactors are configured, so this rack is only monitored"

func (p *Protector) latchedAt(level rack.Level) *watch {
	return p.book.find(func(w *watch) bool { return w.latched == level })
}

func (p *Protector) incomplete() string {
	if p.lacking == "" {
		return ""
	}
	return fmt.Sprintf("data is missing (%s); wait for it, or mend the cause", p.lacking)
}

func (p *Protector) holdOff(held bool) {
	if held != p.heldOff {
		p.heldOff = held
		p.book.revision++
	}
}

func (p *Protector) connect() string {
	switch {
	case p.MonitorOnly():
		return onlyMonitors
	case p.book.latch != 0:
		return fmt.Sprintf("the rack has tripped on %v; reset it first", p.latchedAt(rack.Trip).alarm)
	case p.lacking != "":
		return p.incomplete()
	case p.wanted && p.gear.position != open:
		return "the rack is already connected or connecting"
	}
	p.wanted = true
	p.holdOff(false)
	return ""
}

func (p *Protector) disconnect() string {
	if p.MonitorOnly() && !p.recovering {
		return onlyMonitors
	}
	p.wanted, p.recovering = false, false
	p.holdOff(p.hardware.Contactors)
	return ""
}

// unsettled says why the latches cannot be released yet, though no cause is in sight.
func (p *Protector) unsettled() string {
	if p.lacking == "" && p.gear.position > closed {
		return "the contactors are still opening; try again in a moment"
	}
	return p.incomplete()
}

func remains(w *watch) string { return fmt.Sprintf("the cause remains: %v", w.alarm) }

func every(*watch) bool { return true }

func (p *Protector) reset() string {
	if p.book.latch == 0 {
		return "the rack has not tripped"
	}
	if w := p.book.find(barsRecovery); w != nil {
		return remains(w)
	}
	if w := p.book.find(func(w *watch) bool { return w.standing >= rack.Trip }); w != nil {
		return remains(w) + "; use recover to charge it"
	}
	if why := p.unsettled(); why != "" {
		return why
	}
	if p.recovering {
		p.recovering, p.wanted = false, true
		p.holdOff(false)
	}
	p.book.release(every)
	return ""
}

func barsRecovery(w *watch) bool { return w.standing >= rack.Trip && w.traits&recoverable == 0 }

func (p *Protector) unlock() string {
	if p.book.latch != rack.Lockout {
		return "the rack is not locked out"
	}
	if w := p.book.find(func(w *watch) bool { return w.standing == rack.Lockout }); w != nil {
		return remains(w)
	}
	// A lockout from before a restart has a cause again only once its delay has run.
	if w := p.book.find(func(w *watch) bool { return w.latched == rack.Lockout && w.since[rack.Lockout] != rack.Never }); w != nil {
		return remains(w)
	}
	measured := p.book.find(func(w *watch) bool { return w.latched != 0 && w.key.code != rack.StateDamaged })
	if p.lacking != "" && measured != nil {
		return p.incomplete()
	}
	if measured != nil && p.gear.position == unloading {
		return p.unsettled()
	}
	p.book.release(every)
	return ""
}

func (p *Protector) recover() string {
	switch other := p.book.find(barsRecovery); {
	case p.recovering:
		return "the rack is already recovering"
	case p.book.find(func(w *watch) bool { return w.latched != 0 && w.traits&recoverable != 0 }) == nil:
		return "the rack has not tripped on undervoltage"
	case other != nil:
		return fmt.Sprintf("charging does not mend %v", other.alarm)
	case p.unsettled() != "":
		return p.unsettled()
	case p.recovered():
		return fmt.Sprintf("every cell is above %v already; reset the rack", p.settings.Recover.Until)
	}
	// A reset is refused while a cell is low, so this is the only way to acknowledge other trips that have passed.
	p.book.release(func(w *watch) bool { return w.traits&recoverable == 0 })
	p.recovering, p.recoverUntil = true, p.now.Add(p.settings.Recover.Timeout)
	return ""
}

func (p *Protector) sleep() string {
	switch {
	case !p.hardware.CanSleep:
		return "this link cannot put its monitors to sleep"
	case p.recovering || p.gear.position != open:
		return "the cells are not watched during sleep; disconnect the rack first"
	case p.hardware.Contactors && !p.gear.follows(&p.seen):
		return "the feedback does not show the contactors open"
	}
	p.asleep, p.started = true, false
	return ""
}

func (p *Protector) wake() string {
	if !p.asleep {
		return "the rack is not asleep"
	}
	p.asleep, p.wokeAt, p.lacking = false, p.now+1, rack.CellStale
	return ""
}
