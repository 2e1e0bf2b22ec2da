// Package metrics serves the racks' figures in Prometheus's formats. A value
// that is unknown has no sample. docs/telemetry.md lists the series.
//
// It may import rack and part.
package metrics

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
)

// Settings is the [metrics] table.
type Settings struct {
	Cells  bool   `toml:"cells" help:"Put every cell and sensor in each scrape. Without this, ask for /metrics?cells=true."`
	Listen string `toml:"listen" help:"A further address that serves /metrics alone, with no token, such as \"0.0.0.0:9416\". The dashboard's address always serves it."`
}

// DefaultSettings leaves the cells out and opens no port of its own.
func DefaultSettings() Settings { return Settings{} }

// Validate reports the first wrong setting.
func (s Settings) Validate() error { return part.CheckListen(s.Listen, "0.0.0.0:9416") }

// Options is what an Exporter reports. Health and Log may be nil.
type Options struct {
	Settings Settings
	Racks    []rack.Handle
	Banks    []rack.BankHandle
	// Health reports the program's parts at each scrape.
	Health  func() []rack.Health
	Version string
	Log     *slog.Logger
}

// Exporter is the handler of /metrics.
type Exporter struct {
	settings                Settings
	withoutCells, withCells http.Handler
	listener                net.Listener
	status                  *part.Status
}

// New binds the exporter's own listener, if it has one. Call Run or Close next.
func New(o Options) (*Exporter, error) {
	if err := o.Settings.Validate(); err != nil {
		return nil, err
	}
	e := &Exporter{settings: o.Settings, status: part.NewStatus("metrics", "", o.Log)}
	handler := func(cells bool) http.Handler {
		registry := prometheus.NewRegistry()
		registry.MustRegister(
			&collector{o, cells, e.status},
			collectors.NewGoCollector(),
			collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		)
		options := promhttp.HandlerOpts{MaxRequestsInFlight: 4, ErrorHandling: promhttp.ContinueOnError}
		return promhttp.HandlerFor(registry, options)
	}
	e.withoutCells, e.withCells = handler(false), handler(true)
	if o.Settings.Listen != "" {
		var err error
		if e.listener, err = part.Listen("the metrics exporter", o.Settings.Listen); err != nil {
			return nil, err
		}
	}
	return e, nil
}

func (e *Exporter) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		w.Header().Set("Allow", "GET, HEAD")
		http.Error(w, "use GET", http.StatusMethodNotAllowed)
		return
	}
	cells := e.settings.Cells
	if query := r.URL.Query(); query.Has("cells") {
		var err error
		if cells, err = strconv.ParseBool(query.Get("cells")); err != nil {
			http.Error(w, "write cells=true or cells=false", http.StatusBadRequest)
			return
		}
	}
	if cells {
		e.withCells.ServeHTTP(w, r)
	} else {
		e.withoutCells.ServeHTTP(w, r)
	}
}

// Addr returns the address of the exporter's own listener, or "" if it has none.
func (e *Exporter) Addr() string {
	if e.listener == nil {
		return ""
	}
	return e.listener.Addr().String()
}

// Health reports whether the latest scrape was whole.
func (e *Exporter) Health() rack.Health { return e.status.Health() }

// Close frees the listener of an exporter that will not be run.
func (e *Exporter) Close() error {
	if e.listener == nil {
		return nil
	}
	return e.listener.Close()
}

// Run serves the exporter's own listener until the context ends, and then returns nil.
func (e *Exporter) Run(ctx context.Context) error {
	if e.listener == nil {
		<-ctx.Done()
		return nil
	}
	mux := http.NewServeMux()
	mux.Handle("/metrics", e.status.GuardHandler(e))
	server := &http.Server{
		Handler: mux, ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: 2 * time.Minute,
		MaxHeaderBytes: 16 << 10, ErrorLog: slog.NewLogLogger(e.status.Log.Handler(), slog.LevelWarn),
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	gate := &part.Gate{Listener: e.listener, Most: 64}
	gate.Watch(server)
	if err := server.Serve(gate); !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("the metrics exporter stopped listening on %s: %w", e.Addr(), err)
	}
	return nil
}
