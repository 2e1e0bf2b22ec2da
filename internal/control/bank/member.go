package bank

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// unseenOpening is how long a rack whose contactors cannot be read counts as closed after they were last
// driven. By then the I/O module has either taken the command or run into its watchdog.
const unseenOpening = 2 * time.Second

// member is what the bank knows of one rack.
type member struct {
	*rack.Snapshot
	// window is how far from the bus's voltage it may close, which is at most its ownWindow.
	window, ownWindow rack.Voltage

	onBus bool
	// drivenAt is when both its main contactors were last known to be driven closed.
	drivenAt rack.Instant
	// openCurrent is what its sensor said when its contactors showed open, and conducts is set if it has carried current since.
	openCurrent rack.Maybe[rack.Current]
	conducts    bool

	// unlatchedAt is when it was last neither tripped nor locked out.
	unlatchedAt rack.Instant

	// failedAt is when it last had its turn and did not join.
	failedAt rack.Instant
	excess   excess
}

func mainClosed(c rack.Contactors) bool { return c.Minus && c.Plus }

func (m *member) observe(now rack.Instant, s *rack.Snapshot) {
	m.Snapshot = s
	if !m.latched() {
		m.unlatchedAt = now
	}
	// A short string has so little resistance that its own window would drive more than its rated current.
	rated := rack.In(min(s.Rating.MaxCharge, s.Rating.MaxDischarge), rack.Ampere)
	m.window = min(m.ownWindow, rack.Of(warmOhms(s)*rated, rack.Volt))
	if mainClosed(s.Driven) {
		m.drivenAt = now
	}
	closed := mainClosed(s.Contacts.Value.Contactors)
	if !s.Contacts.Valid {
		closed = now.Sub(m.drivenAt) < unseenOpening
	}
	if closed {
		m.openCurrent, m.conducts = rack.Maybe[rack.Current]{}, false
	} else {
		m.watchOpenContactors()
	}
	m.onBus = closed || m.conducts
}

// watchOpenContactors finds a weld that the feedback hides: the rack stays at the bus's voltage, and its current moves.
// A sensor that is stuck does not move, and so does not keep the other racks from working.
func (m *member) watchOpenContactors() {
	gap := m.gap()
	if !m.Current.Valid || !gap.Valid {
		return
	}
	if !m.openCurrent.Valid || rack.Abs(gap.Value) > m.window || m.trippedOn(rack.CurrentImplausible) {
		m.openCurrent, m.conducts = m.Current, false
		return
	}
	noticeable := m.Rating.MaxDischarge / 20
	flowing := rack.Abs(m.Current.Value) > noticeable
	switch {
	case flowing && rack.Abs(m.Current.Value-m.openCurrent.Value) > noticeable:
		m.conducts = true
	case !flowing && !m.trippedOn(rack.ContactorFault):
		m.conducts = false
	}
}

func (m *member) trippedOn(code rack.Code) bool {
	return slices.ContainsFunc(m.Alarms, func(a rack.Alarm) bool { return a.Code == code && a.Level >= rack.Trip })
}

func (m *member) latched() bool { return m.State == rack.Tripped || m.State == rack.LockedOut }

// voltage returns the rack's voltage on the cells' side of its contactors.
func (m *member) voltage() rack.Maybe[rack.Voltage] {
	if m.Pack.Valid {
		return m.Pack
	}
	return m.Voltage
}

// gap returns the bus's voltage less the rack's, as the rack itself measures them.
func (m *member) gap() rack.Maybe[rack.Voltage] {
	own := m.voltage()
	if !own.Valid || !m.Bus.Valid {
		return rack.Maybe[rack.Voltage]{}
	}
	return rack.Some(m.Bus.Value - own.Value)
}

// closing reports whether the rack is part of the way through its closing sequence.
func (m *member) closing() bool {
	if m.onBus {
		return m.Driven.Precharge || m.State == rack.Precharge
	}
	return m.Driven != rack.Contactors{} && m.ConnectRequested
}

// waiting reports whether the rack would close if it were allowed to, and the bus suited it.
func (m *member) waiting() bool {
	return !m.onBus && m.ConnectRequested && m.ReadyToClose && m.gap().Valid
}

// starting reports whether the rack may soon be waiting.
func (m *member) starting() bool {
	return m.State == rack.Starting || !m.onBus && m.ConnectRequested && !m.waiting()
}

// sound reports whether the rack is on the bus and can be counted on to stay there.
func (m *member) sound() bool {
	hasLimit := m.Limits.Charge.Current > 0 || m.Limits.Discharge.Current > 0
	return m.onBus && m.Contacts.Valid && hasLimit
}
