package chain

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// surveyPeriod is the least time between surveys, unless the chain is known to be cut.
	surveyPeriod = 30 * time.Millisecond
	// revivePeriod is the least time between attempts to wake a silent monitor.
	revivePeriod = 2 * time.Second
	// shutdownToneTime is how long TI's firmware leaves a monitor that it has shut down.
	shutdownToneTime = 50 * time.Millisecond
)

// reach is the number of hops that answer in each direction.
type reach [2]int

// monitors returns how many are reached from one side or the other.
func (r reach) monitors(hops int) int { return min(r[north]+r[south], hops) }

// layout is what the last survey found.
type layout struct {
	// reach is what can be read now. It falls short of surveyed while the base's direction is unknown.
	reach, surveyed reach
	// shortRing is set when the ring is intact but has too few monitors.
	shortRing bool
	// counted is set once it is known that there are no more monitors than in the settings.
	counted bool
	// trained is set for a direction that has had its dummy traffic since the monitors were woken.
	trained               [2]bool
	surveyedAt, revivedAt rack.Instant
	revivals              int
	// alike has what has been confirmed in every monitor since the survey.
	alike []alike
}

func (l *Link) ringIntact() bool { return l.reach == reach{l.hops, l.hops} }

func (l *Link) someMissing() bool { return l.surveyed.monitors(l.hops) < l.hops }

func (l *Link) nothingAnswers() bool { return l.surveyed == reach{} }

// complete reports whether every wired direction reaches every monitor.
func (l *Link) complete(r reach) bool {
	return !slices.ContainsFunc(l.directions(), func(d direction) bool { return r[d] != l.hops })
}

// survey finds how far each direction reaches.
func (l *Link) survey() {
	found := l.measureReach()
	l.reach, l.shortRing, l.alike = found, false, nil
	if l.settings.Wiring == Ring && found[north] > 0 && found[south] > 0 {
		l.compareHalves()
	}
	if l.baseLost() {
		l.fail(l.baseSilent())
	}
	if l.err != nil {
		l.reach = reach{}
		return
	}
	l.surveyed = l.reach
	l.counted = l.counted || l.complete(l.reach)
	l.surveyedAt, l.turnedAt = l.loop.Now(), l.loop.Now()
	l.reportCuts()
}

// compareHalves finds out whether the two sides of a ring reach the same monitors, where their lengths leave that open.
func (l *Link) compareHalves() {
	intact, equal := l.ringIntact(), l.reach[north] == l.reach[south]
	tooMany := l.reach[north]+l.reach[south] > l.hops
	if intact && l.counted || !equal && !tooMany {
		return
	}
	// The south was addressed last, which has turned all that it reaches away from the north.
	l.turnBaseUnchecked(north)
	apart := l.answers(l.reach[north]) || !l.silent(l.reach[north])
	switch {
	case apart && !l.baseFaces(north):
		l.reach = reach{} // noise has taken the turn, so it was the south that answered
	case apart && tooMany:
		l.fail(l.surplus())
	case apart:
	case intact:
		l.turnBase(south)
	default:
		// The ring is short, or has changed during the survey. Either way the south's numbers would be wrong.
		l.reach[south] = 0
		l.reach[north] = l.addressStack(north, l.reach[north])
		l.shortRing = equal
	}
}

// measureReach addresses every direction. Noise can make a chain seem short, so
// anything but a full one is believed only when found twice, or when both sides of a ring end at the same place.
func (l *Link) measureReach() (found reach) {
	before := l.surveyed
	for range 4 {
		for _, d := range l.directions() {
			guess := before[d]
			cutHasMoved := l.settings.Wiring == Ring && found[north] != before[north]
			if d == south && cutHasMoved {
				guess = l.hops - found[north]%l.hops
			}
			found[d] = l.addressStack(d, guess)
		}
		oneCut := l.settings.Wiring == Ring && min(found[north], found[south]) > 0 && found[north]+found[south] == l.hops
		if l.complete(found) || oneCut || found == before || l.err != nil {
			break
		}
		before = found
	}
	return found
}

// Repair implements link.Link. One survey serves every BMU.
func (l *Link) Repair(rack.BMU) (bool, error) {
	if l.stalled && !l.regainBase() {
		return false, l.err
	}
	period := surveyPeriod
	if l.someMissing() && !l.nothingAnswers() && l.reach == l.surveyed {
		period = cutRecheck
	}
	if l.since(l.surveyedAt) >= period {
		if l.someMissing() && !l.shortRing && l.since(l.revivedAt) > revivePeriod {
			l.revive()
		}
		l.survey()
	}
	return l.since(l.surveyedAt) < surveyPeriod, l.err
}

// regainBase is for a base that has missed a marker, and reports whether a survey is called for.
// If it was only the port that stalled, the monitors' silence meant nothing.
func (l *Link) regainBase() bool {
	if l.sync() {
		return false
	}
	if !l.bridged() {
		// A monitor that has reset answers nothing until it has an address.
		l.turnBaseUnchecked(north)
		l.assignAddresses()
		l.reach = reach{}
		if l.sync() {
			return true
		}
	}
	if l.baseLost() {
		l.fail(l.baseSilent())
	}
	return false
}

// revive has the last monitor that answers wake its silent neighbour. Every
// other time it shuts that neighbour down first, as TI's firmware does.
func (l *Link) revive() {
	l.revivedAt = l.loop.Now()
	l.revivals++
	sides := l.directions()
	d := sides[l.revivals/2%len(sides)]
	l.turnBaseUnchecked(d)
	if l.revivals%2 == 0 {
		l.sendTone(l.surveyed[d], link.SendShutdown)
		l.pause(shutdownToneTime)
	}
	l.sendTone(l.surveyed[d], link.SendWake)
	l.pause(link.WakeTime)
}
