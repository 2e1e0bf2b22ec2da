// Package latches sees to it that no change to the settings or to the data
// folder makes a rack forget a lockout. It keeps each rack's latches in two
// files, finds at the start which belong to which rack, and says when they
// cannot be stored. docs/maintain.md has the rules.
//
// It may import all that app may.
package latches

import (
	"fmt"
	"log/slog"
	"maps"
	"slices"

	"github.com/rackbms/rackbms/internal/control/protect"
)

// Rack is what the settings tell a rack by.
type Rack struct{ Name, Port string }

// Options describes a data folder and the racks that are about to run on it.
type Options struct {
	DataDir string
	Racks   []Rack
	// EndedLockedOut asks the journal about a rack that has no state.
	EndedLockedOut func(name string) bool
	Log            *slog.Logger
}

// assignment matches the records in a data folder with the racks in the settings.
type assignment struct {
	Options
	records map[string]*record
	// listErr is why there may be more records.
	listErr error
	// portOf holds each rack's port in the settings, by key.
	portOf map[string]string
	// renamedTo holds the new name of each record that a rack has taken over at this start.
	renamedTo map[*record]string
}

func newAssignment(o Options) *assignment {
	a := &assignment{Options: o, portOf: map[string]string{}, renamedTo: map[*record]string{}}
	a.records, a.listErr = readRecords(o.DataDir, o.Racks)
	for _, r := range o.Racks {
		a.portOf[key(r.Name)] = r.Port
	}
	return a
}

// where returns the records that match, in the order of their names.
func (a *assignment) where(matches func(*record) bool) (found []*record) {
	for _, k := range slices.Sorted(maps.Keys(a.records)) {
		if matches(a.records[k]) {
			found = append(found, a.records[k])
		}
	}
	return found
}

func (a *assignment) inSettings(r *record) bool {
	_, listed := a.portOf[key(r.name)]
	return listed
}

// stayed reports whether a record's rack ran last time too, on the same port as far as is known.
func (a *assignment) stayed(r *record) bool {
	samePort := r.copy == nil || r.port() == a.portOf[key(r.name)]
	return a.inSettings(r) && samePort && !r.wasAbsent()
}

// latchesFor returns what a rack starts with.
func (a *assignment) latchesFor(r Rack) latched {
	own, known := a.records[key(r.Name)]
	if !known {
		own = readRecord(a.DataDir, r.Name) // it finds a broken link above the rack's folder
	}
	l := own.latched
	if l.data == nil && a.EndedLockedOut(own.name) {
		l = l.withDoubt("the journal ends with a lockout, and the saved state is missing")
	}
	if !known || !a.stayed(own) {
		l = a.withOthers(l, r, own, known)
	}
	if l.data == nil {
		l, _ = inspect(protect.NothingLatched())
	}
	return l
}

// withOthers adds what other records say of a rack that is new, is back, or has moved to another port.
func (a *assignment) withOthers(l latched, r Rack, own *record, known bool) latched {
	earlier := a.lastOnPort(r.Port, own)
	for _, other := range earlier {
		nameIsNew := !known || own.wasAbsent()
		switch {
		case nameIsNew && !a.inSettings(other):
			l = a.takeOver(l, r, own, other)
		case other.lockedOut():
			l = l.withDoubt(portWasOf(other))
		}
	}
	if len(earlier) > 0 {
		return l
	}
	for _, other := range a.where(a.isUnclaimedLockout) {
		// A rack with a past of its own is not one that left the settings long ago.
		if !known || !other.wasAbsent() {
			l = l.withDoubt(fmt.Sprintf("this rack may be %s, which is locked out by %v and is not in the settings", other.name, other.Worst))
		}
	}
	if !known && a.listErr != nil && !l.lockedOut() {
		l = l.withDoubt(a.listErr.Error())
	}
	return l
}

func portWasOf(r *record) string {
	return fmt.Sprintf("the port %s was that of %s, which is locked out by %v", r.port(), r.name, r.Worst)
}

// lastOnPort returns the other racks that had a port, and have it no more. Those that ran last time come before all others.
func (a *assignment) lastOnPort(port string, own *record) []*record {
	all := a.where(func(r *record) bool {
		return r != own && port != "" && r.port() == port && !r.wasRenamed() && !a.stayed(r)
	})
	if recent := slices.DeleteFunc(slices.Clone(all), (*record).wasAbsent); len(recent) > 0 {
		return recent
	}
	return all
}

// takeOver gives a renamed rack the latches that it had under its old name.
func (a *assignment) takeOver(l latched, r Rack, own, old *record) latched {
	a.renamedTo[old] = r.Name
	a.Log.Info("a rack has the port of one that has left the settings, and keeps its latches", "rack", r.Name, "was", old.name)
	switch {
	case own.wasRenamed() && own.port() == r.Port:
		return old.latched // it has its first name again, and what is stored under that is out of date
	case l.lockedOut() && old.lockedOut():
		return l.withDoubt(portWasOf(old))
	}
	return stricter(l, old.latched)
}

// isUnclaimedLockout reports whether a record is locked out, and no rack has its name or its port.
func (a *assignment) isUnclaimedLockout(r *record) bool {
	portIsClaimed := slices.ContainsFunc(a.Racks, func(k Rack) bool {
		return slices.Contains(a.lastOnPort(k.Port, nil), r) && !r.wasAbsent()
	})
	return r.lockedOut() && !a.inSettings(r) && !r.wasRenamed() && !portIsClaimed
}

// departures returns the copies to write for the racks that are not in the settings.
func (a *assignment) departures() (changed []secondCopy) {
	for _, r := range a.where(func(r *record) bool { return !a.inSettings(r) && !r.wasRenamed() }) {
		newName := a.renamedTo[r]
		if r.lockedOut() && newName == "" {
			a.Log.Warn("a rack that is not in the settings is locked out", "rack", r.name, "by", r.Worst.String())
		}
		if r.data != nil && (newName != "" || !r.wasAbsent()) {
			changed = append(changed, secondCopy{Name: r.name, Port: r.port(), Absent: true, RenamedTo: newName, Latches: r.data})
		}
	}
	return changed
}
