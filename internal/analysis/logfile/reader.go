// Package logfile streams users' battery logs from CSV and XLSX files, as they
// were saved. docs/logs.md lists what it takes.
//
//	log, err := logfile.Open("pack.csv", logfile.Options{})
//	defer log.Close()
//	var row logfile.Row
//	for err == nil {
//		err = log.Next(&row) // io.EOF after the last row
//	}
//
// Whatever is assumed or left out goes to Options.Notice. Whatever is ambiguous
// is an error that names the flag that settles it. It may import rack and support.
package logfile

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Row is one moment of a log. A blank field is not Valid.
type Row struct {
	// At is the time as written if that is a number, and otherwise the time
	// since the first row. It never falls, but rows may share one.
	At time.Duration
	// Current is positive when charging.
	Current rack.Maybe[rack.Current]
	// Cells has at least one entry. Both lists are as long in every row.
	Cells        []rack.Maybe[rack.Voltage]
	Temperatures []rack.Maybe[rack.Temperature]
}

// Reader streams one log. Its memory does not grow with the length of a CSV file.
type Reader struct {
	file    *file
	table   *table
	columns [quantities][]column
	time    timeline
	line    int
	// anomalies are counted on each pass, and told once.
	anomalies [anomalyKinds]anomaly
	told      bool
}

// anomaly counts rows or fields that were not taken as they stand.
type anomaly struct {
	count, line int
	example     string
}

const (
	textRow = iota
	timelessRow
	cutRow
	shortRow
	sameTime
	blankField
	missingField
	impossibleField
	anomalyKinds
)

var anomalyTexts = [anomalyKinds]string{
	textRow:         "rows of text, skipped",
	timelessRow:     "rows with no time, skipped",
	cutRow:          "a last row that is cut short, skipped",
	shortRow:        "rows with too few fields, the rest taken as gaps",
	sameTime:        "rows with the same time as the row before",
	blankField:      "blank fields, taken as gaps",
	missingField:    "fields that say there is no value, taken as gaps",
	impossibleField: "impossible values, taken as gaps",
}

// Open finds a log's header and checks how it is written. The path "-" is standard input.
func Open(path string, o Options) (*Reader, error) {
	f, err := openFile(path, o)
	if err != nil {
		return nil, err
	}
	r := &Reader{file: f}
	if err := r.open(); err != nil {
		f.close()
		return nil, err
	}
	return r, nil
}

func (r *Reader) open() (err error) {
	if r.table, err = r.file.findTable(r.file.options.scoreLog); err != nil {
		return err
	}
	if err := r.mapColumns(); err != nil {
		return err
	}
	if err := r.survey(); err != nil {
		return err
	}
	r.noticeUnread()
	return r.Rewind()
}

// Name returns what messages call the log.
func (r *Reader) Name() string { return r.file.name }

// Line returns the line, or the sheet's row, that Next last read.
func (r *Reader) Line() int { return r.line }

// HasCurrent reports whether the log has a column of current.
func (r *Reader) HasCurrent() bool { return len(r.columns[current]) > 0 }

// NeedCurrent returns an error unless the log has a current.
func (r *Reader) NeedCurrent() error {
	if r.HasCurrent() {
		return nil
	}
	return r.file.errorf(r.table.headerLine, "found no column of current (%s); name it with --current-column", r.table.describe())
}

// Cells returns the number that the log gives to each entry of Row.Cells.
func (r *Reader) Cells() []rack.Cell { return numbers[rack.Cell](r.columns[voltage]) }

// Sensors returns the number that the log gives to each entry of Row.Temperatures.
func (r *Reader) Sensors() []rack.Sensor { return numbers[rack.Sensor](r.columns[temperature]) }

func numbers[N ~int](columns []column) []N {
	list := make([]N, len(columns))
	for i, c := range columns {
		list[i] = N(c.number)
	}
	return list
}

// Start returns the date of the first row, once that has been read, if the log has dates.
func (r *Reader) Start() (time.Time, bool) {
	t := &r.time
	return t.origin, t.stamped && !t.orderUnknown && t.origin.Year() >= 1900
}

// Rewind goes back to the first row.
func (r *Reader) Rewind() error {
	r.time.pass, r.anomalies = pass{}, [anomalyKinds]anomaly{}
	return r.table.start()
}

// Close releases the file.
func (r *Reader) Close() error {
	r.file.close()
	return nil
}

// Next refills a row, reusing its slices, or returns io.EOF after the last.
// A log with no rows at all is an error.
func (r *Reader) Next(row *Row) error {
	err := r.read(row)
	if errors.Is(err, io.EOF) && !r.told {
		r.told = true
		for kind, o := range r.anomalies {
			if o.count > 0 {
				r.file.noticef("%s: %d, the first on line %d%s", anomalyTexts[kind], o.count, o.line, o.example)
			}
		}
		if r.time.midnights > 0 {
			r.file.noticef("times of day with no date, taken to pass midnight: %d", r.time.midnights)
		}
	}
	return err
}

// count notes an oddity, in the given column unless that is negative.
func (r *Reader) count(kind int, rec *record, column int) {
	o := &r.anomalies[kind]
	o.count++
	if o.count > 1 {
		return
	}
	o.line = rec.line
	if column >= 0 {
		o.example = " in " + r.table.label(column)
		if field := rec.field(column); field != "" {
			o.example += fmt.Sprintf(" (%q)", clip(field))
		}
	}
}

func (r *Reader) read(row *Row) error {
	for {
		rec, err := r.table.next()
		if errors.Is(err, io.EOF) && !r.time.begun {
			return r.noRows()
		} else if err != nil {
			return err
		}
		if rec.blank() {
			continue
		}
		r.line = rec.line
		if taken, err := r.takeTime(rec, row); err != nil {
			return err
		} else if taken {
			return r.takeValues(rec, row)
		}
	}
}

// takeTime sets the row's time, or reports false for a record that is not data.
func (r *Reader) takeTime(rec *record, row *Row) (bool, error) {
	short := !r.table.ragged && len(rec.fields) < len(r.table.names) && r.table.names[len(rec.fields)] != ""
	text := r.timeText(rec)
	at, err := r.at(text)
	missing := errors.Is(err, errBlank) || errors.Is(err, errNoValue)
	label := err != nil && r.time.begun && !strings.ContainsAny(text, "0123456789") // such as "Mean"
	switch {
	case err != nil && !r.hasValues(rec):
		r.count(textRow, rec, -1)
		return false, r.checkRepeatedHeader(rec)
	case short && rec.unended && r.time.begun:
		r.count(cutRow, rec, -1)
		return false, nil
	case missing, label:
		r.count(timelessRow, rec, r.columns[elapsed][0].index)
		return false, nil
	case err != nil:
		return false, r.table.badField(r.file, rec, r.columns[elapsed][0].index, text, err)
	case r.time.begun && at < r.time.last:
		return false, r.backwards(rec.line, text, at)
	case r.time.begun && at == r.time.last:
		r.count(sameTime, rec, -1)
	}
	if short {
		r.count(shortRow, rec, -1)
	}
	r.time.begun, r.time.last, r.time.text = true, at, text
	row.At = at
	return true, r.table.checkWidth(r.file, rec)
}

func (r *Reader) hasValues(rec *record) bool {
	for _, columns := range r.columns[current:] {
		for i := range columns {
			if _, err := columns[i].read(rec.field(columns[i].index)); err == nil || errors.Is(err, errWhichMark) {
				return true
			}
		}
	}
	return false
}

// checkRepeatedHeader refuses a second table whose columns differ from the first's.
func (r *Reader) checkRepeatedHeader(rec *record) error {
	same := func(a, b string) bool { return fold(a) == fold(b) }
	repeated := slices.EqualFunc(rec.fields, r.table.names, same)
	if !repeated && !isUnitRow(rec.fields) && r.file.options.scoreLog(rec.fields) >= complete {
		return r.file.errorf(rec.line, "a second header with other columns starts here; split the file at this line")
	}
	return nil
}

// checkWidth refuses numbers beyond the header's last column, which show that fields have shifted.
func (t *table) checkWidth(f *file, rec *record) error {
	if t.ragged || len(rec.fields) <= len(t.names) || !slices.ContainsFunc(rec.fields[len(t.names):], isNumber) {
		return nil
	}
	return f.errorf(rec.line, "%d fields under a header of %d; if numbers have decimal commas, save the file with semicolons between fields",
		len(rec.fields), len(t.names))
}

func (t *table) badField(f *file, rec *record, column int, text string, err error) error {
	problem := err.Error()
	switch {
	case errors.Is(err, errNotNumber):
		problem = "is not a number; mend it or leave it blank"
	case errors.Is(err, errWhichMark):
		problem = "is ambiguous: " + problem + "; give --decimal comma or --decimal point"
	}
	return f.errorf(rec.line, "%q in %s %s", clip(text), t.label(column), problem)
}

func (r *Reader) takeValues(rec *record, row *Row) error {
	var amps [1]rack.Maybe[rack.Current]
	ampere := rack.Ampere
	if r.file.options.FlipCurrent {
		ampere = -ampere
	}
	_, err := take(r, rec, current, amps[:0], ampere)
	row.Current = amps[0]
	if err == nil {
		row.Cells, err = take(r, rec, voltage, row.Cells[:0], rack.Volt)
	}
	if err == nil {
		row.Temperatures, err = take(r, rec, temperature, row.Temperatures[:0], rack.Degree)
	}
	return err
}

func take[Q rack.Quantity](r *Reader, rec *record, q quantity, values []rack.Maybe[Q], unit Q) ([]rack.Maybe[Q], error) {
	for i := range r.columns[q] {
		c := &r.columns[q][i]
		field := rec.field(c.index)
		var value rack.Maybe[Q]
		switch x, err := c.read(field); {
		case err == nil && x >= about[q].low && x <= about[q].high:
			value = rack.Some(rack.Of(x, unit))
		case err == nil:
			r.count(impossibleField, rec, c.index)
		case errors.Is(err, errBlank):
			r.count(blankField, rec, c.index)
		case errors.Is(err, errNoValue):
			r.count(missingField, rec, c.index)
		default:
			return values, r.table.badField(r.file, rec, c.index, field, err)
		}
		values = append(values, value)
	}
	return values, nil
}
