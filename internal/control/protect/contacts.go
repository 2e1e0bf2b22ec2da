package protect

import (
	"math"

	"github.com/rackbms/rackbms/internal/rack"
)

// contactChecks holds the main contacts against the current and the voltages, whatever their feedback says.
type contactChecks struct {
	openCurrent, drop debouncer
	// gainError is the bus voltage over the pack voltage, less 1, across closed contacts with no current.
	gainError rack.Maybe[float64]
}

// checkContactors looks for each kind of contactor-fault, the most serious first: only the first counts in a step.
func (p *Protector) checkContactors() {
	fault := p.rules.feedback
	problem, welded := p.sequencer.checkFeedback(p.now, &p.measured)
	if welded {
		p.alarms.observe(fault, observation{detail: problem, decided: rack.Lockout})
	}
	p.checkOpenContacts()
	if problem != "" {
		p.alarms.observe(fault, observation{detail: problem, decided: p.settings.Alarms.ContactorFault.Level})
	}
	p.checkContactDrop()
	p.checkPrecharge()
	if c := p.measured.contacts; c.known && !c.value.Interlock {
		p.alarms.observe(p.rules.condition(rack.InterlockOpen), observation{
			detail: "check the doors, the connectors and the emergency stop", sampled: rack.Some(c.at),
		})
	}
}

func (p *Protector) checkPrecharge() {
	s := &p.sequencer
	if problem := s.failure(p.now); problem != "" {
		level := p.settings.Alarms.PrechargeFailed.Level
		if s.failures >= p.settings.Connecting.Attempts {
			level = rack.Lockout
		}
		p.alarms.observe(p.rules.condition(rack.PrechargeFailed), observation{detail: problem, decided: level})
	}
	if s.busProblem != "" {
		p.alarms.observe(p.rules.condition(rack.BusMismatch), observation{detail: s.busProblem})
	}
}

// checkOpenContacts finds current where the coils are off and the feedback shows the circuit broken.
func (p *Protector) checkOpenContacts() {
	m, r, timers := &p.measured, &p.rules.openCurrent, &p.contacts.openCurrent
	feedback := m.contacts.value.Contactors
	shownOpen := m.contacts.known && p.sequencer.driven == rack.Contactors{} && feedback == rack.Contactors{}
	if !shownOpen || !m.current.known {
		timers.rest(r, p.alarms.dt)
		return
	}
	o := observation{value: int64(rack.Abs(m.current.value)), sampled: rack.Some(m.current.at)}
	gap, gapKnown := m.busGap()
	contactsApart := gapKnown && rack.Abs(gap) > rack.Part(m.packVoltage(), p.settings.Connecting.Gap)
	sensorAtFault := p.alarms.latchedAs(rack.CurrentImplausible)
	switch {
	case !r.exceededBy(o.value):
		timers.rest(r, p.alarms.dt)
		if m.current.since(p.sequencer.since) && p.sequencer.position == open {
			p.currents.learnOffset(m.current.value)
		}
	case contactsApart || sensorAtFault:
		timers.rest(r, p.alarms.dt)
		o.detail = "the sensor shows a current while the contactors are open"
		p.alarms.observe(p.rules.condition(rack.CurrentImplausible), o)
	default:
		if o.decided = timers.run(r, &o, p.alarms.dt); o.decided != 0 {
			p.alarms.observe(r, o)
		}
	}
}

// checkContactDrop measures the voltage across the closed contacts, as the gap between the pack and the bus.
func (p *Protector) checkContactDrop() {
	// Two voltage inputs differ by up to mostGainError, and the difference is followed with a weight for each step.
	const mostGainError, weight = 0.01, 1.0 / 64
	m, r, c := &p.measured, &p.rules.contactDrop, &p.contacts
	s := &p.sequencer
	mainsClosed := s.position == closed || s.position == endingPrecharge
	if !mainsClosed || !m.pack.since(s.mainsClosedAt) || !m.bus.since(s.mainsClosedAt) || !m.current.known || m.pack.value <= 0 {
		c.drop.rest(r, p.alarms.dt)
		return
	}
	ratio := rack.In(m.bus.value, m.pack.value) - 1
	atRest := rack.Abs(m.current.value-p.currents.offset) <= 2*p.settings.Alarms.ZeroLimitCurrent
	switch {
	case !atRest || math.Abs(ratio) > mostGainError:
	case c.gainError.Valid:
		c.gainError.Value += weight * (ratio - c.gainError.Value)
	default:
		c.gainError = rack.Some(ratio)
	}
	drop := math.Abs(ratio - c.gainError.Value)
	switch {
	case atRest:
		drop = max(drop-mostGainError, 0)
	case !c.gainError.Valid:
		drop = max(drop-mostGainError/4, 0)
	}
	o := observation{value: int64(rack.Of(drop, m.pack.value)), sampled: rack.Some(m.bus.at)}
	// Twice the drop is twice the heat. Beyond that, it may be two inputs that saw a step at different times.
	o.speedUp = min(max(float64(o.value)/float64(r.leastTrip())-1, 0), 1)
	o.decided = c.drop.run(r, &o, p.alarms.dt)
	// A notice must not hide the delay of an I/O module that is out of reach.
	if o.decided >= rack.Trip || o.decided != 0 && m.contacts.known {
		p.alarms.observe(r, o)
	}
}
