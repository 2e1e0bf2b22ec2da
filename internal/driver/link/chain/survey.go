package chain

import (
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

// layout is what the last survey found.
type layout struct {
	reach reach
	// shortRing is set when the ring is intact but has too few monitors.
	shortRing bool
	// counted is set once it is known that there are no more monitors than in the settings.
	counted bool
	// trained is set for a direction that has had its dummy traffic since the monitors were woken.
	trained               [2]bool
	surveyedAt, revivedAt rack.Instant
	revivals              int
}

func (l *Link) ringIntact() bool { return l.reach == reach{l.hops, l.hops} }

func (l *Link) someMissing() bool { return l.reach[north]+l.reach[south] < l.hops }

func (l *Link) nothingAnswers() bool { return l.reach == reach{} }

// survey finds how far each direction reaches.
func (l *Link) survey() {
	framesBefore := l.frames
	found := l.measureReach()
	l.reach = found
	// Halves that overlap mean another count than the settings', so the south half's numbers would be wrong.
	l.shortRing = !l.ringIntact() && (found[north]+found[south] > l.hops || l.sameBothWays())
	if l.shortRing {
		l.reach[south] = 0
		l.reach[north] = l.addressStack(north, found[north])
		l.shortRing = found[north] == found[south]
	}
	if l.frames == framesBefore {
		l.fail(l.baseSilent())
	}
	l.surveyedAt, l.turnedAt = l.loop.Now(), l.loop.Now()
	l.reportCuts()
}

// measureReach addresses every direction. Noise can make a chain seem short, so
// anything but a full one is believed only when found twice.
func (l *Link) measureReach() (found reach) {
	before := l.reach
	for range 4 {
		complete := true
		for _, d := range l.directions() {
			guess := before[d]
			cutHasMoved := l.settings.Wiring == Ring && found[north] != before[north]
			if d == south && cutHasMoved {
				guess = l.hops - found[north]%l.hops
			}
			found[d] = l.addressStack(d, guess)
			complete = complete && found[d] == l.hops
		}
		if complete || found == before || l.err != nil {
			break
		}
		before = found
	}
	return found
}

// sameBothWays reports whether two halves of one length are the same monitors.
// The south half was addressed last, which has turned all of it away from the north.
func (l *Link) sameBothWays() bool {
	if l.reach[north] == 0 || l.reach[north] != l.reach[south] {
		return false
	}
	l.turnBaseUnchecked(north)
	for range 3 {
		if l.answers(1) {
			return false
		}
	}
	return true
}

// Repair implements link.Link. One survey serves every BMU.
func (l *Link) Repair(rack.BMU) (bool, error) {
	period := surveyPeriod
	if l.someMissing() && !l.nothingAnswers() {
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

// revive has the last monitor that answers wake its silent neighbour. Every
// other time it shuts that neighbour down first, as TI's firmware does.
func (l *Link) revive() {
	l.revivedAt = l.loop.Now()
	l.revivals++
	sides := l.directions()
	d := sides[l.revivals/2%len(sides)]
	l.turnBaseUnchecked(d)
	if l.revivals%2 == 0 {
		l.write(l.reach[d], link.Control, d.bit()|link.SendShutdown)
		l.pause(shutdownToneTime)
	}
	l.write(l.reach[d], link.Control, d.bit()|link.SendWake)
	l.pause(link.WakeTime)
}
