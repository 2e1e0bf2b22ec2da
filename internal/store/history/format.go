package history

import (
	"bytes"
	"io"
	"strconv"
)

// timeFormat is RFC 3339 to the millisecond.
const timeFormat = "2006-01-02T15:04:05.000Z07:00"

type fieldKind int

const (
	numberField fieldKind = iota
	timeField
	textField
)

// field is a column of an exported file.
type field struct {
	name string
	kind fieldKind
	// decimals is where the point goes in a number.
	decimals int
}

func number(name string, u unit) field { return field{name, numberField, u.decimals} }
func text(name string) field           { return field{name: name, kind: textField} }

// value is a Unix time in ms, a number, or a text. A missing number and an empty text are null.
type value struct {
	number int64
	text   string
}

func (f field) null(v value) bool {
	if f.kind == textField {
		return v.text == ""
	}
	return v.number == missing
}

// rowWriter writes one file.
type rowWriter interface {
	write([]value) error
	close() error
}

var formats = map[Format]struct {
	contentType string
	open        func(io.Writer, []field) (rowWriter, error)
}{
	CSV:     {"text/csv; charset=utf-8", openCSV},
	Parquet: {"application/vnd.apache.parquet", openParquet},
	XLSX:    {"application/vnd.openxmlformats-officedocument.spreadsheetml.sheet", openXLSX},
}

// appendDecimal writes v / 10^decimals exactly, with no zeros at the end.
func appendDecimal(out []byte, v int64, decimals int) []byte {
	if v < 0 {
		out, v = append(out, '-'), -v
	}
	var buffer [24]byte
	digits := strconv.AppendInt(buffer[:0], v, 10)
	whole := len(digits) - decimals
	if whole > 0 {
		out, digits = append(out, digits[:whole]...), digits[whole:]
	} else {
		out = append(out, '0')
	}
	digits = bytes.TrimRight(digits, "0")
	if len(digits) == 0 {
		return out
	}
	out = append(out, '.')
	for ; whole < 0; whole++ {
		out = append(out, '0')
	}
	return append(out, digits...)
}
