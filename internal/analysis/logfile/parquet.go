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
)

// parquetRows is a source in a Parquet file. It has no record for the header.
type parquetRows struct {
	file    *file
	parquet *parquet.File
	// spell turns a value of each column into text.
	spell  []func(parquet.Value) string
	groups []parquet.RowGroup
	rows   parquet.Rows
	batch  [1]parquet.Row
	record record
}

func (f *file) openParquet() (t *table, err error) {
	p := &parquetRows{file: f}
	defer p.recoverDamage(&err)
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	p.parquet, err = parquet.OpenFile(f, info.Size(), parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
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
	if len(t.names) > maxColumns {
		return nil, f.errorf(0, "more columns than the limit of %d; split the log", maxColumns)
	}
	p.record.fields = make([]string, len(t.names))
	f.book = p
	return t, nil
}

func (p *parquetRows) damaged(err error) error {
	return p.file.errorf(0, "this Parquet file is damaged or cut short (%w); export it again", err)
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
	p.groups, p.record.line = p.parquet.RowGroups(), 0
	return p.Close()
}

func (p *parquetRows) next() (rec *record, err error) {
	defer p.recoverDamage(&err)
	for {
		if p.rows == nil {
			if len(p.groups) == 0 {
				return nil, io.EOF
			}
			p.rows, p.groups = p.groups[0].Rows(), p.groups[1:]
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
	fields := p.record.fields
	clear(fields)
	for _, v := range p.batch[0] {
		i, text := v.Column(), ""
		if !v.IsNull() {
			text = p.spell[i](v)
		}
		if v.RepetitionLevel() > 0 {
			text = fields[i] + ";" + text
		}
		fields[i] = text
	}
	p.record.line++
	return &p.record, nil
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
