package logfile

import (
	"errors"
	"io"
	"math"
	"slices"
	"strings"
)

// The first rows, within these bounds, show how numbers are written.
const (
	sampleRows   = 1000
	sampleFields = 30000
)

// sample returns copies of the first rows of data.
func (t *table) sample() (rows []record, err error) {
	if err := t.start(); err != nil {
		return nil, err
	}
	for fields := 0; len(rows) < sampleRows && fields < sampleFields; {
		rec, err := t.next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(rec.fields, func(f string) bool { _, err := splitNumeral(f); return err == nil }) {
			rows = append(rows, record{fields: slices.Clone(rec.fields), line: rec.line})
			fields += len(rec.fields)
		}
	}
	return rows, nil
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
	switch s, isText := t.source.(*text); {
	case shown[','] && !shown['.']:
		usual = ','
	case shown['.'] && !shown[','], isText && s.separator == ',' && !shown[',']:
		usual = '.'
	}
	for _, c := range columns {
		// A workbook stores its true numbers with a point, whatever its texts have.
		if c.mark == 0 && (!t.ragged || c.hasComma(sample)) {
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

// settleUnits gives a unit to each column that has none, and refuses units that cannot be right.
func (r *Reader) settleUnits(q quantity, sample []record) error {
	var unnamed []column
	for _, c := range r.columns[q] {
		if c.unit == (unit{}) {
			c.unit = base
			unnamed = append(unnamed, c)
		}
	}
	size, bare := typical(unnamed, sample)
	u, name := base, [quantities]string{"seconds", "amperes", "", "degrees Celsius"}[q]
	switch {
	case q == voltage && size > 1.5e6:
		u = micro
	case q == voltage && size > 1500: // below that it may be a rack's volts
		u = milli
	case q == elapsed && size > 1e17:
		u, name = nano, "nanoseconds since 1970"
	case q == elapsed && size > 1e14:
		u, name = micro, "microseconds since 1970"
	case q == elapsed && size > 1e11:
		u, name = milli, "milliseconds since 1970"
	case q == elapsed && bare && mayBeDays(&unnamed[0], size, sample):
		return r.file.errorf(sample[0].line, "the time %q may count seconds, or days as a spreadsheet does; give --time-unit s or --time-unit d",
			sample[0].field(unnamed[0].index))
	}
	if bare && name != "" {
		r.file.noticef("no unit for %s, so read as %s; %s names another", r.table.list(indexes(unnamed)), name, about[q].unitFlag)
	}
	for i := range r.columns[q] {
		if c := &r.columns[q][i]; c.unit == (unit{}) {
			c.unit = u
		}
	}
	if q == elapsed {
		return nil
	}
	size, _ = typical(r.columns[q], sample)
	if size > about[q].high || size != 0 && size < about[q].low {
		return r.file.errorf(r.table.headerLine, "%s reads about %.4g, and a %s lies within %s; give %s, or choose other columns with %s",
			r.table.label(r.columns[q][0].index), size, about[q].noun, about[q].span, about[q].unitFlag, about[q].columnFlag)
	}
	return nil
}

// mayBeDays spots a spreadsheet's dates that have lost their format.
func mayBeDays(c *column, size float64, sample []record) bool {
	first, _ := c.read(sample[0].field(c.index))
	last, _ := c.read(sample[len(sample)-1].field(c.index))
	return size > 36000 && size < 60000 && last > first && (last-first)/float64(len(sample)-1) < 0.05
}

// survey settles how the log is written before any row is handed out.
func (r *Reader) survey() error {
	sample, err := r.table.sample()
	if err != nil {
		return err
	}
	if len(sample) == 0 {
		return r.noRows()
	}
	for i := range sample {
		if err := r.table.checkWidth(r.file, &sample[i]); err != nil && isDataRow(sample[i].fields) {
			return err
		}
	}
	if err := r.settleTime(sample); err != nil {
		return err
	}
	first := elapsed
	if r.time.stamped {
		first = current
	}
	var numeric []*column
	for q := first; q < quantities; q++ {
		for i := range r.columns[q] {
			numeric = append(numeric, &r.columns[q][i])
		}
	}
	settleMarks(r.table, r.file.options.mark(), numeric, sample)
	for q := first; q < quantities; q++ {
		if err := r.settleUnits(q, sample); err != nil {
			return err
		}
	}
	return r.checkSign()
}

func (r *Reader) noRows() error {
	return r.file.errorf(r.table.headerLine, "there are no rows of data below the header; save or export the log again")
}
