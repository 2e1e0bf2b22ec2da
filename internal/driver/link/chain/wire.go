package chain

import (
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	byteTime, forwardedByteTime = 10 * time.Microsecond, 11 * time.Microsecond
	hopTime                     = 10 * time.Microsecond // there and back

	// longestCommand is a single write of eight bytes.
	longestCommand = 14
	// Waits of up to longestFill between two commands are timed by the UART.
	longestFill = time.Millisecond
)

// wire is the half-duplex UART to the base. Once err is set its methods do nothing.
type wire struct {
	port port.Port
	err  error
	syncState
	// sentBy is when all that was written will have left.
	sentBy rack.Instant
	// unconfirmed is set while no reply shows that the last bytes have arrived.
	unconfirmed bool

	parser bq.Parser
	// parsing is set while the parser may hold bytes.
	parsing         bool
	asked           bq.Frame
	frames, skipped int
	response        bq.Frame
	// heldFrom and heldData are the addresses and the data of responses that wait to be believed.
	heldFrom, heldData []byte
	output             []byte
	value              [bq.MaxWrite]byte
	input              [4096]byte
}

// fail keeps the first error.
func (l *Link) fail(err error) {
	if l.err == nil {
		l.err = err
	}
}

func (l *Link) queue(f bq.Frame) {
	if f.Kind == bq.SingleWrite {
		l.noteUnlike(&f)
	}
	l.output = f.Append(l.output)
}

func (l *Link) write(hop int, register bq.Address, value byte) {
	l.queue(bq.Frame{Kind: bq.SingleWrite, Device: uint8(hop), Register: register, Data: []byte{value}})
}

func (l *Link) broadcast(register bq.Address, value byte) {
	l.queue(bq.Frame{Kind: bq.BroadcastWrite, Register: register, Data: []byte{value}})
}

func (l *Link) send() {
	if l.err == nil && len(l.output) > 0 {
		l.sentBy = max(l.sentBy, l.loop.Now()).Add(time.Duration(len(l.output)) * byteTime)
		l.unconfirmed = true
		l.err = l.port.Write(l.output)
	}
	l.output = l.output[:0]
}

// pause keeps the line silent for at least d. A port that delays bytes may not delay them all alike, so it is given longer.
func (l *Link) pause(d time.Duration) {
	l.send()
	if l.unconfirmed {
		d += l.delay
	}
	l.keepSilent(d)
}

func (l *Link) keepSilent(d time.Duration) {
	l.send()
	if l.err == nil {
		l.loop.SleepUntil(max(l.sentBy, l.loop.Now()).Add(d))
	}
}

// wait lets at least d pass between two commands. A short wait is filled
// with dummy writes to the base, which no adapter or network can squeeze together.
func (l *Link) wait(d time.Duration) {
	if d > longestFill || len(l.output) == 0 && !l.unconfirmed {
		l.pause(d)
		return
	}
	var zeros [bq.MaxWrite]byte
	for ; d > 0; d -= longestCommand * byteTime {
		l.queue(bq.Frame{Kind: bq.SingleWrite, Register: link.Scratch, Data: zeros[:]})
	}
}

func (l *Link) pulse(span bq.Span) {
	l.send()
	if l.err == nil {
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
	l.parser = bq.Parser{
		Skipped: func(p []byte) { l.skipped += len(p) },
		Accept:  func(f bq.Frame) bool { return l.answersRequest(&f) },
	}
}

func (l *Link) answersRequest(f *bq.Frame) bool {
	switch asked := &l.asked; {
	case f.Kind != bq.Response || f.Register != asked.Register || len(f.Data) != asked.Count:
		return false
	case asked.Kind == bq.SingleRead:
		return f.Device == asked.Device
	}
	return int(f.Device) <= l.reach[l.facing]
}

func ignore(*bq.Frame) {}

// ask sends a read and passes on each good response. It returns their number.
// Nothing else is sent until the replies are in, or the longest wait for them is over.
func (l *Link) ask(f bq.Frame, replies int, each func(*bq.Frame)) int {
	return l.askWithin(l.allowance(), f, replies, each)
}

func (l *Link) askWithin(allowance time.Duration, f bq.Frame, replies int, each func(*bq.Frame)) (good int) {
	l.queue(f)
	l.send()
	l.asked = f
	frameSize := f.Count + bq.ResponseOverhead
	expected, received := replies*frameSize, 0
	onChain := time.Duration(expected)*forwardedByteTime + time.Duration(l.hops)*hopTime
	due := l.sentBy.Add(onChain)
	deadline := due.Add(allowance)
	for received < expected && good < replies {
		n := l.receive(deadline)
		received += n
		complete := received >= expected && !l.outOfSync
		good += l.passResponses(l.input[:n], n == 0 || complete, each)
		if n == 0 || l.loop.Now() > deadline {
			break
		}
		if l.outOfSync {
			received = 0 // these may be old bytes, so only the answer itself ends the wait
		}
	}
	l.frames += good
	if good > 0 {
		l.failedSyncs, l.unconfirmed = 0, false
	}
	if good == replies {
		l.noteDelay(l.since(due))
	}
	if good < replies && received > good*frameSize {
		l.noise.Note(l.loop.Now())
	}
	// The right number of bytes with no good frame among them may be the reply to an earlier read.
	onlyDamaged := received == expected && good > 0
	l.outOfSync = good < replies && !onlyDamaged
	return good
}

// passResponses takes received bytes, after which no more are expected if they are the last.
func (l *Link) passResponses(p []byte, last bool, each func(*bq.Frame)) (count int) {
	// Whole responses, one behind the other, need no search.
	for !l.parsing {
		size := link.DecodeResponse(p, &l.response)
		if size == 0 || !l.answersRequest(&l.response) {
			break
		}
		each(&l.response)
		p, count = p[size:], count+1
	}
	if len(p) == 0 && !l.parsing {
		return count
	}
	l.parser.Feed(p)
	if last {
		l.parser.Flush()
	}
	l.parsing = !last
	for f, ok := l.parser.Next(); ok; f, ok = l.parser.Next() {
		l.response = f // a field, so that nothing is allocated
		each(&l.response)
		count++
	}
	return count
}

// readOne reads from one address. The data is valid until the next read.
func (l *Link) readOne(hop int, register bq.Address, count int) ([]byte, bool) {
	f := bq.Frame{Kind: bq.SingleRead, Device: uint8(hop), Register: register, Count: count}
	return l.value[:count], l.ask(f, 1, func(r *bq.Frame) { copy(l.value[:], r.Data) }) == 1
}
