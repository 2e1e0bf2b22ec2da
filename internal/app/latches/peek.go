package latches

import "log/slog"

// Lockout says what a rack would be locked out by if it started now, or is empty. It writes nothing.
func Lockout(dataDir string, racks []Rack, r Rack) string {
	noJournal := func(string) bool { return false }
	o := Options{DataDir: dataDir, Racks: racks, EndedLockedOut: noJournal, Log: slog.New(slog.DiscardHandler)}
	if l := newAssignment(o).latchesFor(r); l.lockedOut() {
		return l.Worst.String()
	}
	return ""
}
