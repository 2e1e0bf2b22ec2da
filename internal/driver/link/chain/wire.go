package chain

import (
	"bytes"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	byteTime, forwardedByteTime = 10 * time.Microsecond, 11 * time.Microsecond
	hopTime                     = 10 * time.Microsecond // there and back
)

// padding completes any command that the base is part of the way through. FF starts no frame.
var padding = bytes.Repeat([]byte{0xFF}, 14)

// wire is the half-duplex UART to the base. Once err is set its methods do nothing.
type wire struct {
	port port.Port
	err  error
	// astray is set while a reply may still be on its way, or the base may be out of step.
	astray  bool
	markers uint64
	// sentBy is when all that was written will have left.
	sentBy rack.Instant

	parser          bq.Parser
	asked           bq.Frame
	frames, skipped int
	badFrames       uint64
	response        bq.Frame
	output          []byte
	value           [bq.MaxWrite]byte
	input           [4096]byte
}

func (l *Link) queue(f bq.Frame) { l.output = f.Append(l.output) }

func (l *Link) write(hop int, register bq.Address, value byte) {
	l.queue(bq.Frame{Kind: bq.SingleWrite, Device: uint8(hop), Register: register, Data: []byte{value}})
}

func (l *Link) broadcast(register bq.Address, value byte) {
	l.queue(bq.Frame{Kind: bq.BroadcastWrite, Register: register, Data: []byte{value}})
}

func (l *Link) send() {
	if l.err == nil && len(l.output) > 0 {
		l.sentBy = max(l.sentBy, l.loop.Now()).Add(time.Duration(len(l.output)) * byteTime)
		l.err = l.port.Write(l.output)
	}
	l.output = l.output[:0]
}

// pause lets time pass after what has been queued.
func (l *Link) pause(d time.Duration) {
	if l.send(); l.err == nil {
		l.loop.SleepUntil(max(l.sentBy, l.loop.Now()).Add(d))
	}
}

func (l *Link) pulse(span bq.Span) {
	if l.send(); l.err == nil {
		l.err = l.port.Pulse(span.Nominal())
	}
}

func (l *Link) receive(deadline rack.Instant) (n int) {
	if l.err == nil {
		n, l.err = l.port.Read(l.input[:], deadline)
	}
	return n
}

func (l *Link) resetParser() {
	l.parser = bq.Parser{Skipped: func(p []byte) { l.skipped += len(p) }, Accept: func(f bq.Frame) bool {
		q := &l.asked
		return f.IsResponse() && f.Register == q.Register && len(f.Data) == q.Count &&
			(q.Kind == bq.SingleRead && f.Device == q.Device || q.Kind != bq.SingleRead && int(f.Device) <= l.reach[l.facing])
	}}
}

// ask sends a read and passes on each good response. It returns their number.
func (l *Link) ask(f bq.Frame, replies int, each func(*bq.Frame)) (good int) {
	l.queue(f)
	l.send()
	l.asked = f
	expected := replies * (f.Count + bq.ResponseOverhead)
	deadline := l.sentBy.Add(time.Duration(expected)*forwardedByteTime + time.Duration(l.hops)*hopTime + l.settings.Latency)
	got := 0
	for got < expected && good < replies {
		n := l.receive(deadline)
		if got += n; n > 0 {
			l.parser.Feed(l.input[:n])
		}
		if n == 0 || got >= expected && !l.astray {
			l.parser.Flush()
		}
		for ok := true; ok; {
			if l.response, ok = l.parser.Next(); ok {
				good++
				each(&l.response)
			}
		}
		if n == 0 || l.loop.Now() > deadline {
			break
		}
		if l.astray {
			got = 0 // these may be old bytes, so only the answer itself ends the wait
		}
	}
	l.frames += good
	if good < replies && got > good*(f.Count+bq.ResponseOverhead) {
		l.badFrames++
	}
	// The right number of bytes with no good frame among them may be the reply to an earlier read.
	l.astray = good < replies && (got != expected || good == 0)
	return good
}

// readOne reads from one address. The data is valid until the next read.
func (l *Link) readOne(hop int, register bq.Address, count int) ([]byte, bool) {
	f := bq.Frame{Kind: bq.SingleRead, Device: uint8(hop), Register: register, Count: count}
	return l.value[:count], l.ask(f, 1, func(r *bq.Frame) { copy(l.value[:], r.Data) }) == 1
}

// clear makes the base take the next byte as the start of a frame.
func (l *Link) clear() {
	if l.err == nil && l.port.TimesPulses() && l.base.Pings.Clear != (bq.Span{}) {
		l.pulse(l.base.Pings.Clear)
	} else {
		l.output = append(l.output, padding...)
	}
}

// inStep makes sure that no old reply can be taken for a new one, and reports whether that is so.
func (l *Link) inStep() bool {
	if l.astray {
		l.clear()
		l.markers++
		register, count := link.Marker(l.markers)
		if l.bridged() {
			const dieID = 0x2121
			register += dieID - link.Scratch
		}
		l.readOne(0, register, count)
	}
	return !l.astray && l.err == nil
}
