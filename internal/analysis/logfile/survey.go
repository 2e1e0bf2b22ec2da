package logfile

import (
	"math"
	"slices"
	"strings"
)

// The first rows, within these bounds, show how numbers are written.
const (
	sampleRows   = 1000
	sampleFields = 30000
	sampleBytes  = 4 << 20
)

// sample returns copies of the first rows of data.
func (t *table) sample() (rows []record, err error) {
	fields, bytes, seen := 0, 0, 0
	err = t.scan(func(rec *record) error {
		if slices.ContainsFunc(rec.fields, startsAsNumber) {
			rows = append(rows, record{fields: detached(rec.fields), line: rec.line})
			fields, bytes = fields+max(len(rec.fields), len(t.names)), bytes+rec.length()
		}
		seen++
		if len(rows) == 0 && seen > mostLeadingTexts {
			return t.file.errorf(rec.line, "no row so far has a number, and the limit is %d such rows; check that this is a log", mostLeadingTexts)
		}
		if len(rows) >= sampleRows || (fields >= sampleFields || bytes >= sampleBytes) && len(rows) >= enoughRows {
			return errEnough
		}
		return nil
	})
	return rows, err
}

// detached copies fields, which otherwise keep the text around them in memory.
func detached(fields []string) []string {
	copies := make([]string, len(fields))
	for i, f := range fields {
		copies[i] = strings.Clone(f)
	}
	return copies
}

// resample is called whenever the table has changed.
func (r *Reader) resample() (err error) {
	r.sample, err = r.table.sample()
	if err == nil && len(r.sample) == 0 {
		return r.noRows()
	}
	return err
}

// checkWidths refuses rows that are wider than the header, unless the header
// merely lacks its last names, as that of some cyclers does.
func (r *Reader) checkWidths() error {
	t := r.table
	narrow := func(rec record) bool { return len(rec.fields) != len(r.sample[0].fields) }
	if t.separator == '\t' && len(r.sample[0].fields) > len(t.names)+1 && !slices.ContainsFunc(r.sample, narrow) {
		t.unnamed = true
		r.file.noticef("the rows have %d fields and the header names %d; the rest are not read", len(r.sample[0].fields), len(t.names))
	}
	for i := range r.sample {
		if err := t.checkWidth(r.file, &r.sample[i]); err != nil && isDataRow(r.sample[i].fields) {
			return err
		}
	}
	return nil
}

// settleMarks gives each column its own decimal mark if it shows one, and otherwise the file's.
func settleMarks(t *table, given byte, columns []*column, sample []record) {
	shown := map[byte]bool{}
	for _, c := range columns {
		c.mark = given
		if given == 0 {
			c.mark = c.showsMark(sample)
		}
		shown[c.mark] = true
	}
	var usual byte
	switch {
	case shown[','] && !shown['.']:
		usual = ','
	case shown['.'] && !shown[','], t.separator == ',' && !shown[',']:
		usual = '.'
	}
	for _, c := range columns {
		// A workbook stores its true numbers with a point, whatever its texts have.
		if c.mark == 0 && (!t.typed || c.hasComma(sample)) {
			c.mark = usual
		}
		if c.mark == 0 && c.quantity == voltage && c.hasComma(sample) {
			c.mark = ',' // 3,301 V and 3,301 mV are the same voltage
		}
	}
}

func (c *column) hasComma(sample []record) bool {
	return slices.ContainsFunc(sample, func(r record) bool { return strings.Contains(r.field(c.index), ",") })
}

func (c *column) showsMark(sample []record) (mark byte) {
	for i := range sample {
		n, err := splitNumeral(sample[i].field(c.index))
		if err != nil {
			continue
		}
		m, sure := n.mark()
		if sure {
			return m
		}
		// A cell has about 3 V and 3000 mV, so the unit tells what the mark in 3,301 is.
		if m != 0 && c.quantity == voltage && c.unit == base {
			mark = m
		} else if m != 0 && c.quantity == voltage && c.unit == milli {
			mark = otherMark(m)
		}
	}
	return mark
}

// typical returns the median size of some columns' values other than zero, as
// they read now, and whether any field lacks a unit of its own.
func typical(columns []column, sample []record) (median float64, bare bool) {
	var sizes []float64
	for i := range sample {
		for k := range columns {
			field := sample[i].field(columns[k].index)
			if x, err := columns[k].read(field); err == nil {
				bare = bare || isNumber(field)
				if x != 0 {
					sizes = append(sizes, math.Abs(x))
				}
			}
		}
	}
	if sizes == nil {
		return 0, bare
	}
	slices.Sort(sizes)
	return sizes[len(sizes)/2], bare
}

// valueColumns returns the columns of current, voltage and temperature.
func (r *Reader) valueColumns() (list []*column) {
	for _, columns := range r.columns[current:] {
		for i := range columns {
			list = append(list, &columns[i])
		}
	}
	return list
}

// voltageUnit tells the unit of voltages by their size.
func voltageUnit(size float64, ofCells bool) unit {
	switch {
	case size > 1.5e6:
		return micro
	case ofCells && size > 20000 && size < 45000:
		return unit{scale: 1e-4}
	case ofCells && size > 200 && size < 450:
		return unit{scale: 1e-2}
	case size > 1500 && size < 5000: // outside that it may be a rack's volts, or tenths of them
		return milli
	}
	return base
}

// withUnits returns copies of columns in which each has a unit. It reports whether a bare number needed one.
func (r *Reader) withUnits(columns []column) (copies []column, assumed bool) {
	var unnamed []column
	for _, c := range columns {
		if c.unit == (unit{}) {
			c.unit = base
			unnamed = append(unnamed, c)
		}
	}
	size, assumed := typical(unnamed, r.sample)
	for _, c := range columns {
		if c.unit == (unit{}) {
			c.unit = base
			if c.quantity == voltage {
				c.unit = voltageUnit(size/r.series(), c.isNumberedCell())
			}
		}
		copies = append(copies, c)
	}
	return copies, assumed
}

// series returns the number of cells that one voltage spans.
func (r *Reader) series() float64 { return float64(max(r.file.options.SeriesCells, 1)) }

// Bare numbers beyond these are more likely milliamperes and degrees Fahrenheit.
const likelyAmps, likelyCelsius = 1000, 65

// settleUnits gives a unit to each column that has none, and refuses units that cannot be right.
func (r *Reader) settleUnits() error {
	for q := current; q < quantities; q++ {
		r.columns[q], r.assumed[q] = r.withUnits(r.columns[q])
	}
	if err := r.checkByCounter(); err != nil {
		return err
	}
	for q := current; q < quantities; q++ {
		if err := r.checkSize(q); err != nil {
			return err
		}
	}
	return nil
}

func (r *Reader) checkSize(q quantity) error {
	size, _ := typical(r.columns[q], r.sample)
	if size == 0 {
		return nil
	}
	line, label, a := r.table.headerLine, r.table.label(r.columns[q][0].index), about[q]
	if q == voltage {
		size /= r.series()
	}
	switch {
	case q == voltage && size > a.high && len(r.columns[q]) == 1:
		return r.file.errorf(line, "%s reads about %.4g, and a cell voltage lies within %s; give --series-cells if it is that of "+
			"a whole battery, or --voltage-unit, or choose other columns with --cell-columns", label, size, a.span)
	case size > a.high || size < a.low:
		return r.file.errorf(line, "%s reads about %.4g, and a %s lies within %s; give %s, or choose other columns with %s",
			label, size, a.noun, a.span, a.unitFlag, a.columnFlag)
	case q == current && r.assumed[q] && size >= likelyAmps:
		return r.file.errorf(line, "%s has no unit and reads about %.4g, which may be A or mA; give --current-unit", label, size)
	case q == temperature && r.assumed[q] && size > likelyCelsius:
		return r.file.errorf(line, "%s has no unit and reads about %.4g, which may be Celsius, Fahrenheit or tenths of a degree; "+
			"give --temperature-unit C, F or 0.1C", label, size)
	}
	return nil
}

func (r *Reader) noRows() error {
	return r.file.errorf(r.table.headerLine, "there are no rows of data below the header; save or export the log again")
}
