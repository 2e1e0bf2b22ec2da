package record

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/rackbms/rackbms/internal/support/textfile"
)

// mostPorts bounds what a reader remembers.
const mostPorts = 4096

// Reader reads a recording in constant memory.
type Reader struct {
	in     *bufio.Reader
	line   int
	ports  map[string]Port
	record Record
	cut    bool
}

// NewReader checks that in starts as a recording of a version that it can read.
func NewReader(in io.Reader) (*Reader, error) {
	r := &Reader{in: bufio.NewReaderSize(in, longestLine), ports: map[string]Port{}}
	start, err := r.in.Peek(2 * len(byteOrderMark+magic))
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if wide := textfile.Wide(start); wide != nil {
		r.in = bufio.NewReaderSize(wide.NewDecoder().Reader(r.in), longestLine)
		start, _ = r.in.Peek(2 * len(byteOrderMark+magic))
	}
	if first, _, _ := bytes.Cut(start, []byte("\n")); Detect(start) && bytes.Contains(bytes.TrimRight(first, "\r"), []byte("\r")) {
		return nil, errors.New("the recording's lines end in CR alone; save it with LF or CR LF")
	}
	if !Detect(start) {
		return nil, fmt.Errorf("it is not a recording, which starts with \"%s%d\"; make one with --record FILE", magic, version)
	}
	header, _, err := r.readLine()
	if err != nil {
		return nil, err
	}
	_, number, _ := bytes.Cut(header, []byte(magic))
	switch v, err := strconv.Atoi(string(number)); {
	case err != nil || v < 1:
		return nil, fmt.Errorf("line 1: %.20q is not a version; the recording is damaged", number)
	case v > version:
		return nil, fmt.Errorf("the recording has version %d, and this rackbms reads up to %d; use a newer rackbms", v, version)
	}
	return r, nil
}

// Next returns the next record, which is valid until the next call, and
// io.EOF after the last. Of a file that was cut off it gives every whole byte.
func (r *Reader) Next() (*Record, error) {
	for {
		line, whole, err := r.readLine()
		if err != nil {
			return nil, err
		}
		if len(line) == 0 || line[0] == '#' {
			continue
		}
		r.cut = !whole
		switch err := r.parse(line); {
		case r.cut && (err != nil || len(r.record.Data) == 0): // a number might lack digits
			return nil, io.EOF
		case err != nil:
			return nil, fmt.Errorf("line %d: %w; the recording is damaged there, so remove that line to read on", r.line, err)
		}
		return &r.record, nil
	}
}

// Cut reports whether the file has ended in the middle of a record.
func (r *Reader) Cut() bool { return r.cut }

func (r *Reader) readLine() (line []byte, whole bool, err error) {
	r.line++
	line, err = r.in.ReadSlice('\n')
	// After a power cut, a file can end in zeros where its last blocks should be.
	for errors.Is(err, bufio.ErrBufferFull) && line[len(line)-1] == 0 {
		kept := bytes.Clone(bytes.TrimRight(line, "\x00"))
		line, err = r.in.ReadSlice('\n')
		if len(bytes.TrimRight(line, "\x00")) > 0 {
			err = bufio.ErrBufferFull
			break
		}
		line = slices.Concat(kept, []byte{0})
	}
	switch {
	case errors.Is(err, bufio.ErrBufferFull):
		return nil, false, fmt.Errorf("line %d is longer than any record; the recording is damaged there", r.line)
	case errors.Is(err, io.EOF) && len(line) > 0:
		return bytes.TrimSpace(bytes.TrimRight(line, "\x00")), false, nil
	}
	return bytes.TrimSpace(line), true, err
}

func (r *Reader) parse(line []byte) error {
	space := []byte{' '}
	stamp, line, _ := bytes.Cut(line, space)
	name, line, _ := bytes.Cut(line, space)
	op, argument, _ := bytes.Cut(line, space)
	at, ok := parseTime(stamp)
	if !ok {
		return fmt.Errorf("%.30q is not a time in seconds", stamp)
	}
	p, known := r.ports[string(name)]
	if !known {
		if len(r.ports) >= mostPorts || len(name) > longestName {
			return errors.New("there are too many ports, or this one's name is too long")
		}
		p.Name = string(name)
		r.ports[p.Name] = p
	}
	r.record = Record{At: at, Port: p, Op: Op(op), Data: r.record.Data[:0]}
	if err := r.parseArgument(argument); err != nil {
		return fmt.Errorf("cannot read the %.20q record: %w", op, err)
	}
	return nil
}

func (r *Reader) parseArgument(argument []byte) (err error) {
	var n uint64
	switch x := &r.record; x.Op {
	case TX, RX:
		if r.cut {
			argument = argument[:len(argument)&^1]
		}
		if x.Data, err = hex.AppendDecode(x.Data, argument); err != nil {
			return fmt.Errorf("byte %d is not two hex digits", len(x.Data)+1)
		}
	case Open:
		o := opening{Port: Port{Name: x.Port.Name}}
		err = json.Unmarshal(argument, &o)
		if err == nil {
			x.Port, x.Timed, x.Wall, r.ports[o.Name] = o.Port, o.Timed, o.Wall, o.Port
		}
	case Fail, Lost, Note:
		err = json.Unmarshal(argument, &x.Text)
	case Ping:
		n, err = parseCount(argument)
		x.Length = time.Duration(n) * time.Microsecond
	case Gap:
		n, err = parseCount(argument)
		x.Missing = int(n)
	case Quiet, Close:
	default:
		return errors.New("there is no such event")
	}
	return err
}

func parseCount(text []byte) (uint64, error) {
	n, err := strconv.ParseUint(string(text), 10, 31)
	if err != nil {
		return 0, fmt.Errorf("%.20q is not a count", text)
	}
	return n, nil
}

// parseTime reads seconds with up to nine decimals, exactly.
func parseTime(text []byte) (time.Duration, bool) {
	whole, fraction, _ := bytes.Cut(text, []byte{'.'})
	seconds, err := parseCount(whole)
	at, unit := time.Duration(seconds)*time.Second, int64(time.Second)
	for _, c := range fraction {
		unit /= 10
		if unit == 0 || c-'0' > 9 {
			return 0, false
		}
		at += time.Duration(int64(c-'0') * unit)
	}
	return at, err == nil
}
