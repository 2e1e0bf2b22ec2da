package monitor

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

// finding is what a self-test's result names.
type finding int

const (
	pathsDisagree finding = iota
	// fetFault is any fault of a balancing FET, and fetDead one that will not close.
	fetFault
	fetDead
	wireOpen
	// fetClosed only tells a FET that is stuck on from a faulty converter, once the paths have disagreed.
	fetClosed
)

// selfTest is one of a chip's checks of itself.
type selfTest struct {
	finds finding
	start []link.Op
	takes time.Duration
	// done is set when it has ended. It means nothing if the profile's aborted is set too.
	done   field
	result group
}

// stage is one step of a round of diagnostics. At most one fits between two polls.
type stage struct {
	// With onPoll, the ops start a test at the end of a poll, and balancing stays paused until it has ended.
	// With exclusive, they run a whole test, and no cell can be believed until the last has been answered.
	ops               []link.Op
	onPoll, exclusive bool
	takes             time.Duration
	// starts and reads have a bit for each of the program's tests that the stage starts, and reads the results of.
	starts, reads uint32
}

// round is the state of the diagnostics.
type round struct {
	next int
	// dueAt is when the round begins. The next stage waits for a sweep, or until notAfter.
	dueAt, notAfter rack.Instant
	afterPoll       uint64
	// fetsDueAt is when the FETs are next turned on for a test, and testsFETs whether that is in this round.
	fetsDueAt rack.Instant
	testsFETs bool
	// disturbedIn is the exchange of the last exclusive test. No reply to an earlier one shows that it has ended.
	disturbedIn link.Tag
	// recheckAt is when comparators' flags are to be confirmed, or 0.
	recheckAt rack.Instant
}

// planStages lays out a round: the self-tests, and then the reads of the set-up and the fault registers.
func (p *program) planStages() {
	if len(p.quiet.Data) > 0 {
		p.planExclusiveTests()
	} else {
		p.planTestsOnPolls()
	}
	addresses := append(p.positions[0].expected.addresses(), p.isBalancing.at)
	for _, r := range p.reported {
		addresses = append(addresses, r.Address)
	}
	p.inspections = readsOf(addresses)
	room := 0
	for _, read := range p.inspections {
		if replySize(read) > room {
			p.stages = append(p.stages, stage{})
			room = longestReply
		}
		room -= replySize(read)
		last := &p.stages[len(p.stages)-1]
		last.ops = append(last.ops, read)
	}
}

// planTestsOnPolls is for tests that leave the inputs alone and keep their own ready bits.
func (p *program) planTestsOnPolls() {
	for i, test := range p.tests {
		p.stages = append(p.stages, stage{ops: test.start, onPoll: true, takes: test.takes, starts: 1 << i})
	}
	// The results come in one read, since one fault can show in several.
	ops := []link.Op{link.Read(p.tests[0].done.at, 1), p.readResults(p.tests...)}
	p.stages = append(p.stages, stage{ops: ops, reads: 1<<len(p.tests) - 1})
}

// planExclusiveTests gives each test one exchange from pause to result, since the next would clear its ready bit.
func (p *program) planExclusiveTests() {
	for i, test := range p.tests {
		done := link.Read(test.done.at, 1)
		done.After = test.takes
		// The test is timed from a reply, so that a port's delays cannot shorten the wait.
		started := link.Read(link.PartID, 1)
		ops := slices.Concat(
			[]link.Op{p.pauseOp()}, test.start,
			[]link.Op{started, done, p.quiet, p.resumeOp(), p.readResults(test), p.readQuiet()})
		p.stages = append(p.stages, stage{ops: ops, exclusive: true, starts: 1 << i, reads: 1 << i})
	}
}

// readResults returns one read of some tests' results and of the flag that voids them.
func (p *program) readResults(tests ...selfTest) link.Op {
	first, last := p.aborted.at, p.aborted.at
	for _, test := range tests {
		for _, a := range test.result.addresses(p.channels) {
			first, last = min(first, a), max(last, a)
		}
	}
	return link.Read(first, int(last-first)+1)
}

// readQuiet returns the read that shows that a test's FETs and sinks are off, and the inputs have recovered.
func (p *program) readQuiet() link.Op {
	op := link.Read(p.quiet.Register, len(p.quiet.Data))
	op.After = p.assumed.PauseSettle
	return op
}

// firstSelfTest runs a whole round at once, before the polls begin.
func (m *Monitor) firstSelfTest() error {
	if m.Readings.SelfTested || m.Settings.Diagnostics == 0 {
		return nil
	}
	m.round = round{}
	var inspections []link.Op
	for ok := true; ok; ok = m.next != 0 {
		if err := m.link.Idle(max(m.testedBy, m.testsFrom)); err != nil {
			return err
		}
		s := m.takeStage()
		if s.starts|s.reads == 0 {
			inspections = append(inspections, s.ops...)
		} else if err := m.runStage(s); err != nil {
			return err
		}
	}
	return m.runStage(&stage{ops: inspections})
}

// dueStage returns the next stage, if its time has come.
func (m *Monitor) dueStage() *stage {
	now := m.loop.Now()
	if m.Settings.Diagnostics == 0 || now < m.testsFrom {
		return nil
	}
	onSchedule := (m.next > 0 || now >= m.dueAt) && (m.polls >= m.afterPoll || now >= m.notAfter)
	if !onSchedule && !m.awaitsVerdict() {
		return nil
	}
	return &m.stages[m.next]
}

// awaitsVerdict reports whether a round should be hurried, to finish a monitor's first test or to confirm a failure.
func (m *Monitor) awaitsVerdict() bool {
	for i := range m.devices {
		if d := &m.devices[i]; !d.hasVerdict && d.ready && d.answered+missesAllowed >= m.polls {
			return true
		}
	}
	return false
}

// takeStage returns the next stage, and moves on to the next that is wanted.
func (m *Monitor) takeStage() *stage {
	const longestGap = 400 * time.Millisecond
	now, s := m.loop.Now(), &m.stages[m.next]
	if m.next == 0 {
		m.beginRound()
	}
	m.next = (m.next + 1) % len(m.stages)
	for !m.wanted(&m.stages[m.next]) {
		m.next++
	}
	m.afterPoll, m.notAfter = m.polls+muxSteps+1, now.Add(longestGap)
	return s
}

func (m *Monitor) beginRound() {
	now := m.loop.Now()
	m.dueAt = now.Add(m.Settings.Diagnostics)
	m.testsFETs = now >= m.fetsDueAt
	if m.testsFETs {
		m.fetsDueAt = now.Add(m.assumed.FETTest)
	}
	for i := range m.devices {
		d := &m.devices[i]
		d.seenWires = [2]uint32{d.wires, d.seenWires[0]}
	}
}

// wanted reports whether a stage is part of this round. The first and the last always are.
func (m *Monitor) wanted(s *stage) bool {
	for i, test := range m.tests {
		switch {
		case !hasBit(s.starts, i):
		case test.finds == fetDead:
			// No timer ends this test, so a host that dies in it leaves FETs on. That is why it is run seldom.
			return m.testsFETs || m.anyDevice(func(d *device) bool { return d.ready && !d.results[i].clean() })
		case test.finds == fetClosed:
			return m.anyDevice(func(d *device) bool { return m.failedLately(d, pathsDisagree) != 0 })
		}
	}
	return true
}

func (m *Monitor) anyDevice(is func(*device) bool) bool {
	for i := range m.devices {
		if is(&m.devices[i]) {
			return true
		}
	}
	return false
}

// dueTest returns the stage that the next poll is to carry, if there is one.
func (m *Monitor) dueTest() *stage {
	if !m.stages[m.next].onPoll || m.dueStage() == nil {
		return nil
	}
	return m.takeStage()
}

// inspect runs a stage that needs an exchange of its own, and reports whether one was due.
func (m *Monitor) inspect() (bool, error) {
	if m.recheckAt != 0 && m.loop.Now() >= m.recheckAt {
		m.recheckAt = 0
		return true, m.exchange(link.Every, exchange{purpose: rechecking}, m.recheck)
	}
	if s := m.dueStage(); s == nil || s.onPoll {
		return false, nil
	}
	return true, m.runStage(m.takeStage())
}

func (m *Monitor) runStage(s *stage) error {
	x := exchange{purpose: selfTesting, stage: s}
	switch {
	case s.exclusive:
		return m.runExclusive(x)
	case s.onPoll:
		err := m.exchange(link.Every, x, append(slices.Clip(s.ops), link.Read(link.PartID, 1)))
		m.testedBy = m.loop.Now().Add(s.takes)
		return err
	case s.reads != 0:
		return m.exchange(link.Every, x, s.ops)
	}
	if err := m.exchange(link.Every, exchange{purpose: inspecting}, s.ops); err != nil {
		return err
	}
	return m.resetFlags(s.ops)
}

func (m *Monitor) runExclusive(x exchange) error {
	m.disturbedIn = m.tag + 1
	for i := range m.devices {
		m.devices[i].disturbed, m.devices[i].quietTries = true, 0
	}
	if err := m.exchange(link.Every, x, x.stage.ops); err != nil {
		return err
	}
	_, err := m.ensureQuiet()
	return err
}

// ensureQuiet ends a test again where a monitor has not confirmed its end, and reports whether one had not.
// One that goes on answering polls and never confirms it is set up afresh.
func (m *Monitor) ensureQuiet() (bool, error) {
	const mostTries = 3
	needed := false
	for i := range m.devices {
		if d := &m.devices[i]; d.disturbed && d.ready && d.answered == m.polls {
			d.quietTries++
			d.suspect = d.suspect || d.quietTries > mostTries
			needed = needed || d.quietTries <= mostTries
		}
	}
	if !needed {
		return false, nil
	}
	ops := []link.Op{m.quiet, m.resumeOp(), m.readQuiet()}
	return true, m.exchange(link.Every, exchange{purpose: selfTesting, stage: &stage{}}, ops)
}

// takeTestReply takes the reads of a stage that starts tests or collects their results.
func (m *Monitor) takeTestReply(d *device, s *stage, r *link.Reply) {
	switch {
	case !d.ready:
	case r.Register == link.PartID:
		d.started |= s.starts
	case r.Register == m.quiet.Register:
		d.disturbed = r.Tag < m.disturbedIn || m.difference(d.expected, r.Register, r.Data) != ""
	case r.Register == m.tests[0].done.at:
		d.readyBits, d.readyTag = r.Data[0], r.Tag
	case r.Tag == d.readyTag:
		for i := range m.tests {
			if hasBit(s.reads&d.started, i) {
				m.takeResult(d, i, r)
			}
		}
		d.started &^= s.reads
		m.updateFaults(d)
	}
}
