package controller

import (
	"cmp"
	"context"
	"log/slog"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// publish shows the rack between two steps.
func (r *Rack) publish(events []rack.Event) {
	s := r.snapshot(events)
	sumUp(s)
	r.release(s)
}

// publishStep shows it as protection has just seen it.
func (r *Rack) publishStep(events []rack.Event) {
	s := r.snapshot(events)
	if p := r.protector; p.SawEverything() {
		s.Extremes, s.Voltage = p.Extremes(), p.Voltage()
	} else {
		sumUp(s)
	}
	r.release(s)
}

func (r *Rack) release(s *rack.Snapshot) {
	events := s.Events
	r.recordingLife(func() { r.recordLifetime(s) })
	for i := range events {
		events[i].Wall = s.Wall.Add(events[i].At.Sub(s.At))
		r.logEvent(&events[i])
	}
	if r.options.OnSnapshot != nil {
		r.options.OnSnapshot(s)
	}
	r.show(s)
}

func (r *Rack) snapshot(events []rack.Event) *rack.Snapshot {
	r.maskSensors()
	now, in, p := r.loop.Now(), r.readings, r.protector
	if !r.options.ReuseCells || r.cellStates == nil {
		r.cellStates, r.sensorStates = make([]rack.CellState, len(in.Cells)), make([]rack.SensorState, len(in.Sensors))
	}
	s := &rack.Snapshot{
		Name: r.settings.Name, Emulated: r.settings.Emulator, Topology: in.Topology, Rating: r.settings.Rating(),
		At: now, Wall: r.loop.Wall(), State: p.State(), MonitorOnly: p.MonitorOnly(),
		Pack: in.Pack.Known(now, in.Expiry.Current), Bus: in.Bus.Known(now, in.Expiry.Current),
		Current: in.Current.Known(now, in.Expiry.Current), Contacts: in.Contacts.Known(now, in.Expiry.Contacts),
		Limits: p.Limits(), Driven: p.Driven(),
		Cells: r.cellStates, Sensors: r.sensorStates,
		CellStep: r.cellStep, Condition: r.condition,
		Alarms: p.Alarms(), Events: events, Link: r.monitor.Report(), Loop: r.report,
	}
	s.ConnectRequested, s.ReadyToClose = r.protector.ConnectRequested(), r.protector.ReadyToClose()
	if r.options.InBank {
		s.Derating = p.Derating()
	}
	if r.estimator != nil {
		r.estimating(func() { s.Estimate = r.estimator.Estimate(s.Limits) })
	}
	r.fillCells(s)
	r.fillSensors(s)
	r.fillSite(s)
	return s
}

func (r *Rack) logEvent(e *rack.Event) {
	switch e.Kind {
	case rack.AlarmRaised:
		level := slog.LevelWarn
		if e.Alarm.Level >= rack.Trip {
			level = slog.LevelError
		}
		r.log.Log(context.Background(), level, "alarm", "severity", e.Alarm.Level, "what", e.Alarm.String())
	case rack.AlarmCleared:
		r.log.Info("alarm cleared", "code", e.Alarm.Code, "place", e.Alarm.Place.String())
	case rack.StateChanged:
		r.log.Info("state", "now", e.State)
	case rack.Commanded:
		r.log.Info("command", "command", e.Command, "source", e.Source, "outcome", cmp.Or(e.Refusal, "accepted"))
	}
}

// stopped returns what may still be said of a rack whose loop has not been heard from for a while.
func stopped(last *rack.Snapshot, silence time.Duration) *rack.Snapshot {
	const why = "the control loop has stopped"
	s := &rack.Snapshot{
		Name: last.Name, Emulated: last.Emulated, Topology: last.Topology, Rating: last.Rating,
		At: last.At.Add(silence), Wall: last.Wall.Add(silence), State: rack.Tripped, MonitorOnly: last.MonitorOnly,
		Limits:   last.Limits,
		Lifetime: last.Lifetime,
		CellStep: last.CellStep, Link: rack.LinkReport{Kind: last.Link.Kind, Chip: last.Link.Chip, Detail: why}, Loop: last.Loop,
		Cells: make([]rack.CellState, len(last.Cells)), Sensors: make([]rack.SensorState, len(last.Sensors)),
		Alarms: []rack.Alarm{{Code: rack.ControllerFault, Level: rack.Trip, Detail: why + "; see the log", Raised: last.At}},
	}
	s.Limits.Charge, s.Limits.Discharge = rack.Limit{Reason: why}, rack.Limit{Reason: why}
	if last.State == rack.LockedOut {
		s.State = rack.LockedOut
	}
	older := func(age time.Duration) time.Duration {
		if age < 0 {
			return age
		}
		return age + silence
	}
	for i, c := range last.Cells {
		s.Cells[i].Age = older(c.Age)
	}
	for i, c := range last.Sensors {
		s.Sensors[i].Age = older(c.Age)
	}
	return s
}
