package scenario

import (
	"context"
	"time"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/driver/monitor"
	"github.com/rackbms/rackbms/internal/driver/port/record"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/view"
	"github.com/rackbms/rackbms/internal/sim/emulator/plant"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// Hooks let a caller watch a run, or change the controller under test. All are optional.
type Hooks struct {
	Recorder *record.Recorder
	// Adjust may change the controller's settings, and only the controller's. They are not validated again.
	Adjust     func(*controller.Settings)
	OnStart    func(*Run)
	OnSnapshot func(*rack.Snapshot)
	// ReuseCells is as in controller.Options.
	ReuseCells bool
	OnSwitch   func(plant.Switch)
	// OnCells and OnSensor are told of each new reading's error.
	// sampled is false if it claims a time at which nothing was sampled.
	OnCells  func(d rack.Device, off rack.Voltage, sampled bool)
	OnSensor func(s rack.Sensor, off rack.Temperature, sampled bool)
}

// Run is a scenario under way in virtual time.
type Run struct {
	*Bench
	hooks  Hooks
	report Report

	// cellsOf[d-1] are the cells of monitor d.
	cellsOf        []cellRange
	refresh, sweep gaps
	cellError      rack.Voltage
	sensorError    rack.Temperature
}

type cellRange struct {
	first rack.Cell
	count int
}

// Start builds the rack and controller of a valid scenario that is no bank. Run its loop, or call Finish, and then Close it.
func Start(s *Scenario, hooks Hooks) (*Run, error) {
	bench, err := NewBench(s.newLoop(), s)
	if err != nil {
		return nil, err
	}
	return startOn(bench, hooks)
}

func (s *Scenario) newLoop() *clock.Loop {
	loop := clock.NewVirtual()
	loop.Skip(s.Hardware.Uptime)
	return loop
}

func startOn(bench *Bench, hooks Hooks) (*Run, error) {
	t := bench.Scenario.Topology()
	r := &Run{Bench: bench, hooks: hooks, refresh: newGaps(t.Devices()), sweep: newGaps(t.Sensors())}
	for d := range rack.Device(t.Devices()) {
		first, count := t.CellsOf(d + 1)
		r.cellsOf = append(r.cellsOf, cellRange{first, count})
	}
	bench.OnSwitch, bench.OnRestart = r.switched, r.restarted
	settings := bench.Settings()
	if hooks.Adjust != nil {
		hooks.Adjust(&settings)
	}
	_, err := bench.Control(settings, controller.Options{
		InBank: bench.InBank(), ReuseCells: hooks.ReuseCells,
		Ports: bench.Ports(), OnSnapshot: r.published, Observer: monitor.Observer{Cells: r.cellsRead, Sensor: r.sensorRead},
	}.Recording(bench.Loop, &settings, hooks.Recorder))
	if err != nil {
		r.Close()
		return nil, err
	}
	if hooks.OnStart != nil {
		hooks.OnStart(r)
	}
	return r, nil
}

// Simulate runs a valid scenario to its end. Every rack of a bank has the same hooks.
func Simulate(ctx context.Context, s *Scenario, hooks Hooks) (*Report, error) {
	if s.IsBank() {
		r, err := StartBank(s, BankHooks{Rack: func(int, *Scenario) Hooks { return hooks }})
		if err != nil {
			return nil, err
		}
		defer r.Close()
		return r.Finish(ctx)
	}
	r, err := Start(s, hooks)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return r.Finish(ctx)
}

// Until runs up to a time in the scenario.
func (r *Run) Until(at time.Duration) { r.Loop.RunUntil(r.Start.Add(at)) }

// Latest returns the controller's last snapshot.
func (r *Run) Latest() *rack.Snapshot { return r.latest }

// Finish runs to the end of the scenario, and returns its report.
func (r *Run) Finish(ctx context.Context) (*Report, error) {
	for at := r.Loop.Now().Sub(r.Start); at < r.Scenario.Duration; {
		at = min(at+time.Minute, r.Scenario.Duration)
		r.Until(at)
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		if _, err := r.ReplayEnded(); err != nil {
			return nil, err
		}
		if err := r.Failure(); err != nil {
			return nil, err
		}
	}
	return r.Report(), nil
}

// Close ends the run.
func (r *Run) Close() {
	r.Loop.Close()
	r.Bench.Close()
}

// Report returns what has happened so far.
func (r *Run) Report() *Report {
	report := r.report
	report.Refresh, report.Sweep = r.refresh.summary(), r.sweep.summary()
	report.VoltageErrorMV, report.TemperatureErrorC = rack.In(r.cellError, rack.Millivolt), rack.In(r.sensorError, rack.Degree)
	report.Final = view.NewRack(r.latest)
	return &report
}

func (r *Run) published(s *rack.Snapshot) {
	r.report.Note(s, r.Start)
	if s.State == rack.Asleep {
		r.refresh.forget()
		r.sweep.forget()
	}
	if r.hooks.OnSnapshot != nil {
		r.hooks.OnSnapshot(s)
	}
}

func (r *Run) restarted() {
	r.report.noteRestart(seconds(r.Loop.Now().Sub(r.Start)))
	r.refresh.forget()
	r.sweep.forget()
}

func (r *Run) switched(s plant.Switch) {
	if s.Disconnects() && r.report.ContactorsOpenedS == nil {
		at := seconds(s.At.Sub(r.Start))
		amps := amperes(s.Current)
		r.report.ContactorsOpenedS, r.report.OpenedAtA = &at, &amps
	}
	if r.hooks.OnSwitch != nil {
		r.hooks.OnSwitch(s)
	}
}

func (r *Run) cellsRead(d rack.Device, at rack.Instant) {
	in := r.Controller.Readings()
	if in.Phase == rack.Polling {
		r.refresh.add(int(d)-1, r.Loop.Now())
	}
	own := r.cellsOf[d-1]
	off, sampled := r.CellError(d, at, in.Cells[own.first-1:][:own.count])
	r.cellError = max(r.cellError, off)
	if r.hooks.OnCells != nil {
		r.hooks.OnCells(d, off, sampled)
	}
}

func (r *Run) sensorRead(s rack.Sensor) {
	in := r.Controller.Readings()
	if in.Phase == rack.Polling {
		r.sweep.add(int(s)-1, r.Loop.Now())
	}
	off, sampled := r.SensorError(s, in.Sensors[s-1])
	r.sensorError = max(r.sensorError, off)
	if r.hooks.OnSensor != nil {
		r.hooks.OnSensor(s, off, sampled)
	}
}
