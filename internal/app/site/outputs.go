package site

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"slices"
	"sync/atomic"

	"github.com/rackbms/rackbms/internal/app/config"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/fleet"
	"github.com/rackbms/rackbms/internal/serve/inverter"
	"github.com/rackbms/rackbms/internal/serve/metrics"
	"github.com/rackbms/rackbms/internal/serve/mqtt"
	"github.com/rackbms/rackbms/internal/serve/notify"
	"github.com/rackbms/rackbms/internal/serve/sunspec"
	"github.com/rackbms/rackbms/internal/serve/watchdog"
	"github.com/rackbms/rackbms/internal/serve/web"
	"github.com/rackbms/rackbms/internal/support/guard"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

// output is something that runs beside the racks.
type output interface {
	Run(context.Context) error
	Health() rack.Health
}

// observer is an output that is given each snapshot that has events. It does not block.
type observer interface{ Observe(*rack.Snapshot) }

type webOutput struct{ *web.Server }

func (w webOutput) Run(ctx context.Context) error { return w.Serve(ctx) }

// supervised is an output whose failure, or panic, shows in the health and stops nothing else.
type supervised struct {
	output
	// table is the one that it was made from, and is empty if no reload replaces it.
	table string
	guard guard.Guard
	// ended is why the output has stopped, if it has.
	ended atomic.Pointer[error]
	// stop ends the output, and done is closed once it has. Both are set by start.
	stop context.CancelFunc
	done chan struct{}
}

func (o *supervised) start(ctx context.Context, log *slog.Logger) {
	ctx, o.stop = context.WithCancel(ctx)
	o.done = make(chan struct{})
	log = log.With("part", o.Health().Part)
	go func() {
		defer close(o.done)
		if err := o.guard.Run(log, func() error { return o.Run(ctx) }); err != nil {
			o.ended.Store(&err)
			log.Error("an output has stopped", "why", err)
		}
	}()
}

func (o *supervised) health() rack.Health {
	h := o.guard.Mark(o.Health())
	if err := o.ended.Load(); err != nil {
		h.OK, h.Detail = false, fmt.Sprintf("it has stopped: %v; restart the program", *err)
	}
	return h
}

// stopOutputs ends running outputs side by side.
func stopOutputs(outputs []*supervised) {
	for _, o := range outputs {
		o.stop()
	}
	for _, o := range outputs {
		<-o.done
	}
	release(outputs)
}

// release frees the listeners of outputs that do not run.
func release(outputs []*supervised) {
	for _, o := range outputs {
		if listener, ok := o.output.(io.Closer); ok {
			listener.Close()
		}
	}
}

// outputTables are the settings' tables whose outputs a reload can replace.
var outputTables = []string{"metrics", "sunspec", "mqtt", "fleet", "notify", "inverter"}

// newOutputs makes the outputs of one table, and binds their listeners.
func (s *Site) newOutputs(table string, c *config.Settings, racks []rack.Handle) (made []*supervised, err error) {
	keep := func(o output, err error) error {
		if err == nil {
			made = append(made, &supervised{output: o, table: table})
		}
		return err
	}
	switch {
	case table == "metrics":
		err = keep(metrics.New(metrics.Options{
			Settings: c.Metrics, Racks: racks, Banks: s.banks, Health: s.health, Version: s.Version, Log: s.Log,
		}))
	case table == "sunspec" && c.SunSpec.Enabled():
		err = keep(sunspec.New(sunspec.Options{
			Settings: c.SunSpec, Racks: racks, Banks: s.banks, Version: s.Version, Log: s.Log,
		}))
	case table == "mqtt" && c.MQTT.Enabled():
		err = tomlfile.Under(table, keep(mqtt.New(mqtt.Options{
			Settings: c.MQTT, Racks: racks, Banks: s.banks, Version: s.Version, Log: s.Log,
		})))
	case table == "fleet" && c.Fleet.Enabled():
		err = tomlfile.Under(table, keep(fleet.New(fleet.Options{
			Settings: c.Fleet, Racks: racks, History: s.history.Reader, DataDir: c.Data, Version: s.Version, Log: s.Log,
		})))
	case table == "notify" && c.Notify.Enabled():
		err = tomlfile.Under(table, keep(notify.New(notify.Options{
			Settings: c.Notify, Racks: racks, DataDir: c.Data, Dashboard: s.Web.URL(), Version: s.Version, Log: s.Log,
			UncleanEnd: s.uncleanEnd,
		})))
	case table == "inverter":
		var inverters []*inverter.Inverter
		inverters, err = inverter.New(inverter.Options{Settings: c.Inverters, Racks: racks, Banks: s.banks, Log: s.Log})
		for _, v := range inverters {
			err = keep(v, err)
		}
	}
	return made, err
}

// add keeps an output that no reload replaces, unless making it has failed, and passes that error on.
func (s *Site) add(o output, err error) error {
	if err == nil {
		s.running = append(s.running, &supervised{output: o})
	}
	return err
}

func (s *Site) bind(racks []rack.Handle) (err error) {
	s.Web, err = web.New(s.webOptions(&s.Settings, racks))
	if err := s.add(webOutput{s.Web}, err); err != nil {
		return err
	}
	for _, table := range outputTables {
		made, err := s.newOutputs(table, &s.Settings, racks)
		if err != nil {
			return err
		}
		s.running = append(s.running, made...)
	}
	if watchdog.Enabled() {
		return s.add(watchdog.New(watchdog.Options{Racks: racks, Log: s.Log}))
	}
	return nil
}

func (s *Site) webOptions(c *config.Settings, racks []rack.Handle) web.Options {
	o := web.Options{
		Settings: c.Web, DataDir: c.Data, Racks: racks, Banks: s.banks, History: s.history.Reader,
		Metrics: http.HandlerFunc(s.serveMetrics), Health: s.health, Faults: s.Faults, Version: s.Version, Log: s.Log,
	}
	if s.File != "" {
		o.Reload = s.Reload
	}
	return o
}

func (s *Site) serveMetrics(w http.ResponseWriter, r *http.Request) {
	for _, exporter := range outputsOf[*metrics.Exporter](s) {
		exporter.ServeHTTP(w, r)
	}
}

func (s *Site) outputs() []*supervised {
	s.parts.RLock()
	defer s.parts.RUnlock()
	return slices.Clone(s.running)
}

func outputsOf[T any](s *Site) (found []T) {
	for _, o := range s.outputs() {
		if typed, ok := o.output.(T); ok {
			found = append(found, typed)
		}
	}
	return found
}

// SunSpec returns that server, or nil if it is off.
func (s *Site) SunSpec() *sunspec.Server {
	if servers := outputsOf[*sunspec.Server](s); len(servers) > 0 {
		return servers[0]
	}
	return nil
}

// Inverters returns the inverters, in the order of the settings.
func (s *Site) Inverters() []*inverter.Inverter { return outputsOf[*inverter.Inverter](s) }

// observe passes events on. While outputs are being replaced, it also keeps them for the new ones.
func (s *Site) observe(snapshot *rack.Snapshot) {
	const mostMissed = 1024
	s.parts.Lock()
	defer s.parts.Unlock()
	if len(s.replacing) > 0 && len(s.missed) < mostMissed {
		s.missed = append(s.missed, snapshot)
	}
	for _, o := range s.running {
		if to, ok := o.output.(observer); ok && !slices.Contains(s.replacing, o.table) {
			to.Observe(snapshot)
		}
	}
}

// health is that of every part but the racks.
func (s *Site) health() []rack.Health {
	list := []rack.Health{s.history.Health(), s.stateHealth()}
	for _, o := range s.outputs() {
		list = append(list, o.health())
	}
	return list
}
