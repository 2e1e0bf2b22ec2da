// Package commission proves a rack's wiring and safety chain step by step, before its first close.
//
// It drives the contactors itself, one at a time and then minus with precharge, and never
// closes the main circuit. A controller that only monitors watches the cells meanwhile.
//
// It may import rack, support, driver, control and controller.
package commission

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/driver/switchgear"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// Target is a rack to commission.
type Target struct {
	// Loop has yet to run.
	Loop *clock.Loop
	// Settings must be valid.
	Settings controller.Settings
	Ports    controller.Ports
	// Lockout is what the rack is locked out by, if anything. Nothing is then moved.
	Lockout  string
	Operator Operator
	// OnStep, if set, is told of each step as it ends.
	OnStep func(Step)
}

// session is one rack's commissioning.
type session struct {
	Target
	ctx context.Context

	// cells is the latest from the monitors.
	cells   *rack.Snapshot
	watcher *controller.Rack
	// cellSum is that at the end of the first step, or 0 if a cell was missing.
	cellSum rack.Voltage
	// devices is filled by the drivers, which are the session's own.
	devices *rack.Readings
	drivers controller.Drivers
	driven  rack.Contactors
	// engaged is set once the I/O module has been taken over, and switched once any contactor has been driven.
	engaged, switched bool
	// precharge is what the precharge step saw, for the step on the current's sign.
	precharge prechargeTrace
}

// step is one thing to prove. Its run returns what was seen, or an error: a failure unless it is untried or stopped.
type step struct {
	name string
	// switches is set if it turns an output on, which it may only if nothing has failed.
	switches bool
	run      func() (seen string, err error)
}

// untried is the error of a step that cannot be, or was not, carried out.
type untried string

func (u untried) Error() string { return string(u) }

var errStopped = errors.New("stopped")

func (s *session) steps() []step {
	steps := []step{
		{"cells", false, s.checkCells},
		{"thermistors", false, s.checkThermistors},
		{"I/O module", false, s.checkModule},
		{"current sensor", false, s.checkSensor},
		{"cell sum against the meter", false, s.checkMeter},
	}
	if s.drivers.Insulation != nil {
		steps = append(steps, step{"insulation", false, s.checkInsulation})
	}
	steps = append(steps, step{"interlock", false, s.checkInterlock})
	for i, in := range s.Settings.Inputs {
		steps = append(steps, step{"input " + in.Name, false, func() (string, error) { return s.checkInput(i) }})
	}
	// Plus comes last: by then the DC link has shown that minus really opens.
	steps = append(steps,
		step{"precharge contactor", true, func() (string, error) { return s.tryContactor(rack.Contactors{Precharge: true}) }},
		step{"minus contactor", true, func() (string, error) { return s.tryContactor(rack.Contactors{Minus: true}) }},
		step{"plus contactor", true, func() (string, error) { return s.tryContactor(rack.Contactors{Plus: true}) }},
		step{"watchdog", true, s.tryWatchdog},
		step{"precharge", true, s.tryPrecharge},
		step{"current's sign", true, s.checkSign},
	)
	if fan := s.drivers.Fan; fan != nil {
		steps = append(steps, step{"fan", true, func() (string, error) { return s.tryOutput("fan", fan) }})
	}
	if heater := s.drivers.Heater; heater != nil {
		steps = append(steps, step{"heater", true, func() (string, error) { return s.tryOutput("heater", heater) }})
	}
	return steps
}

// Run runs the target's loop until every step has ended, or ctx has. Either way it leaves the contactors open.
func Run(ctx context.Context, t Target) (*RackReport, error) {
	s := &session{Target: t, ctx: ctx}
	if err := s.start(); err != nil {
		return nil, err
	}
	shape := t.Settings.Topology()
	report := &RackReport{Rack: t.Settings.Name, Cells: shape.Cells(), Sensors: shape.Sensors(), Emulated: t.Settings.Emulator}
	record := func(done Step) {
		report.Steps = append(report.Steps, done)
		if t.OnStep != nil {
			t.OnStep(done)
		}
	}
	err := t.Loop.Do(context.WithoutCancel(ctx), func() error {
		for _, next := range s.steps() {
			record(s.take(next, report))
		}
		if err := s.finish(); err != nil {
			record(Step{Name: "leaving the rack open", Result: Failed, Detail: err.Error()})
		}
		return nil
	})
	return report, err
}

func (s *session) start() (err error) {
	watching := s.Settings
	watching.Balance.Enabled = false
	s.watcher, err = controller.New(s.Loop, watching, controller.Options{
		Ports: controller.Ports{Link: s.Ports.Link}, OnSnapshot: func(latest *rack.Snapshot) { s.cells = latest },
	})
	if err != nil {
		return err
	}
	s.devices = rack.NewReadings(s.Settings.Topology(), s.Settings.Expiry)
	s.drivers = s.Settings.StartDrivers(s.Loop, s.Ports, s.devices)
	return nil
}

// engage takes the I/O module over, which turns its coils off, unless somebody else has one on.
func (s *session) engage() error {
	if on := s.drivers.Contactors.CoilsOn(); on != allOpen {
		return fmt.Errorf("it has %s switched on already, and was left alone; disconnect the rack and stop the controller that is running, "+
			"or if none is, check the module's watchdog", switchgear.Names(on))
	}
	s.engaged = true
	s.Loop.Every(protect.Period, func(rack.Instant) { s.drive(s.driven) })
	return nil
}

func (s *session) take(next step, report *RackReport) Step {
	report.Stopped = report.Stopped || s.ctx.Err() != nil
	switch {
	case report.Stopped:
		return Step{Name: next.name, Result: Untried, Detail: "commissioning was stopped"}
	case next.switches && report.Count(Failed) > 0:
		return Step{Name: next.name, Result: Untried, Detail: "nothing is switched after a failure"}
	}
	seen, err := next.run()
	s.drive(rack.Contactors{})
	_, notTried := errors.AsType[untried](err)
	switch {
	case errors.Is(err, errStopped) || err != nil && s.ctx.Err() != nil:
		report.Stopped = true
		return Step{Name: next.name, Result: Untried, Detail: "commissioning was stopped here"}
	case notTried:
		return Step{Name: next.name, Result: Untried, Detail: err.Error()}
	case err != nil:
		return Step{Name: next.name, Result: Failed, Detail: err.Error()}
	}
	return Step{Name: next.name, Result: Passed, Detail: seen}
}

// finish opens the contactors, and says so if any was driven and they are not known to be open.
func (s *session) finish() (err error) {
	if s.engaged {
		if problem := s.drivers.Contactors.Shutdown(); s.switched {
			err = problem
		}
	}
	return errors.Join(err, s.watcher.Shutdown())
}

func (s *session) drive(c rack.Contactors) {
	s.driven = c
	s.switched = s.switched || c != rack.Contactors{}
	if s.engaged {
		s.drivers.Contactors.Drive(c)
	}
}

// tick is how often the readings are looked at.
const tick = 10 * time.Millisecond

// waitFor reports whether done came true in time. It fails as soon as commissioning
// is stopped, or while a contactor is driven, as soon as that is no longer safe.
func (s *session) waitFor(longest time.Duration, done func() bool) (bool, error) {
	for deadline := s.Loop.Now().Add(longest); ; s.Loop.Sleep(tick) {
		if s.ctx.Err() != nil {
			return false, errStopped
		}
		if s.driven != (rack.Contactors{}) {
			if err := s.danger(); err != nil {
				return false, err
			}
		}
		if done() {
			return true, nil
		}
		if s.Loop.Now() >= deadline {
			return false, nil
		}
	}
}

func never() bool { return false }

// danger says why no contactor may be closed now.
func (s *session) danger() error {
	for _, a := range s.cells.Alarms {
		if a.Level >= rack.Trip {
			return fmt.Errorf("the rack has tripped: %v", a)
		}
	}
	for _, f := range s.devices.Faults.All() {
		if f.Code != rack.InsulationMonitorFault {
			return errors.New(f.Detail)
		}
	}
	contacts := s.contacts()
	switch {
	case !contacts.Valid:
		return errors.New("the I/O module has stopped answering; check its supply and its cable")
	case !contacts.Value.Interlock:
		return errors.New("the interlock loop is open; close it, and check it for a loose contact")
	}
	for i, in := range s.Settings.Inputs {
		if in.Level >= rack.Trip && s.devices.Inputs.Value.Has(i) {
			return fmt.Errorf("the input %s is active", in.Name)
		}
	}
	return nil
}

func (s *session) contacts() rack.Maybe[rack.Contacts] {
	return s.devices.Contacts.Known(s.Loop.Now(), s.devices.Expiry.Contacts)
}

func (s *session) current() rack.Maybe[rack.Current] {
	return s.devices.Current.Known(s.Loop.Now(), s.devices.Expiry.Current)
}

func (s *session) voltage(r rack.Reading[rack.Voltage]) rack.Maybe[rack.Voltage] {
	return r.Known(s.Loop.Now(), s.devices.Expiry.Current)
}

// ofCellSum returns a voltage as a share of the sum of the cells.
func (s *session) ofCellSum(v rack.Voltage) float64 { return float64(v) / float64(s.cellSum) }

// problem returns what a driver says is wrong under a code, or else something general.
func (s *session) problem(code rack.Code, otherwise string) error {
	for _, f := range s.devices.Faults.All() {
		if f.Code == code {
			return errors.New(f.Detail)
		}
	}
	return errors.New(otherwise)
}

func volts(v rack.Voltage) string { return fmt.Sprintf("%.1f V", rack.In(v, rack.Volt)) }
func amps(i rack.Current) string  { return fmt.Sprintf("%.2f A", rack.In(i, rack.Ampere)) }
