package unpi

import "bytes"

// DefaultMaxPayload is twice what one radio frame carries.
const DefaultMaxPayload = 512

// Parser finds the frames in a stream. After any failure it looks again from
// the next byte, so a bad frame costs no good one. It allocates only when it
// is fed more than ever before. The zero value is ready to use.
//
// A false length holds nothing up: a frame that is still arriving is given up
// as soon as a whole, accepted frame has arrived inside it.
type Parser struct {
	// MaxPayload is the longest payload to believe. 0 means DefaultMaxPayload.
	MaxPayload int
	// Accept, if set, has the last word on each frame whose checksum is right.
	// It may be asked about one frame more than once.
	Accept func(Frame) bool
	// Skipped, if set, is called by Next with the bytes that belong to no frame
	// and their offset in the stream, in order. A run of them may come in
	// several parts. Decode tells what is wrong with one. The bytes are valid
	// until the next Feed.
	Skipped func(offset int64, p []byte)
	// Patient makes the parser see each unfinished frame through, or wait for
	// Flush, before it looks inside. What it finds then does not depend on how
	// the stream is cut, even where payloads hold frames. Set it to read files.
	Patient bool

	buf     []byte
	next    int   // the first byte of buf that is not yet dealt with
	flushed int   // a frame that starts before this will get no more bytes
	base    int64 // the offset of buf[0]
	offset  int64
}

// Feed adds a copy of p to the stream.
func (p *Parser) Feed(b []byte) {
	if p.next > 0 {
		p.buf = p.buf[:copy(p.buf, p.buf[p.next:])]
		p.base += int64(p.next)
		p.next, p.flushed = 0, max(0, p.flushed-p.next)
	}
	p.buf = append(p.buf, b...)
}

// Flush says that nothing fed so far will be continued, because the input has
// ended or the line has gone idle. Call Next afterwards for what was waiting.
func (p *Parser) Flush() { p.flushed = len(p.buf) }

// Buffered returns the number of bytes that are neither returned nor skipped yet.
func (p *Parser) Buffered() int { return len(p.buf) - p.next }

// Offset returns where in the stream the frame last returned by Next began.
func (p *Parser) Offset() int64 { return p.offset }

// Next returns the next frame, or false if it needs more bytes. The payload is
// valid until the next Feed.
func (p *Parser) Next() (Frame, bool) {
	limit := p.MaxPayload
	if limit == 0 {
		limit = DefaultMaxPayload
	}
	keep := len(p.buf) // the start of the first frame that may yet be finished
	for at := p.next; at < len(p.buf); at++ {
		if p.buf[at] != Start {
			gap := bytes.IndexByte(p.buf[at:], Start)
			if gap < 0 {
				break
			}
			at += gap
		}
		b := p.buf[at:]
		size := Overhead
		if len(b) > 3 {
			size += payloadLen(b)
			if size-Overhead > limit || !Type(b[3]).Valid() {
				continue
			}
		}
		if len(b) < size {
			if at >= p.flushed {
				keep = min(keep, at)
				if p.Patient {
					break
				}
			}
			continue
		}
		if Checksum(b[1:size]) != 0 {
			continue
		}
		f := Frame{Type(b[3]), b[4], b[headerLen : size-1 : size-1]}
		if p.Accept == nil || p.Accept(f) {
			p.skipTo(at)
			p.next, p.offset = at+size, p.base+int64(at)
			return f, true
		}
	}
	p.skipTo(keep)
	return Frame{}, false
}

func (p *Parser) skipTo(at int) {
	if at > p.next && p.Skipped != nil {
		p.Skipped(p.base+int64(p.next), p.buf[p.next:at:at])
	}
	p.next = at
}
