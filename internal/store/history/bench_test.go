package history

import (
	"fmt"
	"io"
	"runtime"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// bytesPerCellSample records 416 cells, and divides the file's growth by their
// samples. So it counts current, limits, summaries and SQLite's pages too.
func bytesPerCellSample(tb testing.TB, sensors, minutes int) float64 {
	r := newRig(tb, 416, sensors)
	r.forget = true
	used := func() int64 {
		return r.number("SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, pragma_page_size")
	}
	empty := used()
	r.pass(time.Duration(minutes) * time.Minute)
	r.endRuns()
	r.settle()
	if b, ok := tb.(*testing.B); ok {
		b.ReportMetric(float64(r.number("SELECT sum(bytes) FROM blocks WHERE tier = 1"))/float64(minutes), "B/minute-summary")
	}
	return float64(used()-empty) / float64(416*600*minutes)
}

func BenchmarkSize(b *testing.B) {
	for _, sensors := range []int{0, 448} {
		b.Run(fmt.Sprint(sensors, "-sensors"), func(b *testing.B) {
			for b.Loop() {
				b.ReportMetric(bytesPerCellSample(b, sensors, 60), "B/cell-sample")
			}
		})
	}
}

// BenchmarkRecord gives the cost of one second of recording, with its sync and
// its share of sealing. Run it for 60 or more: -benchtime 600x.
func BenchmarkRecord(b *testing.B) {
	for _, racks := range []int{1, 48} {
		b.Run(fmt.Sprint(racks, "-racks"), func(b *testing.B) {
			r := newRig(b, 416, 448)
			for b.Loop() {
				b.StopTimer()
				var second [10]*rack.Snapshot
				for i := range second {
					second[i] = r.next()
				}
				b.StartTimer()
				for n := range racks {
					recorder := r.Recorder(fmt.Sprint("rack", n+1))
					for _, s := range second {
						recorder.Record(s)
					}
				}
				r.must(r.tick())
				r.settle()
			}
			var m runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&m)
			b.ReportMetric(float64(m.HeapAlloc)/1e6, "MB-live")
		})
	}
}

// BenchmarkRead records a day of the reference rack first, which takes a minute or so.
func BenchmarkRead(b *testing.B) {
	r := newRig(b, 416, 448)
	r.forget = true
	for range 24 * 6 {
		r.pass(10 * time.Minute)
		r.exec("PRAGMA wal_checkpoint(PASSIVE)")
	}
	r.pass(59*time.Minute + 59*time.Second)
	for _, c := range []struct {
		name string
		back time.Duration
	}{{"day", 24 * time.Hour}, {"3-hours", 3 * time.Hour}, {"hour", time.Hour}, {"minute", time.Minute}} {
		b.Run("chart-"+c.name, func(b *testing.B) {
			channels := []Channel{CellChannel(217), LowCell, HighCell}
			q := Query{Rack: "rack1", Channels: channels, From: r.wall.Add(-c.back), To: r.wall, Points: 1500}
			for b.Loop() {
				s, err := r.Query(b.Context(), q)
				if err != nil {
					b.Fatal(err)
				}
				b.ReportMetric(float64(len(s.Times)), "points")
			}
		})
	}
	for _, format := range []Format{CSV, Parquet, XLSX} {
		b.Run("export-hour-"+string(format), func(b *testing.B) {
			for b.Loop() {
				var w heapWatcher
				if _, err := r.Export(b.Context(), &w, Export{Rack: "rack1", To: epoch.Add(time.Hour), Format: format}); err != nil {
					b.Fatal(err)
				}
				b.ReportMetric(float64(w.written)/1e6, "MB-written")
				b.ReportMetric(float64(w.peak)/1e6, "MB-live")
			}
		})
	}
}

// heapWatcher discards what is written, and measures the live heap every 4 MB.
type heapWatcher struct{ written, peak uint64 }

func (w *heapWatcher) Write(p []byte) (int, error) {
	before := w.written
	if w.written += uint64(len(p)); before>>22 != w.written>>22 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		w.peak = max(w.peak, m.HeapAlloc)
	}
	return io.Discard.Write(p)
}
