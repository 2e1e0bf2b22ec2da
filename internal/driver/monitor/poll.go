package monitor

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// longestGoWait is as far as the wait after GO grows by itself.
	longestGoWait = time.Millisecond
	// A write that nothing answers is given this long to leave the port.
	sendTime = time.Millisecond
	// A monitor that misses this many polls in a row is looked for.
	missesAllowed = 2
	// shortestCycle keeps a link that reaches nothing from being polled without pause.
	shortestCycle = 2 * time.Millisecond
	// directPeriod is how often the sensors that have a pin of their own are read.
	directPeriod = 400 * time.Millisecond
)

// purpose says what an exchange was for.
type purpose uint8

const (
	polling purpose = iota
	readingDirect
	identifying
	probingInputs
	// waiting is for a reply that only shows that time has passed.
	waiting
	writingSetUp
	settingUp
	inspecting
	rechecking
	selfTesting
	steeringBalancing
)

// exchange is what has to be remembered until the replies have come.
type exchange struct {
	tag     link.Tag
	purpose purpose
	// poll numbers the polls, and step is the channel to which this one moves the multiplexers.
	poll  uint64
	step  int
	began rack.Instant
	// patient is set for a poll that waits longer after GO, and stage for an exchange that carries one.
	patient bool
	stage   *stage
}

// schedule is the state of the polling.
type schedule struct {
	exchanges [256]exchange
	tag       link.Tag
	ops       []link.Op
	polls     uint64
	// turn is the multiplexers' place in their round, which lastStep may have left.
	turn, lastStep int
	// steppedBy is when the last multiplexer is known to have moved, and testedBy when the self-tests will have ended.
	steppedBy, testedBy rack.Instant
	directAt            rack.Instant
	// restartedBy is when the last poll's GO has been sent, and testsFrom when the chips are ready for a self-test.
	restartedBy, testsFrom rack.Instant
	// cellsReady is the wait after GO. With bePatient, the next poll tries the longest. It last grew in poll lengthenedIn.
	cellsReady   time.Duration
	bePatient    bool
	lengthenedIn uint64
	// With findReference, the next poll steps to the reference resistor of the multiplexer that has just gone wrong.
	findReference rack.Maybe[int]
	// proveBarsUntil is the last poll that is to prove that the shared bus bars are measured.
	proveBarsUntil uint64
	// job is the last that ran between two polls.
	job int
	// grace is how long boards may take to be heard after the link has come up.
	grace time.Duration
	round
}

// polled is one monitor's part in the polls.
type polled struct {
	// answered is the last poll that it answered, and pinsPoll the last in which its pins had a result.
	answered, pinsPoll uint64
	// bar is the drop on the BB pin in cell counts, as of a poll.
	bar     int32
	barPoll uint64
	pair    barPair
	// blankAfterGo is set if its cells were blank in the last poll, which may have been too quick.
	blankAfterGo bool
}

// serve is one session on a link: from opening it until it fails, or is to be left.
func (m *Monitor) serve() error {
	if err := m.openLink(); err != nil {
		return err
	}
	if err := m.firstSelfTest(); err != nil {
		return err
	}
	m.linkIsUp()
	for due := m.loop.Now(); !m.leaving(); {
		began := m.loop.Now()
		if err := m.poll(); err != nil {
			return err
		}
		if err := m.between(); err != nil {
			return err
		}
		if m.silence() > max(2*m.lostAfter, blipTime) {
			return errSilent
		}
		due = max(due.Add(m.interval()), m.loop.Now())
		start := max(due, began.Add(shortestCycle), m.steppedBy.Add(m.Settings.Thermistors.Settle))
		start = max(start, m.restartedBy.Add(m.assumed.PinsReady))
		if !m.overlapsTests() {
			start = max(start, m.testedBy)
		}
		if err := m.idle(start); err != nil {
			return err
		}
	}
	if err := m.stopBalancing(); err != nil || m.stopping {
		return err
	}
	return m.link.Sleep()
}

// idle waits for the next poll. Where that is far off, balancing resumes as soon as a self-test has ended.
func (m *Monitor) idle(until rack.Instant) error {
	if m.Kind == rack.Chain && m.mayBeBalancing() && m.loop.Now() < m.testedBy && m.testedBy < until {
		if err := m.link.Idle(m.testedBy); err != nil {
			return err
		}
		if err := m.exchange(link.Every, exchange{purpose: steeringBalancing}, []link.Op{m.resumeOp()}); err != nil {
			return err
		}
	}
	return m.link.Idle(until)
}

// overlapsTests reports whether polls are so frequent that they go on stepping
// the multiplexers, without reading cells, while a self-test runs.
func (m *Monitor) overlapsTests() bool {
	return m.stepped && m.Kind == rack.Chain && m.Settings.Poll < 20*time.Millisecond
}

func (m *Monitor) exchange(bmu rack.BMU, x exchange, ops []link.Op) error {
	m.tag++
	x.tag = m.tag
	m.exchanges[m.tag%link.Tag(len(m.exchanges))] = x
	return m.link.Exchange(bmu, m.tag, ops)
}

// poll reads the multiplexers, steps them, and reads the cells while they settle.
func (m *Monitor) poll() error {
	m.polls++
	x := exchange{purpose: polling, poll: m.polls, began: m.loop.Now()}
	ops, cells := m.ops[:0], m.cells
	if m.stepped {
		x.step = m.nextStep()
		ops = append(ops, m.pins)
		ops = append(ops, m.steps[x.step]...)
		cells.After = m.cellsReady
	}
	if m.loop.Now() < m.testedBy {
		// Any read will do, to show that the step was taken.
		ops = append(ops, link.Read(link.PartID, 1))
		m.ops = ops
		return m.exchange(link.Every, x, ops)
	}
	if m.bePatient {
		x.patient, m.bePatient = true, false
		cells.After = longestGoWait
	}
	test, paused := m.dueTest(), m.mayBeBalancing()
	x.stage = test
	// The halves of a cut ring are read one after the other, and the cells beside the cut may share a sense wire.
	halves := paused && m.ringIsCut()
	if halves {
		if err := m.exchange(link.Every, exchange{purpose: steeringBalancing}, []link.Op{m.pauseOp()}); err != nil {
			return err
		}
	}
	if paused {
		ops = append(ops, m.pauseOp())
		cells.After = max(cells.After, m.assumed.PauseSettle)
	}
	if len(m.readBars) > 0 {
		ops = m.appendBarOps(ops)
	}
	ops = append(ops, cells)
	if test != nil {
		ops = append(ops, test.ops...) // balancing stays paused until the next poll
	} else if paused && !halves {
		ops = append(ops, m.resumeOp())
	}
	m.ops = ops
	err := m.exchange(link.Every, x, ops)
	if test != nil {
		m.testedBy = m.loop.Now().Add(sendTime + test.takes)
	} else if halves && err == nil {
		err = m.exchange(link.Every, exchange{purpose: steeringBalancing}, []link.Op{m.resumeOp()})
	}
	return err
}

func (m *Monitor) ringIsCut() bool {
	return slices.ContainsFunc(m.faults.All(), func(f rack.Fault) bool { return f.Code == rack.RingBroken })
}

// between fits one more job between two polls.
func (m *Monitor) between() error {
	if busy, err := m.ensureQuiet(); busy || err != nil {
		return err
	}
	if busy, err := m.repair(); busy || err != nil || m.loop.Now() < m.testedBy {
		return err
	}
	// They take turns, since between slow polls each can always be due.
	jobs := [...]func(*Monitor) (bool, error){(*Monitor).readDirect, (*Monitor).inspect, (*Monitor).applyPlan}
	for range jobs {
		m.job = (m.job + 1) % len(jobs)
		if busy, err := jobs[m.job](m); busy || err != nil {
			return err
		}
	}
	return nil
}

func (m *Monitor) readDirect() (bool, error) {
	now := m.loop.Now()
	if m.direct.Count == 0 || now.Sub(m.directAt) < directPeriod {
		return false, nil
	}
	m.directAt = now
	read := m.direct
	read.After = max(0, m.restartedBy.Add(m.assumed.PinsReady).Sub(now))
	return true, m.exchange(link.Every, exchange{purpose: readingDirect}, []link.Op{read})
}

// take is the link's sink.
func (m *Monitor) take(r *link.Reply) {
	x, d := &m.exchanges[r.Tag%link.Tag(len(m.exchanges))], &m.devices[r.Device-1]
	if x.tag != r.Tag {
		return
	}
	switch x.purpose {
	case polling:
		m.takePoll(d, x, r)
	case readingDirect:
		if d.ready {
			m.takeDirect(d, r.Register, r.Data, r.Sent)
		}
	case identifying:
		m.takeIdentity(d, r)
	case probingInputs:
		m.takeProbe(d, r)
	case waiting:
	case writingSetUp:
		m.takeModes(d, r)
	case settingUp:
		m.takeReadBack(d, r)
	case inspecting:
		m.takeInspection(d, r)
	case rechecking:
		m.takeRecheck(d, r)
	case selfTesting:
		m.takeTestReply(d, x.stage, r)
	case steeringBalancing:
		m.takeBalancing(d, r)
	}
}

func (m *Monitor) takePoll(d *device, x *exchange, r *link.Reply) {
	if !d.ready || d.disturbed {
		// A monitor that has missed its addressing may still answer a single read, such as its bus bar's.
		if r.Register == m.cells.Register || r.Register == link.PartID {
			d.answered = x.poll
		}
		d.suspect = d.suspect || !d.ready
		return
	}
	switch r.Register {
	case m.pins.Register:
		// A poll starts the converter of a monitor that has reset, so only its pins show that it has lost its set-up.
		if _, converted := m.pinScale.Count(r.Data); converted {
			d.pinsPoll = x.poll
		} else {
			d.suspect = true
		}
		steppedByLastPoll := d.steppedIn > d.setUpAfter && d.steppedIn == x.poll-1
		settled := r.Sent.Sub(d.steppedAt) >= m.Settings.Thermistors.Settle
		if steppedByLastPoll && settled {
			for mux := range m.usedMuxes() {
				m.takeMux(d, mux, d.channel, r.Data[2*mux:], r.Sent)
			}
		}
	case m.cells.Register, link.PartID:
		d.answered = x.poll
		if x.stage != nil {
			d.started |= x.stage.starts
		}
		// A monitor below this one may have been resetting, and deaf, for the step alone.
		// Replies on both sides of it rule that out.
		if m.stepped && d.pinsPoll == x.poll {
			d.channel, d.steppedIn, d.steppedAt = x.step, x.poll, r.Done
			m.steppedBy, m.restartedBy = max(m.steppedBy, r.Done), max(m.restartedBy, r.Sent)
		}
		if r.Register != link.PartID && m.loop.Now().Sub(r.Sent) <= m.Readings.Expiry.Cell {
			m.takeCellReply(d, x, r)
		}
	default:
		m.takeBarReply(d, x.poll, r)
	}
}

// interval returns the time between polls. Reading a long chain pauses its
// balancing for so long that, while cells are balanced, it is read less often.
func (m *Monitor) interval() time.Duration {
	const byteTime, pausedShare, slowest = 11 * time.Microsecond, 8, 92 * time.Millisecond
	if m.Kind != rack.Chain || !m.mayBeBalancing() {
		return m.Settings.Poll
	}
	paused := time.Duration(len(m.devices)*(m.cells.Count+bq.ResponseOverhead))*byteTime + 2*m.assumed.PauseSettle
	return max(m.Settings.Poll, min(pausedShare*paused, slowest))
}
