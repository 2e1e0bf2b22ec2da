package history

import (
	"cmp"
	"context"
	"io"
	"slices"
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
	o.Rows++
	o.last = row[0].number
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
