package chip

import (
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/line"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// Baud is the rate of a base's UART.
const Baud = 1_000_000

// idle is the silence after which a line that cannot carry a comm clear starts a new frame.
const idle = 5 * ms

// longestCommand is as many FF bytes as stand in for a comm clear.
const longestCommand = 14

// uart is the base's receiver. It counts bytes from each frame's first, so a
// damaged one puts it out of sync until a comm clear, or until it happens back into sync.
type uart struct {
	loop  *clock.Loop
	line  *line.Line
	stack *Stack

	partial, reply []byte
	outOfSync      bool
	// overlapped is set once the host has sent something during a read. No command is taken until a comm clear.
	overlapped bool
	// padding counts the FF bytes that have just come in a row.
	padding int
	// busyUntil is the end of the read under way.
	busyUntil, lastByte rack.Instant
}

// Serve puts the base's UART on a line.
func (s *Stack) Serve(loop *clock.Loop, l *line.Line) { l.Attach(&uart{loop: loop, line: l, stack: s}) }

func (u *uart) Pulse(d time.Duration) {
	now := u.loop.Now()
	if u.stack.Ping(now, d) {
		u.Hangup()
	}
	duringRead := now.Add(-d) < u.busyUntil
	if duringRead && u.stack.chips[0].Pings.Clear.Contains(d) {
		u.overlap()
	}
}

func (u *uart) Hangup() { u.partial, u.outOfSync, u.overlapped = u.partial[:0], false, false }

func (u *uart) overlap() { u.outOfSync, u.overlapped = true, true }

func (u *uart) Receive(p []byte) {
	at := u.loop.Now().Add(-time.Duration(len(p)) * byteTime)
	if u.line.Untimed() && u.outOfSync && at.Sub(u.lastByte) > idle {
		u.Hangup()
	}
	for _, b := range p {
		at = at.Add(byteTime)
		if at <= u.busyUntil {
			u.overlap()
			u.padding = 0
			continue
		}
		u.take(b, at)
	}
	u.lastByte = at
}

func (u *uart) take(b byte, at rack.Instant) {
	afterPadding := u.padding >= longestCommand
	if b == 0xFF {
		u.padding++
	} else {
		u.padding = 0
	}
	u.overlapped = u.overlapped && !afterPadding
	base, startsFrame := u.stack.chips[0], len(u.partial) == 0
	isPing := startsFrame && b == 0 && u.line.Untimed()
	switch {
	case isPing && afterPadding:
		u.Hangup() // a comm clear that has lost its length
	case isPing && !u.outOfSync:
		u.stack.Wake(at)
	case u.overlapped || startsFrame && (b < 0x80 || bq.FrameLen(b) == 0):
		if base.hears(at) {
			base.set(base.uartError, 1)
		}
		u.outOfSync = true
	default:
		u.partial = append(u.partial, b)
		if len(u.partial) == bq.FrameLen(u.partial[0]) {
			u.execute(at)
		}
	}
}

func (u *uart) execute(at rack.Instant) {
	var span Span
	u.reply, span = u.stack.Execute(at, u.partial, u.reply[:0])
	u.outOfSync = bq.CRC(u.partial) != 0
	u.partial, u.busyUntil = u.partial[:0], span.End
	if len(u.reply) > 0 {
		u.line.SendAt(span.Start, span.End.Sub(span.Start), u.reply)
	}
}
