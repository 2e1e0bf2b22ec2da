package rack

import (
	"fmt"
	"slices"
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
	// Name is that of the safety input, for InputActive.
	Name string
	// Value and Threshold are in Unit ("V", "C", "A", "C/min"). Unit is
	// empty for an alarm that has no figures.
	Value, Threshold float64
	Unit             string
	// Detail says what was seen and what to check. It may be empty.
	Detail string
	Raised Instant
	// Latched is set when the cause has gone and the alarm waits for a reset or an unlock.
	Latched bool
	// First is set for the first cause of a trip. It can pass from a symptom to the fault that explains it.
	First bool
	// Acknowledged is set once an operator has seen the alarm at its present level.
	Acknowledged bool
	// ShelvedUntil is set for a notice that an operator has set aside.
	ShelvedUntil Instant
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
