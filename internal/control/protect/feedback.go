package protect

import (
	"cmp"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// feedback holds the contactors' auxiliary contacts against their coils.
type feedback struct {
	contacts [3]auxiliaryContact
	// droppedOut is set when a contactor has opened by itself. It could close
	// again onto an empty DC link, so opening cannot wait.
	droppedOut bool
}

type auxiliaryContact struct {
	seenClosed bool
	// differs is set while it has differed from its coil, as it has from since.
	differs bool
	since   rack.Instant
}

func each(c rack.Contactors) [3]bool { return [3]bool{c.Minus, c.Precharge, c.Plus} }

type contactorProblems struct{ welded, stuckOpen, droppedOut string }

func problemsOf(name string) contactorProblems {
	the := "the " + name + " contactor "
	return contactorProblems{
		welded:     the + "is closed though its coil is off; treat the rack as live, and check for a weld",
		stuckOpen:  the + "did not close; check its coil, its supply and its feedback contact",
		droppedOut: the + "opened by itself; check its coil's supply and the I/O module's watchdog",
	}
}

var problems = [3]contactorProblems{problemsOf("minus"), problemsOf("precharge"), problemsOf("plus")}

func (f *feedback) coilsChanged(before, after rack.Contactors) {
	for i, wasOn := range each(before) {
		if each(after)[i] != wasOn {
			f.contacts[i] = auxiliaryContact{}
		}
	}
}

// check says what is wrong, if anything. A contact may differ from its coil for lag.
func (f *feedback) check(
	now rack.Instant, driven rack.Contactors, read live[rack.Contacts], lag time.Duration,
) (problem string, welded bool) {
	f.droppedOut = false
	weld := ""
	isClosed := each(read.value.Contactors)
	for i, coilOn := range each(driven) {
		c := &f.contacts[i]
		if !read.known {
			c.differs = false
			continue
		}
		if isClosed[i] == coilOn {
			*c = auxiliaryContact{seenClosed: coilOn}
			continue
		}
		if !c.differs {
			c.differs, c.since = true, now
		}
		switch {
		case c.seenClosed:
			problem, f.droppedOut = problems[i].droppedOut, true
		case read.at.Sub(c.since) < lag:
		case coilOn:
			problem = problems[i].stuckOpen
		default:
			weld = problems[i].welded
		}
	}
	return cmp.Or(weld, problem), weld != ""
}
