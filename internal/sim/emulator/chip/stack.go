package chip

import (
	"errors"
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
}

// NewStack joins chips in order. In a ring the last is joined to the first.
func NewStack(chips []*Chip, ring bool) *Stack {
	s := &Stack{chips: chips, cut: make([]bool, len(chips))}
	s.cut[len(chips)-1] = !ring
	return s
}

// SetCut breaks the link above a chip, counted from 0, or mends it.
func (s *Stack) SetCut(above int, cut bool) { s.cut[above] = cut }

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

// Ping is the base's RX being held low for d, until at. It reports whether that starts a new frame.
func (s *Stack) Ping(at rack.Instant, d time.Duration) bool {
	base := s.chips[0]
	switch p := base.Pings; {
	case p.Wake.Contains(d):
		s.Wake(at)
	case p.Reset.Contains(d):
		base.stop(at, base.inReset)
	case p.Shutdown.Contains(d):
		if base.stop(at, base.inShutdown) && base.inputs == nil {
			base.deafToChain = 2
		}
	case p.SleepToActive.Contains(d):
		if ready := base.activate(at); p.Forwarded {
			s.tone(0, base.listensSouth(), ready, (*Chip).activate)
		}
	case p.Clear.Contains(d):
		if base.hears(at) {
			base.flag(true, base.commClear, base.stopBit)
		}
	default:
		return false
	}
	return true
}

// Wake is a wake ping of the right length.
func (s *Stack) Wake(at rack.Instant) {
	base := s.chips[0]
	if base.deafToChain > 0 && at >= base.readyAt {
		base.deafToChain--
	}
	ready := base.wake(at)
	base.set(base.commClear, 1)
	if base.Pings.Forwarded {
		s.wakeBeyond(0, false, ready)
	}
}

// ShutDown shuts every chip down, as a wireless node does on entering keep-alive.
func (s *Stack) ShutDown(at rack.Instant) {
	for _, c := range s.chips {
		c.enter(Shutdown, at)
	}
}

// tone passes from chip to chip, each sending it on when it is ready.
func (s *Stack) tone(from int, south bool, at rack.Instant, hear func(*Chip, rack.Instant) rack.Instant) {
	for i := s.next(from, south); i != 0 && at != rack.Never; i = s.next(i, south) {
		at = hear(s.chips[i], at.Add(toneTime))
	}
}

func (s *Stack) wakeBeyond(from int, south bool, at rack.Instant) {
	below := s.chips[from]
	s.tone(from, south, at, func(c *Chip, at rack.Instant) rack.Instant {
		below.set(below.faultAbove, 1)
		below = c
		return c.wake(at)
	})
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
		at, commands = max(at, span.End), commands[n:]
	}
	return replies
}

// Span is when a reply is on the UART.
type Span struct{ Start, End rack.Instant }

// Execute runs one frame whose last byte arrives at a moment, and appends the reply.
func (s *Stack) Execute(at rack.Instant, frame, replies []byte) ([]byte, Span) {
	base := s.chips[0]
	if !base.hears(at) {
		return replies, Span{}
	}
	f, err := bq.Decode(frame)
	if base.inputs == nil && f.Count > bq.MaxRead && f.Device <= bq.MaxDevice && errors.Is(err, bq.ErrRange) {
		f.Count, err = f.Count-bq.MaxRead, nil // the bridge ignores the count's top bit
	}
	s.travel(at, f.Kind == bq.ReverseWrite)
	if err != nil || f.IsResponse() {
		base.set(base.uartError, 1)
		for _, c := range s.path[1:] {
			c.chainError(base.listensSouth())
		}
		return replies, Span{}
	}
	for _, c := range s.path {
		c.since = at
	}
	// The chip that waits for its address keeps this frame to itself.
	taker := s.path[len(s.path)-1]
	taking := taker.memory[regControl]&addressWrite != 0
	var span Span
	if f.Kind.IsRead() {
		replies, span = s.read(at, &f, replies)
	} else {
		s.write(at, &f)
	}
	if taking && (f.Register != regControl || f.Kind.IsRead()) {
		taker.memory[regControl] &^= addressWrite
	}
	return replies, span
}

// travel finds the chips that a frame reaches, nearest first.
func (s *Stack) travel(at rack.Instant, reverse bool) {
	south := s.chips[0].listensSouth()
	s.path = s.path[:0]
	for i := 0; ; {
		c := s.chips[i]
		if !c.hears(at) {
			return
		}
		if c.listensSouth() != south && !reverse {
			c.chainError(south)
			return
		}
		s.path = append(s.path, c)
		if i = s.next(i, south); i == 0 || c.memory[regControl]&addressWrite != 0 || at < c.turnedBy {
			return
		}
	}
}

// concerns reports whether a frame is for the chip at a place on its path.
func (s *Stack) concerns(f *bq.Frame, hop int) bool {
	switch c := s.path[hop]; f.Kind {
	case bq.SingleRead, bq.SingleWrite:
		return c.address() == f.Device
	case bq.StackRead, bq.StackWrite:
		return hop > 0 && (!c.stackDevice.exists() || c.get(c.stackDevice) != 0)
	default:
		return true
	}
}

func (s *Stack) write(at rack.Instant, f *bq.Frame) {
	south := s.chips[0].listensSouth()
	for hop, c := range s.path {
		if !s.concerns(f, hop) {
			continue
		}
		arrives, wasSouth := at.Add(time.Duration(hop)*hopTime), c.listensSouth()
		if c.write(arrives, f.Register, f.Data); c.listensSouth() != wasSouth {
			c.turnedBy = at.Add(turnTime)
		}
		if c.memory[regControl]&^(addressWrite|southbound) != 0 || c.get(c.sendsHardReset) != 0 {
			i := hop
			if south && hop > 0 {
				i = len(s.chips) - hop
			}
			s.control(i, arrives)
		}
	}
}

// control carries out the orders in a chip's CONTROL1.
func (s *Stack) control(i int, at rack.Instant) {
	c := s.chips[i]
	orders, south := c.memory[regControl], c.listensSouth()
	c.memory[regControl] &= addressWrite | southbound
	beyond := s.next(i, south)
	if c.take(c.sendsHardReset) && beyond != 0 {
		s.chips[beyond].stop(at, s.chips[beyond].inReset)
	}
	switch {
	case orders&softReset != 0:
		c.wake(at)
	case orders&gotoShutdown != 0:
		c.enter(Shutdown, at)
	case orders&gotoSleep != 0:
		c.enter(Sleep, at)
	case orders&sendWake != 0:
		s.wakeBeyond(i, south, at)
	case orders&sendSleepToActive != 0:
		s.tone(i, south, at, (*Chip).activate)
	case orders&sendShutdown != 0 && beyond != 0:
		s.chips[beyond].stop(at, s.chips[beyond].inShutdown)
	}
}

// read collects the responses, farthest first. In a stack or broadcast read
// the top starts, and each other chip waits for the address above its own.
func (s *Stack) read(at rack.Instant, f *bq.Frame, replies []byte) ([]byte, Span) {
	if s.chips[0].deafToChain > 0 {
		s.path = s.path[:1]
	}
	var span Span
	var heard uint64 // a bit for each address that has answered
	size, start := f.Count+bq.ResponseOverhead, len(replies)
	for hop := len(s.path) - 1; hop >= 0; hop-- {
		c := s.path[hop]
		starts, address := f.Kind == bq.SingleRead || c.Top(), c.address()
		if !s.concerns(f, hop) || !starts && heard>>(address+1)&1 == 0 {
			continue
		}
		if starts && heard != 0 || heard>>address&1 != 0 {
			// Two chips talk at once, and nobody below hears a good frame.
			end := start + size
			for !starts && replies[end-size+1] != address {
				end += size
			}
			replies[end-1] ^= 0x5A
			return replies[:end], Span{span.Start, span.Start.Add(time.Duration(end-start) * forwardedByteTime)}
		}
		perByte := forwardedByteTime + time.Duration(c.get(c.byteGap))*us/4
		turnaround := stackTurnaround + 2*time.Duration(hop)*hopTime
		if hop == 0 {
			perByte, turnaround = byteTime, baseTurnaround
		}
		if len(replies) == start {
			base := s.chips[0]
			span.Start = at.Add(turnaround + time.Duration(base.get(base.holdOff))*us)
			span.End = span.Start
		}
		replies = c.respond(replies, span.End, f.Register, f.Count)
		span.End = span.End.Add(time.Duration(size) * perByte)
		if heard |= 1 << address; c.get(c.flipCRC) != 0 {
			break
		}
	}
	return replies, span
}
