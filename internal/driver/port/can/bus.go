package can

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
)

// Opener opens a bus. It is for tasks, and may be called again after a failure.
type Opener func() (*Bus, error)

// Bus is an open CAN port. After an error from its port it is dead, and must
// be closed and opened anew.
type Bus struct {
	port     port.Port
	unread   []byte // the part of in that is not yet parsed
	out      []byte
	bad      uint64
	skipping bool // unread is the tail of a damaged line that has been counted
	in       [2048]byte
}

// Over returns an opener that speaks slcan on a port. It does not wait for the
// adapter to acknowledge, since many never do.
func Over(open port.Opener, bitRate int) Opener {
	return func() (*Bus, error) {
		if err := ValidateBitRate(bitRate); err != nil {
			return nil, err
		}
		p, err := open()
		if err != nil {
			return nil, err
		}
		// End any half-written command, then close, since the rate cannot be set while open.
		if err := p.Write(fmt.Appendf(nil, "\rC\rS%d\rO\r", slices.Index(bitRates, bitRate))); err != nil {
			p.Close()
			return nil, err
		}
		return &Bus{port: p}, nil
	}
}

// Read waits for a frame until the deadline, and reports whether one came. It is for tasks.
func (b *Bus) Read(deadline rack.Instant) (f Frame, ok bool, err error) {
	for {
		if p := b.unread; len(p) > usualLine && p[usualLine] == EndOfLine && f.parseUsual((*[usualLine]byte)(p)) {
			b.unread, b.skipping = p[usualLine+1:], false
			return f, true, nil
		}
		end := bytes.IndexByte(b.unread, EndOfLine)
		if end < 0 {
			if n, err := b.fill(deadline); n == 0 {
				return Frame{}, false, err
			}
			continue
		}
		line := b.unread[:end]
		b.unread = b.unread[end+1:]
		ok = f.parse(line) == nil || b.salvage(&f, line)
		b.skipping = false
		if ok {
			return f, true, nil
		}
	}
}

func (b *Bus) fill(deadline rack.Instant) (int, error) {
	if excess := len(b.unread) - longestLine; excess > 0 {
		b.discard(b.unread[:excess])
		b.unread = b.unread[excess:]
	}
	kept := copy(b.in[:], b.unread)
	n, err := b.port.Read(b.in[kept:], deadline)
	b.unread = b.in[:kept+n]
	return n, err
}

// salvage finds a whole frame at the end of a line that starts with something else.
// The letters that start a frame are not hex digits, so only the last can start one.
func (b *Bus) salvage(f *Frame, line []byte) bool {
	start := bytes.LastIndexAny(line, "tTrR")
	if start <= 0 || f.parse(line[start:]) != nil {
		b.discard(line)
		return false
	}
	b.discard(line[:start])
	return true
}

// discard counts bytes as damage unless they are an adapter's ordinary answers.
func (b *Bus) discard(p []byte) {
	if !b.skipping && len(bytes.Trim(p, "\a\nzZ")) > 0 {
		b.bad++
		b.skipping = true
	}
}

// BadLines counts the damaged lines that Read has skipped.
func (b *Bus) BadLines() uint64 { return b.bad }

// Write queues a frame.
func (b *Bus) Write(f Frame) error {
	if err := f.Validate(); err != nil {
		return err
	}
	b.out = AppendLine(b.out[:0], &f)
	return b.port.Write(b.out)
}

// Close takes the adapter off the bus and closes its port.
func (b *Bus) Close() error {
	_ = b.port.Write([]byte("C\r")) // a dead port has nothing left to tell
	return b.port.Close()
}
