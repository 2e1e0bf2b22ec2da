package protect

import "github.com/rackbms/rackbms/internal/rack"

// position is a point in the switching sequence, in its order.
type position uint8

const (
	open position = iota
	closingMinus
	precharging
	closingPlus
	endingPrecharge
	closed
	// unloading: the limits are zero, and the current is given time to fall.
	unloading
	// opening: the coils are off, and the feedback has yet to show the circuit broken.
	opening
)

var coils = [...]rack.Contactors{
	closingMinus:    {Minus: true},
	precharging:     {Minus: true, Precharge: true},
	closingPlus:     {Minus: true, Precharge: true, Plus: true},
	endingPrecharge: {Minus: true, Plus: true},
	closed:          {Minus: true, Plus: true},
	unloading:       {Minus: true, Plus: true},
	opening:         {},
}

// isOpening reports whether the rack is on its way from closed to open.
func (p position) isOpening() bool { return p == unloading || p == opening }

// sequencer takes the contactors through precharge and opening.
type sequencer struct {
	connecting  ConnectSettings
	opening     OpenSettings
	measuresBus bool

	position position
	since    rack.Instant
	driven   rack.Contactors
	feedback feedback

	prechargeFailure string
	coolUntil        rack.Instant
	// unreported keeps a failure standing for one step at least.
	unreported bool
}

func newSequencer(s *Settings, h Hardware) sequencer {
	return sequencer{connecting: s.Connecting, opening: s.Opening, measuresBus: h.Bus}
}

func (s *sequencer) move(now rack.Instant, to position) {
	s.feedback.coilsChanged(s.driven, coils[to])
	s.position, s.since, s.driven = to, now, coils[to]
}

// checkFeedback says what is wrong with the feedback, if anything.
func (s *sequencer) checkFeedback(now rack.Instant, m *measurements) (problem string) {
	return s.feedback.check(now, s.driven, m.contacts, s.connecting.Feedback)
}

// failure says why the last precharge failed, for as long as the resistor has to cool.
func (s *sequencer) failure(now rack.Instant) string {
	if now >= s.coolUntil && !s.unreported {
		s.prechargeFailure = ""
	}
	s.unreported = false
	return s.prechargeFailure
}

// follows reports whether feedback taken since the last move matches the coils.
func (s *sequencer) follows(m *measurements) bool {
	return m.contacts.since(s.since) && m.contacts.value.Contactors == s.driven
}

// close takes the next step towards a connected rack. The sequence begins only if mayBegin.
func (s *sequencer) close(now rack.Instant, m *measurements, mayBegin bool) {
	moveOnFeedback := func(to position) {
		if s.follows(m) {
			s.move(now, to)
		}
	}
	switch s.position {
	case open:
		if mayBegin && s.prechargeFailure == "" {
			moveOnFeedback(closingMinus)
		}
	case closingMinus:
		moveOnFeedback(precharging)
	case precharging:
		s.precharge(now, m)
	case closingPlus:
		moveOnFeedback(endingPrecharge)
	case endingPrecharge:
		moveOnFeedback(closed)
	case unloading, opening:
		s.open(now, m)
	}
}

func (s *sequencer) precharge(now rack.Instant, m *measurements) {
	timedOut := now.Sub(s.since) >= s.connecting.Timeout
	done := s.linkCharged(m) || timedOut && !s.measuresBus
	switch {
	case done && s.follows(m):
		s.move(now, closingPlus)
	case timedOut:
		s.prechargeFailure = "the DC link did not reach the rack's voltage; check for a load or a short on it, and the resistor, which now has to cool"
		s.coolUntil, s.unreported = now.Add(s.connecting.CoolDown), true
		s.move(now, opening)
	}
}

func (s *sequencer) linkCharged(m *measurements) bool {
	cellSum := rack.Voltage(m.cells.sum)
	target := cellSum
	if m.pack.known {
		target = m.pack.value
	}
	// A blown fuse or a loose wire reads nothing on both sides.
	plausible := m.cells.complete() && abs(target-cellSum) <= cellSum/10
	return plausible && m.bus.since(s.since) && abs(m.bus.value-target) <= part(target, s.connecting.Gap)
}

// open takes the next step towards an open rack.
func (s *sequencer) open(now rack.Instant, m *measurements) {
	switch s.position {
	case open:
	case closed, endingPrecharge:
		s.move(now, unloading)
		s.open(now, m)
	case unloading:
		unloaded := m.current.since(s.since) && abs(m.current.value) <= s.opening.Below
		waitOver := now.Sub(s.since) >= s.opening.Wait-jitter
		if unloaded || waitOver || s.feedback.droppedOut {
			s.move(now, opening)
		}
	case opening:
		if s.follows(m) {
			s.move(now, open)
		}
	default:
		s.move(now, opening)
	}
}
