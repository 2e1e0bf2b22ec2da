package logfile

import (
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"

	"github.com/rackbms/rackbms/internal/support/parquetcheck"
	"github.com/rackbms/rackbms/internal/support/textfile"
)

// parquetRows is a source in a Parquet file. It has no record for the header.
type parquetRows struct {
	file    *file
	parquet *parquetcheck.File
	// spell turns a value of each column into text.
	spell []func(parquet.Value) string
	// group is the index of the next row group, and text the length of the rows so far.
	group  int
	text   int64
	rows   parquet.Rows
	batch  [1]parquet.Row
	record record
}

func (f *file) openParquet() (t *table, err error) {
	p := &parquetRows{file: f}
	defer p.recoverDamage(&err)
	size, err := f.size()
	if err != nil {
		return nil, f.errorf(0, "%w", err)
	}
	p.parquet, err = parquetcheck.Open(f, size)
	if err != nil {
		return nil, p.damaged(err)
	}
	t = &table{source: p, typed: true}
	schema := p.parquet.Schema()
	for _, path := range schema.Columns() {
		leaf, _ := schema.Lookup(path...)
		if leaf.MaxRepetitionLevel > 0 {
			path = path[:1] // and not "list.element"
		}
		t.names = append(t.names, strings.Join(path, "."))
		p.spell = append(p.spell, speller(leaf.Node.Type()))
	}
	p.record.fields = make([]string, len(t.names))
	f.book = p
	return t, nil
}

func (p *parquetRows) damaged(err error) error {
	if errors.As(err, new(parquetcheck.LimitError)) {
		return p.tooLarge(err)
	}
	return p.file.errorf(0, "this Parquet file is damaged or cut short (%w); export it again", err)
}

func (p *parquetRows) tooLarge(err error) error {
	return p.file.errorf(0, "this Parquet file is too large: %w; export fewer rows or columns, in smaller row groups, or as CSV", err)
}

// recoverDamage is deferred around the library, which panics on some damaged files.
func (p *parquetRows) recoverDamage(err *error) {
	if cause := recover(); cause != nil {
		*err = p.damaged(fmt.Errorf("%v", cause))
	}
}

// Close ends the reading of a row group.
func (p *parquetRows) Close() error {
	if p.rows == nil {
		return nil
	}
	rows := p.rows
	p.rows = nil
	return rows.Close()
}

func (p *parquetRows) rewind() error {
	p.group, p.text, p.record.line = 0, 0, 0
	return p.Close()
}

func (p *parquetRows) next() (rec *record, err error) {
	defer p.recoverDamage(&err)
	for {
		if p.rows == nil {
			if p.group == len(p.parquet.RowGroups()) {
				return nil, io.EOF
			}
			if err := p.parquet.CheckGroup(p.group); err != nil {
				return nil, p.damaged(err)
			}
			p.rows = p.parquet.RowGroups()[p.group].Rows()
			p.group++
		}
		n, err := p.rows.ReadRows(p.batch[:])
		if n > 0 {
			break
		}
		if err == nil {
			err = io.ErrNoProgress
		} else if errors.Is(err, io.EOF) {
			err = p.Close()
		}
		if err != nil {
			return nil, p.damaged(err)
		}
	}
	p.record.line++
	return &p.record, p.spellRow(p.batch[0])
}

// spellRow joins the items of a list with semicolons. It bounds the text, which a dictionary repeats at no cost to the file.
func (p *parquetRows) spellRow(row parquet.Row) error {
	const freeText, textForAByte = 64 << 20, 5000
	clear(p.record.fields)
	var items []string
	length := 0
	for k, v := range row {
		i, text := v.Column(), ""
		if !v.IsNull() {
			text = p.spell[i](v)
		}
		length += len(text)
		if length > textfile.MaxLine {
			return p.tooLarge(fmt.Errorf("the text of row %d is longer than the limit of %s", p.record.line, mebibytes(textfile.MaxLine)))
		}
		items = append(items, text)
		if k+1 == len(row) || row[k+1].Column() != i {
			p.record.fields[i], items = strings.Join(items, ";"), items[:0]
		}
	}
	p.text += int64(length)
	if p.text > freeText && p.text > textForAByte*p.parquet.Size() {
		return p.tooLarge(fmt.Errorf("by row %d its text is more than the limit of %d times the file's size", p.record.line, textForAByte))
	}
	return nil
}

// julianDayOf1970 dates the timestamps of 96 bits that Spark and Hive write.
const julianDayOf1970 = 2440588

func speller(t parquet.Type) func(parquet.Value) string {
	date := func(at time.Time) string { return at.UTC().Format(time.RFC3339Nano) }
	if tick, ok := timestampTick(t); ok {
		return func(v parquet.Value) string { return date(time.Unix(0, v.Int64()*int64(tick))) }
	}
	scale := math.Pow10(decimalScale(t))
	switch t.Kind() {
	case parquet.Double:
		return func(v parquet.Value) string { return strconv.FormatFloat(v.Double(), 'f', -1, 64) }
	case parquet.Float:
		return func(v parquet.Value) string { return strconv.FormatFloat(float64(v.Float()), 'f', -1, 32) }
	case parquet.Int96:
		return func(v parquet.Value) string {
			words := v.Int96()
			return date(time.Unix((int64(words[2])-julianDayOf1970)*86400, int64(words[1])<<32|int64(words[0])))
		}
	}
	if scale != 1 {
		return func(v parquet.Value) string { return strconv.FormatFloat(unscaled(v)/scale, 'f', -1, 64) }
	}
	return func(v parquet.Value) string { return strings.TrimSpace(v.String()) }
}

// unscaled returns a decimal's digits, which may be stored as big-endian bytes.
func unscaled(v parquet.Value) (x float64) {
	switch v.Kind() {
	case parquet.Int32:
		return float64(v.Int32())
	case parquet.Int64:
		return float64(v.Int64())
	}
	for i, b := range v.ByteArray() {
		if i == 0 {
			x = float64(int8(b))
		} else {
			x = 256*x + float64(b)
		}
	}
	return x
}

// timestampTick returns the unit of a column of timestamps.
func timestampTick(t parquet.Type) (time.Duration, bool) {
	if logical := t.LogicalType(); logical != nil {
		if stamp, ok := logical.Value.(*format.TimestampType); ok && stamp.Unit.Value != nil {
			return stamp.Unit.Value.Duration(), true
		}
	}
	return 0, false
}

func decimalScale(t parquet.Type) int {
	if logical := t.LogicalType(); logical != nil {
		if decimal, ok := logical.Value.(*format.DecimalType); ok {
			return int(decimal.Scale)
		}
	}
	return 0
}
