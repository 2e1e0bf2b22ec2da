package decode

import (
	"bytes"
	"errors"
	"slices"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/unpi"
	"github.com/rackbms/rackbms/wbms"
)

const (
	// longestPayload is four times what a radio frame carries.
	longestPayload = 1024
	longestRun     = 1024
	// shortestPadding is more zeros or ones in a row than noise makes.
	shortestPadding = 12
	// unfinished is the size of a frame that needs more bytes to be judged.
	unfinished = -1
)

// framing looks at the start of p, the lane's undecided bytes, and returns the
// kind and size of the frame there. The size is 0 for none, or unfinished.
type framing func(l *lane, p []byte) (Kind, int)

// lane cuts one direction of one line into frames.
//
// The parsers of bq and unpi each know one protocol and pass over what is
// damaged. This has to take both, and to tell a damaged frame from noise.
type lane struct {
	name   string
	source *source
	frames framing
	chip   *bq.Chip

	// data starts with a run of bytes that begin no frame. There is a mark for each byte.
	data  []byte
	marks []byteMark
	run   int
	// final is set while no more bytes are to be expected.
	final bool
	// last is the kind of the latest frame.
	last Kind
}

type byteMark struct {
	at    stamp
	order int64
	// start is set after a line's end or a silence, where a frame is likely to start.
	start bool
}

func (l *lane) feed(p []byte, at stamp, start bool) {
	for chunk := range slices.Chunk(p, longestRun) {
		for range chunk {
			l.source.order++
			l.marks, start = append(l.marks, byteMark{at, l.source.order, start}), false
		}
		l.data = append(l.data, chunk...)
		l.cut()
	}
}

// flush says that what has been fed will not be continued.
func (l *lane) flush() {
	l.final = true
	l.cut()
	l.endRun()
	l.final = false
}

func (l *lane) cut() {
	for l.run < len(l.data) {
		kind, n := l.frames(l, l.data[l.run:])
		switch {
		case n > 0:
			l.endRun()
			l.take(kind, n)
			l.last = kind
		case n == unfinished && !l.final:
			return
		default:
			l.run++
			if l.run == longestRun {
				l.endRun()
			}
		}
	}
}

// take makes an item of the first n bytes.
func (l *lane) take(kind Kind, n int) {
	l.source.insert(&Item{
		Kind: kind, Hex: bytes.Clone(l.data[:n]), Source: l.name, at: l.marks[0].at, order: l.marks[0].order, chip: l.chip,
	})
	l.data, l.marks = l.data[n:], l.marks[n:]
}

// endRun divides the bytes that began no frame into damaged monitor frames, padding and strays.
func (l *lane) endRun() {
	for l.run > 0 {
		kind, n := Stray, 1
		if fill := l.padding(); fill > 0 {
			kind, n = Padding, fill
		} else if l.tiles() {
			kind, n = Monitor, bq.FrameLen(l.data[0])
		}
		for kind == Stray && n < l.run && !l.marks[n].start {
			n++
		}
		l.take(kind, n)
		l.run -= n
	}
}

func (l *lane) padding() int {
	fill, n := l.data[0], 0
	for n < l.run && l.data[n] == fill {
		n++
	}
	if n < shortestPadding || fill != 0 && fill != 0xFF {
		return 0
	}
	return n
}

// tiles reports whether the run starts with monitor frames whose lengths lead exactly to its end, or to a likely start.
func (l *lane) tiles() bool {
	if l.last == CAN || l.last == Modbus || l.last == Host && !l.marks[0].start {
		return false
	}
	for at := 0; ; {
		n := bq.FrameLen(l.data[at])
		at += n
		if n == 0 || at > l.run {
			return false
		}
		if at == l.run || l.marks[at].start {
			return true
		}
	}
}

// anyFrames takes host frames and bare monitor frames, even mixed.
func anyFrames(l *lane, p []byte) (Kind, int) {
	switch {
	case p[0] == unpi.Start:
		return hostFrames(l, p)
	case l.last == Host && l.run > 0 && !l.marks[l.run].start:
		// This is more likely the inside of a host frame that has lost its start.
		return Stray, 0
	}
	return monitorFrames(l, p)
}

func monitorFrames(_ *lane, p []byte) (Kind, int) {
	f, err := bq.Decode(p)
	switch {
	case err == nil:
		return Monitor, f.Len()
	case errors.Is(err, bq.ErrShort):
		return Monitor, unfinished
	}
	return Monitor, 0
}

// hostFrames also takes a damaged frame, up to the start of a better one inside it.
func hostFrames(l *lane, p []byte) (Kind, int) {
	size, trust := judgeHost(p)
	if size == 0 || trust == certain {
		return Host, size
	}
	if size > len(p) && !l.final {
		return Host, unfinished
	}
	// Without a checksum in its favour, a frame needs the wireless subsystem's type or a line of its own.
	if trust == doubtful && (len(p) < 4 || unpi.Type(p[3]).Subsystem() != wbms.TypeRequest.Subsystem()) {
		if _, bare := monitorFrames(l, p[min(1, len(p)-1):]); bare > 0 || !l.marks[l.run].start || size > len(p) ||
			size < len(p) && !l.marks[l.run+size].start {
			return Host, 0
		}
	}
	for at := 1; at < min(size, len(p)); at++ {
		inner, better := judgeHost(p[at:])
		switch {
		case at+inner > len(p) && inner > 0 && !l.final:
			return Host, unfinished
		case better > trust && at < 4:
			return Host, 0
		case better > trust:
			return Host, at
		}
	}
	return Host, min(size, len(p))
}

// How far a host frame is to be believed. Its XOR passes one false frame in 256.
const (
	doubtful = iota
	xorHolds
	certain
)

// judgeHost returns the size that the host frame at the start of p claims, or 0 if there is none.
func judgeHost(p []byte) (size, trust int) {
	if p[0] != unpi.Start {
		return 0, doubtful
	}
	f, err := unpi.Decode(p)
	size = unpi.Overhead
	if len(p) > 2 {
		size += int(p[1]) | int(p[2])<<8
	}
	switch {
	case errors.Is(err, unpi.ErrNotFrame) || size > unpi.Overhead+longestPayload:
		return 0, doubtful
	case err != nil:
		return size, doubtful
	}
	inside, _ := rawContents(f)
	if len(inside) == 0 {
		return size, xorHolds
	}
	for len(inside) > 0 {
		m, err := bq.Decode(inside)
		if err != nil {
			return size, xorHolds
		}
		inside = inside[m.Len():]
	}
	return size, certain
}

// rawContents returns the monitor frames in a raw command or in a reply to
// one. The two have one type and opcode, so the first monitor frame decides.
func rawContents(f unpi.Frame) (frames []byte, isReply bool) {
	_, commands, _ := wbms.ParseRaw(f)
	if reply, ok := wbms.ParseReply(f); ok && (len(reply.Data) == 0 || reply.Data[0] < 0x80) {
		return reply.Data, true
	}
	return commands, false
}
