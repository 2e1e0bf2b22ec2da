package sunspec

import "github.com/rackbms/rackbms/internal/rack"

// states gives model 802's State and StateVnd.
var states = map[rack.State]struct{ standard, vendor uint16 }{
	rack.Starting:   {2, 1},  // INITIALIZING
	rack.Standby:    {1, 2},  // DISCONNECTED
	rack.Precharge:  {2, 3},  // INITIALIZING
	rack.Connected:  {3, 4},  // CONNECTED
	rack.Recovering: {5, 5},  // SOC PROTECTION
	rack.Tripped:    {99, 6}, // FAULT
	rack.LockedOut:  {99, 7}, // FAULT
	rack.Asleep:     {1, 8},  // DISCONNECTED
}

// appendEvents appends Evt1, Evt2, EvtVnd1 and EvtVnd2.
func appendEvents(m []uint16, alarms []rack.Alarm) []uint16 {
	var standard uint32
	var vendor uint64
	for _, a := range alarms {
		standardBit, vendorBit := a.SunSpec()
		standard |= standardBit
		vendor |= vendorBit
	}
	vendor1, vendor2 := uint32(vendor), uint32(vendor>>32)
	return append(m, high(standard), low(standard), 0, 0, high(vendor1), low(vendor1), high(vendor2), low(vendor2))
}

// stringStatus is what models 803 and 804 say of the contactors. It follows
// their feedback, and is unknown without it.
type stringStatus struct {
	status, contactors           uint32
	connected, failure, disabled uint16
}

func statusOf(s *rack.Snapshot) stringStatus {
	st := stringStatus{status: noBits, contactors: noBits, connected: noUint}
	faulted := s.State == rack.Tripped || s.State == rack.LockedOut
	if c := s.Contacts.Value; s.Contacts.Valid {
		closed := c.Minus && c.Plus
		st.status = bit(!faulted, 0) | bit(closed, 1)
		st.contactors = bit(c.Minus, 0) | bit(c.Precharge, 1) | bit(c.Plus, 2)
		st.connected = uint16(bit(closed, 0))
	}
	if !faulted {
		return st
	}
	st.disabled, st.failure = 1, 8 // FAULT, STRING_FAULT
	for _, a := range s.Alarms {
		switch a.Code {
		case rack.ContactorFault:
			st.failure = 6 // CONTACTOR_FAILURE
			return st
		case rack.PrechargeFailed:
			st.failure = 7 // PRECHARGE_FAILURE
		}
	}
	return st
}

// explainOut says why a rack without a fault of its own is not on its bank's bus.
func (st *stringStatus) explainOut(reason rack.OutReason) {
	if reason == rack.OutVoltage {
		st.failure = 3 // OUTSIDE_VOLTAGE_RANGE
	}
	if reason == rack.OutDisconnected || reason == rack.OutAsleep {
		st.disabled, st.failure = 3, 4 // EXTERNAL, STRING_NOT_ENABLED
		if st.status != noBits {
			st.status &^= bit(true, 0) // STRING_ENABLED
		}
	}
}

func bit(set bool, n uint) uint32 {
	if set {
		return 1 << n
	}
	return 0
}

func engaged(s *rack.Snapshot) bool {
	return s.State == rack.Precharge || s.State == rack.Connected || s.State == rack.Recovering
}

// chargeStatus is ChaSt. A current below C/200 counts as none.
func chargeStatus(s *rack.Snapshot) uint16 {
	rest := rack.Of(rack.In(s.Rating.Capacity, rack.AmpereHour)/200, rack.Ampere)
	switch soc := s.Estimate.SOC; {
	case !s.Current.Valid:
		return noUint
	case s.Current.Value > rest:
		return 4 // CHARGING
	case s.Current.Value < -rest:
		return 3 // DISCHARGING
	case !engaged(s):
		return 1 // OFF
	case soc.Valid && soc.Value >= rack.Whole-rack.Percent/2:
		return 5 // FULL
	case soc.Valid && soc.Value <= rack.Percent/2:
		return 2 // EMPTY
	}
	return 6 // HOLDING
}
