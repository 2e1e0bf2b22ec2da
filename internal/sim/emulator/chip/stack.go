package chip

import (
	"errors"
	"slices"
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
	// lastFrame is the last good one along it.
	pathKept  bool
	lastFrame rack.Instant
}

// NewStack joins chips in order. In a ring the last is joined to the first.
func NewStack(chips []*Chip, ring bool) *Stack {
	s := &Stack{chips: chips, cut: make([]bool, len(chips))}
	s.cut[len(chips)-1] = !ring
	for _, c := range chips {
		c.stack = s
	}
	return s
}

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
func (s *Stack) Run(at rack.Instant, commands, replies []byte) []byte {
	for len(commands) > 0 {
		n := bq.FrameLen(commands[0])
		if n == 0 || n > len(commands) {
			break
		}
		var span Span
		at = at.Add(time.Duration(n) * byteTime)
		replies, span = s.Execute(at, commands[:n], replies)
		at = max(at, span.End)
		commands = commands[n:]
	}
	return replies
}

// Span is when a reply is on the UART. For a read that nobody answers, it is the time for which the base waits.
type Span struct{ Start, End rack.Instant }

// Execute runs one frame whose last byte arrives at a moment, and appends the reply.
func (s *Stack) Execute(at rack.Instant, frame, replies []byte) ([]byte, Span) {
	base := s.chips[0]
	if !base.hears(at) {
		return replies, Span{}
	}
	f, err := bq.Decode(frame)
	countTooHigh := f.Count > bq.MaxRead && f.Device <= bq.MaxDevice && errors.Is(err, bq.ErrRange)
	if countTooHigh && base.IsBridge() {
		f.Count, err = f.Count-bq.MaxRead, nil // the bridge ignores the count's top bit
	}
	if silence := at.Sub(s.lastFrame); !s.pathKept || silence < 0 || silence >= shortestTimeout {
		s.travel(at, f.Kind == bq.ReverseWrite)
	}
	if err != nil || f.IsResponse() {
		s.pathKept = false
		base.set(base.uartError, 1)
		for _, c := range s.path[1:] {
			c.chainError(base.listensSouth())
		}
		return replies, Span{}
	}
	s.lastFrame = at
	for _, c := range s.path {
		c.since = at
	}
	// The chip that waits for its address keeps this frame to itself.
	taker := s.path[len(s.path)-1]
	taking := taker.awaitsAddress()
	var span Span
	if f.Kind.IsRead() {
		replies, span = s.read(at, &f, replies)
		if span == (Span{}) {
			span = Span{at, at.Add(s.longestWait(&f))}
		}
	} else {
		s.write(at, &f)
	}
	if taking && (f.Register != regControl || f.Kind.IsRead()) {
		taker.memory[regControl] &^= addressWrite
	}
	return replies, span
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
	unsettled := func(c *Chip) bool {
		return c.missesFrame || c.awaitsAddress() || at < c.turnedBy || c.thenEnter != Active && c.pending != 0
	}
	s.pathKept = !refused && !reverse && !slices.ContainsFunc(s.path, unsettled)
}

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
		inStack := !c.stackDevice.exists() || c.get(c.stackDevice) != 0
		return hop > 0 && inStack && c.addressed()
	case bq.BroadcastRead:
		return c.addressed()
	default:
		return true
	}
}

func (s *Stack) write(at rack.Instant, f *bq.Frame) {
	if f.Register <= regControl2 && f.Register+bq.Address(len(f.Data)) > regAddress0 {
		s.pathKept = false
		s.steer(at, f)
		return
	}
	for hop, c := range s.path {
		if !s.concerns(f, hop) {
			continue
		}
		c.write(at.Add(time.Duration(hop)*hopTime), f.Register, f.Data)
	}
}

// steer is a write to the registers that address a chip, turn it round, or give it orders.
func (s *Stack) steer(at rack.Instant, f *bq.Frame) {
	south := s.chips[0].listensSouth()
	for hop, c := range s.path {
		if !s.concerns(f, hop) {
			continue
		}
		if c.awaitsAddress() {
			c.noteAddresses(f)
		}
		arrives, wasSouth := at.Add(time.Duration(hop)*hopTime), c.listensSouth()
		c.write(arrives, f.Register, f.Data)
		if c.listensSouth() != wasSouth {
			c.turnedBy = at.Add(turnTime)
		}
		if c.hasOrders() {
			i := hop
			if south && hop > 0 {
				i = len(s.chips) - hop
			}
			s.control(i, arrives)
		}
	}
}

// read collects the responses, farthest first. In a stack or broadcast read
// the top starts, and each other chip waits for the address above its own.
func (s *Stack) read(at rack.Instant, f *bq.Frame, replies []byte) ([]byte, Span) {
	base := s.chips[0]
	if base.deafToChain > 0 {
		s.path = s.path[:1]
	}
	var span Span
	farthest := 0
	var heard uint64 // a bit for each address that has answered
	size, start := f.Count+bq.ResponseOverhead, len(replies)
	for hop := len(s.path) - 1; hop >= 0; hop-- {
		c := s.path[hop]
		starts, address := f.Kind == bq.SingleRead || c.Top(), c.address()
		follows := heard>>(address+1)&1 != 0
		if !s.concerns(f, hop) || !starts && !follows {
			continue
		}
		secondStart, sameAddress := starts && heard != 0, heard>>address&1 != 0
		if secondStart || sameAddress {
			// Two chips talk at once, and nobody below hears a good frame.
			end := start + size
			for !starts && replies[end-size+1] != address {
				end += size
			}
			replies[end-1] ^= 0x5A
			return replies[:end], Span{span.Start, span.Start.Add(time.Duration(end-start) * forwardedByteTime)}
		}
		perByte, turnaround := c.replyPace(hop)
		if len(replies) == start {
			span.Start = at.Add(turnaround + time.Duration(base.get(base.holdOff))*us)
			span.End, farthest = span.Start, hop
		}
		replies = c.respond(replies, span.End, f.Register, f.Count)
		span.End = span.End.Add(time.Duration(size) * perByte)
		heard |= 1 << address
		if c.get(c.flipCRC) != 0 {
			break // the next chip waits for a good frame
		}
	}
	// The captured chips, and those under TI's firmware, answer single reads from the first.
	if !syncReplies(s.path[1:farthest+1]) && f.Kind != bq.SingleRead {
		return replies[:start], Span{}
	}
	return replies, span
}

// longestWait is the BQ79600 data sheet's for one reply.
func (s *Stack) longestWait(f *bq.Frame) time.Duration {
	return time.Duration(6*(len(s.chips)-1)+10*(f.Count+bq.ResponseOverhead)+100) * us
}

// replyPace returns the time of each byte of a chip's reply at the UART, and the wait for the first.
func (c *Chip) replyPace(hop int) (perByte, turnaround time.Duration) {
	if hop == 0 {
		return byteTime, baseTurnaround
	}
	return forwardedByteTime + time.Duration(c.get(c.byteGap))*us/4, stackTurnaround + 2*time.Duration(hop)*hopTime
}

func (c *Chip) awaitsAddress() bool { return c.memory[regControl]&addressWrite != 0 }

// hasOrders reports whether a bit is set that makes the chip change its mode, or send a tone.
func (c *Chip) hasOrders() bool {
	return c.memory[regControl]&^(addressWrite|southbound) != 0 || c.get(c.sendsHardReset) != 0
}
