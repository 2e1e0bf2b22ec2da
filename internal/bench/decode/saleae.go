package decode

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/support/suggest"
	"github.com/rackbms/rackbms/internal/support/textfile"
)

// idleGap is a silence that no frame has inside it.
const idleGap = 200 * time.Microsecond

// mostErrorColumns bounds the work for each row. An export has one or two.
const mostErrorColumns = 16

// saleae reads an export of Saleae's Async Serial analyzer, or of its data table: a row for each byte.
type saleae struct {
	*source
	lines     *textfile.Reader
	separator string
	// The columns. analyzer is -1 if there is none.
	time, value, analyzer int
	errors                []int

	last    time.Duration
	damaged int
}

func headings(line string) (names []string, separator string) {
	i := strings.IndexAny(line, ",;\t|")
	if i < 0 {
		return nil, ""
	}
	separator = line[i : i+1]
	return cells(strings.ToLower(line), separator), separator
}

// cells splits a row. A separator between quotes is part of its cell.
func cells(line, separator string) []string {
	var row []string
	from, quoted := 0, false
	for i := range len(line) {
		if line[i] == '"' {
			quoted = !quoted
		} else if line[i] == separator[0] && !quoted {
			row, from = append(row, line[from:i]), i+1
		}
	}
	row = append(row, line[from:])
	for i := range row {
		row[i] = strings.Trim(row[i], "\" \t\u00a0")
	}
	return row
}

func isTimeHeading(name string) bool {
	name = strings.ReplaceAll(name, " ", "")
	return name == "time[s]" || name == "start_time"
}

func isValueHeading(name string) bool { return name == "value" || name == "data" }

func isSaleaeHeader(line string) bool {
	if !strings.ContainsAny(line, "mM") {
		return false
	}
	names, _ := headings(line)
	return slices.ContainsFunc(names, isTimeHeading) && slices.ContainsFunc(names, isValueHeading)
}

func newSaleae(src *source, lines *textfile.Reader, header string) *saleae {
	names, separator := headings(header)
	s := &saleae{
		source: src, lines: lines, separator: separator, analyzer: slices.Index(names, "name"),
		time: slices.IndexFunc(names, isTimeHeading), value: slices.IndexFunc(names, isValueHeading),
	}
	for i, name := range names {
		if strings.Contains(name, "error") && len(s.errors) < mostErrorColumns {
			s.errors = append(s.errors, i)
		}
	}
	return s
}

func (s *saleae) read() error {
	line, err := s.lines.Next()
	if errors.Is(err, io.EOF) {
		if s.damaged > 0 {
			s.note("the analyzer marked %s with a framing or parity error; check its bit rate", suggest.Count(s.damaged, "byte"))
		}
		return err
	}
	if err != nil {
		return fmt.Errorf("line %d: %w", s.lines.Line(), err)
	}
	blank := strings.Trim(line, "\" \t"+s.separator) == ""
	markdown := strings.HasPrefix(line, "# ") || strings.HasPrefix(line, "```")
	if blank || markdown || isSaleaeHeader(line) {
		return nil
	}
	row := cells(narrow(line), s.separator)
	cell := func(i int) string {
		if i < 0 || i >= len(row) {
			return ""
		}
		return row[i]
	}
	at, timed := saleaeTime(cell(s.time))
	value, valid := saleaeByte(cell(s.value))
	switch {
	case !s.lines.Ended() && (!timed || !valid):
		s.note("line %d is cut off", s.lines.Line())
	case !timed:
		s.skip("line %d: %.30q is not a time in seconds", s.lines.Line(), cell(s.time))
	case !valid:
		s.skip("line %d: %.30q is not a byte; export with the radix set to hexadecimal", s.lines.Line(), cell(s.value))
	default:
		flagged := slices.ContainsFunc(s.errors, func(i int) bool { return cell(i) != "" && !strings.EqualFold(cell(i), "false") })
		s.take(s.serial(laneName(cell(s.analyzer)), anyFrames), value, at, flagged)
	}
	return nil
}

func (s *saleae) take(l *lane, value byte, at stamp, flagged bool) {
	idle := at.Value-s.last > idleGap
	s.last = at.Value
	if flagged && value == 0 {
		l.flush()
		s.emit(&Item{Kind: Ping, Hex: Hex{0}, at: at, Source: l.name, Summary: "ping: the line was held low for longer than a byte"})
		return
	}
	if flagged {
		s.damaged++
	}
	l.feed([]byte{value}, at, idle)
}

func saleaeTime(text string) (stamp, bool) {
	if d, ok := parseSeconds(strings.Replace(text, ",", ".", 1)); ok {
		return stampOf(d), true
	}
	var l logLine
	l.takeTime(text)
	return l.at, l.at.Valid
}

// saleaeByte reads 0xD0, 208, 0b1101 0000, or '208' (0xD0).
func saleaeByte(text string) (byte, bool) {
	text = strings.ToLower(text)
	if i := strings.LastIndex(text, "(0x"); i >= 0 {
		text = strings.TrimSuffix(text[i+1:], ")")
	}
	base := 10
	switch {
	case strings.HasPrefix(text, "0x") && len(text) >= 4:
		base, text = 16, text[2:]
	case strings.HasPrefix(text, "0b"):
		base, text = 2, strings.ReplaceAll(text[2:], " ", "")
	}
	n, err := strconv.ParseUint(text, base, 8)
	return byte(n), err == nil
}
