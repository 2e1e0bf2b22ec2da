package chip

import (
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
)

// Times on the chain, from TI's data sheets and a capture of two BQ79616s.
const (
	byteTime          = 10 * us
	forwardedByteTime = 10840 * time.Nanosecond
	hopTime           = 4 * us
	baseTurnaround    = 4 * us
	stackTurnaround   = 18 * us
	toneTime          = 1600 * us
	turnTime          = 100 * us
)

// Stack is a daisy chain. Its first chip has the UART: a bridge, or a monitor as the base.
type Stack struct {
	chips []*Chip
	// cut[i] is set when the link above chip i is broken. The last closes the ring.
	cut  []bool
	path []*Chip
	// A path that has reached the top with nothing amiss is kept for the next frame, until a chip forgets it.
	// Each chip's address is then its place on the path.
	// lastFrame is the last good one along it.
	pathKept  bool
	lastFrame rack.Instant

	// Run takes its commands from scripts, and Execute decodes its one into command.
	scripts scripts
	command command
	reply
}

// NewStack joins chips in order. In a ring the last is joined to the first.
func NewStack(chips []*Chip, ring bool) *Stack {
	s := &Stack{chips: chips, cut: make([]bool, len(chips)), scripts: scripts{}}
	s.cut[len(chips)-1] = !ring
	for _, c := range chips {
		c.stack = s
	}
	return s
}

// ShareScripts spares a stack the decoding of what another, on the same loop, has been sent too.
func (s *Stack) ShareScripts(with *Stack) { s.scripts = with.scripts }

// SetCut breaks the link above a chip, counted from 0, or mends it.
func (s *Stack) SetCut(above int, cut bool) { s.cut[above], s.pathKept = cut, false }

// forgetPath is for any change to whether a chip hears a frame, or passes it on.
func (c *Chip) forgetPath() {
	if c.stack != nil {
		c.stack.pathKept = false
	}
}

// next returns the chip beyond chip i, or 0 at a cut or back at the base.
func (s *Stack) next(i int, south bool) int {
	link, to := i, i+1
	if south {
		to = i - 1
		if i == 0 {
			to = len(s.chips) - 1
		}
		link = to
	}
	if s.cut[link] || to == len(s.chips) {
		return 0
	}
	return to
}

// onward is next for what chip i transmits. A top has turned off the transmitter on the side that it faces.
func (s *Stack) onward(i int, south bool) int {
	if s.chips[i].blocks(south) {
		return 0
	}
	return s.next(i, south)
}

func (c *Chip) blocks(south bool) bool { return c.Top() && c.listensSouth() == south }

// closesRing reports whether chip i is joined to the base's far port.
func (s *Stack) closesRing(i int, south bool) bool {
	if south {
		return i == 1 && !s.cut[0]
	}
	return i > 0 && i == len(s.chips)-1 && !s.cut[i]
}

// Run executes whole commands one after another, each when the reply to the one before has ended.
func (s *Stack) Run(at rack.Instant, frames, replies []byte) []byte {
	s.bytes = replies
	commands := s.scripts.decode(frames)
	for i := range commands {
		m := &commands[i]
		at = at.Add(time.Duration(m.length) * byteTime)
		s.execute(at, m)
		at = max(at, s.End)
	}
	return s.bytes
}

// Span is when a reply is on the UART. For a read that nobody answers, it is the time for which the base waits.
type Span struct{ Start, End rack.Instant }

// Execute runs one frame whose last byte arrives at a moment, and appends the reply.
func (s *Stack) Execute(at rack.Instant, frame, replies []byte) ([]byte, Span) {
	s.bytes = replies
	s.command.decode(frame)
	s.execute(at, &s.command)
	return s.bytes, s.Span
}

func (s *Stack) execute(at rack.Instant, m *command) {
	s.Span = Span{}
	base := s.chips[0]
	if !base.hears(at) {
		return
	}
	if silence := at.Sub(s.lastFrame); !s.pathKept || silence < 0 || silence >= shortestTimeout {
		s.travel(at, m.Kind == bq.ReverseWrite)
	}
	if m.damaged || m.countTooHigh && !base.IsBridge() {
		s.pathKept = false
		base.set(base.uartError, 1)
		for _, c := range s.path[1:] {
			c.chainError(base.listensSouth())
		}
		return
	}
	s.lastFrame = at
	for _, c := range s.path {
		c.since = at
	}
	if s.pathKept && !m.steers {
		s.runInOrder(at, m)
	} else {
		s.runInDisorder(at, m)
	}
	if s.Span == (Span{}) && m.Kind.IsRead() {
		s.Span = Span{at, at.Add(s.longestWait(m))}
	}
}

// runInOrder is for a kept path, on which no chip needs to be asked whether the frame concerns it.
func (s *Stack) runInOrder(at rack.Instant, m *command) {
	first, end := 0, len(s.path)
	switch m.Kind {
	case bq.SingleRead, bq.SingleWrite:
		first, end = int(m.Device), min(int(m.Device)+1, end)
	case bq.StackRead, bq.StackWrite:
		first = 1
	default:
	}
	if m.Kind.IsRead() {
		s.readInOrder(at, m, first, end)
		return
	}
	for hop := first; hop < end; hop++ {
		s.path[hop].write(at.Add(time.Duration(hop)*hopTime), m)
	}
}

// runInDisorder is for any other path, and for a write that may change the path.
func (s *Stack) runInDisorder(at rack.Instant, m *command) {
	// The chip that waits for its address keeps this frame to itself.
	taker := s.path[len(s.path)-1]
	taking := taker.awaitsAddress()
	if m.Kind.IsRead() {
		s.readInDisorder(at, m)
	} else {
		s.writeInDisorder(at, m)
	}
	if taking && (m.Register != regControl || m.Kind.IsRead()) {
		taker.memory[regControl] &^= addressWrite
	}
}

// travel finds the chips that take a frame in, nearest first.
func (s *Stack) travel(at rack.Instant, reverse bool) {
	base := s.chips[0]
	south, refused := base.listensSouth(), false
	s.path, s.pathKept = append(s.path[:0], base), false
	for i, c := 0, base; !c.awaitsAddress() && at >= c.turnedBy && !c.blocks(south); {
		beyond := s.next(i, south)
		if beyond == 0 {
			if !refused && s.closesRing(i, south) {
				base.chainError(south)
			}
			return
		}
		i, c = beyond, s.chips[beyond]
		if !c.hears(at) {
			return
		}
		c.receiveFromChain(south)
		// Beyond a chip that faces the other way, a frame only trains the receivers.
		if !refused && !reverse && c.listensSouth() != south {
			refused = true
			c.chainError(south)
		}
		if !refused {
			s.path = append(s.path, c)
		}
	}
	s.pathKept = !refused && !reverse && s.inOrder(at)
}

// inOrder reports whether every chip on the path will take its frames, and answer in its turn.
func (s *Stack) inOrder(at rack.Instant) bool {
	for hop, c := range s.path {
		unsettled := c.missesFrame || c.awaitsAddress() || at < c.turnedBy || c.thenEnter != Active && c.pending != 0
		inPlace := c.addressed() && int(c.address()) == hop && c.Top() == (hop == len(s.path)-1)
		answers := c.deafToChain == 0 && (hop == 0 || c.inStack() && !c.repliesOutOfSync)
		if unsettled || !inPlace || !answers {
			return false
		}
	}
	return true
}

func (c *Chip) inStack() bool { return !c.stackDevice.exists() || c.isSet(c.stackDevice) }

// concerns reports whether a frame is for the chip at a place on its path.
func (s *Stack) concerns(f *bq.Frame, hop int) bool {
	c := s.path[hop]
	if c.missesFrame {
		return false
	}
	switch f.Kind {
	case bq.SingleWrite:
		// A base that does not pass its ping on has to be told to, and TI's firmware does so before addressing.
		mustWakeTheRest := hop == 0 && !c.Pings.Forwarded
		return c.address() == f.Device && (c.addressed() || mustWakeTheRest)
	case bq.SingleRead:
		return c.address() == f.Device && c.addressed()
	case bq.StackRead, bq.StackWrite:
		return hop > 0 && c.inStack() && c.addressed()
	case bq.BroadcastRead:
		return c.addressed()
	default:
		return true
	}
}

func (s *Stack) writeInDisorder(at rack.Instant, m *command) {
	s.pathKept = s.pathKept && !m.steers
	south := s.chips[0].listensSouth()
	for hop, c := range s.path {
		if !s.concerns(&m.Frame, hop) {
			continue
		}
		if c.awaitsAddress() {
			c.noteAddresses(&m.Frame)
		}
		arrives, wasSouth := at.Add(time.Duration(hop)*hopTime), c.listensSouth()
		c.write(arrives, m)
		if c.listensSouth() != wasSouth {
			c.turnedBy = at.Add(turnTime)
		}
		if m.steers && c.hasOrders() {
			i := hop
			if south && hop > 0 {
				i = len(s.chips) - hop
			}
			s.control(i, arrives)
		}
	}
}

func (c *Chip) awaitsAddress() bool { return c.memory[regControl]&addressWrite != 0 }

// hasOrders reports whether a bit is set that makes the chip change its mode, or send a tone.
func (c *Chip) hasOrders() bool {
	return c.memory[regControl]&^(addressWrite|southbound) != 0 || c.get(c.sendsHardReset) != 0
}
