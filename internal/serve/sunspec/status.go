package sunspec

import (
	"slices"

	"github.com/rackbms/rackbms/internal/rack"
)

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

// Bits of Evt1.
const (
	communicationError = 0
	overDischargeAlarm = 7
	otherAlarm         = 25
	otherWarning       = 26
)

// standardBits gives the bit of Evt1 for a code that trips, and for one that does not.
var standardBits = map[rack.Code]struct{ alarm, warning uint }{
	rack.CellOvervoltage:   {9, 10},
	rack.RackOvervoltage:   {9, 10},
	rack.CellUndervoltage:  {11, 12},
	rack.RackUndervoltage:  {11, 12},
	rack.Overtemperature:   {1, 2},
	rack.Undertemperature:  {3, 4},
	rack.Overcurrent:       {5, 6},
	rack.VoltageSpread:     {otherAlarm, 17},
	rack.TemperatureSpread: {18, 19},
	rack.ContactorFault:    {20, 20},
	rack.PrechargeFailed:   {20, 20},
	rack.InterlockOpen:     {23, 23},
	rack.SetupDrift:        {28, 29},
	rack.CellStale:         {communicationError, communicationError},
	rack.LinkLost:          {communicationError, communicationError},
	rack.BMULost:           {communicationError, communicationError},
	rack.HeartbeatLost:     {communicationError, communicationError},
}

// vendorBits lists the bits of EvtVnd1 and EvtVnd2 from bit 0. Clients rely on
// the positions, so a new code goes at the end of a list.
var vendorBits = [2][]rack.Code{{
	rack.CellOvervoltage, rack.CellUndervoltage, rack.RackOvervoltage, rack.RackUndervoltage,
	rack.Overtemperature, rack.Undertemperature, rack.TemperatureRise, rack.VoltageSpread,
	rack.TemperatureSpread, rack.Overcurrent, rack.LimitIgnored, rack.VoltageMismatch,
	rack.CellStale, rack.SensorStale, rack.CurrentSensorFault, rack.ContactorFault,
	rack.PrechargeFailed, rack.InterlockOpen,
}, {
	rack.LinkLost, rack.LinkDegraded, rack.BMULost, rack.RingBroken,
	rack.DeviceReset, rack.SetupDrift, rack.MuxFault, rack.ThermistorFault,
	rack.OpenWire, rack.BalanceFault, rack.ADCFault, rack.ChipFault,
	rack.ChipComparator, rack.StorageFault, rack.StateDamaged, rack.HeartbeatLost,
	rack.ControllerFault,
}}

// appendEvents appends Evt1, Evt2, EvtVnd1 and EvtVnd2.
func appendEvents(m []uint16, alarms []rack.Alarm) []uint16 {
	var standard uint32
	var vendor [2]uint32
	for _, a := range alarms {
		bits, ok := standardBits[a.Code]
		if !ok {
			bits.alarm, bits.warning = otherAlarm, otherWarning
		}
		if a.Code == rack.Overcurrent && a.Value < 0 {
			bits.alarm, bits.warning = overDischargeAlarm, overDischargeAlarm+1
		}
		if a.Level >= rack.Trip {
			standard |= 1 << bits.alarm
		} else {
			standard |= 1 << bits.warning
		}
		for i, codes := range vendorBits {
			if bit := slices.Index(codes, a.Code); bit >= 0 {
				vendor[i] |= 1 << bit
			}
		}
	}
	return append(m, high(standard), low(standard), 0, 0, high(vendor[0]), low(vendor[0]), high(vendor[1]), low(vendor[1]))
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
