// Package controller is the loop that joins one rack's monitor, rack I/O and
// decisions, and publishes what they know as snapshots. It may import driver,
// control, rack and support, and nothing that stores or serves.
//
// A Rack's rack.Handle methods are for any goroutine. Its others belong to its loop.
package controller

import (
	"context"
	"fmt"
	"log/slog"
	"runtime/debug"
	"time"

	"github.com/rackbms/rackbms/internal/control/balance"
	"github.com/rackbms/rackbms/internal/control/estimate"
	"github.com/rackbms/rackbms/internal/control/health"
	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/driver/link/canbus"
	"github.com/rackbms/rackbms/internal/driver/monitor"
	"github.com/rackbms/rackbms/internal/driver/switchgear"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// Options is what a Rack needs beside its settings. Only Ports.Link is required.
type Options struct {
	Ports Ports
	Log   *slog.Logger
	// Store keeps the rack's state over a restart, and Journal its history.
	Store   Store
	Journal Journal
	// Observe is given each snapshot that has events, once they are in the journal. It must not block.
	Observe func(*rack.Snapshot)
	// OnSnapshot is called on the loop with every snapshot, OnCommand with every command, and OnWaive with every waiver.
	OnSnapshot func(*rack.Snapshot)
	OnCommand  func(rack.Command)
	OnWaive    func(code rack.Code, waived bool)
	// OnThresholds is called there with those of each reload.
	OnThresholds func(Thresholds)
	Observer     monitor.Observer
	// OnReplace is called on the loop with each BMU that is said to have new cells.
	OnReplace func(rack.BMU)
	// InBank is set for a rack that a Bank gives orders. OnOrder is called on the loop with each.
	InBank  bool
	OnOrder func(rack.BankOrder)
	// ReuseCells lets each snapshot overwrite the Cells and Sensors of the one before, which spares a simulation
	// most of its garbage. It is only for a rack whose snapshots are used on its loop, and not kept.
	ReuseCells bool
	// SaveLead, from 0 to 0.5, is the share of its period by which the first save of each estimate comes early.
	SaveLead float64
	// Stall is how old, in real time, a snapshot may be before the loop counts as stopped. With 0 it never does.
	Stall time.Duration
}

// Rack controls one rack.
type Rack struct {
	loop     *clock.Loop
	settings Settings
	options  Options
	log      *slog.Logger

	readings   *rack.Readings
	monitor    *monitor.Monitor
	contactors *switchgear.Contactors
	site       siteDevices
	protector  *protect.Protector
	// Each of these is nil where the rack cannot have it.
	balancer  *balance.Balancer
	estimator *estimate.Rack
	assessor  *health.Rack

	// cellStates and sensorStates are those of the last snapshot.
	cellStates   []rack.CellState
	sensorStates []rack.SensorState

	cellStep    rack.Step
	condition   *rack.Condition
	planChange  uint64
	report      rack.LoopReport
	publishedAt rack.Instant
	life        lifeRecord
	saving
	handle
}

// New starts a rack on a loop, which has yet to run. The settings must be valid.
func New(loop *clock.Loop, s Settings, o Options) (*Rack, error) {
	profile, err := s.CellProfile()
	if err != nil {
		return nil, err
	}
	cells := chemistryOf(profile)
	weaknesses := s.weaknesses(cells)
	s.Protection = s.HeldTo(cells)
	r := &Rack{loop: loop, settings: s, options: o, log: slog.New(slog.DiscardHandler)}
	r.readings = rack.NewReadings(s.Topology(), s.Expiry)
	if o.Log != nil {
		r.log = o.Log.With("rack", s.Name)
	}
	if err := r.startMonitor(); err != nil {
		return nil, err
	}
	hardware := r.startDevices()
	hardware.CanSleep = r.monitor.CanSleep() == nil
	hardware.InBank = o.InBank
	r.protector = protect.New(s.Protection, s.Topology(), hardware, r.loadLatches())
	r.loadShelf()
	if err := r.startEstimates(profile); err != nil {
		return nil, err
	}
	r.startLifetime()
	r.announceWeaknesses(weaknesses)
	r.publish(nil)
	loop.Every(protect.Period, r.step)
	return r, nil
}

func (r *Rack) startMonitor() error {
	s, ports := &r.settings, r.options.Ports
	config := monitor.Config{
		Kind: s.Link, Chip: s.MonitorChip(), Settings: s.Monitoring,
		Readings: r.readings, Log: r.log, Observer: r.options.Observer,
	}
	r.cellStep = monitor.CellStep(config.Chip)
	if s.Link == rack.CAN {
		r.monitor = monitor.StartCAN(r.loop, config, canbus.New(r.loop, ports.Link, s.CAN, s.BMUs))
		return nil
	}
	link, err := s.NewLink(r.loop, ports.Link, &r.readings.Faults)
	if err != nil {
		return err
	}
	r.monitor = monitor.Start(r.loop, config, link)
	return nil
}

// Readings returns what is known of the hardware.
func (r *Rack) Readings() *rack.Readings { return r.readings }

func (r *Rack) step(due rack.Instant) {
	now := r.loop.Now()
	r.report.Steps++
	r.report.Lateness.Add(now.Sub(due))
	r.Decide()
	snapshotDue := due.Sub(r.publishedAt) >= rack.SnapshotPeriod
	if snapshotDue {
		r.publishedAt = due
	}
	if events := r.protector.Events(); snapshotDue || len(events) > 0 {
		r.publishStep(events)
	}
	r.saveShelf()
	r.saveLearnt(false)
}

// Decide is one control step: it checks the readings and acts on the outcome.
func (r *Rack) Decide() {
	now := r.loop.Now()
	r.maskSensors()
	r.protector.Step(now, r.readings)
	r.act()
	r.estimating(func() { r.stepEstimates(now) })
	r.balancing(func() { r.stepBalancing(now) })
}

// Waive stops, or resumes, looking for one kind of alarm. It is for emulated hardware that is made to do what no real rack does.
func (r *Rack) Waive(code rack.Code, waived bool) {
	if r.options.OnWaive != nil {
		r.options.OnWaive(code, waived)
	}
	r.protector.Waive(code, waived)
}

// act hands protection's decisions to the drivers: this is where a coil is driven.
func (r *Rack) act() {
	if r.contactors != nil {
		r.contactors.Drive(r.protector.Driven())
	}
	r.driveSite()
	r.monitor.SetAsleep(r.protector.State() == rack.Asleep)
	r.saveLatches()
}

// Do carries out a command now, or returns a *rack.RefusedError.
func (r *Rack) Do(c rack.Command, source string) error {
	if r.options.OnCommand != nil {
		r.options.OnCommand(c)
	}
	err := r.protector.Command(r.loop.Now(), c, source)
	r.act()
	r.publish(r.protector.Events())
	return err
}

// Shutdown opens the contactors, stops the balancing and saves the state. It is for a task,
// and takes under 2 s beyond the wait for the current to fall.
func (r *Rack) Shutdown() error {
	wait := func(limit time.Duration, done func() bool) {
		for deadline := r.loop.Now().Add(limit); !done() && r.loop.Now() < deadline; {
			r.loop.Sleep(protect.Period / 5)
		}
	}
	if r.options.OnCommand != nil {
		r.options.OnCommand(stop)
	}
	r.protector.Shutdown(r.loop.Now())
	r.publish(r.protector.Events())
	wait(r.settings.Opening.Longest()+2*protect.Period, func() bool { return r.protector.Driven() == rack.Contactors{} })
	var err error
	if r.contactors != nil {
		err = r.contactors.Shutdown()
	}
	r.monitor.Shutdown()
	// Protection has to see the contactors open too, or the last word would be "connected".
	wait(500*time.Millisecond, func() bool { return r.monitor.Stopped() && r.protector.State() != rack.Connected })
	r.saveLearnt(true)
	r.publish(r.protector.Events())
	return err
}

// Run runs the rack's loop until ctx ends, and then shuts the rack down. A
// panic stops this rack alone: its ports close, the I/O module's watchdog opens
// its contactors, and its snapshots show a controller-fault.
func (r *Rack) Run(ctx context.Context) (err error) {
	defer r.startJournal()()
	defer r.loop.Close()
	defer func() {
		if cause := recover(); cause != nil {
			r.log.Error("the control loop has stopped", "panic", cause, "stack", string(debug.Stack()))
			err = fmt.Errorf("%s: the control loop stopped on an internal error; please report it with the log", r.settings.Name)
			r.latchFailure()
		}
		r.halt(err != nil)
	}()
	r.loop.Run(ctx)
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), r.settings.Opening.Longest()+5*time.Second)
	defer cancel()
	if err := r.loop.Do(last, r.Shutdown); err != nil {
		r.log.Error("the contactors are not known to be open; the I/O module's watchdog has to open them", "why", err)
	}
	return nil
}
