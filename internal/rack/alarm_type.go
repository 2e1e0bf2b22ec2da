package rack

import (
	"slices"
	"strings"
	"time"
)

// Code names a type of alarm. Users' scripts rely on these strings.
type Code string

// AlarmType is one row of the alarm table. Its settings key, what `check`
// allows, its SunSpec bits and its entry in the manual all follow from it.
type AlarmType struct {
	Code  Code
	Place Scope
	// Level and Delay are the default response to a condition. Level is 0 for
	// an alarm on a measurement, which has a threshold and a delay for each level.
	Level Level
	Delay time.Duration
	Latch Latch
	// MissingData is set if the alarm says that readings are missing. It then
	// neither trips nor latches before the rack has started.
	MissingData bool
	SunSpec     SunSpecBits
	// Means is one sentence, and Advice says what to check, in order.
	Means, Advice string
}

// Scope is the kind of place that an alarm names.
type Scope string

// The scopes.
const (
	WholeRack Scope = "rack"
	OneBMU    Scope = "BMU"
	OneDevice Scope = "monitor"
	OneCell   Scope = "cell"
	OneSensor Scope = "sensor"
)

// Latch says which levels the settings may give an alarm. A trip or a lockout latches.
type Latch uint8

// The choices.
const (
	// MayLatch allows any level, or off.
	MayLatch Latch = iota
	// MustLatch allows trip and lockout.
	MustLatch
	// NeverLatches allows off, notify and derate.
	NeverLatches
	// FixedLevel has no setting.
	FixedLevel
)

// SunSpecBits are an alarm's bits in model 802.
type SunSpecBits struct {
	Event SunSpecEvent
	// Vendor is the alarm's own bit: 0 to 31 in EvtVnd1, and 32 to 63 in EvtVnd2. Clients rely on it.
	Vendor uint
}

// SunSpecEvent is a pair of bits of Evt1: one for a trip or a lockout, and one for a lower level.
type SunSpecEvent struct{ Alarm, Warning uint }

var (
	evtCommunication        = SunSpecEvent{0, 0}
	evtOvertemperature      = SunSpecEvent{1, 2}
	evtUndertemperature     = SunSpecEvent{3, 4}
	evtChargeOvercurrent    = SunSpecEvent{5, 6}
	evtDischargeOvercurrent = SunSpecEvent{7, 8}
	evtOvervoltage          = SunSpecEvent{9, 10}
	evtUndervoltage         = SunSpecEvent{11, 12}
	evtVoltageImbalance     = SunSpecEvent{25, 17}
	evtTemperatureImbalance = SunSpecEvent{18, 19}
	evtContactor            = SunSpecEvent{20, 20}
	evtFan                  = SunSpecEvent{21, 21}
	evtGroundFault          = SunSpecEvent{22, 22}
	evtOpenDoor             = SunSpecEvent{23, 23}
	evtOther                = SunSpecEvent{25, 26}
	evtConfiguration        = SunSpecEvent{28, 29}
)

var alarmTypes []AlarmType

func row(t AlarmType) Code {
	alarmTypes = append(alarmTypes, t)
	return t.Code
}

// AlarmTypes returns the rows of the alarm table.
func AlarmTypes() []AlarmType { return slices.Clone(alarmTypes) }

// Type returns a code's row. A code that the table lacks trips, and known is false.
func (c Code) Type() (t AlarmType, known bool) {
	for i := range alarmTypes {
		if alarmTypes[i].Code == c {
			return alarmTypes[i], true
		}
	}
	return AlarmType{Code: c, Level: Trip, SunSpec: SunSpecBits{Event: evtOther}}, false
}

// Key returns the code as the settings spell it.
func (c Code) Key() string { return strings.ReplaceAll(string(c), "-", "_") }

// IsCondition reports whether the alarm either stands or does not, and so has one level and one delay.
func (t AlarmType) IsCondition() bool { return t.Level != 0 }

// SunSpec returns the alarm's bit in Evt1, and its bit in EvtVnd1 (the low half) and EvtVnd2.
func (a Alarm) SunSpec() (standard uint32, vendor uint64) {
	t, known := a.Code.Type()
	if known {
		vendor = 1 << t.SunSpec.Vendor
	}
	event := t.SunSpec.Event
	if event == evtChargeOvercurrent && a.Value < 0 {
		event = evtDischargeOvercurrent
	}
	if a.Level >= Trip {
		return 1 << event.Alarm, vendor
	}
	return 1 << event.Warning, vendor
}
