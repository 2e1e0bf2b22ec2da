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
	patience = 3
	// A node passes a monitor's byte in this time. Waits up to longestPad are filled with dummy writes.
	monitorByte, longestPad = 10 * time.Microsecond, time.Millisecond
	markerRoom              = 4 + bq.ResponseOverhead
)

// read is what a response shows of the command that asked for it.
type read struct {
	register bq.Address
	count    int
}

// request is one raw command.
type request struct {
	to    rack.BMU
	tag   link.Tag
	sent  rack.Instant
	reads []read
	// Replies count only from a node that has passed the request numbered gate, if that is not 0.
	// A node passes a request that gates others by answering it, with expected if that is set.
	gate     uint64
	gates    bool
	expected []byte
	// own is set where the replies are the link's business, and marked where only the last read is.
	own, marked bool
}

// isFor reports whether the request goes to node i, counted from 0.
func (r *request) isFor(i int) bool { return r.to == link.Every || r.to == rack.BMU(i+1) }

// sending is the exchange under way.
type sending struct {
	requests [remembered]request
	// last numbers the latest request, from 1.
	last, markers uint64

	draft         request
	commandBytes  []byte
	replyBytes    int
	unwaited      int
	frame, marker []byte
	// flush is set when the main node may be holding part of a frame.
	flush bool
}

// Exchange implements link.Link.
func (l *Link) Exchange(bmu rack.BMU, tag link.Tag, ops []link.Op) error {
	return l.exchange(request{to: bmu, tag: tag}, ops)
}

func (l *Link) exchange(r request, ops []link.Op) error {
	r.reads, r.expected = l.draft.reads[:0], l.draft.expected[:0]
	l.draft, l.commandBytes, l.replyBytes = r, l.commandBytes[:0], 0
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
		l.draft.gates = true // so that it is answered, and the wait starts after it has run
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
		for op.Monitor = 1; op.Monitor <= monitors; op.Monitor++ {
			if err := l.addOp(op); err != nil {
				return err
			}
		}
		return nil
	}
	f := bq.Frame{Kind: bq.BroadcastRead, Register: op.Register, Count: op.Count, Data: op.Data}
	if op.Monitor != 0 {
		f.Kind, f.Device = bq.SingleRead, uint8(op.Monitor-1)
	}
	if op.Count == 0 {
		f.Kind++ // each kind of write follows its read
	}
	if err := l.add(f, size); err != nil || !op.Confirm {
		return err
	}
	if l.settings.Single {
		// The write went alone and gets no reply, so it is read back.
		back := bq.Frame{Kind: bq.SingleRead, Device: f.Device, Register: op.Register, Count: len(op.Data)}
		if err := l.add(back, back.Count+bq.ResponseOverhead); err != nil {
			return err
		}
		l.draft.expected = append(l.draft.expected, op.Data...)
	}
	l.draft.gates = true
	return nil
}

func (l *Link) fits(command, reply int) bool {
	x := wbms.Exchange{Request: len(l.commandBytes) + command, Reply: l.replyBytes + reply}
	n := &l.settings.Network
	return len(l.commandBytes) == 0 ||
		!l.settings.Single && x.Request <= n.MaxRequest() && x.Reply <= n.MaxReply() && n.Answered(x) <= n.SlotEnd(0)
}

// add puts a command in the draft, first sending the draft if it is full.
func (l *Link) add(f bq.Frame, reply int) error {
	if !l.fits(f.Len()+markerRoom, reply) {
		if err := l.dispatch(); err != nil {
			return err
		}
	}
	l.commandBytes, l.replyBytes = f.Append(l.commandBytes), l.replyBytes+reply
	if r := (read{f.Register, f.Count}); reply > 0 && !slices.Contains(l.draft.reads, r) {
		l.draft.reads = append(l.draft.reads, r)
	}
	return nil
}

func (l *Link) nextMarker() (bq.Frame, read) {
	l.markers++
	register, count := link.Marker(l.markers)
	return bq.Frame{Kind: bq.SingleRead, Register: register, Count: count}, read{register, count}
}

// confusable reports whether a node that the draft is for owes an answer that could be taken for the draft's.
func (l *Link) confusable() bool {
	for i := range l.nodes {
		n := &l.nodes[i]
		if !l.draft.isFor(i) || l.draft.to == link.Every && n.misses >= patience {
			continue
		}
		if _, count := l.candidates(i, l.draft.reads); count > 0 {
			return true
		}
	}
	return false
}

// dispatch sends the draft, and waits for its replies if it will have any.
func (l *Link) dispatch() error {
	if len(l.commandBytes) == 0 {
		return nil
	}
	d := &l.draft
	if silent := len(d.reads) == 0; silent && d.gates && !l.settings.Single || !silent && l.confusable() {
		f, marker := l.nextMarker()
		for slices.Contains(d.reads, marker) {
			f, marker = l.nextMarker()
		}
		if l.fits(f.Len(), markerRoom) {
			l.commandBytes, d.reads, d.marked = f.Append(l.commandBytes), append(d.reads, marker), true
		} else {
			l.marker = f.Append(l.marker[:0])
			if err := l.send(&request{to: d.to, reads: []read{marker}, own: true}, l.marker); err != nil {
				return err
			}
		}
	}
	err := l.send(d, l.commandBytes)
	if err == nil && len(d.reads) > 0 {
		if d.gates {
			d.gate = l.last
		}
		err = l.await(wbms.Exchange{Request: len(l.commandBytes), Reply: l.replyBytes, Baud: l.settings.Baud})
	} else if l.unwaited >= patience {
		// How many commands a main node can hold is not published, so writes are not left to pile up.
		l.unwaited--
		err = l.listen(l.loop.Now().Add(l.settings.Superframe() * 5 / 4))
	}
	d.reads, d.expected, d.gates, d.marked = d.reads[:0], d.expected[:0], false, false
	l.commandBytes, l.replyBytes = l.commandBytes[:0], 0
	return err
}

var flushBytes = bytes.Repeat([]byte{0}, unpi.DefaultMaxPayload+unpi.Overhead)

// write sends a host frame, after enough zeros to end a damaged one that the main node may still be reading.
func (l *Link) write(frame []byte) error {
	if l.flush {
		l.flush = false
		if err := l.port.Write(flushBytes); err != nil {
			return err
		}
	}
	return l.port.Write(frame)
}

func (l *Link) send(r *request, commands []byte) error {
	l.last++
	l.unwaited++
	kept := &l.requests[l.last%remembered]
	reads, expected := kept.reads[:0], kept.expected[:0]
	*kept = *r
	reads, expected = append(reads, r.reads...), append(expected, r.expected...)
	kept.sent, kept.reads, kept.expected = l.loop.Now(), reads, expected
	for i := range l.nodes {
		if len(r.reads) > 0 && r.isFor(i) {
			l.nodes[i].Polls++
		}
	}
	l.frame = wbms.AppendRaw(l.frame[:0], int(r.to), commands)
	return l.write(l.frame)
}

// await waits until the nodes have answered the latest request, or have used up their retries.
func (l *Link) await(x wbms.Exchange) error {
	r := &l.requests[l.last%remembered]
	l.owed, l.damaged, l.replyTime = 0, 0, x.ReplyTime()
	for i := range l.nodes {
		n := &l.nodes[i]
		if n.waiting = r.to == rack.BMU(i+1) || r.to == link.Every && (n.misses < patience || r.own); n.waiting {
			l.owed++
		}
	}
	asked := l.owed
	shortest, _ := l.settings.Network.Latency(x, 0)
	_, longest := l.settings.Network.Latency(x, l.settings.Retries)
	ahead := time.Duration(l.unwaited-1) * l.settings.Superframe()
	l.unwaited = 0
	l.beginRound(r.sent.Add(shortest + ahead))
	// A damaged reply is not sent again, so there is no more to wait for.
	size := unpi.Overhead + 5 + x.Reply
	err := l.receiveUntil(r.sent.Add(longest+2*ahead+l.settings.Latency), func() bool {
		return asked > 0 && l.owed*size <= l.damaged+size/2
	})
	l.flush = l.owed == asked
	for i := range l.nodes {
		n := &l.nodes[i]
		if n.waiting {
			n.misses++
			n.waiting, n.Online = false, n.misses < patience
		}
	}
	if r.to == link.Every && !r.own {
		l.endRound(l.owed > 0)
	}
	return err
}
