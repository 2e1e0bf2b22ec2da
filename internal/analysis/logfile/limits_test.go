package logfile

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/parquet-go/parquet-go"
	"github.com/xuri/excelize/v2"
)

// numbered repeats a format with the numbers from 1.
func numbered(format string, n int) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format, i+1)
	}
	return b.String()
}

// skim reads a log to its end, and keeps nothing of it.
func skim(path string, o Options) (rows int, err error) {
	r, err := Open(path, o)
	if err != nil {
		return 0, err
	}
	defer r.Close()
	for row := new(Row); err == nil; rows++ {
		err = r.Next(row)
	}
	if errors.Is(err, io.EOF) {
		return rows - 1, nil
	}
	return 0, err
}

func TestOversizedLogs(t *testing.T) {
	times := strings.Repeat
	type noted struct {
		Time  float64 `parquet:"time_s"`
		Volts float64 `parquet:"voltage_v"`
		Note  string  `parquet:"note"`
	}
	var longNote bytes.Buffer
	if err := parquet.Write(&longNote, []noted{{0, 3.3, times("x", 2<<20)}}); err != nil {
		t.Fatal(err)
	}
	for want, file := range map[string]string{
		":1: the line is longer than the limit":     times("1", 2<<20),
		":2: more columns than the limit":           header + times(",", maxColumns),
		"found no column of time":                   times(times(times("x", 99)+",", 1000)+"\n", 12) + header + body,
		"the table has 8002 columns, and its rows":  "time_s,v1" + times(",", 8000) + "\n" + numbered("%d,3.3\n", 3000),
		"the table has 6000 columns, and its rows":  "time_s,cell_id,voltage_v\n" + numbered("%d0,%[1]d,3.3\n", 6000) + numbered("1%05d,%[1]d,3.3\n", 6000),
		"the list in \"voltages\" makes more":       "time_s,voltages\n0," + times("3.3_", maxColumns) + "\n",
		":16385: more cells and sensors than":       "time_s,cell_id,voltage_v\n" + numbered("0,%d,3.3\n", 20_000),
		":2: what names this row's cell or series":  "time_s,name,value\n0," + times("x", 2000) + ",3.3\n",
		"more columns than can be compared":         "time_s,v1" + times(",current", 4000) + "\n" + numbered("%d,3.3"+times(",0", 4000)+"\n", 10),
		"the text of row 1 is longer than the limi": longNote.String(),
		"no row so far has a number":                times("y\n", 200_000),
		"pipe it through zstd":                      "\x28\xb5\x2f\xfd\x00",
	} {
		_, err := skim(write(t, file), Options{})
		if err == nil || !strings.Contains(err.Error(), want) || len(err.Error()) > 1000 {
			t.Errorf("got %.1000v\nwant %s", err, want)
		}
	}
}

// repeated is a source of one long row, again and again.
type repeated struct{ record }

func (r *repeated) rewind() error { return nil }

func (r *repeated) next() (*record, error) {
	r.line++
	return &r.record, nil
}

func TestATableTooLargeToHoldIsRefusedBeforeItIsHeld(t *testing.T) {
	endless := func() *Reader {
		row := record{fields: []string{strings.Repeat("1", 1<<20)}}
		return &Reader{file: &file{name: "log"}, table: &table{source: &repeated{row}}}
	}
	firstColumn := func(rec *record) (int, int) { return roomFor(rec, []int{0}) }
	for _, err := range []error{endless().reverseRows(), endless().sortRows(), endless().makeRoom(new(pivot), firstColumn)} {
		if err == nil || !strings.HasPrefix(err.Error(), "log:400: ") || !strings.Contains(err.Error(), "the limit of 400 MiB") {
			t.Error(err)
		}
	}
}

type ones struct{}

func (ones) Read(p []byte) (int, error) { return copy(p, bytes.Repeat([]byte("1"), len(p))), nil }

func TestAnEndlessPipeIsCopiedOnlyAsFarAsItIsRead(t *testing.T) {
	folder := t.TempDir()
	for _, name := range []string{"TMPDIR", "TMP"} {
		t.Setenv(name, folder)
	}
	p, err := newPipe(io.NopCloser(ones{}))
	if err != nil {
		t.Fatal(err)
	}
	f := &file{content: p, name: "pipe"}
	if _, err := f.findTable(f.options.scoreLog); err == nil || !strings.Contains(err.Error(), "line is longer") || p.length > 2<<20 {
		t.Errorf("after %d bytes: %v", p.length, err)
	}
	p.most = 4 << 20
	if _, err := p.size(); err == nil || !strings.Contains(err.Error(), "save the log as a file") {
		t.Errorf("after %d bytes: %v", p.length, err)
	}
	f.close()
	if left, _ := os.ReadDir(folder); len(left) > 0 {
		t.Errorf("%s is left behind", left[0].Name())
	}
}

func TestAnInterruptEndsTheReading(t *testing.T) {
	interrupt := make(chan struct{})
	r, err := Open(write(t, "time_s,v1\n"+numbered("%d,3.3\n", 50_000)), Options{Interrupt: interrupt})
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	close(interrupt)
	for row := new(Row); err == nil; {
		err = r.Next(row)
	}
	if !errors.Is(err, context.Canceled) || r.Line() > 20_000 {
		t.Errorf("on line %d: %v", r.Line(), err)
	}
}

func workbookOf(tb testing.TB, rows int) string {
	book := excelize.NewFile()
	defer book.Close()
	err := book.SetSheetRow("Sheet1", "A1", &[]any{"time_s", "cell1_v", "cell2_v", "note"})
	for i := 0; i < rows && err == nil; i++ {
		err = book.SetSheetRow("Sheet1", fmt.Sprint("A", i+2), &[]any{i, 3.301, 3.302, fmt.Sprint("note ", i)})
	}
	var file bytes.Buffer
	if err := errors.Join(err, book.Write(&file)); err != nil {
		tb.Fatal(err)
	}
	return file.String()
}

func parquetOf(tb testing.TB, rows int) string {
	list := make([]telemetry, rows)
	for i := range list {
		list[i] = telemetry{Time: trialStart.AddDate(0, 0, i), Cells: []float32{3.301, 3.302}}
	}
	var file bytes.Buffer
	if err := parquet.Write(&file, list, parquet.Compression(&parquet.Snappy)); err != nil {
		tb.Fatal(err)
	}
	return file.String()
}

// BenchmarkGrowth shows that ten times the rows, or the columns, cost about ten times as much.
func BenchmarkGrowth(b *testing.B) {
	for _, c := range []struct {
		name string
		make func(n int) string
	}{
		{"rows", func(n int) string { return header + numbered("%d,1.5,3301,3302,25\n", 10*n) }},
		{"newest-first", func(n int) string { return header + numbered("-%d,1.5,3301,3302,25\n", 10*n) }},
		{"long", func(n int) string { return "time_s,cell_id,voltage_v\n" + numbered("%d,1,3.3\n%[1]d,2,3.3\n", 10*n) }},
		{"columns", func(n int) string {
			return "time_s" + numbered(",Cell %d (V)", n/2) + "\n" + numbered("%d"+strings.Repeat(",3.3", n/2)+"\n", 100)
		}},
		{"remarks", func(n int) string { return header + numbered("%d,1.5,3301,3302,25\nall,is,well\n", 5*n) }},
		{"timely-remarks", func(n int) string { return header + numbered("%d,1.5,3301,3302,25\ntime,for cell test,%[1]dth\n", 5*n) }},
		{"xlsx", func(n int) string { return workbookOf(b, n) }},
		{"parquet", func(n int) string { return parquetOf(b, n) }},
	} {
		for _, n := range []int{2000, 20_000} {
			b.Run(fmt.Sprint(c.name, "-", n/2000, "x"), func(b *testing.B) {
				path := write(b, c.make(n))
				b.ReportAllocs()
				for b.Loop() {
					if _, err := skim(path, Options{}); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}
