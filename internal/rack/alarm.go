package rack

import (
	"fmt"
	"slices"
	"time"
)

// Code names a kind of alarm. Users' scripts rely on these strings.
type Code string

// Codes that protection works out from readings.
const (
	CellOvervoltage    Code = "cell-overvoltage"
	CellUndervoltage   Code = "cell-undervoltage"
	RackOvervoltage    Code = "rack-overvoltage"
	RackUndervoltage   Code = "rack-undervoltage"
	Overtemperature    Code = "overtemperature"
	Undertemperature   Code = "undertemperature"
	TemperatureRise    Code = "temperature-rise"
	VoltageSpread      Code = "voltage-spread"
	TemperatureSpread  Code = "temperature-spread"
	Overcurrent        Code = "overcurrent"
	LimitIgnored       Code = "limit-ignored"
	VoltageMismatch    Code = "voltage-mismatch"
	CellStale          Code = "cell-stale"
	SensorStale        Code = "sensor-stale"
	CurrentSensorFault Code = "current-sensor-fault" // also a Fault, when the sensor says why
	ContactorFault     Code = "contactor-fault"      // also a Fault, when the I/O module is out of reach
	PrechargeFailed    Code = "precharge-failed"
	InterlockOpen      Code = "interlock-open"
)

// Codes of the Faults that the hardware's drivers and the outputs raise.
const (
	LinkLost        Code = "link-lost"
	LinkDegraded    Code = "link-degraded"
	BMULost         Code = "bmu-lost"
	RingBroken      Code = "ring-broken" // the cut is above Place.Device; 0 is the bridge
	DeviceReset     Code = "device-reset"
	SetupDrift      Code = "setup-drift"
	MuxFault        Code = "mux-fault"
	ThermistorFault Code = "thermistor-fault"
	OpenWire        Code = "open-wire"
	BalanceFault    Code = "balance-fault"
	ADCFault        Code = "adc-fault"       // the chip's two measuring paths disagree
	ChipFault       Code = "chip-fault"      // supply, clock, memory or die temperature
	ChipComparator  Code = "chip-comparator" // the chip's own OV, UV, OT or UT comparator
	StorageFault    Code = "storage-fault"
	StateDamaged    Code = "state-damaged"
	HeartbeatLost   Code = "heartbeat-lost"   // the site controller's heartbeat stopped
	ControllerFault Code = "controller-fault" // the rack's control loop stopped
)

// Level is how serious an alarm is. A greater level is more serious.
type Level uint8

// The levels. The zero value means no alarm.
const (
	Notify Level = iota + 1
	Derate
	Trip
	Lockout
)

var levelNames = []string{"off", "notify", "derate", "trip", "lockout"}

func (l Level) String() string { return levelNames[l] }

// MarshalText writes the level's name.
func (l Level) MarshalText() ([]byte, error) { return []byte(l.String()), nil }

// UnmarshalText reads a level's name.
func (l *Level) UnmarshalText(text []byte) error {
	i := slices.Index(levelNames, string(text))
	if i < 0 {
		return fmt.Errorf("%q is not a level; use off, notify, derate, trip or lockout", text)
	}
	*l = Level(i)
	return nil
}

// Alarm is a condition that needs attention.
type Alarm struct {
	Code  Code
	Level Level
	Place Place
	// Value and Threshold are in Unit ("V", "C", "A", "C/min"). Unit is
	// empty for an alarm that has no figures.
	Value, Threshold float64
	Unit             string
	// Detail says what was seen and what to check. It may be empty.
	Detail string
	Raised Instant
	// Latched is set when the cause has gone and the alarm waits for a reset or an unlock.
	Latched bool
}

func (a Alarm) String() string {
	s := string(a.Code)
	if place := a.Place.String(); place != "" {
		s += " at " + place
	}
	if a.Unit != "" {
		s += fmt.Sprintf(": %.5g %s against %.5g %s", a.Value, a.Unit, a.Threshold, a.Unit)
	}
	if a.Detail != "" {
		s += ": " + a.Detail
	}
	return s
}

// EventKind says what an Event records.
type EventKind string

// The kinds of event.
const (
	AlarmRaised  EventKind = "alarm-raised"
	AlarmCleared EventKind = "alarm-cleared"
	StateChanged EventKind = "state"
	Commanded    EventKind = "command"
)

// Event is one entry of a rack's journal.
type Event struct {
	Kind EventKind
	At   Instant
	Wall time.Time
	// Alarm is set for AlarmRaised and AlarmCleared.
	Alarm Alarm
	// State is the state after the event.
	State State
	// Command and Source are set for Commanded. Refusal is empty if it was accepted.
	Command Command
	Source  string
	Refusal string
}
