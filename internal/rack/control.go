package rack

import (
	"context"
	"fmt"
)

// State is what a rack is doing.
type State string

// The states.
const (
	Starting   State = "starting"
	Standby    State = "standby"
	Precharge  State = "precharge"
	Connected  State = "connected"
	Recovering State = "recovering"
	Tripped    State = "tripped"
	LockedOut  State = "locked-out"
	Asleep     State = "asleep"
)

// States returns every state.
func States() []State {
	return []State{Starting, Standby, Precharge, Connected, Recovering, Tripped, LockedOut, Asleep}
}

// Command is a request to change a rack's state.
type Command string

// The commands.
const (
	Connect    Command = "connect"
	Disconnect Command = "disconnect"
	Reset      Command = "reset"
	Recover    Command = "recover"
	Unlock     Command = "unlock"
	Sleep      Command = "sleep"
	Wake       Command = "wake"
)

// Commands returns every command.
func Commands() []Command {
	return []Command{Connect, Disconnect, Reset, Recover, Unlock, Sleep, Wake}
}

// RefusedError says why a command is not allowed now. Nothing was changed.
type RefusedError struct {
	Command Command
	Reason  string
}

func (e *RefusedError) Error() string { return fmt.Sprintf("%s refused: %s", e.Command, e.Reason) }

// Handle is a running rack as the outputs see it. Any goroutine may use it.
type Handle interface {
	Name() string
	// Snapshot never blocks and is never nil. If the control loop has stopped,
	// the snapshot's values are unknown and its limits are zero.
	Snapshot() *Snapshot
	// Command returns once the command has been decided and journalled. The
	// error is a *RefusedError if the rack's state does not allow it, and a
	// *DroppedError if ctx ended before it was begun. It never runs after a return.
	Command(ctx context.Context, c Command, source string) error
	// SetFault raises a fault that an output has found, or clears it when
	// detail is empty. It never blocks.
	SetFault(code Code, detail string)
}

// Health is the condition of one part of the program.
type Health struct {
	Part   string
	OK     bool
	Detail string
	// Panicked is set once the part has had an internal error.
	Panicked bool
}

// SettingError says what is wrong with one setting, and how to mend it.
type SettingError struct {
	// Key is the dotted path from the struct that was validated, such as "precharge.timeout".
	Key     string
	Problem string
	// Cause is the error that Problem was made from, or nil.
	Cause error
}

func (e *SettingError) Error() string { return e.Key + ": " + e.Problem }

func (e *SettingError) Unwrap() error { return e.Cause }

// BadSetting returns a *SettingError.
func BadSetting(key, format string, args ...any) error {
	return &SettingError{Key: key, Problem: fmt.Sprintf(format, args...)}
}
