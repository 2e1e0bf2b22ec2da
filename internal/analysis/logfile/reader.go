// Package logfile streams users' battery logs from text, XLSX and Parquet files,
// as they were saved. docs/logs.md lists what it takes.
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
	"io"
	"math"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Row is one moment of a log. A blank field is not Valid.
type Row struct {
	// At is the time as written if that is a plain number, and otherwise the time
	// since the first row. It never falls, but rows may share one.
	At time.Duration
	// Current is positive when charging.
	Current rack.Maybe[rack.Current]
	// Cells has at least one entry. Both lists are as long in every row.
	Cells        []rack.Maybe[rack.Voltage]
	Temperatures []rack.Maybe[rack.Temperature]
}

// Reader streams one log. Its memory hardly grows with the length of a text
// that has a row for each moment, oldest first. Other tables are held whole.
type Reader struct {
	file    *file
	table   *table
	columns [quantities][]column
	time    timeline
	// start is the first row's date if it comes from another column than the time.
	start     time.Time
	direction direction
	line      int

	// sample holds the first rows while the log is being opened.
	sample []record
	// assumed marks the quantities whose unit nothing names.
	assumed [quantities]bool
	// timeStory says how the time is read.
	timeStory string
	// reversed is set if the file has the newest row first, and pivoted if its rows have been gathered into moments.
	reversed, pivoted bool
	signDoubt         string
	// comparisons counts the pairs of columns that have been compared, and compared the fields read for that.
	comparisons, compared int

	// anomalies are counted on each pass, and told once.
	anomalies [anomalyKinds]anomaly
	finished  bool
	// textRowsPassed is how many of the first rows of text are known to be no other header, and notHeaders has their wordings.
	textRowsPassed int
	notHeaders     wordings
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
	r.table.written = slices.Clone(r.table.names)
	for _, step := range []func() error{
		// What the rows are.
		r.resample, r.skipSummaries, r.filterRows, r.checkWidths, r.expandLists, r.pivotSeries,
		// What the columns are.
		r.chooseColumns, r.arrangeRows, r.numberColumns, r.settleUnits,
		// Which way the current runs.
		r.settleDirection, r.checkSign,
	} {
		if err := step(); err != nil {
			return err
		}
	}
	r.describe()
	r.sample = nil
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
	return r.noColumn(current)
}

// SignDoubt returns a sentence if nothing in the log shows the current's sign to be right, and is otherwise empty.
func (r *Reader) SignDoubt() string { return r.signDoubt }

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
	if !r.start.IsZero() {
		return r.start, true
	}
	t := &r.time
	return t.origin, t.kind == dated && !t.orderUnknown || t.sinceEpoch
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
	rec, err := r.read(row)
	if err == nil {
		row.Temperatures, err = take(r, rec, temperature, row.Temperatures[:0], rack.Degree)
	} else if errors.Is(err, io.EOF) && !r.finished {
		r.finished = true
		r.noticeAnomalies()
	}
	return err
}

// read refills a row but for its temperatures, and returns the record that it came from.
func (r *Reader) read(row *Row) (*record, error) {
	for {
		rec, err := r.table.nextFilled()
		if err != nil {
			if errors.Is(err, io.EOF) && !r.time.begun {
				err = r.noRows()
			}
			return nil, err
		}
		r.line = rec.line
		if taken, err := r.takeTime(rec, row); err != nil {
			return nil, err
		} else if taken {
			return rec, r.takeValues(rec, row)
		}
	}
}

// takeTime sets the row's time, or reports false for a record that is not data.
func (r *Reader) takeTime(rec *record, row *Row) (bool, error) {
	short := !r.table.typed && len(rec.fields) < len(r.table.names) && r.table.names[len(rec.fields)] != ""
	text := r.time.textOf(rec)
	at, err := r.time.at(rec, text)
	if usual := err == nil && at > r.time.last && len(rec.fields) == len(r.table.names); usual {
		r.time.advance(at, text)
		row.At = at
		return true, nil
	}
	missing := errors.Is(err, errBlank) || errors.Is(err, errNoValue)
	label := err != nil && (r.time.begun || r.reversed) && !hasDigit(text) // such as "Mean"
	switch {
	case rec.remark, err != nil && !r.hasValues(rec):
		return false, r.skipText(rec)
	case short && rec.unended && r.time.begun:
		r.count(cutRow, rec, -1)
		return false, nil
	case missing, label:
		r.count(timelessRow, rec, r.columns[elapsed][0].index)
		return false, nil
	case err != nil:
		return false, r.table.badField(r.file, rec, r.columns[elapsed][0].index, text, err)
	case r.time.begun && at < r.time.last && isJitter((r.time.last-at).Seconds(), r.time.sinceFirst().Seconds()):
		r.count(earlierTime, rec, -1)
		at = r.time.last
	case r.time.begun && at < r.time.last:
		return false, r.backwards(rec.line, text, at)
	case r.time.begun && at == r.time.last:
		r.count(sameTime, rec, -1)
	}
	if short {
		r.count(shortRow, rec, -1)
	}
	r.time.advance(at, text)
	row.At = at
	return true, r.table.checkWidth(r.file, rec)
}

func (r *Reader) hasValues(rec *record) bool {
	for _, columns := range r.columns[current:] {
		for i := range columns {
			if columns[i].holds(rec.field(columns[i].index)) {
				return true
			}
		}
	}
	return false
}

func (r *Reader) takeValues(rec *record, row *Row) error {
	amps, err := r.takeCurrent(rec)
	row.Current = maybe(amps, rack.Ampere)
	if err == nil {
		row.Cells, err = take(r, rec, voltage, row.Cells[:0], rack.Volt)
	}
	return err
}

func take[Q rack.Quantity](r *Reader, rec *record, q quantity, values []rack.Maybe[Q], unit Q) ([]rack.Maybe[Q], error) {
	for i := range r.columns[q] {
		x, err := r.value(rec, &r.columns[q][i])
		if err != nil {
			return values, err
		}
		values = append(values, maybe(x, unit))
	}
	return values, nil
}

func maybe[Q rack.Quantity](x float64, unit Q) rack.Maybe[Q] {
	if math.IsNaN(x) {
		return rack.Maybe[Q]{}
	}
	return rack.Some(rack.Of(x, unit))
}

// markedVolts is more than a cell that is driven into reverse reaches. LeafSpy marks cells with a minus.
const markedVolts = 2

// value reads a field, and is NaN for a gap.
func (r *Reader) value(rec *record, c *column) (float64, error) {
	field, limits := rec.field(c.index), &about[c.quantity]
	x, err := c.read(field)
	if c.quantity == voltage && r.file.options.SeriesCells > 1 {
		x /= r.series()
	}
	switch {
	case err == nil && x >= limits.low && x <= limits.high:
		return x, nil
	case err == nil && c.quantity == voltage && c.numbers != nil && -x >= markedVolts && -x <= limits.high:
		r.count(markedField, rec, c.index)
		return -x, nil
	case err == nil:
		r.count(impossibleField, rec, c.index)
	case errors.Is(err, errBlank):
		r.count(blankField, rec, c.index)
	case errors.Is(err, errNoValue):
		r.count(missingField, rec, c.index)
	default:
		return 0, r.table.badField(r.file, rec, c.index, field, err)
	}
	return math.NaN(), nil
}
