package rack

import "time"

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
