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

// replyOverhead is a raw reply's node number and tick count.
const replyOverhead = 5

// receiving is the state of the input.
type receiving struct {
	// awaited counts the nodes that are waited for, and damaged the bytes skipped meanwhile.
	awaited, damaged int
	replyTime        time.Duration
	// provenSent is when the latest request that any node has answered was sent. Requests are
	// forgotten by this and not by the clock, since a port can hold replies back for any time.
	provenSent rack.Instant
	// backlog is set by a reply that several requests could have caused.
	backlog bool
	// frames and skipped count what has arrived since the port was opened.
	frames, skipped int
	skippedTo       int64
	noise           link.Noise
	// intercept, if set, is shown every frame first, and reports whether it has taken it.
	intercept func(unpi.Frame) bool

	responses []bq.Frame
	reads     []read
	reply     link.Reply
	input     [4096]byte
}

func (l *Link) resetParser() {
	l.frames, l.skipped, l.skippedTo = 0, 0, -1
	l.parser = unpi.Parser{Accept: l.accept, Skipped: func(offset int64, p []byte) {
		// A lone zero is the main node starting.
		loneZero := len(p) == 1 && p[0] == 0
		if offset != l.skippedTo && !loneZero {
			l.noise.Note(l.loop.Now())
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
		return f.Type.Subsystem() == wbms.TypeResponse.Subsystem() || l.intercept != nil
	}
	reply, ok := wbms.ParseReply(f)
	if !ok {
		return false
	}
	for data := reply.Data; len(data) > 0; {
		n := len(l.responses)
		l.responses = slices.Grow(l.responses, 1)[:n+1]
		size := link.DecodeResponse(data, &l.responses[n])
		if size == 0 {
			// Monitors that share an address spoil each other's responses.
			if i := reply.Node - l.settings.ReplyBase; i >= 0 && i < len(l.nodes) {
				l.nodes[i].short = true
			}
			return false
		}
		if r := readOf(&l.responses[n]); !slices.Contains(l.reads, r) {
			l.reads = append(l.reads, r)
		}
		data = data[size:]
	}
	return true
}

func readOf(response *bq.Frame) read { return read{response.Register, len(response.Data)} }

// await waits until the nodes have answered the latest request, or have used up their retries.
func (l *Link) await(x wbms.Exchange) error {
	r := l.latest()
	l.awaited, l.damaged, l.replyTime = 0, 0, x.ReplyTime()
	for i := range l.nodes {
		n := &l.nodes[i]
		givenUp := r.to == link.Every && !r.own && n.misses >= missesAllowed
		n.waiting = concerns(r.to, i) && !givenUp
		if n.waiting {
			l.awaited++
		}
	}
	asked := l.awaited
	shortest, _ := l.settings.Network.Latency(x, 0)
	_, longest := l.settings.Network.Latency(x, l.settings.Retries)
	queuedAhead := time.Duration(l.unanswered-1) * l.settings.Superframe()
	l.unanswered = 0
	l.beginRound(r.sent.Add(shortest + queuedAhead))
	// A damaged reply is not sent again, so there is no more to wait for.
	frameSize := unpi.Overhead + replyOverhead + x.Reply
	allIn := func() bool { return asked > 0 && l.awaited*frameSize <= l.damaged+frameSize/2 }
	err := l.receiveUntil(r.sent.Add(longest+2*queuedAhead+l.settings.Latency), allIn)
	l.needsFlush = l.awaited == asked
	for i := range l.nodes {
		if n := &l.nodes[i]; n.waiting {
			n.misses++
			n.missed++
			n.waiting, n.Online = false, n.misses < missesAllowed
		}
	}
	if r.to == link.Every && !r.own {
		l.endRound(l.awaited > 0)
	}
	return err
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
		if l.intercept != nil && l.intercept(f) {
			continue
		}
		if reply, ok := wbms.ParseReply(f); ok {
			l.takeReply(reply)
		} else if !l.takeUnlisted(f) {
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
		if len(r.reads) > 0 && concerns(r.to, i) && containsAll(r.reads, reads) {
			number, count = k, count+1
		}
	}
	return number, count
}

func containsAll(all, some []read) bool {
	for _, r := range some {
		if !slices.Contains(all, r) {
			return false
		}
	}
	return true
}

func (l *Link) takeReply(reply wbms.Reply) {
	i := reply.Node - l.settings.ReplyBase
	if i >= len(l.nodes) {
		l.noteSurplusNode(i + 1)
	}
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
	mayAnswerLatest := count > 1 || count == 1 && number == l.last
	if n.waiting && mayAnswerLatest {
		n.waiting = false
		l.awaited--
		l.noteArrival(i)
	}
	// Even a reply that cannot be placed shows that the node is there, and so worth a marker.
	n.misses, n.Online = 0, true
	n.short = n.short || len(reply.Data) == 0
	l.backlog = l.backlog || count > 1
	if count != 1 {
		return
	}
	r := &l.requests[number%remembered]
	n.answered, n.Latency = number, rack.Some(now.Sub(r.sent))
	n.Delivered++
	if !r.own {
		// An exchange may take several frames, of which only one need lack a monitor.
		shortAlready := n.short && n.shortIn == r.tag
		n.short, n.shortIn = shortAlready || len(reply.Data) < r.replySize, r.tag
	}
	l.provenSent = max(l.provenSent, r.sent)
	if r.gate != 0 && n.passed != r.gate || !l.takeReadBacks(r) {
		return
	}
	if r.gates && r.confirmedBy(l.responses) {
		n.passed = number
	}
	if len(r.expected) == 0 {
		l.deliver(i, r, number)
	}
}

func (r *request) confirmedBy(responses []bq.Frame) bool {
	answered := len(responses) > 0 || len(r.readBacks) > 0
	return answered && (len(r.expected) == 0 || bytes.Equal(responses[0].Data, r.expected))
}
