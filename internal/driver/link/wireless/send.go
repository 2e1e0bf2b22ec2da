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

const (
	// remembered requests are more than are sent within forgetAfter, by which no reply is overtaken.
	remembered  = 256
	forgetAfter = 2 * time.Second
	// A node is waited for until it has missed this many requests in a row.
	missesAllowed = 3
	// A node passes a monitor's byte in this time. Waits up to longestPad are filled with dummy writes.
	monitorByte, longestPad = 10 * time.Microsecond, time.Millisecond
	// markerRoom holds a marker's command, or its longest reply.
	markerRoom = 4 + bq.ResponseOverhead
	// mostUnanswered bounds the writes that pile up, since how many commands a main node can hold is not published.
	mostUnanswered = 3
)

// read is what a response shows of the command that asked for it.
type read struct {
	register bq.Address
	count    int
}

// op returns the read for a base monitor.
func (r read) op() link.Op { return link.Read(r.register, r.count).On(1) }

func (r read) frame() bq.Frame { return r.op().Frame(bq.SingleRead, 0) }

// request is one raw command.
type request struct {
	to    rack.BMU
	tag   link.Tag
	sent  rack.Instant
	reads []read
	// replySize is the length of the responses when every monitor answers.
	replySize int
	// Replies count only from a node that has passed the request numbered gate, if that is not 0.
	// A node passes a request that gates others by answering it, with expected if that is set.
	gate     uint64
	gates    bool
	expected []byte
	// Nor does a reply count unless it has the readBacks.
	readBacks []readBack
	// own is set where the replies are the link's business, and marked where only the last read is.
	own, marked bool
}

// sending is the exchange under way.
type sending struct {
	requests [remembered]request
	// last numbers the latest request, from 1.
	last, markers uint64

	// pending is the request that is being put together, with its commands and the size of their replies.
	pending      request
	commandBytes []byte
	replyBytes   int
	// unanswered counts the requests sent since one was last waited for.
	unanswered    int
	frame, marker []byte
	// needsFlush is set when the main node may be holding part of a frame.
	needsFlush bool
}

func (s *sending) latest() *request { return &s.requests[s.last%remembered] }

// Exchange implements link.Link.
func (l *Link) Exchange(bmu rack.BMU, tag link.Tag, ops []link.Op) error {
	return l.exchange(request{to: bmu, tag: tag}, ops)
}

// ownExchange runs ops whose replies are the link's business.
func (l *Link) ownExchange(bmu rack.BMU, ops ...link.Op) error {
	return l.exchange(request{to: bmu, own: true}, ops)
}

func (l *Link) exchange(r request, ops []link.Op) error {
	r.reads, r.expected, r.readBacks = l.pending.reads[:0], l.pending.expected[:0], l.pending.readBacks[:0]
	l.pending, l.commandBytes, l.replyBytes = r, l.commandBytes[:0], 0
	for _, op := range ops {
		if err := l.wait(op.After); err != nil {
			return err
		}
		if err := l.addOp(op); err != nil {
			return err
		}
	}
	return l.dispatch()
}

// wait makes time pass at the monitors.
func (l *Link) wait(d time.Duration) error {
	switch {
	case d == 0:
	case d > longestPad:
		l.pending.gates = true // so that it is answered, and the wait starts after it has run
		if err := l.dispatch(); err != nil {
			return err
		}
		return l.listen(l.loop.Now().Add(d))
	case !l.settings.Single:
		var zeros [bq.MaxWrite]byte
		dummy := bq.Frame{Kind: bq.BroadcastWrite, Register: link.Scratch, Data: zeros[:]}
		for ; d > 0; d -= time.Duration(dummy.Len()) * monitorByte {
			if err := l.add(dummy, 0); err != nil {
				return err
			}
		}
	}
	return nil
}

func (l *Link) addOp(op link.Op) error {
	monitors := l.shape.Topology.BMUDevices()
	size := replySize(op, monitors)
	if size > l.settings.MaxReply() && op.Monitor == 0 {
		for m := 1; m <= monitors; m++ {
			if err := l.addOp(op.On(m)); err != nil {
				return err
			}
		}
		return nil
	}
	f := op.Frame(bq.BroadcastRead, 0)
	if op.Monitor != 0 {
		f = op.Frame(bq.SingleRead, op.Monitor-1)
	}
	err := l.add(f, size)
	if op.IsRead() {
		l.pending.noteAsked(read{op.Register, op.Count})
	}
	if err != nil || !op.Confirm {
		return err
	}
	switch {
	case l.settings.Single:
		// The write went alone and gets no reply, so it is read back.
		err = l.addReadOf(&f)
		l.pending.expected = append(l.pending.expected, op.Data...)
	case l.noise.Lately(l.loop.Now()) && !l.pending.own:
		err = l.addReadBack(&f)
	}
	l.pending.gates = true
	return err
}

func (l *Link) fits(command, reply int) bool {
	switch {
	case len(l.commandBytes) == 0:
		return true
	case l.settings.Single:
		return false
	}
	x := wbms.Exchange{Request: len(l.commandBytes) + command, Reply: l.replyBytes + reply}
	n := &l.settings.Network
	return x.Request <= n.MaxRequest() && x.Reply <= n.MaxReply() && n.Answered(x) <= n.SlotEnd(0)
}

// add puts a command in the pending request, first sending that if it is full.
func (l *Link) add(f bq.Frame, reply int) error {
	if !l.fits(f.Len()+markerRoom, reply) {
		if err := l.dispatch(); err != nil {
			return err
		}
	}
	l.commandBytes, l.replyBytes = f.Append(l.commandBytes), l.replyBytes+reply
	r := read{f.Register, f.Count}
	if reply > 0 && !slices.Contains(l.pending.reads, r) {
		l.pending.reads = append(l.pending.reads, r)
	}
	return nil
}

func (l *Link) nextMarker() read {
	l.markers++
	register, count := link.Marker(l.markers)
	return read{register, count}
}

// ambiguous reports whether a node owes an answer that could be taken for one to the pending request.
func (l *Link) ambiguous() bool {
	for i := range l.nodes {
		givenUp := l.pending.to == link.Every && l.nodes[i].misses >= missesAllowed
		if givenUp || !concerns(l.pending.to, i) {
			continue
		}
		if _, count := l.candidates(i, l.pending.reads); count > 0 {
			return true
		}
	}
	return false
}

// needsMarker reports whether the pending request needs a read of the link's own:
// to be answered at all, or to be told from another.
func (l *Link) needsMarker() bool {
	if len(l.pending.reads) == 0 {
		return l.pending.gates && !l.settings.Single
	}
	return l.ambiguous()
}

// addMarker ends the pending request with a marker, or sends one ahead of it where there is no room.
func (l *Link) addMarker() error {
	p := &l.pending
	marker := l.nextMarker()
	for slices.Contains(p.reads, marker) {
		marker = l.nextMarker()
	}
	f := marker.frame()
	if l.fits(f.Len(), markerRoom) {
		l.commandBytes = f.Append(l.commandBytes)
		p.reads, p.marked = append(p.reads, marker), true
		return nil
	}
	l.marker = f.Append(l.marker[:0])
	err := l.send(&request{to: p.to, reads: []read{marker}, own: true}, l.marker)
	if err == nil && l.backlog {
		// Requests are queued in the main node. Until they have drained, each reply would fit the next poll too.
		err = l.await(wbms.Exchange{Request: f.Len(), Reply: marker.count + bq.ResponseOverhead, Baud: l.settings.Baud})
		l.backlog = false
	}
	return err
}

// dispatch sends the pending request, and waits for its replies if it will have any.
func (l *Link) dispatch() error {
	if len(l.commandBytes) == 0 {
		return nil
	}
	if l.needsMarker() {
		if err := l.addMarker(); err != nil {
			return err
		}
	}
	p := &l.pending
	p.replySize = l.replyBytes
	err := l.send(p, l.commandBytes)
	switch {
	case err != nil:
	case len(p.reads) > 0:
		if p.gates {
			p.gate = l.last
		}
		err = l.await(wbms.Exchange{Request: len(l.commandBytes), Reply: l.replyBytes, Baud: l.settings.Baud})
	case l.unanswered >= mostUnanswered:
		l.unanswered--
		err = l.listen(l.loop.Now().Add(l.settings.Superframe() * 5 / 4))
	}
	p.reads, p.expected, p.readBacks = p.reads[:0], p.expected[:0], p.readBacks[:0]
	p.gates, p.marked = false, false
	l.commandBytes, l.replyBytes = l.commandBytes[:0], 0
	return err
}

var flushBytes = bytes.Repeat([]byte{0}, unpi.DefaultMaxPayload+unpi.Overhead)

// write sends a host frame, after enough zeros to end a damaged one that the main node may still be reading.
func (l *Link) write(frame []byte) error {
	if l.needsFlush {
		l.needsFlush = false
		if err := l.port.Write(flushBytes); err != nil {
			return err
		}
	}
	return l.port.Write(frame)
}

func (l *Link) send(r *request, commands []byte) error {
	l.last++
	l.unanswered++
	kept := l.latest()
	reads, expected, readBacks := kept.reads[:0], kept.expected[:0], kept.readBacks[:0]
	*kept = *r
	reads, expected, readBacks = append(reads, r.reads...), append(expected, r.expected...), append(readBacks, r.readBacks...)
	kept.sent, kept.reads, kept.expected, kept.readBacks = l.loop.Now(), reads, expected, readBacks
	for i := range l.nodes {
		if len(r.reads) > 0 && concerns(r.to, i) {
			l.nodes[i].Polls++
		}
	}
	l.frame = wbms.AppendRaw(l.frame[:0], int(r.to), commands)
	return l.write(l.frame)
}
