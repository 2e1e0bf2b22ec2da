// Package protect decides what a rack may do: its alarms, its current limits,
// its state and its contactors. It does no I/O and is handed the time. It
// imports only rack and support/order.
//
// One step goes through the files in this order:
//
//	measurements.go  which readings are live
//	checks.go        readings held against the alarm table, and the list of the other checks
//	debounce.go      a cause that has lasted becomes an alarm
//	active.go        a trip latches, and first.go names its first cause
//	sequencer.go     which coils are driven, with precharge.go
//	limits.go        the current that the inverter may use
//
// The controller uses it so:
//
//	p := protect.New(settings, topology, hardware, saved)
//	every protect.Period:
//		p.Step(now, readings)
//		drive p.Driven(), and publish p.State(), p.Limits(), p.Alarms() and p.Events()
//		if p.Revision() has changed, store p.Saved()
//
// To stop, call Shutdown, and go on stepping until Driven has every contactor open.
package protect

import (
	"math"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Period is the time between steps.
const Period = 50 * time.Millisecond

// Hardware says which parts a rack has. The zero value is a monitor that cannot sleep.
type Hardware struct {
	// Current, Pack and Bus say which of those readings there are. With Meter the voltages are not the current sensor's.
	Current, Pack, Bus, Meter bool
	Insulation                bool
	Inputs                    []rack.SafetyInput
	Contactors                bool
	// CanSleep is set if the link can put the monitors to sleep.
	CanSleep bool
	// InBank is set if it shares its bus with other racks, and so takes orders.
	InBank bool
}

// Protector protects one rack. It belongs to one goroutine.
type Protector struct {
	settings     Settings
	topology     rack.Topology
	hardware     Hardware
	rules        *rules
	formerRating formerRating

	// steppedAt is the time of the last step, and now that of the last step or command.
	now, steppedAt rack.Instant
	measured       measurements
	rise           riseRates
	alarms         activeAlarms
	sequencer      sequencer
	limiters       [2]limiter
	state          rack.State

	flow         flow
	currents     currentChecks
	contacts     contactChecks
	frozen       frozenCheck
	collapse     collapseCheck
	plausibility plausibilityCheck
	drain        drainCheck
	lastOrder    bankOrder
	site         siteChecks
	// savedPrecharge is the precharge history as of the last revision.
	savedPrecharge prechargeHistory

	// missing names data that the rack cannot run without, and is empty if it has all.
	missing rack.Code
	// started is set once nothing has been missing, since the start or the last sleep.
	started           bool
	pollingAt, wokeAt rack.Instant

	// connectRequested is set if the rack should connect when it can.
	connectRequested bool
	// disconnected is set from a disconnect command to the next connect.
	disconnected bool
	// wasConnected is set from the end of a precharge until the feedback shows the contactors open.
	wasConnected bool
	// While recovering, current may flow in the direction recoverBy.
	recovering       bool
	recoverBy        direction
	recoverUntil     rack.Instant
	asleep, stopping bool
}

// New returns a rack that is starting, or is as tripped or locked out as saved says. The settings must be valid.
func New(s Settings, t rack.Topology, h Hardware, saved Saved) *Protector {
	p := &Protector{
		settings: s, topology: t, hardware: h, rules: s.compile(t.Cells()),
		rise: newRiseRates(t.Sensors()), alarms: newActiveAlarms(), sequencer: newSequencer(&s, h),
		state: rack.Starting, missing: rack.CellStale, pollingAt: rack.Never, wokeAt: math.MinInt64,
	}
	p.frozen = newFrozenCheck(t)
	p.collapse = newCollapseCheck(&s, t, &p.rules.collapse)
	p.plausibility = plausibilityCheck{settings: s.Alarms.Plausibility, capacity: s.Capacity}
	p.now = saved.LoadedAt
	p.site = newSiteChecks(h.Inputs, p.rules.countDown)
	p.restore(saved)
	p.connectRequested = s.AutoConnect && !p.disconnected
	p.decide(0)
	return p
}

// Step checks the readings, which it neither keeps nor changes.
func (p *Protector) Step(now rack.Instant, r *rack.Readings) {
	dt := now.Sub(p.steppedAt)
	if p.alarms.step == 0 {
		dt = Period
		p.sequencer.resume(now)
	}
	p.now, p.steppedAt = now, now
	p.alarms.beginStep(now, dt, !p.started)
	p.forgetFormerRating()
	p.measure(r)
	p.followFlow()
	p.check(r)
	hasAll := p.missing == "" && r.Phase == rack.Polling && r.SelfTested
	if hasAll && !p.asleep && !p.stopping {
		p.started = true
	}
	p.decide(len(p.alarms.events))
	p.sleepIfDraining()
}

// Waive stops, or resumes, looking for one kind of alarm. It is for emulated hardware that is made to do what no real rack does.
func (p *Protector) Waive(code rack.Code, waived bool) {
	p.alarms.waived = slices.DeleteFunc(p.alarms.waived, func(c rack.Code) bool { return c == code })
	if waived {
		p.alarms.waived = append(p.alarms.waived, code)
	} else if code == rack.CellCollapse {
		p.collapse.forget()
	}
}

// decide draws the consequences of a step or a command, whose events begin at an index.
func (p *Protector) decide(firstEvent int) {
	alarms := &p.alarms
	alarms.now, alarms.first.window = p.now, p.settings.Alarms.ExplainWithin
	alarms.update()
	if p.recovering && (alarms.barsRecovery[p.recoverBy] || p.now >= p.recoverUntil || p.recovered(p.recoverBy)) {
		p.recovering = false
	}
	if alarms.latch != 0 && !p.settings.AutoConnect {
		p.connectRequested = false
	}
	if p.hardware.Contactors {
		p.switchContactors()
	}
	if state := p.nextState(); state != p.state {
		p.state = state
		alarms.events = append(alarms.events, rack.Event{Kind: rack.StateChanged, At: p.now})
	}
	p.setLimits()
	for i := firstEvent; i < len(alarms.events); i++ {
		alarms.events[i].State = p.state
	}
}

// recovered reports whether the cells need no more current in a direction.
func (p *Protector) recovered(by direction) bool {
	cells := &p.measured.cells
	if by == charge {
		return cells.complete() && cells.low >= p.settings.Recover.Until
	}
	return cells.complete() && cells.high <= min(p.settings.Recover.DownTo, p.settings.Limits.CellHigh.Full)
}

func (p *Protector) switchContactors() {
	s := &p.sequencer
	if i := p.measured.current; i.known {
		s.lastCurrent = rack.Abs(i.value)
	}
	s.awaitsTurn, s.peersOnBus, s.ready = p.awaitsTurn(), p.order().Peers, false
	shouldClose := p.recovering || p.connectRequested && p.alarms.latch == 0
	if p.started && shouldClose {
		inDoubt := p.missing != "" || p.alarms.tripPending || p.contacts.openCurrent.tripPending()
		s.close(p.now, &p.measured, inDoubt || p.unsaved() != nil || p.site.awaitsInsulation)
	} else {
		s.standBy(p.now, &p.measured, p.alarms.latch != 0)
	}
	if s.prechargeHistory != p.savedPrecharge {
		p.savedPrecharge = s.prechargeHistory
		p.alarms.revision++
	}
	p.wasConnected = s.position == closed || p.wasConnected && s.position.isOpening()
}

func (p *Protector) nextState() rack.State {
	switch {
	case p.asleep:
		return rack.Asleep
	case p.alarms.latch == rack.Lockout:
		return rack.LockedOut
	case p.recovering:
		return rack.Recovering
	case p.alarms.latch == rack.Trip:
		return rack.Tripped
	case p.wasConnected:
		return rack.Connected
	case p.sequencer.position != open:
		return rack.Precharge
	case p.started || p.stopping:
		return rack.Standby
	}
	return rack.Starting
}

// Shutdown zeroes the limits and opens the contactors for good, which takes
// further steps for up to Settings.Opening.Longest. Data that goes missing from now on does not latch.
func (p *Protector) Shutdown(now rack.Instant) {
	p.now, p.stopping, p.started, p.recovering = now, true, false, false
	p.decide(len(p.alarms.events))
}

// State returns what the rack is doing. The monitors should sleep while it is rack.Asleep.
func (p *Protector) State() rack.State { return p.state }

// MonitorOnly reports whether the rack has no contactors. It then rests in rack.Standby, and its limits are advice.
func (p *Protector) MonitorOnly() bool { return !p.hardware.Contactors }

// Driven returns which contactors should be closed.
func (p *Protector) Driven() rack.Contactors { return p.sequencer.driven }

// Limits returns the currents and voltages that the inverter has to keep to.
func (p *Protector) Limits() rack.Limits {
	limits := rack.Limits{Charge: p.limiters[charge].Limit, Discharge: p.limiters[discharge].Limit}
	limits.ChargeVoltage, limits.DischargeVoltage = p.settings.Limits.Voltages(p.topology.Cells())
	return limits
}

// Voltages returns the rack voltages at which the charge and the discharge limit reach zero.
func (l *LimitSettings) Voltages(cells int) (charging, discharging rack.Voltage) {
	n := rack.Voltage(cells)
	return n * min(l.RackHigh.Zero, l.CellHigh.Zero), n * max(l.RackLow.Zero, l.CellLow.Zero)
}

// Alarms returns a new list of the standing and latched alarms, the most serious first. It is nil if there are none.
func (p *Protector) Alarms() []rack.Alarm { return p.alarms.list() }

// Events hands over what has happened since the last call, with Wall left to
// the caller. Each AlarmRaised is ended by one AlarmCleared with the same
// alarm, also when only its level changes.
func (p *Protector) Events() []rack.Event {
	events := p.alarms.events
	p.alarms.events = nil
	return events
}

// SawEverything reports whether every cell, and every sensor that is not masked, was live and moving at the last step.
func (p *Protector) SawEverything() bool {
	return p.measured.cells.complete() && p.measured.sensors.complete() && !p.frozen.any
}

// Voltage returns the sum of the cells at the last step, if all were live.
func (p *Protector) Voltage() rack.Maybe[rack.Voltage] {
	if !p.measured.cells.complete() {
		return rack.Maybe[rack.Voltage]{}
	}
	return rack.Some(rack.Voltage(p.measured.cells.sum))
}

// Extremes returns the outermost live readings at the last step.
func (p *Protector) Extremes() rack.Extremes {
	c, s := &p.measured.cells, &p.measured.sensors
	return rack.Extremes{
		LowCell: rack.Cell(c.lowAt), HighCell: rack.Cell(c.highAt), LowVoltage: c.low, HighVoltage: c.high,
		ColdSensor: rack.Sensor(s.lowAt), HotSensor: rack.Sensor(s.highAt), Coldest: s.low, Hottest: s.high,
	}
}
