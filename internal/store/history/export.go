package history

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/support/suggest"
)

// Format is a kind of exported file.
type Format string

// The formats. Each is also its file's extension.
const (
	CSV     Format = "csv"
	Parquet Format = "parquet"
	XLSX    Format = "xlsx"
)

// ContentType returns the format's media type.
func (f Format) ContentType() string { return formats[f].contentType }

// Resolution says what a row of an export stands for.
type Resolution string

// The resolutions.
const (
	Full   Resolution = "full"   // a sample
	Second Resolution = "second" // the first sample of a second
	Minute Resolution = "minute" // a minute's summary
	Hour   Resolution = "hour"   // an hour's summary
)

var (
	resolutionTiers = map[Resolution]tier{Full: fullRate, Second: fullRate, Minute: minutes, Hour: hours}
	statistics      = map[string]int{"min": statMin, "mean": statMean, "max": statMax}
)

// Export says what to export. Only Rack is needed.
type Export struct {
	Rack string
	// From is included, and To is not. A zero time leaves that end open.
	From, To time.Time
	// Format is CSV by default, and Resolution is Full.
	Format     Format
	Resolution Resolution
	// Statistic is "min", "mean" (the default) or "max", for Minute and Hour.
	Statistic string
	// Events exports the journal instead of the measurements.
	Events bool
}

// Exported is what an export wrote.
type Exported struct {
	Rows    int
	Damaged []Damage
	// StepsBack holds each row's time that is earlier than the row before: the clock was set back there.
	StepsBack []time.Time
}

// Export streams rows to w in the order of recording, holding one block at a
// time. A *RequestError, which an empty range of measurements is too, comes
// before the first byte is written.
func (r *Reader) Export(ctx context.Context, w io.Writer, e Export) (Exported, error) {
	if err := e.Check(); err != nil {
		return Exported{}, err
	}
	if err := r.checkRack(ctx, e.Rack); err != nil {
		return Exported{}, err
	}
	e = e.withDefaults()
	out := &output{w: w, format: e.Format}
	var err error
	if e.Events {
		err = r.exportEvents(ctx, out, e)
	} else {
		err = r.exportMeasurements(ctx, out, e)
	}
	if err == nil {
		err = out.close()
	}
	return out.Exported, err
}

func (e Export) withDefaults() Export {
	e.Format, e.Resolution = cmp.Or(e.Format, CSV), cmp.Or(e.Resolution, Full)
	return e
}

// Check returns a *RequestError if the request is wrong whatever the history holds.
func (e Export) Check() error {
	e = e.withDefaults()
	level, known := resolutionTiers[e.Resolution]
	switch {
	case formats[e.Format].open == nil:
		return badRequest("%q is not a format; use csv, parquet or xlsx", e.Format)
	case !known:
		return badRequest("%q is not a resolution; use full, second, minute or hour", e.Resolution)
	case e.Statistic != "" && (statistics[e.Statistic] == 0 || level == fullRate):
		return badRequest("the statistic is min, mean or max, and needs the resolution minute or hour")
	case e.Events && e.Resolution != Full:
		return badRequest("events have no resolution; leave it out")
	case !e.From.IsZero() && !e.To.IsZero() && !e.From.Before(e.To):
		return badRequest("the range ends at %s, which is not after its start at %s", e.To.UTC().Format(timeFormat), e.From.UTC().Format(timeFormat))
	}
	return nil
}

func (r *Reader) checkRack(ctx context.Context, name string) error {
	racks, err := r.Racks(ctx)
	switch {
	case err != nil || slices.Contains(racks, name):
		return err
	case len(racks) == 0:
		return badRequest("nothing has been recorded yet")
	}
	return badRequest("there is no history of a rack %q; %s", name, suggest.Hint(name, racks))
}

// output writes rows in a format, and begins the file only with the first of them.
type output struct {
	Exported
	w      io.Writer
	format Format
	fields []field
	file   rowWriter
	last   int64
}

func (o *output) begin() (err error) {
	if o.file == nil {
		o.file, err = formats[o.format].open(o.w, o.fields)
	}
	return err
}

func (o *output) write(row []value) error {
	if err := o.begin(); err != nil {
		return err
	}
	if o.Rows > 0 && row[0].number < o.last {
		o.StepsBack = append(o.StepsBack, timeOf(row[0].number))
	}
	o.Rows, o.last = o.Rows+1, row[0].number
	return o.file.write(row)
}

func (o *output) close() error {
	if err := o.begin(); err != nil {
		return err
	}
	return o.file.close()
}

// fit refuses more rows than the format holds.
func (o *output) fit(rows int64, advice string) error {
	switch most := parquetValues / int64(len(o.fields)); {
	case o.format == XLSX && rows >= sheetRows:
		return badRequest("the range has about %d rows, and a sheet ends at %d; %s, or the format csv", rows, sheetRows, advice)
	case o.format == Parquet && rows > most:
		return badRequest("the range has about %d rows, and one Parquet file is limited to %d; %s, or the format csv", rows, most, advice)
	}
	return nil
}

// rackFields are the exported columns after the sensors.
var rackFields = []struct {
	field
	column int
}{
	{number("rack_v", volts), colVoltage},
	{number("pack_v", volts), colPack},
	{number("bus_v", volts), colBus},
	{number("soc_pct", percent), colSOC},
	{number("charge_limit_a", amperes), colChargeLimit},
	{number("discharge_limit_a", amperes), colDischargeLimit},
}

// measurementFields returns the columns of an export, and the sources of those that follow the time.
func measurementFields(runs []run, level tier) (fields []field, sources []source) {
	var cells, sensors int
	for _, r := range runs {
		cells, sensors = max(cells, r.cells), max(sensors, r.sensors)
	}
	fields = []field{{name: "time", kind: timeField}}
	add := func(f field, s source) { fields, sources = append(fields, f), append(sources, s) }
	add(number("current_a", amperes), source{column: colCurrent})
	for c := 1; c <= cells; c++ {
		add(number(fmt.Sprintf("cell%03d_mv", c), unit{"mV", 3}), source{cell: c})
	}
	for s := 1; s <= sensors; s++ {
		add(number(fmt.Sprintf("temp%03d_c", s), degrees), source{sensor: s})
	}
	for _, f := range rackFields {
		add(f.field, source{column: f.column})
	}
	if level == fullRate {
		fields = append(fields, text("state"), text("contactors"), text("interlock"), text("balancing"))
	}
	return fields, sources
}

func (r *Reader) exportMeasurements(ctx context.Context, out *output, e Export) error {
	level, within := resolutionTiers[e.Resolution], spanOf(e.From, e.To)
	var runs []run
	var rows, newest int64
	err := r.view(ctx, func(q querier) (err error) {
		if runs, err = runsOf(ctx, q, e.Rack, level, within); err != nil {
			return err
		}
		return q.QueryRowContext(ctx, `SELECT coalesce(sum(iif(?1, (last_ms - first_ms) / 1000 + 1, row_count)), 0), coalesce(max(last_ms), 0)
			FROM runs CROSS JOIN blocks ON run = id WHERE rack = ?2 AND tier = ?3 AND last_ms >= ?4 AND first_ms < ?5`,
			e.Resolution == Second, e.Rack, level, within.from, within.to).Scan(&rows, &newest)
	})
	if err != nil {
		return err
	}
	var sources []source
	out.fields, sources = measurementFields(runs, level)
	if err := out.fit(rows, "choose a shorter range, a coarser resolution"); err != nil {
		return err
	}
	// A slow client would otherwise follow the recording for ever.
	within.to = min(within.to, newest+1)
	row, stat := make([]value, len(out.fields)), cmp.Or(statistics[e.Statistic], statMean)
	w := walker{reader: r, view: r.view, damaged: func(d Damage) { out.Damaged = append(out.Damaged, d) }}
	for _, in := range runs {
		var writeErr error
		_, err := w.walk(ctx, in, selection{level: level, within: within}, func(t table, from, to int) bool {
			for i := from; i < to && writeErr == nil; i++ {
				if e.Resolution != Second || out.Rows == 0 || floor(t[colTime][i], 1000) != floor(out.last, 1000) {
					fillRow(row, sources, in.layout, level, stat, t, i)
					writeErr = out.write(row)
				}
			}
			return writeErr == nil
		})
		if err = cmp.Or(writeErr, err); err != nil {
			return err
		}
	}
	if out.Rows == 0 && len(out.Damaged) == 0 {
		return r.emptyRange(ctx, e)
	}
	return nil
}

func fillRow(row []value, sources []source, l layout, level tier, stat int, t table, i int) {
	row[0].number = t[colTime][i]
	for n, s := range sources {
		switch column := s.in(l); {
		case column == 0:
			row[1+n].number = missing
		case level == fullRate:
			row[1+n].number = l.quantity(column, t[column][i])
		default:
			row[1+n].number = l.quantity(column, t[summaryColumn(column, stat)][i])
		}
	}
	if level != fullRate {
		return
	}
	var balancing []byte
	for cell := range l.cells {
		if l.balancing(t, i, cell) {
			balancing = strconv.AppendInt(append(balancing, ' '), int64(cell+1), 10)
		}
	}
	contactors, interlock := describeContacts(t[colContacts][i])
	copy(row[1+len(sources):], []value{
		{text: string(stateOf(t[colState][i]))}, {text: contactors}, {text: interlock}, {text: strings.TrimSpace(string(balancing))},
	})
}

func describeContacts(bits int64) (closed, interlock string) {
	if bits == missing {
		return "", ""
	}
	if interlock = "open"; bits&interlockWhole != 0 {
		interlock = "whole"
	}
	return [...]string{"open", "minus", "precharge", "minus precharge", "plus", "minus plus", "precharge plus", "minus precharge plus"}[bits&7], interlock
}

// emptyRange says what there is instead.
func (r *Reader) emptyRange(ctx context.Context, e Export) error {
	extent, err := r.Extent(ctx, e.Rack)
	switch {
	case err != nil:
		return err
	case extent.First.IsZero():
		return badRequest("all measurements of rack %q have expired", e.Rack)
	}
	problem := fmt.Sprintf("rack %q has no rows of resolution %s in that range; its history runs from %s to %s",
		e.Rack, e.Resolution, extent.First.Format(timeFormat), extent.Last.Format(timeFormat))
	if resolutionTiers[e.Resolution] != fullRate {
		problem += ", and a summary is made when its " + string(e.Resolution) + " is over"
	} else if extent.FullRate.After(extent.First) {
		problem += ", but before " + extent.FullRate.Format(timeFormat) + " only by minute and hour, and around trips"
	}
	return &RequestError{problem}
}
