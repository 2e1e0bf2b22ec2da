// Package demo is a site whose racks are emulated, with faults on request.
// It may import the site and the scenarios. Only the command line imports it.
package demo

import (
	"fmt"
	"log/slog"
	"time"

	"github.com/rackbms/rackbms/internal/app/config"
	"github.com/rackbms/rackbms/internal/app/site"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/driver/port/record"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// Options describes a demo.
type Options struct {
	// Settings has the outputs. Its racks are made here.
	Settings config.Settings
	// Rack is the valid scenario of every rack, each with the next seed.
	Rack  *scenario.Scenario
	Racks int
	// Speed is the virtual seconds in a real one. At 1 the clock is the real one, lateness and all.
	Speed   float64
	Record  string
	Version string
	Log     *slog.Logger
}

// Demo is a site that is ready to run.
type Demo struct {
	*site.Site
	faults
}

// New builds the racks and binds the listeners. Close the demo after it has run.
func New(o Options) (*Demo, error) {
	d := &Demo{faults: faults{racks: map[string]*panel{}}}
	var benches []*scenario.Bench
	for i := range o.Racks {
		s := *o.Rack
		s.Name, s.Seed = fmt.Sprint("rack", i+1), s.Seed+int64(i)
		if s.Replay == "" {
			amps := 0.6 * rack.In(s.MaxDischarge, rack.Ampere)
			// Every other rack begins by discharging.
			if i%2 == 0 {
				amps = -amps
			}
			s.Events = []scenario.Event{{Kind: "cycle", Amps: rack.Some(amps)}}
		}
		loop := clock.NewReal()
		if o.Speed != 1 {
			loop = clock.NewPaced(o.Speed)
		}
		bench, err := scenario.NewBench(loop, &s)
		if err != nil {
			d.Close()
			return nil, err
		}
		if i == 0 && s.Replay != "" {
			announceEnd(bench, o.Log)
		}
		benches = append(benches, bench)
		d.racks[s.Name] = &panel{bench: bench}
		o.Settings.Racks = append(o.Settings.Racks, bench.Settings())
	}
	var err error
	d.Site, err = site.New(site.Options{
		Settings: o.Settings, Record: o.Record, Faults: &d.faults, Version: o.Version, Log: o.Log,
		Build: func(i int, options controller.Options, recorder *record.Recorder) (*controller.Rack, error) {
			bench, settings := benches[i], o.Settings.Racks[i]
			options.Stall = max(options.Stall, time.Duration(float64(options.Stall)/o.Speed))
			options.Ports = bench.Ports()
			return bench.Control(settings, options.Recording(bench.Loop, &settings, recorder))
		},
	})
	if err != nil {
		d.Close()
		return nil, err
	}
	return d, nil
}

func announceEnd(bench *scenario.Bench, log *slog.Logger) {
	var timer *clock.Timer
	timer = bench.Loop.Every(time.Second, func(rack.Instant) {
		switch ended, err := bench.ReplayEnded(); {
		case err != nil:
			log.Error("the log cannot be read further; its last values stay", "why", err)
			timer.Stop()
		case ended:
			log.Info("the log has ended; its last values stay")
			timer.Stop()
		}
	})
}

// Close releases the replayed logs.
func (d *Demo) Close() {
	for _, p := range d.racks {
		p.bench.Close()
	}
}
