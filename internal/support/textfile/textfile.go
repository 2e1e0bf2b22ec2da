// Package textfile reads text as people save it: with or without a byte-order
// mark, in UTF-8, UTF-16, UTF-32, GBK or Windows-1252, with any line ending.
// It imports nothing of ours.
//
//	lines, err := textfile.NewReader(file, "")
//	for err == nil {
//		line, err = lines.Next()
//	}
package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// MaxLine is the length of the longest line, in bytes of UTF-8.
const MaxLine = 1 << 20

// sniffed is how much of a file's start decides its encoding.
const sniffed = 64 << 10

// Errors of NewReader and Next.
var (
	ErrBinary   = errors.New("this is not a text file")
	ErrLongLine = errors.New("the line is longer than the limit of 1 MiB")
)

// Reader yields a text's lines in UTF-8.
type Reader struct {
	// Guessed names the code page if the text is not Unicode and none was given.
	Guessed string

	// scanner yields many whole lines at a time, which become one string. Of that, rest is yet to be read, and
	// before it piece, which ends at a line feed. Each line is a slice, and keeps the whole string in memory.
	scanner     *bufio.Scanner
	piece, rest string
	line        int
	ended       bool
}

// CheckEncoding returns an error unless name is empty or an encoding that NewReader knows.
func CheckEncoding(name string) error {
	if _, err := htmlindex.Get(name); name != "" && err != nil {
		return fmt.Errorf("%q is not an encoding; use one such as utf-8, utf-16le, gbk, windows-1252 or shift_jis", name)
	}
	return nil
}

// NewReader reads the start of r to find its encoding. A byte-order mark
// decides; without one the named encoding does, and if that is empty, the bytes.
func NewReader(r io.Reader, name string) (*Reader, error) {
	if err := CheckEncoding(name); err != nil {
		return nil, err
	}
	buffered := bufio.NewReaderSize(r, sniffed)
	head, err := buffered.Peek(sniffed)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	t := new(Reader)
	enc := Wide(head)
	switch {
	case enc != nil, bytes.HasPrefix(head, []byte("\ufeff")):
	case name != "":
		enc, _ = htmlindex.Get(name)
	case isBinary(head):
		return nil, ErrBinary
	case isUTF8(head):
	case isGBK(head):
		enc, t.Guessed = simplifiedchinese.GB18030, "GBK"
	default:
		enc, t.Guessed = charmap.Windows1252, "Windows-1252"
	}
	r = buffered
	if enc != nil {
		r = enc.NewDecoder().Reader(r)
	}
	t.scanner = bufio.NewScanner(r)
	t.scanner.Buffer(make([]byte, sniffed), MaxLine+len("\r\r\n"))
	t.scanner.Split(wholeLines)
	return t, nil
}

// Wide returns the encoding of a text that starts with head if that is UTF-16
// or UTF-32, and otherwise nil.
func Wide(head []byte) encoding.Encoding {
	starts := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	switch {
	case starts("\xff\xfe\x00\x00"), starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case starts("\xff\xfe"), zeroHalves(head, 1):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case starts("\xfe\xff"), zeroHalves(head, 0):
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}

// zeroHalves reports whether, of the first byte pairs, a good share are ASCII
// characters with their zero at the given half, and none is all zero.
func zeroHalves(head []byte, half int) bool {
	pairs, ascii := min(len(head)/2, 512), 0
	for i := range pairs {
		zero, other := head[2*i+half], head[2*i+1-half]
		switch {
		case zero == 0 && other == 0:
			return false
		case zero == 0 && other >= '\t' && other < utf8.RuneSelf:
			ascii++
		}
	}
	return ascii >= 2 && ascii > pairs/4
}

// isBinary allows for one stray zero, and for the zeros that a logger leaves when it loses power.
func isBinary(head []byte) bool {
	start := bytes.TrimRight(head[:min(len(head), 512)], "\x00")
	return bytes.Count(start, []byte{0}) > 1
}

// isUTF8 allows for a character that the end of a full head cuts in two.
func isUTF8(head []byte) bool {
	for cut := 1; cut < utf8.UTFMax && len(head) == sniffed; cut++ {
		if utf8.Valid(head[:len(head)-cut]) {
			return true
		}
	}
	return utf8.Valid(head)
}

// isGBK relies on everyday Chinese characters having two high bytes, where
// Western accents and signs mostly stand alone between ASCII letters.
func isGBK(head []byte) bool {
	paired, alone := 0, 0
	for i := 0; i < len(head); i++ {
		switch {
		case head[i] < utf8.RuneSelf:
		case head[i] > 0xA0 && i+1 < len(head) && head[i+1] > 0xA0:
			paired++
			i++
		default:
			alone++
		}
	}
	return paired > 2*alone
}

// wholeLines cuts after the last line ending that no further byte could be a part of.
func wholeLines(data []byte, atEOF bool) (advance int, lines []byte, err error) {
	end := len(data)
	if !atEOF {
		decided := bytes.TrimSuffix(bytes.TrimSuffix(data, []byte("\r")), []byte("\r"))
		end = bytes.LastIndexAny(decided, "\r\n") + 1
	}
	if end == 0 {
		return 0, nil, nil
	}
	return end, data[:end], nil
}

// Next returns the next line without its ending, or io.EOF after the last.
func (t *Reader) Next() (string, error) {
	if t.piece == "" {
		if err := t.nextPiece(); err != nil {
			return "", err
		}
	}
	t.line++
	line, ending := t.piece, ""
	if end := strings.IndexByte(line, '\r'); end >= 0 {
		line, ending = line[:end], line[end:]
		// CR CR LF is what a CSV library writes to a Windows file opened as text.
		if ending != "\r\n" && ending != "\r\r\n" {
			ending = "\r"
		}
	} else if last := len(line) - 1; line[last] == '\n' {
		line, ending = line[:last], "\n"
	}
	t.piece, t.ended = t.piece[len(line)+len(ending):], ending != ""
	// Files that were joined have marks in mid-text. DOS ends a file with
	// Ctrl-Z, and a logger that lost power may leave zeros.
	line = strings.TrimPrefix(line, "\ufeff")
	if line != "" && min(line[0], line[len(line)-1]) < ' ' {
		line = strings.Trim(line, "\x1a\x00")
	}
	return line, nil
}

func (t *Reader) nextPiece() error {
	if t.rest == "" && t.scanner.Scan() {
		t.rest = t.scanner.Text()
		// After a failure the scanner yields what it has, which may end in half a line.
		if t.scanner.Err() != nil {
			t.rest = t.rest[:strings.LastIndexAny(t.rest, "\r\n")+1]
		}
	}
	if t.rest == "" {
		return t.whyEnded()
	}
	end := strings.IndexByte(t.rest, '\n') + 1
	if end == 0 {
		end = len(t.rest)
	}
	t.piece, t.rest = t.rest[:end], t.rest[end:]
	return nil
}

func (t *Reader) whyEnded() error {
	err := t.scanner.Err()
	if err == nil {
		return io.EOF
	}
	t.line++
	if errors.Is(err, bufio.ErrTooLong) {
		return ErrLongLine
	}
	return err
}

// Line returns the number, from 1, of the line that Next last read or failed on.
func (t *Reader) Line() int { return t.line }

// Ended reports whether that line had a line ending. Only the last can lack one.
func (t *Reader) Ended() bool { return t.ended }
