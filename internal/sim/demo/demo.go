// Package demo is a site whose racks are emulated, with faults on request.
// It may import the site and the scenarios. Only the command line imports it.
package demo

import (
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
	// Bank puts them on one bus.
	Bank bool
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
	benches []*scenario.Bench
}

// New builds the racks and binds the listeners. Close the demo after it has run.
func New(o Options) (*Demo, error) {
	d := &Demo{faults: faults{racks: map[string]*panel{}}}
	options := site.Options{Record: o.Record, Faults: &d.faults, Version: o.Version, Log: o.Log}
	var err error
	if o.Bank {
		options.AdaptBank, err = d.buildBank(&o)
	} else {
		err = d.buildLoneRacks(&o)
	}
	if err != nil {
		d.Close()
		return nil, err
	}
	for _, bench := range d.benches {
		o.Settings.Racks = append(o.Settings.Racks, bench.Settings())
	}
	options.Settings = o.Settings
	options.Build = func(
		i int, _ *controller.Settings, options controller.Options, recorder *record.Recorder,
	) (site.Rack, error) {
		bench, settings := d.benches[i], o.Settings.Racks[i]
		options.Stall = o.stretched(options.Stall)
		options.Ports = bench.Ports()
		return startRack(bench, settings, options.Recording(bench.Loop, &settings, recorder))
	}
	d.Site, err = site.New(options)
	if err != nil {
		d.Close()
		return nil, err
	}
	return d, nil
}

func (o *Options) newLoop() *clock.Loop {
	if o.Speed == 1 {
		return clock.NewReal()
	}
	return clock.NewPaced(o.Speed)
}

// stretched returns a real time that allows for a demo in slow motion.
func (o *Options) stretched(d time.Duration) time.Duration {
	return max(d, time.Duration(float64(d)/o.Speed))
}

// cycling returns the load of so many racks. It begins by discharging them, unless the count is negative.
func (o *Options) cycling(racks int) []scenario.Event {
	amps := -0.6 * rack.In(o.Rack.MaxDischarge, rack.Ampere) * float64(racks)
	return []scenario.Event{{Kind: "cycle", Amps: rack.Some(amps)}}
}

func (d *Demo) buildLoneRacks(o *Options) error {
	for i := range o.Racks {
		s := o.Rack.Member(i)
		s.FitCabinet()
		switch {
		case s.Replay != "":
		case i%2 == 0:
			s.Events = o.cycling(1)
		default:
			s.Events = o.cycling(-1)
		}
		bench, err := scenario.NewBench(o.newLoop(), s)
		if err != nil {
			return err
		}
		if i == 0 && s.Replay != "" {
			announceEnd(bench, o.Log)
		}
		d.add(bench, bench)
	}
	return nil
}

// buildBank puts the racks on one bus, which runs on the bank's loop.
func (d *Demo) buildBank(o *Options) (adapt func(*controller.BankOptions) *clock.Loop, err error) {
	s, loop := *o.Rack, o.newLoop()
	s.Racks, s.Events = rack.Some(o.Racks), o.cycling(o.Racks)
	s.FitCabinet()
	bank, err := scenario.NewBankBench(loop, &s, o.newLoop)
	if err != nil {
		return nil, err
	}
	for _, bench := range bank.Racks {
		d.add(bench, bank.Racks[0])
	}
	o.Settings.Banks = append(o.Settings.Banks, s.BankSettings())
	return func(options *controller.BankOptions) *clock.Loop {
		options.OnSnapshot, options.Stall = bank.Follow, o.stretched(options.Stall)
		return loop
	}, nil
}

// add takes a rack's bench, and the one that plays the load on its bus.
func (d *Demo) add(bench, ofBus *scenario.Bench) {
	d.benches = append(d.benches, bench)
	d.racks[bench.Scenario.Name] = &panel{bench: bench, ofBus: ofBus}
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
	for _, bench := range d.benches {
		bench.Close()
	}
}
