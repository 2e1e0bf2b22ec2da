package bq

// Parser finds the frames in a stream. Frames have no start mark, so after any
// failure it looks again from the next byte. It allocates only when it is fed
// more than ever before. The zero value is ready to use.
//
// A false length holds nothing up: a frame that is still arriving is given up
// as soon as a whole, accepted frame has arrived inside it.
type Parser struct {
	// Accept, if set, is asked about each candidate before its CRC is checked.
	// One run of garbage in 65,536 has a good CRC, so accept only what is expected.
	Accept func(Frame) bool
	// Skipped, if set, is called by Next with the bytes that belong to no frame,
	// in order. A run of them may come in several parts. The bytes are valid
	// until the next Feed.
	Skipped func(p []byte)
	// Patient makes the parser see each unfinished frame through, or wait for
	// Flush, before it looks inside. What it finds then does not depend on how
	// the stream is cut. Set it to read files.
	Patient bool

	buf     []byte
	next    int // the first byte of buf that is not yet dealt with
	flushed int // a frame that starts before this will get no more bytes
}

// Feed adds a copy of b to the stream.
func (p *Parser) Feed(b []byte) {
	if p.next > 0 {
		p.buf = p.buf[:copy(p.buf, p.buf[p.next:])]
		p.next, p.flushed = 0, max(0, p.flushed-p.next)
	}
	p.buf = append(p.buf, b...)
}

// Flush says that nothing fed so far will be continued, because the input has
// ended or the line has gone idle. Call Next afterwards for what was waiting.
func (p *Parser) Flush() { p.flushed = len(p.buf) }

// Next returns the next frame, or false if it needs more bytes. The frame's
// Data is valid until the next Feed.
func (p *Parser) Next() (Frame, bool) {
	keep := len(p.buf) // the start of the first frame that may yet be finished
	for at := p.next; at < len(p.buf); at++ {
		b := p.buf[at:]
		n := FrameLen(b[0])
		if n == 0 {
			continue
		}
		if len(b) < n {
			if at >= p.flushed {
				keep = min(keep, at)
				if p.Patient {
					break
				}
			}
			continue
		}
		var f Frame
		f.split(b[:n])
		expected := f.inRange() && (p.Accept == nil || p.Accept(f))
		if expected && CRC(b[:n]) == 0 {
			p.skipTo(at)
			p.next = at + n
			return f, true
		}
	}
	p.skipTo(keep)
	return Frame{}, false
}

func (p *Parser) skipTo(at int) {
	if at > p.next && p.Skipped != nil {
		p.Skipped(p.buf[p.next:at:at])
	}
	p.next = at
}
