package protect

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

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
	// followedAt is when the feedback first matched the present position, and mainsClosedAt when it showed plus closed.
	followedAt, mainsClosedAt rack.Instant
	// liftedBefore is set if minus alone has lifted the DC link. For one step, hiddenWeld says what has shown a weld.
	liftedBefore bool
	hiddenWeld   string

	// In a bank, awaitsTurn keeps the sequence from beginning, and peersOnBus says that other racks hold the bus.
	awaitsTurn, peersOnBus bool
	// ready is set while only the bus, or its turn, keeps it from beginning.
	ready bool

	attempt attempt
	// heldAt is the gap at which the bus last refused to follow the precharge.
	heldAt rack.Maybe[rack.Voltage]
	edge   edge
	// busProblem says why the bus keeps a rack open that should close.
	busProblem string
	// The resistor rests until restUntil, for lastRest, after a precharge that was cut short.
	restUntil rack.Instant
	lastRest  time.Duration

	prechargeHistory
	coolUntil rack.Instant
	// unreported keeps a failure standing for one step at least.
	unreported bool

	// urgentSince is when the opening under way became a trip's.
	urgentSince rack.Instant
	// lastCurrent is the size of the last current that was known.
	lastCurrent rack.Current
}

// prechargeHistory is what has to outlast a restart.
type prechargeHistory struct {
	// failures counts those in a row.
	failures int
	cooling  bool
	// heating is set during a try, so that a program that is killed in one lets the resistor rest.
	heating bool
}

func newSequencer(s *Settings, h Hardware) sequencer {
	opening := s.Opening
	// Contactors that could not break an overload that merely trips would be the wrong ones for the rack.
	opening.Breaking = max(opening.Breaking, rack.Part(max(s.MaxCharge, s.MaxDischarge), s.Alarms.Overcurrent.Trip.At.Value))
	return sequencer{connecting: s.Connecting, opening: opening, measuresBus: h.Bus}
}

func (s *sequencer) move(now rack.Instant, to position) {
	// A try that ends as plus closes may have made and broken a current, and must not wear the contactors out.
	if to == opening && (s.position == closingPlus || s.position == precharging && !s.barelyUsesResistor()) {
		s.rest(now)
	}
	s.heating = to == precharging && !s.barelyUsesResistor()
	s.feedback.coilsChanged(s.driven, coils[to])
	s.position, s.since, s.driven, s.followedAt = to, now, coils[to], rack.Never
}

// checkFeedback says what is wrong with the contactors, if anything, and whether that is a weld.
func (s *sequencer) checkFeedback(now rack.Instant, m *measurements) (problem string, welded bool) {
	problem, welded = s.feedback.check(now, s.driven, m.contacts, s.connecting.Feedback)
	if shown := s.hiddenWeld; shown != "" {
		s.hiddenWeld = ""
		return shown, true
	}
	return problem, welded
}

// resume goes on from the stored history at the first step. No clock is trusted over a restart, so any rest begins anew.
func (s *sequencer) resume(now rack.Instant) {
	s.coolUntil = now.Add(s.connecting.CoolDown)
	if s.heating {
		s.restUntil = s.coolUntil
	}
}

// follows reports whether feedback taken since the last move matches the coils.
func (s *sequencer) follows(m *measurements) bool {
	return m.contacts.since(s.since) && m.contacts.value.Contactors == s.driven
}

// close takes the next step towards a connected rack. In doubt it does not begin, and gives up what it has begun.
func (s *sequencer) close(now rack.Instant, m *measurements, inDoubt bool) {
	switch {
	case s.position == closed:
	case s.position.isOpening():
		s.open(now, m, false)
	case s.position == open:
		s.begin(now, m, inDoubt)
	case s.position == endingPrecharge:
		if s.follows(m) {
			s.failures, s.lastRest, s.edge = 0, 0, edge{}
			s.move(now, closed)
		}
	case s.position == closingPlus && s.follows(m):
		s.mainsClosedAt = now
		s.move(now, endingPrecharge)
	case inDoubt || s.position == closingPlus && s.linkSagged(m):
		s.move(now, opening)
	case s.position == closingMinus:
		s.closeMinus(now, m)
	case s.position == precharging:
		s.precharge(now, m)
	}
}

func (s *sequencer) begin(now rack.Instant, m *measurements, inDoubt bool) {
	if gap, known := m.busGap(); known {
		s.edge.follow(now, gap, s.window(m))
		s.busProblem = s.whyNotOnto(now, m)
	}
	rested := !s.cooling && now >= s.restUntil
	s.ready = !inDoubt && rested && s.follows(m)
	if s.ready && s.busProblem == "" && !s.awaitsTurn {
		s.beginAttempt(m)
		s.move(now, closingMinus)
	}
}

// standBy is for a rack that should be open.
func (s *sequencer) standBy(now rack.Instant, m *measurements, urgent bool) {
	s.busProblem, s.heldAt, s.edge = "", rack.Maybe[rack.Voltage]{}, edge{}
	s.open(now, m, urgent)
}

// open takes the next step towards an open rack. A trip is urgent, and a planned disconnect is not.
func (s *sequencer) open(now rack.Instant, m *measurements, urgent bool) {
	switch s.position {
	case open:
	case closed, endingPrecharge:
		s.move(now, unloading)
		s.urgentSince = rack.Never
		s.open(now, m, urgent)
	case unloading:
		if urgent {
			s.urgentSince = min(s.urgentSince, now)
		}
		if s.mayBreak(now, m) {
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

// mayBreak reports whether the wait for the current to fall, or for the fuse to blow, is over.
func (s *sequencer) mayBreak(now rack.Instant, m *measurements) bool {
	o := &s.opening
	// A sensor that is swamped or knocked out by a rising current cannot tell how far that went.
	overBreaking := rack.Abs(m.current.value) > o.Breaking
	if !m.current.known {
		overBreaking = m.unmeasurable || s.lastCurrent > o.Breaking/2
	}
	unloaded := m.current.since(s.since) && rack.Abs(m.current.value) <= o.Below
	if unloaded || s.feedback.droppedOut {
		return true
	}
	wait := o.Wait
	if overBreaking {
		wait = max(wait, o.FuseWait)
	}
	waited := func(since rack.Instant, d time.Duration) bool {
		return since != rack.Never && now.Sub(since) >= d-jitter
	}
	return waited(s.urgentSince, wait) || waited(s.since, max(wait, o.PlannedWait))
}
