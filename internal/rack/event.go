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
	// SettingsChanged lists what has changed, or why a reload was refused.
	SettingsChanged EventKind = "settings"
	// Program has one of the commands below.
	Program EventKind = "program"
)

// What a Program event records.
const (
	ProgramStart Command = "start"
	ProgramStop  Command = "stop"
	// UncleanEnd is recorded at the start that follows a crash, a kill or a power cut.
	UncleanEnd Command = "unclean-end"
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
	// Detail is the text of an event that has no Alarm.
	Detail string
}
