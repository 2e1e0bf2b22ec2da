package logfile

import (
	"errors"
	"io"
	"math"
	"strings"

	"github.com/rackbms/rackbms/internal/support/textfile"
)

// separators are tried in this order. A space stands for any run of white space.
const separators = ",;\t| "

// quotedLines is how many lines one quoted field may span.
const quotedLines = 50

// text is a source of separated values. Package csv does not serve: it has no
// bound on a record, so one stray quote would pull the whole file into memory.
type text struct {
	file      *file
	separator byte
	lines     *textfile.Reader
	record    record
}

func (f *file) findText(score scorer) (*table, error) {
	var best *table
	var guessed string
	within := headerWithin
	for _, separator := range []byte(separators) {
		if separator == ' ' && (best.score > 0 || len(best.names) > 1) {
			break
		}
		s := &text{file: f, separator: separator}
		if err := s.rewind(); err != nil {
			return nil, err
		}
		t, err := findHeader(s, score, within)
		if err != nil {
			return nil, err
		}
		t.separator = separator
		if best == nil || t.score > best.score || t.score == best.score && t.width() > best.width() {
			best, guessed = t, s.lines.Guessed
		}
		if best.score >= complete {
			within = best.headerLine + enoughRows
		}
	}
	if guessed != "" {
		f.noticef("not Unicode, so read as %s; --encoding names another", guessed)
	}
	return best, nil
}

// width ranks ways of splitting a table: with no header, 0;1,5;3,3 has three fields either way.
func (t *table) width() int {
	if t.separator != ',' && len(t.names) > 1 && t.headerLine == 0 {
		return math.MaxInt
	}
	return len(t.names)
}

func (t *text) rewind() (err error) {
	t.lines, err = textfile.NewReader(io.NewSectionReader(t.file, 0, math.MaxInt64), t.file.options.Encoding)
	if errors.Is(err, textfile.ErrBinary) {
		return t.file.errorf(0, "%w; name a CSV or XLSX file, or give --encoding", err)
	} else if err != nil {
		return t.file.errorf(0, "%w", err)
	}
	return nil
}

func (t *text) next() (*record, error) {
	line, err := t.lines.Next()
	first := t.lines.Line()
	for err == nil && !t.split(line) {
		var more string
		more, err = t.lines.Next()
		line += " " + more
		if errors.Is(err, io.EOF) || t.lines.Line()-first > quotedLines || len(line) > textfile.MaxLine {
			return nil, t.file.errorf(first, "a quote opens here and is not closed; close or remove it")
		}
	}
	switch {
	case err == nil && len(t.record.fields) > maxColumns:
		return nil, t.file.errorf(first, "more columns than the limit of %d; split the log", maxColumns)
	case err == nil:
	case errors.Is(err, io.EOF):
		return nil, err
	case errors.Is(err, textfile.ErrLongLine):
		return nil, t.file.errorf(t.lines.Line(), "%w; check that this is a log, with a line for each moment", err)
	default:
		return nil, t.file.errorf(t.lines.Line(), "%w", err)
	}
	t.record.line, t.record.unended = first, !t.lines.Ended()
	return &t.record, nil
}

// split fills the record, and reports false if the line ends inside quotes.
func (t *text) split(line string) bool {
	fields := t.record.fields[:0]
	if t.separator == ' ' {
		t.record.fields = splitAtSpaces(line)
		return true
	}
	if strings.IndexByte(line, '"') < 0 {
		t.record.fields = splitPlain(fields, line, t.separator)
		return true
	}
	for more := true; more && len(fields) <= maxColumns; {
		line = strings.TrimLeft(line, " ")
		quoted := ""
		if line != "" && line[0] == '"' {
			end := closingQuote(line)
			if end < 0 {
				return false
			}
			quoted, line = strings.ReplaceAll(line[1:end], `""`, `"`), line[end+1:]
		}
		field := line
		if end := strings.IndexByte(line, t.separator); end >= 0 {
			field, line = line[:end], line[end+1:]
		} else {
			more = false
		}
		fields = append(fields, strings.TrimSpace(quoted+field))
	}
	t.record.fields = fields
	return true
}

// splitPlain is the quick path for a line with no quotes.
func splitPlain(fields []string, line string, separator byte) []string {
	from, spaced := 0, false
	for i := range len(line) {
		if c := line[i]; c == separator {
			fields, from = append(fields, line[from:i]), i+1
			if len(fields) > maxColumns {
				return fields
			}
		} else if int8(c) <= ' ' { // as a signed number, so is each byte of a Unicode space
			spaced = true
		}
	}
	fields = append(fields, line[from:])
	for i := 0; spaced && i < len(fields); i++ {
		fields[i] = strings.TrimSpace(fields[i])
	}
	return fields
}

// splitAtSpaces keeps a unit in brackets with its heading, and drops the mark of a header that is a comment.
func splitAtSpaces(line string) (fields []string) {
	for word := range strings.FieldsSeq(strings.TrimLeft(line, "#~% ")) {
		last := len(fields) - 1
		isUnit := strings.ContainsAny(word[:1], "([") && last >= 0
		if isUnit && !strings.ContainsAny(fields[last], ")]") && !isNumber(fields[last]) {
			fields[last] += " " + word
		} else {
			fields = append(fields, word)
		}
	}
	return fields
}

func closingQuote(s string) int {
	for i := 1; i < len(s); i++ {
		if s[i] == '"' {
			if i+1 == len(s) || s[i+1] != '"' {
				return i
			}
			i++
		}
	}
	return -1
}
