package logfile

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
)

// record is one row of a table, as text. The next call of next overwrites it.
type record struct {
	fields []string
	line   int
	// unended is set on a text's last line if that has no line ending.
	unended bool
	// remark is set by table.nextFilled on a row that has neither a time nor a reading.
	remark bool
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
	content
	name    string
	options Options
	book    io.Closer
}

// stdinName is the path that stands for standard input.
const stdinName = "-"

func openFile(path string, o Options) (*file, error) {
	if err := o.Check(); err != nil {
		return nil, err
	}
	f := &file{name: path, options: o}
	var err error
	if path == stdinName {
		f.name = "standard input"
		f.content, err = newPipe(io.NopCloser(os.Stdin))
	} else {
		f.content, err = openPath(path)
	}
	if err != nil {
		return nil, f.errorf(0, "%w", err)
	}
	return f, nil
}

func openPath(path string) (content, error) {
	opened, err := os.Open(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, errors.New("no such file; check the name and the working folder")
	case errors.Is(err, fs.ErrPermission):
		return nil, errors.New("no permission to read it; check its owner and mode")
	case err != nil:
		return nil, errors.Unwrap(err)
	}
	info, err := opened.Stat()
	switch {
	case err != nil:
	case info.Mode().IsRegular():
		return plainFile{opened}, nil
	case info.IsDir() || info.Mode()&fs.ModeDevice != 0:
		err = errors.New("this is a folder or a device; name a CSV, XLSX or Parquet file")
	default:
		return newPipe(opened)
	}
	opened.Close()
	return nil, err
}

// ReadAt is where every pass through the log notices an interrupt.
func (f *file) ReadAt(p []byte, at int64) (int, error) {
	if f.interrupted() {
		return 0, context.Canceled
	}
	return f.content.ReadAt(p, at)
}

func (f *file) interrupted() bool {
	select {
	case <-f.options.Interrupt:
		return true
	default:
		return false
	}
}

func (f *file) close() {
	if f.book != nil {
		f.book.Close()
	}
	f.Close()
}

func (f *file) errorf(line int, format string, args ...any) error {
	if f.interrupted() { // whatever has failed, the file is not to blame
		return context.Canceled
	}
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
	{"\x28\xb5\x2f\xfd", "compressed; unpack it, or pipe it through zstd -dc and name the file -"},
	{"\xfd7zXZ\x00", "compressed; unpack it, or pipe it through xz -dc and name the file -"},
	{"7z\xbc\xaf\x27\x1c", "an archive; unpack it"},
	{"%PDF", "a PDF; export the log as CSV or XLSX"},
}

func (f *file) findTable(score scorer) (t *table, err error) {
	if t, err = f.findByFormat(score); err == nil {
		t.file = f
	}
	return t, err
}

// findByFormat goes by the file's content, whatever its name ends in.
func (f *file) findByFormat(score scorer) (*table, error) {
	head := make([]byte, 16)
	n, err := f.ReadAt(head, 0)
	if n == 0 {
		if errors.Is(err, io.EOF) {
			return nil, f.errorf(0, "the file is empty; save or export it again")
		}
		return nil, f.errorf(0, "%w", err)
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
