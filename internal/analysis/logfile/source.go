package logfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
)

// maxColumns is as many as a spreadsheet has.
const maxColumns = 16384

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
		return nil, f.errorf(0, "this is a folder or a device; name a CSV, XLSX or Parquet file")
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

var otherFormats = []struct{ magic, what string }{
	{"\xd0\xcf\x11\xe0", "an old XLS workbook or one with a password; save it as XLSX or CSV, with no password"},
	{"NEWARE20", "Neware's own format; export the log from BTSDA as CSV or XLSX"},
	{"BIO-LOGIC MODULA", "BioLogic's own format; export the log as text, to an .mpt file"},
	{"MATLAB 5.0", "a MATLAB file; export the log as CSV or XLSX"},
	{"SQLite format", "a database; export the log as CSV or XLSX"},
	{"\x00\x01\x00\x00Standard", "a database, such as Arbin's .res; export the log as CSV or XLSX"},
	{"\x1f\x8b", "compressed; unpack it, or pipe it through gzip -dc and name the file -"},
	{"%PDF", "a PDF; export the log as CSV or XLSX"},
}

// findTable goes by the file's content, whatever its name ends in.
func (f *file) findTable(score scorer) (*table, error) {
	head := make([]byte, 16)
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
	if bytes.HasPrefix(head, []byte("PK\x03\x04")) {
		return f.findSheet(score)
	}
	if f.options.Sheet != "" {
		return nil, f.errorf(0, "this is not a workbook; leave --sheet out")
	}
	if bytes.HasPrefix(head, []byte("PAR1")) {
		return f.openParquet()
	}
	return f.findText(score)
}
