package decode

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"

	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/support/suggest"
	"github.com/rackbms/rackbms/internal/support/textfile"
)

// text reads hex, terminal logs and CAN logs, telling them apart line by line.
type text struct {
	*source
	lines *textfile.Reader
	// strict makes an error of every line that is not understood.
	strict bool

	lane               string
	at                 stamp
	inComment, dumping bool
	remarks, first     int
	data               []byte
}

func (t *text) read() error {
	line, err := t.lines.Next()
	if err != nil {
		if errors.Is(err, io.EOF) {
			t.noteRemarks()
			return err
		}
		return fmt.Errorf("line %d: %w", t.lines.Line(), err)
	}
	if strings.Contains(line, "\x1b") {
		line = colour.ReplaceAllString(line, "")
	}
	line = t.blankComments(strings.TrimRight(narrow(line), " \t"))
	if isSaleaeHeader(line) {
		s := newSaleae(t.source, t.lines, line)
		t.source.read = s.read
		return nil
	}
	handled, err := t.takeCAN(line)
	if !handled {
		err = t.takeHex(line)
	}
	switch {
	case err == nil:
	case t.strict:
		return err
	case errors.As(err, new(*HexError)):
		t.skip("line %d, %v", t.lines.Line(), err)
	default:
		t.skip("line %d: %v", t.lines.Line(), err)
	}
	return nil
}

func (t *text) noteRemarks() {
	if t.remarks > 0 {
		t.note("passed over %s of text without bytes; the first is line %d", suggest.Count(t.remarks, "line"), t.first)
	}
}

// blankComments puts spaces in place of C's comments, so that columns stay true.
func (t *text) blankComments(line string) string {
	if !t.inComment && !strings.Contains(line, "/*") || xxdLine.MatchString(line) || dumpLine.MatchString(line) {
		return line
	}
	runes := []rune(line)
	for i := 0; i < len(runes); i++ {
		pair := string(runes[i:min(i+2, len(runes))])
		switch {
		case pair == "/*" && !t.inComment, pair == "*/" && t.inComment:
			t.inComment = !t.inComment
			runes[i], runes[i+1] = ' ', ' '
			i++
		case t.inComment:
			runes[i] = ' '
		}
	}
	return string(runes)
}

func (t *text) takeHex(line string) error {
	l := splitLine(line)
	if t.dumping && !l.wrapped && len(line) >= 6 && len(line) <= 8 && strings.IndexFunc(line, isNotHexDigit) < 0 {
		return nil // a dump ends with its length
	}
	t.dumping = l.wrapped
	// Some terminals put the time and the direction on a line above the bytes.
	if l.lane != "" {
		t.lane = l.lane
	}
	if l.at.Valid {
		t.at = l.at
	}
	var err error
	t.data, err = appendHex(t.data[:0], line, l.from, l.to)
	switch {
	case err == nil:
		t.serial(t.lane, anyFrames).feed(t.data, t.at, !l.wrapped)
	case t.strict || meantAsHex(line, l.from, l.to):
		// What is left of the line must not be joined to the next.
		t.serial(t.lane, anyFrames).flush()
		return err
	default:
		t.remarks++
		if t.first == 0 {
			t.first = t.lines.Line()
		}
	}
	return nil
}

const canPrefix = `^\s*(?:\(([^)]*)\)\s+)?(?:([A-Za-z][\w.-]*)\s+)?`

var (
	// As candump -l and cansend have it, and as candump prints it.
	canLogged  = regexp.MustCompile(canPrefix + `([0-9A-Fa-f]{3}|[0-9A-Fa-f]{8})#(\S*)(?:\s+[RT])?$`)
	canPrinted = regexp.MustCompile(canPrefix + `(?:[RT]X [-B] [-E]\s+)?([0-9A-Fa-f]{3}|[0-9A-Fa-f]{8})\s+\[(\d\d?)\]\s*(.*)$`)
	slcanOrder = regexp.MustCompile(`^(?:[COzZ]|S\d)$`)
)

// takeCAN reports whether the line is one of a CAN log.
func (t *text) takeCAN(line string) (bool, error) {
	if f, err := can.ParseLine([]byte(strings.TrimLeft(line, "\a"))); err == nil {
		t.emit(&Item{Kind: CAN, can: f})
		return true, nil
	}
	if !t.strict && len(line) <= 2 && slcanOrder.MatchString(line) {
		return true, nil
	}
	var m []string
	if strings.Contains(line, "#") {
		m = canLogged.FindStringSubmatch(line)
	}
	if i := strings.Index(line, "]"); m == nil && i >= 3 && strings.Contains(line[i-3:i], "[") {
		m = canPrinted.FindStringSubmatch(line)
	}
	if m == nil {
		return false, nil
	}
	f, err := canFrame(m[3], m[4:])
	if err != nil {
		return true, err
	}
	var l logLine
	l.takeTime(strings.TrimSpace(m[1]))
	t.emit(&Item{Kind: CAN, can: f, at: l.at, Source: laneName(m[2])})
	return true, nil
}

// canFrame takes the data of a logged frame, or the length and the data of a printed one.
func canFrame(id string, parts []string) (can.Frame, error) {
	number, _ := strconv.ParseUint(id, 16, 32)
	f := can.Frame{ID: uint32(number), Extended: len(id) > 3}
	digits, stated := strings.ReplaceAll(parts[0], ".", ""), -1
	if len(parts) > 1 {
		stated, _ = strconv.Atoi(parts[0])
		digits, _, _ = strings.Cut(parts[1], "'")
		digits = strings.Join(strings.Fields(digits), "")
	}
	switch {
	case f.ID > can.MaxExtendedID:
		return f, errors.New("the adapter reports a bus error; check the termination and the bit rate")
	case strings.HasPrefix(digits, "#") || stated > len(f.Data):
		return f, errors.New("this is a CAN FD frame, and the boards send classic CAN")
	case strings.HasPrefix(strings.ToLower(digits), "r"):
		if stated < 0 {
			stated, _ = strconv.Atoi(digits[1:])
		}
		f.Remote, f.Length = true, uint8(min(max(stated, 0), 255))
		return f, f.Validate()
	}
	data, err := hex.DecodeString(digits)
	switch {
	case err != nil:
		return f, fmt.Errorf("byte %d of the CAN frame %s is not two hex digits", len(data)+1, id)
	case stated >= 0 && stated != len(data):
		return f, fmt.Errorf("the CAN frame %s should have %d bytes, and has %d", id, stated, len(data))
	}
	f.Length = uint8(min(len(data), 255))
	copy(f.Data[:], data)
	return f, f.Validate()
}
