package bank

import (
	"fmt"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

func (b *Bank) snapshot(wall time.Time) *rack.BankSnapshot {
	s := &rack.BankSnapshot{
		Name: b.settings.Name, At: b.now, Wall: wall, State: b.state(),
		Members: make([]rack.Member, len(b.members)), Connected: b.connected,
		Bus: b.busVoltage(), Current: b.current,
		Limits:          rack.Limits{Charge: b.limits[charge].Limit, Discharge: b.limits[discharge].Limit},
		ChargeLimitedBy: b.limits[charge].by, DischargeLimitedBy: b.limits[discharge].by,
	}
	var sums totals
	for i := range b.members {
		m := &b.members[i]
		s.Emulated = s.Emulated || m.Emulated
		s.Members[i] = b.describe(m)
		if m.onBus || b.connected == 0 {
			sums.add(m.Snapshot)
			addRating(s, m.Snapshot)
			addExtremes(&s.Extremes, i+1, &m.Extremes)
		}
	}
	sums.fill(s)
	return s
}

// stateOrder says which of its racks' states a bank shows: the first that any has.
var stateOrder = [...]rack.State{
	rack.Connected, rack.Recovering, rack.Precharge, rack.Standby, rack.Starting, rack.Asleep, rack.Tripped,
}

func (b *Bank) state() rack.State {
	for _, state := range stateOrder {
		if b.anyMember(func(m *member) bool { return m.State == state }) {
			return state
		}
	}
	return rack.LockedOut
}

// busVoltage is the mean of what the connected racks measure, or of what all do while none is connected.
func (b *Bank) busVoltage() rack.Maybe[rack.Voltage] {
	var bus mean[rack.Voltage]
	for i := range b.members {
		if m := &b.members[i]; m.onBus || b.connected == 0 {
			bus.add(m.Bus, 1)
		}
	}
	return bus.ofKnown()
}

// describe says whether a rack is on the bus, and if not, why.
func (b *Bank) describe(m *member) rack.Member {
	out := func(reason rack.OutReason, detail string) rack.Member {
		return rack.Member{Rack: m.Snapshot, Out: reason, Detail: detail}
	}
	gap := m.gap().Value
	if b.connected > 0 && b.current.Valid && !b.atRest() {
		gap -= b.resistance.drop(m, b.meanCurrent()) // as it would be at rest
	}
	switch {
	case m.onBus:
		return rack.Member{Rack: m.Snapshot}
	case m.closing():
		return out(rack.OutJoining, "its contactors are closing")
	case m.latched():
		return out(rack.OutFault, describeLatch(m.Snapshot))
	case m.State == rack.Asleep:
		return out(rack.OutAsleep, "it is asleep; wake it")
	case m.starting():
		return out(rack.OutNotReady, "it is starting, or lacks data that it cannot close without")
	case !m.ConnectRequested:
		return out(rack.OutDisconnected, "it has not been told to connect; connect it, or the bank")
	case rack.Abs(gap) > m.window && (b.holdsBus() || b.busLive(m)):
		return out(rack.OutVoltage, describeGap(gap, m.window))
	case b.connected > 0 && !b.atRest():
		return out(rack.OutWaiting, "it waits for the bank to come to rest")
	}
	return out(rack.OutWaiting, "it waits for its turn")
}

// busLive reports whether something beyond the bank holds the bus, so that a rack cannot precharge it.
func (b *Bank) busLive(m *member) bool {
	return b.joining.bus.held(b.now) && rack.Abs(m.Bus.Value) > m.voltage().Value/10
}

func describeLatch(s *rack.Snapshot) string {
	verb := "it has tripped"
	if s.State == rack.LockedOut {
		verb = "it is locked out"
	}
	if len(s.Alarms) == 0 {
		return verb
	}
	return verb + " on " + rack.Alarm{Code: s.Alarms[0].Code, Place: s.Alarms[0].Place}.String()
}

func describeGap(gap, window rack.Voltage) string {
	side, remedy := "below", "discharged"
	if gap < 0 {
		side, remedy = "above", "charged"
	}
	return fmt.Sprintf("it is %.1f V %s the bus at rest, and closes within %.1f V; it joins once the bank has been %s that far",
		rack.In(rack.Abs(gap), rack.Volt), side, rack.In(window, rack.Volt), remedy)
}
