package history

import (
	"bufio"
	"io"
	"strings"
)

// csvWriter formats numbers in place: encoding/csv would want a string for each of 880 fields a row.
type csvWriter struct {
	out    *bufio.Writer
	fields []field
	line   []byte
}

func openCSV(w io.Writer, fields []field) (rowWriter, error) {
	c := &csvWriter{out: bufio.NewWriterSize(w, 64<<10), fields: fields}
	for _, f := range fields {
		c.line = append(append(c.line, f.name...), ',')
	}
	return c, c.endLine()
}

func (c *csvWriter) write(row []value) error {
	for i, f := range c.fields {
		switch v := row[i]; {
		case f.null(v):
		case f.kind == numberField:
			c.line = appendDecimal(c.line, v.number, f.decimals)
		case f.kind == timeField:
			c.line = timeOf(v.number).AppendFormat(c.line, timeFormat)
		default:
			c.line = append(c.line, csvText(v.text)...)
		}
		c.line = append(c.line, ',')
	}
	return c.endLine()
}

func (c *csvWriter) endLine() error {
	c.line[len(c.line)-1] = '\n'
	_, err := c.out.Write(c.line)
	c.line = c.line[:0]
	return err
}

func (c *csvWriter) close() error { return c.out.Flush() }

// csvText quotes as RFC 4180 does, and puts an apostrophe before what a
// spreadsheet would take for a formula. A spreadsheet that splits at semicolons
// or tabs sees a field begin after those too.
func csvText(s string) string {
	var b strings.Builder
	atStart := true
	for _, r := range s {
		if atStart && strings.ContainsRune("=+-@", r) {
			b.WriteByte('\'')
		}
		separator := strings.ContainsRune(";\t\r\n", r)
		padding := r == ' ' || r == '"'
		atStart = separator || (atStart && padding)
		b.WriteRune(r)
	}
	s = b.String()
	if strings.ContainsAny(s, "\",;\t\r\n") {
		return `"` + strings.ReplaceAll(s, `"`, `""`) + `"`
	}
	return s
}
