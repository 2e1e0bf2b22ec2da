package wireless

import (
	"bytes"
	"slices"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/unpi"
	"github.com/rackbms/rackbms/wbms"
)

// receiving is the state of the input.
type receiving struct {
	// owed counts the nodes that are waited for, and damaged the bytes skipped meanwhile.
	owed, damaged int
	replyTime     time.Duration
	// provenSent is when the latest request that any node has answered was sent. Requests are
	// forgotten by this and not by the clock, since a port can hold replies back for any time.
	provenSent rack.Instant
	// frames and skipped count what has arrived since the port was opened.
	frames, skipped int
	badFrames       uint64
	skippedTo       int64
	// other, if set, is shown every frame first, and reports whether it has taken it.
	other func(unpi.Frame) bool

	responses []bq.Frame
	reads     []read
	reply     link.Reply
	input     [4096]byte
}

func (l *Link) resetParser() {
	l.frames, l.skipped, l.skippedTo = 0, 0, -1
	l.parser = unpi.Parser{Accept: l.accept, Skipped: func(offset int64, p []byte) {
		// A lone zero is the main node starting.
		if offset != l.skippedTo && (len(p) > 1 || p[0] != 0) {
			l.badFrames++
		}
		l.skippedTo = offset + int64(len(p))
		l.damaged, l.skipped = l.damaged+len(p), l.skipped+len(p)
	}}
}

// accept checks the monitors' CRCs, since the host frame's XOR passes one
// false frame in 256. It leaves the responses decoded.
func (l *Link) accept(f unpi.Frame) bool {
	l.responses, l.reads = l.responses[:0], l.reads[:0]
	if !wbms.IsRaw(f) {
		return f.Type.Subsystem() == wbms.TypeResponse.Subsystem() || l.other != nil
	}
	reply, ok := wbms.ParseReply(f)
	for data := reply.Data; ok && len(data) > 0; {
		response, err := bq.Decode(data)
		if ok = err == nil && response.IsResponse(); ok {
			l.responses, data = append(l.responses, response), data[response.Len():]
			if r := (read{response.Register, len(response.Data)}); !slices.Contains(l.reads, r) {
				l.reads = append(l.reads, r)
			}
		}
	}
	return ok
}

// listen handles input until the deadline.
func (l *Link) listen(deadline rack.Instant) error {
	return l.receiveUntil(deadline, func() bool { return false })
}

// receiveUntil handles input until the deadline, or until done.
func (l *Link) receiveUntil(deadline rack.Instant, done func() bool) error {
	for !done() {
		n, err := l.port.Read(l.input[:], deadline)
		if n == 0 {
			return err
		}
		l.take(l.input[:n])
		if l.loop.Now() > deadline {
			break
		}
	}
	return nil
}

func (l *Link) take(p []byte) {
	l.parser.Feed(p)
	for {
		f, ok := l.parser.Next()
		if !ok {
			return
		}
		l.frames++
		if l.other != nil && l.other(f) {
			continue
		}
		if reply, ok := wbms.ParseReply(f); ok {
			l.takeReply(reply)
		} else {
			l.takeStatistics(f)
		}
	}
}

// candidates counts the requests that a node has yet to answer and that hold
// all those reads, and returns the number of one.
func (l *Link) candidates(i int, reads []read) (number uint64, count int) {
	oldest := l.provenSent.Add(-forgetAfter)
	for k := l.last; k > l.nodes[i].answered && l.last-k < remembered && count < 2; k-- {
		r := &l.requests[k%remembered]
		if r.sent < oldest {
			break
		}
		if len(r.reads) > 0 && r.isFor(i) && holds(r.reads, reads) {
			number, count = k, count+1
		}
	}
	return number, count
}

func holds(all, some []read) bool {
	for _, r := range some {
		if !slices.Contains(all, r) {
			return false
		}
	}
	return true
}

func (l *Link) takeReply(reply wbms.Reply) {
	i := reply.Node - l.settings.ReplyBase
	if i < 0 || i >= len(l.nodes) {
		return
	}
	n, now := &l.nodes[i], l.loop.Now()
	if slices.Contains(n.recent[:min(n.replies, len(n.recent))], reply.Ticks) {
		return // a repeat
	}
	n.recent[n.replies%len(n.recent)] = reply.Ticks
	n.replies++
	n.heardAt = now
	number, count := l.candidates(i, l.reads)
	if count > 0 && n.waiting && (number == l.last || count > 1) {
		n.waiting, l.owed = false, l.owed-1
		l.noteArrival(i)
	}
	// Even a reply that cannot be placed shows that the node is there, and so worth a marker.
	n.misses, n.Online = 0, true
	if count != 1 {
		return
	}
	r := &l.requests[number%remembered]
	n.answered, n.Latency = number, rack.Some(now.Sub(r.sent))
	n.Delivered++
	l.provenSent = max(l.provenSent, r.sent)
	if r.gate != 0 && n.passed != r.gate {
		return
	}
	if r.gates && len(l.responses) > 0 && (len(r.expected) == 0 || bytes.Equal(l.responses[0].Data, r.expected)) {
		n.passed = number
	}
	if len(r.expected) == 0 {
		l.deliver(i, r)
	}
}

func (l *Link) deliver(i int, r *request) {
	t := &l.shape.Topology
	base, monitors := t.BaseOf(rack.BMU(i+1)), t.BMUDevices()
	if n := &l.nodes[i]; n.piecemeal {
		monitors = min(monitors, n.monitors)
	}
	// The monitors had finished before the node's slot began.
	done := max(r.sent, l.loop.Now().Add(-l.replyTime-l.settings.UplinkSlot.Duration()))
	for k := range l.responses {
		switch f := &l.responses[k]; {
		case r.own:
			if f.Register == link.NorthAddress && f.Data[0] == f.Device {
				l.nodes[i].addressed |= 1 << f.Device
			}
		case int(f.Device) >= monitors:
		case !r.marked || r.reads[len(r.reads)-1] != (read{f.Register, len(f.Data)}):
			l.reply = link.Reply{
				Tag: r.tag, Device: base + rack.Device(f.Device), Register: f.Register, Data: f.Data, Sent: r.sent, Done: done,
			}
			l.sink(&l.reply)
		}
	}
}
