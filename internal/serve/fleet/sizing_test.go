package fleet_test

import (
	"context"
	"fmt"
	"iter"
	"net/http"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/fleet"
	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/store/history"
)

// These benchmarks give the figures of docs/performance.md. Run each once, with -benchtime 1x.

// cycling records an emulated rack that cycles at 0.3 C, in virtual time, so that its history ends now.
func cycling(b *testing.B, length time.Duration) (h *history.Store, began time.Time) {
	h, err := history.Open(b.TempDir(), history.DefaultSettings(), nil)
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = h.Close() })
	s, recorder := scenario.New(nil), h.Recorder("rack1")
	s.Events = []scenario.Event{{Kind: "cycle", Amps: rack.Some(-84.0)}}
	began = time.Now().Add(-length).Truncate(time.Minute)
	run, err := scenario.Start(s, scenario.Hooks{OnSnapshot: func(s *rack.Snapshot) {
		dated := *s
		dated.Wall = began.Add(time.Duration(s.At))
		recorder.Record(&dated)
	}})
	if err != nil {
		b.Fatal(err)
	}
	defer run.Close()
	for at := 10 * time.Second; at <= length; at += 10 * time.Second {
		run.Until(at)
		if err := recorder.Flush(b.Context()); err != nil {
			b.Fatal(err)
		}
	}
	return h, began
}

// window shows rack1's history under every name, up to a time.
type window struct {
	*history.Store
	until time.Time
}

func (w *window) Scan(ctx context.Context, _ string, after history.Cursor) iter.Seq2[*history.Sample, error] {
	return func(yield func(*history.Sample, error) bool) {
		for s, err := range w.Store.Scan(ctx, "rack1", after) {
			if (err == nil && !s.Time.Before(w.until)) || !yield(s, err) {
				return
			}
		}
	}
}

// rig is a sender and VictoriaMetrics, with the bytes between them counted.
type rig struct {
	*fleet.Sender
	b         *testing.B
	addr      string
	transport http.RoundTripper
	bytes     int64
}

func newRig(b *testing.B, h fleet.History, racks int, settings fleet.Settings) *rig {
	r := &rig{b: b, addr: servetest.FreeAddr(b)}
	servetest.VictoriaMetrics(b, r.addr, b.TempDir(), "-memory.allowedBytes=4GB")
	settings.URL, settings.Labels = "http://"+r.addr+"/api/v1/write", map[string]string{"site": "north", "instance": "container-017"}
	o := fleet.Options{Settings: settings, History: h, DataDir: b.TempDir()}
	for i := range racks {
		o.Racks = append(o.Racks, servetest.NewRack(fmt.Sprint("rack", i+1)))
	}
	var err error
	if r.Sender, err = fleet.New(o); err != nil {
		b.Fatal(err)
	}
	b.Cleanup(r.Client().Transport.(*http.Transport).CloseIdleConnections)
	r.transport, r.Client().Transport = r.Client().Transport, r
	return r
}

func (r *rig) RoundTrip(request *http.Request) (*http.Response, error) {
	r.bytes += request.ContentLength
	return r.transport.RoundTrip(request)
}

// catchUp sends all there is, with the sender's own pauses.
func (r *rig) catchUp() {
	for {
		pause, err := r.Round(r.b.Context())
		if err != nil {
			r.b.Fatal(err)
		}
		if time.Sleep(pause); pause == 0 {
			return
		}
	}
}

// figure adds up the store's own metrics that start with a pattern.
func (r *rig) figure(pattern string) (sum float64) {
	time.Sleep(1100 * time.Millisecond) // the store keeps its page of metrics for a second
	page := servetest.Get(r.b, "http://"+r.addr+"/metrics")
	for _, match := range regexp.MustCompile(`(?m)^`+pattern+`\S* (\S+)$`).FindAllStringSubmatch(page, -1) {
		n, _ := strconv.ParseFloat(match[1], 64)
		sum += n
	}
	return sum
}

// BenchmarkRack sends three hours of one rack: as it would be sent while running, and all at once.
func BenchmarkRack(b *testing.B) {
	const length = 3 * time.Hour
	const days = float64(length) / float64(24*time.Hour)
	h, began := cycling(b, length)
	for _, every := range [][2]time.Duration{
		{time.Second, 0}, {10 * time.Second, time.Minute}, {time.Second, 10 * time.Second}, {time.Second, time.Second},
	} {
		settings := fleet.DefaultSettings()
		settings.Interval, settings.CellsInterval = every[0], every[1]
		b.Run(fmt.Sprintf("interval=%v,cells=%v", every[0], every[1]), func(b *testing.B) {
			w := &window{h, began}
			r := newRig(b, w, 1, settings)
			for w.until.Before(began.Add(length)) {
				w.until = w.until.Add(settings.SendInterval)
				r.catchUp()
			}
			servetest.Get(b, "http://"+r.addr+"/internal/force_flush")
			servetest.Get(b, "http://"+r.addr+"/internal/force_merge")
			time.Sleep(5 * time.Second)
			b.ReportMetric(r.figure(`vm_rows\{type="storage`)/length.Seconds(), "samples/s")
			b.ReportMetric(float64(r.bytes)/1e6/days, "sent-MB/day")
			b.ReportMetric(r.figure(`vm_data_size_bytes\{type="storage`)/1e6/days, "stored-MB/day")

			r = newRig(b, h, 1, settings)
			start := time.Now()
			r.catchUp()
			b.ReportMetric(length.Seconds()/time.Since(start).Seconds(), "catch-up-speed")
		})
	}
}

// BenchmarkStore sends one rack's history under 2400 names, and reports what
// the store needs for it once it knows the series.
func BenchmarkStore(b *testing.B) {
	const warm, measured = time.Minute, 2 * time.Minute
	h, began := cycling(b, warm+measured)
	w := &window{h, began}
	r := newRig(b, w, 2400, fleet.DefaultSettings())
	send := func(length time.Duration) (cpu, rows float64) {
		for range length / fleet.DefaultSettings().SendInterval {
			w.until = w.until.Add(fleet.DefaultSettings().SendInterval)
			r.catchUp()
		}
		servetest.Get(b, "http://"+r.addr+"/internal/force_flush")
		return r.figure("process_cpu_seconds_total"), r.figure("vm_rows_added_to_storage_total")
	}
	cpuBefore, rowsBefore := send(warm)
	cpu, rows := send(measured)
	b.ReportMetric((rows-rowsBefore)/measured.Seconds(), "samples/s")
	b.ReportMetric((cpu-cpuBefore)/measured.Seconds(), "store-cores")
	b.ReportMetric(r.figure("vm_new_timeseries_created_total"), "series")
	b.ReportMetric(r.figure("process_resident_memory_peak_bytes")/1e9, "store-peak-GB")
	b.ReportMetric(r.figure(`vm_data_size_bytes\{type="indexdb`)/1e6, "index-MB")
}
