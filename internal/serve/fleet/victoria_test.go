package fleet

import (
	"net/http"
	"net/http/httptest"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/metrics"
	"github.com/rackbms/rackbms/internal/serve/part"
	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/store/history"
)

// The store is stopped and started again, and meanwhile so are the history and the sender.
func TestVictoriaMetricsEndsWithEverySample(t *testing.T) {
	addr, storeDir, dataDir := servetest.FreeAddr(t), t.TempDir(), t.TempDir()
	store := servetest.VictoriaMetrics(t, addr, storeDir)
	began, count := time.Now().Add(-time.Hour).Truncate(time.Second), 0
	r := servetest.NewRack("rack1")
	settings := DefaultSettings()
	settings.URL, settings.Labels = "http://"+addr+"/api/v1/write", map[string]string{"site": "north"}
	settings.Interval, settings.CellsInterval = rack.SnapshotPeriod, rack.SnapshotPeriod

	// session records 5 s more, in which cell 217 rises by 0.1 mV a sample, and sends until the health says so.
	session := func(settings Settings, ok bool, detail string) {
		t.Helper()
		h, err := history.Open(dataDir, history.DefaultSettings(), nil)
		if err != nil {
			t.Fatal(err)
		}
		defer h.Close()
		for range 50 {
			h.Recorder("rack1").Record(r.Change(func(s *rack.Snapshot) {
				s.At, s.Wall = s.At.Add(rack.SnapshotPeriod), began.Add(time.Duration(count)*rack.SnapshotPeriod)
				s.Cells[216].Voltage.Value = 3*rack.Volt + rack.Voltage(100*count)
			}))
			count++
		}
		if err := h.Recorder("rack1").Flush(t.Context()); err != nil {
			t.Fatal(err)
		}
		s, err := New(Options{Settings: settings, Racks: []rack.Handle{r}, History: h, DataDir: dataDir})
		if err != nil {
			t.Fatal(err)
		}
		s.backoff = part.Backoff{Min: 20 * time.Millisecond, Max: 100 * time.Millisecond}
		s.shutdownTimeout = 0 // as if killed, so no stale markers come between the sessions
		defer servetest.Run(t, s.Run)()
		servetest.Eventually(t, detail, func() bool {
			positions, _ := loadPositions(s.path)
			caughtUp := positions["rack1"].After.TimeMS == r.Snapshot().Wall.UnixMilli()
			return s.Health().OK == ok && strings.Contains(s.Health().Detail, detail) && caughtUp == ok
		})
	}
	session(settings, true, "sent to")
	store.Stop(os.Interrupt)
	session(settings, false, "cannot be reached")
	servetest.VictoriaMetrics(t, addr, storeDir)
	mistyped := settings
	mistyped.URL += "s"
	session(mistyped, false, "unsupported path")
	session(settings, true, "sent to")

	var all []servetest.Stored
	servetest.Eventually(t, "every sample", func() bool {
		all = servetest.Export(t, addr, `{site="north",rack="rack1",job="rackbms",__name__!~".*_limit_volts"}`)
		total := 0
		for _, s := range all {
			total += len(s.Values)
		}
		return total >= (27+416+448)*count
	})
	exporter, _ := metrics.New(metrics.Options{Racks: []rack.Handle{r}})
	scrape := httptest.NewRecorder()
	exporter.ServeHTTP(scrape, httptest.NewRequest(http.MethodGet, "/metrics?cells=true", nil))
	for _, s := range all {
		if len(s.Timestamps) != count {
			t.Fatalf("%v has %d samples of %d", s.Metric, len(s.Timestamps), count)
		}
		for i, ms := range s.Timestamps {
			if ms != began.UnixMilli()+100*int64(i) || (s.Metric["cell"] == "217" && *s.Values[i] != float64(30000+i)/1e4) {
				t.Fatalf("sample %d of %v is %v at %d", i, s.Metric, *s.Values[i], ms)
			}
		}
		// /metrics has the same series with the same value, except where the snapshot's own extremes were left behind.
		labels := s.Metric
		line := `rack="rack1"`
		for _, name := range []string{"cell", "contactor", "sensor", "state"} {
			if pair := name + "=" + strconv.Quote(labels[name]); labels[name] != "" && name < "rack" {
				line = pair + "," + line
			} else if labels[name] != "" {
				line += "," + pair
			}
		}
		line = labels["__name__"] + "{" + line + "} "
		if !strings.Contains(line, "cell_voltage_min") {
			line += strconv.FormatFloat(*s.Values[count-1], 'g', -1, 64) + "\n"
		}
		if !strings.Contains(scrape.Body.String(), line) {
			t.Errorf("/metrics lacks %q", line)
		}
	}
}
