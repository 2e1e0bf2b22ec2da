package history

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/parquet-go/parquet-go"
	"github.com/xuri/excelize/v2"
	"pgregory.net/rapid"

	"github.com/rackbms/rackbms/internal/analysis/logfile"
	"github.com/rackbms/rackbms/internal/rack"
)

func export(tb testing.TB, r *Reader, e Export) []byte {
	tb.Helper()
	var out bytes.Buffer
	if _, err := r.Export(tb.Context(), &out, e); err != nil {
		tb.Fatal(err)
	}
	return out.Bytes()
}

// grid exports, and reads the file back with its format's library.
func (r *rig) grid(e Export) (rows [][]string) {
	r.tb.Helper()
	data := bytes.NewReader(export(r.tb, r.Reader, e))
	switch e.Format {
	case XLSX:
		book, err := excelize.OpenReader(data)
		r.must(err)
		defer book.Close()
		rows, err = book.GetRows("history", excelize.Options{RawCellValue: true})
		r.must(err)
		for i := range rows {
			rows[i] = append(rows[i], make([]string, len(rows[0])-len(rows[i]))...)
		}
	case Parquet:
		file := parquet.NewReader(data)
		rows = [][]string{nil}
		for _, f := range file.Schema().Fields() {
			rows[0] = append(rows[0], f.Name())
		}
		for range file.NumRows() {
			var values [1]parquet.Row
			if n, err := file.ReadRows(values[:]); n == 0 {
				r.tb.Fatal(err)
			}
			row := make([]string, len(values[0]))
			for i, v := range values[0] {
				switch v.Kind() {
				case parquet.Int64:
					row[i] = time.UnixMilli(v.Int64()).UTC().Format("2006-01-02T15:04:05.000Z")
				case parquet.Double:
					row[i] = strconv.FormatFloat(v.Double(), 'f', -1, 64)
				case parquet.ByteArray:
					row[i] = v.String()
				}
			}
			rows = append(rows, row)
		}
	default:
		var err error
		rows, err = csv.NewReader(data).ReadAll()
		r.must(err)
	}
	return rows
}

func TestFormatsHoldTheSameRows(t *testing.T) {
	r := newRig(t, 30, 3)
	r.pass(65*time.Second, r.unsteady)
	r.record(withEvent(raised(rack.Trip)))
	r.cells = 31
	r.pass(60*time.Second, r.unsteady)
	for rows, e := range map[int]Export{
		1251: {},
		126:  {Resolution: Second},
		3:    {Resolution: Minute, Statistic: "max"},
		20:   {From: epoch.Add(59 * time.Second), To: epoch.Add(61 * time.Second)},
		1:    {Events: true},
		0:    {Events: true, To: epoch},
	} {
		e.Rack = "rack1"
		want := r.grid(e)
		if len(want) != 1+rows {
			t.Errorf("%+v: %d rows, want %d", e, len(want)-1, rows)
		}
		for _, e.Format = range []Format{Parquet, XLSX} {
			if got := r.grid(e); !reflect.DeepEqual(got, want) {
				t.Errorf("%+v differs from CSV", e)
			}
		}
	}
}

func TestAnExportReadsBackAsALog(t *testing.T) {
	r := newRig(t, 52, 14)
	r.pass(5*time.Second, r.unsteady)
	samples := scanAll(t, r.Reader, "rack1", Cursor{})
	for _, format := range []Format{CSV, XLSX, Parquet} {
		t.Run(string(format), func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "export."+string(format))
			r.must(os.WriteFile(path, export(t, r.Reader, Export{Rack: "rack1", Format: format}), 0o600))
			log, err := logfile.Open(path, logfile.Options{})
			if err != nil {
				t.Fatal(err)
			}
			defer log.Close()
			var row logfile.Row
			for i, s := range samples {
				want := logfile.Row{At: s.Time.Sub(epoch), Current: s.Current, Cells: s.Cells, Temperatures: s.Sensors}
				if err := log.Next(&row); err != nil || !reflect.DeepEqual(row, want) {
					t.Fatalf("row %d: %v\n got %+v\nwant %+v", i, err, row, want)
				}
			}
			if start, _ := log.Start(); !errors.Is(log.Next(&row), io.EOF) || !start.Equal(epoch) {
				t.Errorf("the log starts at %v, or goes on", start)
			}
		})
	}
}

func TestTextNeverBecomesAFormula(t *testing.T) {
	r := newRig(t, 1, 0)
	for name, inCSV := range map[string]string{
		"=1+1": "'=1+1", "+1": "'+1", "-1": "'-1", "@SUM(A1)": "'@SUM(A1)", "a; =1": "a; '=1", "\t=1": "\t'=1",
		`a;"=1`: `a;"'=1`, "a,\"b\"\n<&>": "a,\"b\"\n<&>", "row-1": "row-1",
	} {
		s := r.next()
		withEvent(rack.Event{Kind: rack.Commanded, Source: name})(s)
		r.Recorder(name).Record(s)
		r.settle()
		for format, want := range map[Format]string{CSV: inCSV, XLSX: name} {
			if row := r.grid(Export{Rack: name, Events: true, Format: format})[1]; row[1] != want || row[15] != want {
				t.Errorf("%s: %q became %q", format, name, row)
			}
		}
		book, err := excelize.OpenReader(bytes.NewReader(export(t, r.Reader, Export{Rack: name, Events: true, Format: XLSX})))
		r.must(err)
		if formula, err := book.GetCellFormula("history", "B2"); err != nil || formula != "" {
			t.Errorf("%q became the formula %q, %v", name, formula, err)
		}
	}
}

func TestEventsAreExportedAcrossPages(t *testing.T) {
	r := newRig(t, 1, 0)
	r.pass(2*MaxEvents*r.period+r.period, withEvent(raised(rack.Notify)))
	rows := r.grid(Export{Rack: "rack1", Events: true})[1:]
	for i, s := range r.sent {
		if len(rows) != len(r.sent) || rows[i][0] != s.Wall.Format(timeFormat) {
			t.Fatalf("%d rows; row %d is %v", len(rows), i, rows[i])
		}
	}
}

func TestWrongExportsWriteNothing(t *testing.T) {
	r := newRig(t, 1, 0)
	r.limits.fullRate = 2 * time.Minute
	r.pass(5 * time.Minute)
	r.exec("UPDATE blocks SET row_count = ? WHERE tier = 0", parquetValues)
	for words, e := range map[string]Export{
		`did you mean "rack1"`:     {Rack: "rakc1"},
		"not a format":             {Rack: "rack1", Format: "pdf"},
		"not a resolution":         {Rack: "rack1", Resolution: "day"},
		"needs the resolution":     {Rack: "rack1", Statistic: "max"},
		"not after its start":      {Rack: "rack1", From: epoch, To: epoch},
		"only by minute and hour":  {Rack: "rack1", To: epoch.Add(time.Minute)},
		"when its hour is over":    {Rack: "rack1", Resolution: Hour},
		"a sheet ends at 1048576;": {Rack: "rack1", Format: XLSX},
		"Parquet file is limited":  {Rack: "rack1", Format: Parquet},
	} {
		var out bytes.Buffer
		_, err := r.Export(t.Context(), &out, e)
		if !errors.As(err, new(*RequestError)) || !strings.Contains(err.Error(), words) || out.Len() > 0 {
			t.Errorf("%+v: %v, and %d bytes", e, err, out.Len())
		}
	}
}

func TestAnExportFailsWithItsWriter(t *testing.T) {
	r := newRig(t, 100, 0)
	r.pass(20 * time.Second)
	from, to := io.Pipe()
	from.Close()
	for format := range formats {
		if _, err := r.Export(t.Context(), to, Export{Rack: "rack1", Format: format}); !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("%s: %v", format, err)
		}
	}
}

func TestDecimalsAreExact(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		v, decimals := rapid.Int64Range(-1e14, 1e14).Draw(t, "v"), rapid.IntRange(0, 6).Draw(t, "decimals")
		x, _ := strconv.ParseFloat(fmt.Sprintf("%de-%d", v, decimals), 64)
		if got, want := string(appendDecimal(nil, v, decimals)), strconv.FormatFloat(x, 'f', -1, 64); got != want {
			t.Fatalf("got %s, want %s", got, want)
		}
	})
}
