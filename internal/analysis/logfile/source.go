package logfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
)

// maxColumns is as many as a spreadsheet has.
const maxColumns = 16384

// headerWithin is the number of lines in which the header must lie.
const headerWithin = 500

// record is one row of a table, as text. The next call of next overwrites it.
type record struct {
	fields []string
	line   int
	// unended is set on a text's last line if that has no line ending.
	unended bool
}

func (r *record) field(i int) string {
	if i < len(r.fields) {
		return r.fields[i]
	}
	return ""
}

func (r *record) blank() bool {
	for _, f := range r.fields {
		if f != "" {
			return false
		}
	}
	return true
}

// source is a table in a file, from its first line.
type source interface {
	// next returns the next record with its fields trimmed, or io.EOF.
	next() (*record, error)
	rewind() error
}

// file is an open log or table. It is read more than once.
type file struct {
	*os.File
	name    string
	options Options
	// spooled is set if File is a temporary copy of a pipe.
	spooled bool
	book    io.Closer
}

// stdinName is the path that stands for standard input.
const stdinName = "-"

func openFile(path string, o Options) (*file, error) {
	if err := o.Check(); err != nil {
		return nil, err
	}
	f := &file{File: os.Stdin, name: "standard input", options: o}
	if path == stdinName {
		return f, f.spool()
	}
	var err error
	f.name = path
	f.File, err = os.Open(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, f.errorf(0, "no such file; check the name and the working folder")
	case errors.Is(err, fs.ErrPermission):
		return nil, f.errorf(0, "no permission to read it; check its owner and mode")
	case err != nil:
		return nil, err
	}
	info, err := f.Stat()
	if err == nil && info.Mode().IsRegular() {
		return f, nil
	}
	pipe := f.File // spool replaces it
	defer pipe.Close()
	if err != nil {
		return nil, err
	}
	if info.IsDir() || info.Mode()&fs.ModeDevice != 0 {
		return nil, f.errorf(0, "this is a folder or a device; name a CSV or XLSX file")
	}
	return f, f.spool()
}

func (f *file) spool() error {
	copied, err := os.CreateTemp("", "rackbms-log-*")
	if err != nil {
		return f.errorf(0, "cannot make a temporary copy: %w", err)
	}
	// Where an open file can be removed, no crash leaves it behind.
	_ = os.Remove(copied.Name())
	pipe := f.File
	f.File, f.spooled = copied, true
	if _, err := io.Copy(copied, pipe); err != nil {
		f.close()
		return f.errorf(0, "cannot make a temporary copy: %w", err)
	}
	return nil
}

func (f *file) close() {
	if f.book != nil {
		f.book.Close()
	}
	f.Close()
	if f.spooled {
		_ = os.Remove(f.Name())
	}
}

func (f *file) errorf(line int, format string, args ...any) error {
	where := f.name
	if line > 0 {
		where = fmt.Sprint(where, ":", line)
	}
	return fmt.Errorf("%s: %w", where, fmt.Errorf(format, args...))
}

func (f *file) noticef(format string, args ...any) {
	if f.options.Notice != nil {
		f.options.Notice(f.name + ": " + fmt.Sprintf(format, args...))
	}
}

// table is a source with its header found.
type table struct {
	source
	names []string
	// units is the row of units below the header, if there is one.
	units []string
	// headerLine is the line of names, and lastLine the last before the data.
	headerLine, lastLine int
	score                int
	// ragged is set if rows leave their last blank fields out.
	ragged bool
}

// scorer rates a record as a header: 0 if it is none, and more for more columns known.
type scorer func(fields []string) int

var otherFormats = []struct{ magic, what string }{
	{"\xd0\xcf\x11\xe0", "an old XLS workbook or one with a password; save it as XLSX or CSV, with no password"},
	{"PAR1", "a Parquet file; export the log as CSV or XLSX"},
	{"\x1f\x8b", "compressed; unpack it, or pipe it through gzip -dc and name the file -"},
	{"%PDF", "a PDF; export the log as CSV or XLSX"},
}

// findTable goes by the file's content, whatever its name ends in.
func (f *file) findTable(score scorer) (*table, error) {
	head := make([]byte, 4)
	n, err := f.ReadAt(head, 0)
	if n == 0 {
		if errors.Is(err, io.EOF) {
			return nil, f.errorf(0, "the file is empty; save or export it again")
		}
		return nil, err
	}
	for _, other := range otherFormats {
		if bytes.HasPrefix(head, []byte(other.magic)) {
			return nil, f.errorf(0, "this file is %s", other.what)
		}
	}
	if string(head) == "PK\x03\x04" {
		return f.findSheet(score)
	}
	return f.findText(score)
}

// findHeader picks the best of a source's first records. If none scores, it is
// the record above the first row of numbers, so that a message can quote it.
func findHeader(s source, score scorer) (*table, error) {
	t, fallback := &table{source: s}, &table{source: s}
	dataRows := 0
	for dataRows < 20 {
		r, err := s.next()
		if errors.Is(err, io.EOF) || err == nil && r.line > headerWithin {
			break
		} else if err != nil {
			if t.score > 0 {
				break // reading the rows will report it
			}
			return nil, err
		}
		switch {
		case r.blank():
		case t.score > 0 && t.units == nil && dataRows == 0 && r.line <= t.lastLine+2 && isUnitRow(r.fields):
			t.units, t.lastLine = append(t.units, r.fields...), r.line
		case isDataRow(r.fields):
			if len(r.fields) > len(fallback.names) && dataRows == 0 {
				fallback.names = make([]string, len(r.fields))
			}
			if t.score > 0 || len(r.fields) > 2 {
				dataRows++
			}
		default:
			if n := score(r.fields); n > t.score {
				*t = table{source: s, names: append([]string(nil), r.fields...), headerLine: r.line, lastLine: r.line, score: n}
				dataRows = 0
			}
			if dataRows == 0 && len(r.fields) >= len(fallback.names) {
				fallback.lastLine = r.line
				if !isUnitRow(r.fields) {
					fallback.names, fallback.headerLine = append([]string(nil), r.fields...), r.line
				}
			}
		}
	}
	if t.score == 0 {
		return fallback, nil
	}
	return t, nil
}

// isDataRow reports whether most fields start with a digit, and one is a
// number that a header of cell numbers would not have in its first place.
func isDataRow(fields []string) bool {
	numeric, filled := 0, 0
	for _, f := range fields[:min(len(fields), 64)] {
		if f == "" {
			continue
		}
		_, err := splitNumeral(f)
		filled++
		if err == nil && !strings.ContainsAny(f, "号#") {
			numeric++
		} else if h, ok := parseHeading(f); ok && h.quantity == elapsed {
			return false
		}
	}
	return numeric*2 > filled
}

func isUnitRow(fields []string) bool {
	known, other := 0, 0
	for _, f := range fields {
		if _, err := splitNumeral(f); err == nil {
			return false
		}
		isUnit := false
		for q := range quantities {
			_, ok := findUnit(q, f)
			isUnit = isUnit || ok
		}
		if isUnit {
			known++
		} else if len(f) > 4 {
			other++
		}
	}
	return known > other
}

// start moves to the first record of data.
func (t *table) start() error {
	if err := t.rewind(); err != nil {
		return err
	}
	for line := 0; line < t.lastLine; {
		r, err := t.next()
		if err != nil {
			return err
		}
		line = r.line
	}
	return nil
}

// label names a column in a message.
func (t *table) label(i int) string {
	if t.names[i] == "" {
		return fmt.Sprint("column ", i+1)
	}
	return fmt.Sprintf("%q", clip(t.names[i]))
}

// list names the first few of some columns.
func (t *table) list(indexes []int) string {
	const most = 8
	var labels []string
	for _, i := range indexes[:min(len(indexes), most)] {
		labels = append(labels, t.label(i))
	}
	if len(indexes) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(labels, ", "), len(indexes)-most)
	}
	return strings.Join(labels, ", ")
}

// describe says what was taken for the header, for a message about a missing column.
func (t *table) describe() string {
	if t.headerLine == 0 {
		return "the file has no header"
	}
	all := make([]int, len(t.names))
	for i := range all {
		all[i] = i
	}
	return "the header has " + t.list(all)
}

func clip(s string) string {
	const most = 40
	if r := []rune(s); len(r) > most {
		return string(r[:most]) + "..."
	}
	return s
}
