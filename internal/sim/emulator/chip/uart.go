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

// uart is the base's receiver. It counts bytes from each frame's first, so a
// damaged one puts it out of sync until a comm clear, or until it happens back into sync.
type uart struct {
	loop  *clock.Loop
	line  *line.Line
	stack *Stack

	partial, reply []byte
	outOfSync      bool
	// busyUntil is the end of the reply being sent. The base ignores RX until then.
	busyUntil, lastByte rack.Instant
}

// Serve puts the base's UART on a line.
func (s *Stack) Serve(loop *clock.Loop, l *line.Line) { l.Attach(&uart{loop: loop, line: l, stack: s}) }

func (u *uart) Pulse(d time.Duration) {
	if u.stack.Ping(u.loop.Now(), d) {
		u.Hangup()
	}
}

func (u *uart) Hangup() { u.partial, u.outOfSync = u.partial[:0], false }

func (u *uart) Receive(p []byte) {
	at := u.loop.Now().Add(-time.Duration(len(p)) * byteTime)
	if u.line.Untimed() && u.outOfSync && at.Sub(u.lastByte) > idle {
		u.Hangup()
	}
	for _, b := range p {
		at = at.Add(byteTime)
		if at > u.busyUntil {
			u.take(b, at)
		}
	}
	u.lastByte = at
}

func (u *uart) take(b byte, at rack.Instant) {
	if len(u.partial) == 0 {
		switch base := u.stack.chips[0]; {
		case b == 0 && u.line.Untimed() && !u.outOfSync:
			u.stack.Wake(at)
			return
		case b < 0x80 || bq.FrameLen(b) == 0:
			if base.hears(at) {
				base.set(base.uartError, 1)
			}
			u.outOfSync = true
			return
		}
	}
	u.partial = append(u.partial, b)
	if len(u.partial) < bq.FrameLen(u.partial[0]) {
		return
	}
	var span Span
	u.reply, span = u.stack.Execute(at, u.partial, u.reply[:0])
	u.outOfSync = bq.CRC(u.partial) != 0
	u.partial = u.partial[:0]
	if len(u.reply) > 0 {
		u.line.SendAt(span.Start, span.End.Sub(span.Start), u.reply)
		u.busyUntil = span.End
	}
}
