package site

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"sync/atomic"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/fleet"
	"github.com/rackbms/rackbms/internal/serve/inverter"
	"github.com/rackbms/rackbms/internal/serve/metrics"
	"github.com/rackbms/rackbms/internal/serve/mqtt"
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

type webOutput struct{ *web.Server }

func (w webOutput) Run(ctx context.Context) error { return w.Serve(ctx) }

// outputs are those that the settings ask for. SunSpec is nil if it is off.
type outputs struct {
	Web       *web.Server
	SunSpec   *sunspec.Server
	Inverters []*inverter.Inverter
	publisher *mqtt.Publisher
	running   []*supervised
}

// supervised is an output whose failure, or panic, shows in the health and stops nothing else.
type supervised struct {
	output
	guard guard.Guard
	// ended is why the output has stopped, if it has.
	ended atomic.Pointer[error]
}

func (o *supervised) run(ctx context.Context, log *slog.Logger) {
	log = log.With("part", o.Health().Part)
	if err := o.guard.Run(log, func() error { return o.Run(ctx) }); err != nil {
		o.ended.Store(&err)
		log.Error("an output has stopped", "why", err)
	}
}

func (o *supervised) health() rack.Health {
	h := o.guard.Mark(o.Health())
	if err := o.ended.Load(); err != nil {
		h.OK, h.Detail = false, fmt.Sprintf("it has stopped: %v; restart the program", *err)
	}
	return h
}

// add keeps an output unless making it has failed, and passes that error on.
func (s *Site) add(o output, err error) error {
	if err == nil {
		s.running = append(s.running, &supervised{output: o})
	}
	return err
}

func (s *Site) bind(racks []rack.Handle) error {
	c := &s.Settings
	exporter, err := metrics.New(metrics.Options{
		Settings: c.Metrics, Racks: racks, Banks: s.banks, Health: s.health, Version: s.Version, Log: s.Log,
	})
	if err = s.add(exporter, err); err != nil {
		return err
	}
	s.Web, err = web.New(web.Options{
		Settings: c.Web, DataDir: c.Data, Racks: racks, Banks: s.banks, History: s.history.Reader, Metrics: exporter,
		Health: s.health, Faults: s.Faults, Version: s.Version, Log: s.Log,
	})
	err = s.add(webOutput{s.Web}, err)
	if err == nil && c.SunSpec.Enabled() {
		s.SunSpec, err = sunspec.New(sunspec.Options{
			Settings: c.SunSpec, Racks: racks, Banks: s.banks, Version: s.Version, Log: s.Log,
		})
		err = s.add(s.SunSpec, err)
	}
	if err == nil && c.MQTT.Enabled() {
		s.publisher, err = mqtt.New(mqtt.Options{Settings: c.MQTT, Racks: racks, Banks: s.banks, Version: s.Version, Log: s.Log})
		err = tomlfile.Under("mqtt", s.add(s.publisher, err))
	}
	if err == nil && c.Fleet.Enabled() {
		err = tomlfile.Under("fleet", s.add(fleet.New(fleet.Options{
			Settings: c.Fleet, Racks: racks, History: s.history.Reader, DataDir: c.Data, Version: s.Version, Log: s.Log,
		})))
	}
	if err == nil {
		s.Inverters, err = inverter.New(inverter.Options{Settings: c.Inverters, Racks: racks, Banks: s.banks, Log: s.Log})
		for _, v := range s.Inverters {
			err = s.add(v, err)
		}
	}
	if err == nil && watchdog.Enabled() {
		err = s.add(watchdog.New(watchdog.Options{Racks: racks, Log: s.Log}))
	}
	return err
}

// release frees the listeners of a site that will not run.
func (s *Site) release() {
	for _, o := range s.running {
		if listener, ok := o.output.(io.Closer); ok {
			listener.Close()
		}
	}
}

func (s *Site) observe(snapshot *rack.Snapshot) {
	if s.publisher != nil {
		s.publisher.Observe(snapshot)
	}
	for _, v := range s.Inverters {
		v.Observe(snapshot)
	}
}

// health is that of every part but the racks.
func (s *Site) health() []rack.Health {
	list := []rack.Health{s.history.Health(), s.stateHealth()}
	for _, o := range s.running {
		list = append(list, o.health())
	}
	return list
}
