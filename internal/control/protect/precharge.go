package protect

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// A bus that is above zero may be a DC link with charge left in it, or be held by a source such as
// another rack. The precharge resistor tells them apart, since only the first follows it.

const (
	// Below deadBus of the rack's voltage a bus is not live.
	deadBus = 10 * rack.Percent
	// A DC link that can be charged in time closes at least leastProgress of its gap in each connecting.rise_time,
	// which counts as at least that share of connecting.timeout.
	leastProgress = 8 * rack.Percent
	// abortRest is how long the resistor rests after the first precharge that is cut short. Each further one doubles it.
	abortRest = 2 * time.Second
	// sagTime lets a DC link that nothing holds fall away from the rack's voltage.
	sagTime = 5 * time.Second
)

const (
	busReversed = "the bus has the wrong polarity"
	busHigh     = "the bus is above the rack's voltage"
	busLow      = "something holds the bus below the rack's voltage"
	busAtEdge   = "the bus is at the edge of the window, and has to stay inside it"
	linkFailed  = "the DC link did not reach the rack's voltage; check for a load or a short on it, and the resistor, which now has to cool"
	linkDraws   = "a current flows though the DC link has the rack's voltage; treat the rack as live, and check plus for a weld, and the current sensor"

	liftedByMinus    = "closing minus alone has charged the DC link; treat the rack as live, and check plus and precharge for a weld"
	bypassesResistor = "a current bypasses the precharge resistor; treat the rack as live, and check plus for a weld, and the current sensor"
)

// attempt is one precharge. Its gaps are the rack's voltage less the bus's.
type attempt struct {
	startGap rack.Voltage
	// wasLive is set if the bus was live at the start. secondTry is set if it stopped just short of the rack
	// in the last try and has sagged since, which shows that a small load stopped it there, and no source.
	wasLive, secondTry bool
	// gap and gapBefore are from the last two samples, of which there have been so many.
	gap, gapBefore rack.Voltage
	sampledAt      rack.Instant
	samples        int
	// The gap was last seen to shrink at progressAt, to progressGap.
	progressAt  rack.Instant
	progressGap rack.Voltage
	draw        draw
	// drewWithoutGap is set if it failed on its current alone.
	drewWithoutGap bool
}

// edge keeps a bus that wavers about the edge of the window from wearing the contactors out. After a try that
// a source has held, the bus has to stay inside the window for a while, and for twice as long after each further one.
type edge struct {
	heldTries int
	outsideAt rack.Instant
}

func (e *edge) follow(now rack.Instant, gap, window rack.Voltage) {
	if rack.Abs(gap) > window {
		e.outsideAt = now
	}
	if rack.Abs(gap) > 2*window {
		e.heldTries = 0
	}
}

// unsettled reports whether the bus has yet to stay inside for long enough.
func (e *edge) unsettled(now rack.Instant, riseTime time.Duration) bool {
	const mostDoublings = 13 // nearly an hour, with the usual rise time
	return e.heldTries > 0 && now.Sub(e.outsideAt) < riseTime<<min(e.heldTries, mostDoublings)
}

// window returns how far from a live bus the rack may close. For a short string, connecting.gap is the narrower.
func (s *sequencer) window(m *measurements) rack.Voltage {
	return min(s.connecting.BusWindow, rack.Part(m.packVoltage(), s.connecting.Gap))
}

// whyNotOnto says why the sequence must not begin with the bus as it is, or returns "".
func (s *sequencer) whyNotOnto(now rack.Instant, m *measurements) string {
	gap, _ := m.busGap()
	window := s.window(m)
	// A DC link bleeds by a share of its own voltage, which may be far less than the gap.
	heldGap, heldBus := s.heldAt.Value, m.packVoltage()-s.heldAt.Value
	sagged := gap >= heldGap+max(2*window, min(heldGap/2, heldBus/3)) || !m.busLive()
	switch {
	case m.bus.value < -max(s.connecting.BusWindow, rack.Part(m.packVoltage(), s.connecting.Gap)):
		return busReversed
	case gap < -window:
		return busHigh
	case gap > window && (s.peersOnBus || s.heldAt.Valid && !sagged):
		return busLow
	case gap <= window && s.edge.unsettled(now, s.riseTime()):
		return busAtEdge
	}
	return ""
}

func (s *sequencer) riseTime() time.Duration {
	return max(s.connecting.RiseTime, rack.Part(s.connecting.Timeout, leastProgress))
}

func (s *sequencer) beginAttempt(m *measurements) {
	gap, _ := m.busGap()
	stoppedJustShort := s.heldAt.Valid && s.heldAt.Value <= rack.Part(m.packVoltage(), s.connecting.Gap)
	s.attempt = attempt{startGap: gap, progressGap: gap, wasLive: m.busLive(), secondTry: stoppedJustShort}
	s.attempt.draw.atRest = -m.current.value
	s.heldAt = rack.Maybe[rack.Voltage]{}
}

func (s *sequencer) barelyUsesResistor() bool {
	return s.attempt.wasLive && rack.Abs(s.attempt.startGap) <= 10*s.connecting.BusWindow
}

// closeMinus waits for minus, and then for a sample of the bus, which a welded plus or precharge contactor would have
// lifted. So would a source that came on just then. That one holds the bus afterwards, so only a second time is a weld.
func (s *sequencer) closeMinus(now rack.Instant, m *measurements) {
	if !s.follows(m) {
		return
	}
	s.followedAt = min(s.followedAt, now)
	gap, known := m.busGap()
	startGap := s.attempt.startGap
	canTell := s.measuresBus && startGap > 4*s.connecting.BusWindow
	if canTell && (!known || !m.bus.since(s.followedAt)) {
		return
	}
	lifted := canTell && gap < startGap-startGap/4
	if lifted && s.liftedBefore {
		s.hiddenWeld = liftedByMinus
	}
	s.liftedBefore = lifted
	if !lifted {
		s.move(now, precharging)
		return
	}
	s.restUntil = now.Add(sagTime)
	s.move(now, opening)
}

func (s *sequencer) precharge(now rack.Instant, m *measurements) {
	timedOut := now.Sub(s.since) >= s.connecting.Timeout
	follows := s.follows(m)
	if follows && s.followedAt == rack.Never {
		s.followedAt, s.attempt.progressAt = now, now
	}
	if !s.measuresBus {
		s.prechargeByTime(now, timedOut, follows)
		return
	}
	a := &s.attempt
	a.take(m, s.since)
	stood := a.samples > 0 && a.sampledAt.Sub(a.draw.standsFrom) >= s.riseTime()
	if stood {
		a.draw.accept(m.current, s.opening.Below)
	}
	// A link that matches the rack has nowhere left to rise, so only its current can show progress.
	awaitsDraw := m.current.known && !stood && s.matches(m) && a.samples > 1
	stalled := follows && a.sampledAt.Sub(a.progressAt) >= s.riseTime() && !awaitsDraw
	noGap := follows && a.samples > 1 && s.matches(m)
	switch {
	case follows && s.linkCharged(m):
		s.move(now, closingPlus)
	case !stalled && !timedOut:
	case s.heldBySource(m):
		s.heldAt, s.edge = rack.Some(a.gap), edge{s.edge.heldTries + 1, now}
		s.move(now, opening)
	case noGap && rack.Abs(m.current.value) > s.connecting.MostCurrent:
		s.hiddenWeld = bypassesResistor
		s.move(now, opening)
	default:
		// Up to connecting.most_current, a weld cannot be told from a sensor whose zero has jumped.
		a.drewWithoutGap = noGap && !a.draw.hasEnded(m.current, s.followedAt)
		s.fail(now)
	}
}

func (s *sequencer) prechargeByTime(now rack.Instant, timedOut, follows bool) {
	switch {
	case timedOut && follows:
		s.move(now, closingPlus)
	case timedOut:
		s.fail(now)
	}
}

func (s *sequencer) fail(now rack.Instant) {
	s.failures++
	s.cool(now)
	s.move(now, opening)
}

// rest keeps tries that end early, for whatever reason, from heating the resistor up or making the contactors chatter.
func (s *sequencer) rest(now rack.Instant) {
	s.lastRest = min(max(abortRest, 2*s.lastRest), s.connecting.CoolDown)
	s.restUntil = now.Add(s.lastRest)
}

func (s *sequencer) cool(now rack.Instant) {
	s.cooling, s.coolUntil, s.unreported = true, now.Add(s.connecting.CoolDown), true
}

// failure says why the last precharge failed, for as long as the resistor has to cool.
func (s *sequencer) failure(now rack.Instant) string {
	if now >= s.coolUntil && !s.unreported {
		s.cooling = false
	}
	s.unreported = false
	switch {
	case !s.cooling:
		return ""
	case s.attempt.drewWithoutGap:
		return linkDraws
	}
	return linkFailed
}

// take follows the readings that were sampled since the precharge contactor was driven.
func (a *attempt) take(m *measurements, since rack.Instant) {
	if m.current.since(since) {
		a.draw.take(m.current, a.samples == 0)
	}
	gap, known := m.busGap()
	if !known || !m.bus.since(since) || m.bus.at == a.sampledAt {
		return
	}
	a.gapBefore, a.gap, a.sampledAt = a.gap, gap, m.bus.at
	a.samples++
	if gap < a.progressGap-rack.Part(rack.Abs(a.progressGap), leastProgress) && a.progressGap > 0 {
		a.progressAt, a.progressGap = max(a.progressAt, m.bus.at), gap
	}
}

// linkCharged reports whether plus may close: two samples agree that the bus matches the rack,
// or is a DC link that has followed it.
func (s *sequencer) linkCharged(m *measurements) bool {
	a, cellSum := &s.attempt, rack.Voltage(m.cells.sum)
	// A blown fuse or a loose wire reads nothing on both sides.
	plausible := m.cells.complete() && rack.Abs(m.packVoltage()-cellSum) <= cellSum/10
	if !plausible || a.samples < 2 || a.draw.hasRisen(m.current) {
		return false
	}
	nearly := rack.Part(m.packVoltage(), s.connecting.Gap)
	if rack.Abs(a.gap) <= s.connecting.BusWindow && rack.Abs(a.gapBefore) <= s.connecting.BusWindow {
		return rack.Abs(a.gap) <= nearly && a.draw.hasEnded(m.current, s.followedAt)
	}
	followed := rack.Abs(a.gap) <= a.startGap/2 && rack.Abs(a.gap) <= nearly
	// A source that came on meanwhile would have moved the bus in one jump.
	// A meter's noise must not pass for a rise.
	leastRise := max(a.gapBefore/100, m.packVoltage()/1000, s.connecting.BusWindow/6)
	stillRising := a.gap > 0 && a.gap < a.gapBefore-leastRise && a.gapBefore <= 2*nearly
	return followed && (stillRising || a.secondTry && rack.Abs(a.gapBefore) <= nearly)
}

// heldBySource reports whether a bus that will not follow is live, rather than shorted or loaded.
func (s *sequencer) heldBySource(m *measurements) bool {
	a := &s.attempt
	nearly := rack.Abs(a.gap) <= rack.Part(m.packVoltage(), s.connecting.Gap)
	unmoved := rack.Abs(a.gap-a.startGap) <= max(s.connecting.BusWindow, rack.Abs(a.startGap)/20)
	return a.samples > 0 && !s.matches(m) && (nearly || a.gap < 0 || a.wasLive && unmoved || s.peersOnBus)
}

// matches reports whether the last two samples lie in the window. Noise may put one of a bus at the edge inside.
func (s *sequencer) matches(m *measurements) bool {
	return max(rack.Abs(s.attempt.gap), rack.Abs(s.attempt.gapBefore)) <= s.window(m)
}

// linkSagged reports whether the bus has left the rack's voltage while plus is on its way.
func (s *sequencer) linkSagged(m *measurements) bool {
	gap, known := m.busGap()
	return known && rack.Abs(gap) > 2*rack.Part(m.packVoltage(), s.connecting.Gap)
}
