package decode

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/rackbms/rackbms/internal/driver/port/record"
	"github.com/rackbms/rackbms/internal/support/textfile"
)

const (
	headSize, shortestHead = 64 << 10, 128
	// mostWaiting is how many items may wait behind an unfinished frame on another lane.
	mostWaiting = 512
	mostLanes   = 256
	// mostSkips is how many bad lines are described.
	mostSkips = 20
)

// source turns one input into items, in the order of their first bytes.
type source struct {
	name string
	// read takes in a little more. It returns io.EOF at the end.
	read  func() error
	tell  func(string)
	lanes []*lane
	ready []*Item
	// order counts the bytes and the items that have come in.
	order   int64
	skipped int
	err     error
}

func openSource(in Input, tell func(string)) (*source, error) {
	s := &source{name: in.Name, tell: tell}
	head := make([]byte, headSize)
	// A pipe may be live, so this waits only for enough to tell the forms apart.
	n, err := io.ReadAtLeast(in.Reader, head, shortestHead)
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, err
	}
	head = head[:n]
	whole := io.MultiReader(bytes.NewReader(head), in.Reader)
	plain, wide := head, textfile.Wide(head)
	if wide != nil {
		plain, _ = wide.NewDecoder().Bytes(head) // what cannot be decoded is replaced
	}
	switch {
	case record.Detect(plain):
		if wide != nil {
			whole = wide.NewDecoder().Reader(whole)
		}
		return s, openRecording(s, whole)
	case bytes.HasPrefix(head, []byte("PK\x03\x04")), bytes.HasPrefix(head, []byte("\x1f\x8b\x08")), bytes.HasPrefix(head, []byte("<SALEAE>")):
		return nil, errors.New("this is an archive, a workbook or a capture in Saleae's own format; unpack it, or export it as CSV")
	case !in.Typed && isBinary(plain, wide != nil):
		s.read = binaryReader(s, bufio.NewReader(whole))
		return s, nil
	}
	encoding := ""
	if wide == nil && bytes.IndexByte(head, 0) >= 0 {
		encoding = "utf-8" // a terminal's log, with the zeros that a board sends as it resets
	}
	staged := &stagedReader{head: bytes.NewReader(head)}
	lines, err := textfile.NewReader(staged, encoding)
	if err != nil {
		return nil, err
	}
	staged.rest = in.Reader
	s.read = (&text{source: s, lines: lines, strict: in.Typed}).read
	return s, nil
}

// stagedReader ends after its head until it is given the rest, so that textfile
// judges the encoding by the head and does not wait for a live pipe to fill its buffer.
type stagedReader struct {
	head *bytes.Reader
	rest io.Reader
}

func (r *stagedReader) Read(p []byte) (int, error) {
	if r.head.Len() > 0 || r.rest == nil {
		return r.head.Read(p)
	}
	return r.rest.Read(p)
}

// isBinary relies on every frame having a control character, as its length or in its register's address.
func isBinary(head []byte, wide bool) bool {
	if wide {
		ascii := 0
		for _, b := range head {
			if b >= ' ' && b < utf8.RuneSelf || b == '\n' {
				ascii++
			}
		}
		return 2*ascii < utf8.RuneCount(head)
	}
	text := bytes.TrimRight(head, "\x00")
	controls := 0
	for _, b := range text {
		if b < ' ' && strings.IndexByte("\t\n\r\a\x1a\x1b", b) < 0 {
			controls++
		}
	}
	return controls > len(text)/100 || len(text) < len(head) && len(text) < 2
}

func binaryReader(s *source, r io.Reader) func() error {
	l, buffer := s.serial("", anyFrames), make([]byte, 1024)
	return func() error {
		n, err := r.Read(buffer)
		l.feed(buffer[:n], stamp{}, false)
		return err
	}
}

// laneName shortens and copies a name from a line, which is kept and printed with every frame.
func laneName(name string) string { return fmt.Sprintf("%.100s", name) }

// serial returns the lane of that name.
func (s *source) serial(name string, frames framing) *lane {
	for _, l := range s.lanes {
		if l.name == name {
			return l
		}
	}
	if len(s.lanes) == mostLanes {
		s.lanes[0].flush()
		s.lanes = slices.Delete(s.lanes, 0, 1)
	}
	l := &lane{name: name, source: s, frames: frames}
	s.lanes = append(s.lanes, l)
	return l
}

// emit adds an item that has come in whole.
func (s *source) emit(it *Item) {
	s.order++
	it.order = s.order
	s.ready = append(s.ready, it)
}

// insert adds an item whose first byte may have come before those of others.
func (s *source) insert(it *Item) {
	i, _ := slices.BinarySearchFunc(s.ready, it.order, func(other *Item, order int64) int {
		return cmp.Compare(other.order, order)
	})
	s.ready = slices.Insert(s.ready, i, it)
}

func (s *source) note(format string, args ...any) {
	s.tell(s.name + ": " + fmt.Sprintf(format, args...))
}

// skip reports a line that cannot be read.
func (s *source) skip(format string, args ...any) {
	s.skipped++
	if s.skipped <= mostSkips {
		s.note(format, args...)
	}
}

// peek returns the next item without taking it. After the last it returns io.EOF, or what ended the reading.
func (s *source) peek() (*Item, error) {
	for {
		if len(s.ready) > 0 {
			i := slices.IndexFunc(s.lanes, func(l *lane) bool { return len(l.marks) > 0 && l.marks[0].order < s.ready[0].order })
			if i < 0 {
				return s.ready[0], nil
			}
			if len(s.ready) > mostWaiting {
				s.lanes[i].flush()
				continue
			}
		}
		if s.err != nil {
			return nil, s.err
		}
		s.err = s.read()
		if s.err != nil {
			for _, l := range s.lanes {
				l.flush()
			}
		}
	}
}
