package controller

import (
	"cmp"
	"context"
	"log/slog"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

func (r *Rack) publish(events []rack.Event) {
	s := r.snapshot(events)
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
	s := &rack.Snapshot{
		Name: r.settings.Name, Emulated: r.settings.Emulator, Topology: in.Topology, Rating: r.settings.Rating(),
		At: now, Wall: r.loop.Wall(), State: p.State(), MonitorOnly: p.MonitorOnly(),
		Pack: in.Pack.Known(now, in.Expiry.Current), Bus: in.Bus.Known(now, in.Expiry.Current),
		Current: in.Current.Known(now, in.Expiry.Current), Contacts: in.Contacts.Known(now, in.Expiry.Contacts),
		Limits: p.Limits(), Driven: p.Driven(),
		Cells: make([]rack.CellState, len(in.Cells)), Sensors: make([]rack.SensorState, len(in.Sensors)),
		CellStep: r.cellStep, Condition: r.condition,
		Alarms: p.Alarms(), Events: events, Link: r.monitor.Report(), Loop: r.report,
	}
	s.ConnectRequested, s.ReadyToClose = r.protector.ConnectRequested(), r.protector.ReadyToClose()
	if r.estimator != nil {
		r.estimating(func() { s.Estimate = r.estimator.Estimate(s.Limits) })
	}
	// The sum and the extremes are taken anew, so that they agree with the values even between two steps.
	r.fillCells(s)
	r.fillSensors(s)
	r.fillSite(s)
	return s
}

func (r *Rack) fillCells(s *rack.Snapshot) {
	in, x := r.readings, &s.Extremes
	var sum rack.Voltage
	complete, anyFrozen := true, r.protector.AnyFrozen()
	for i := range in.Cells {
		v := in.Cells[i].Known(s.At, in.Expiry.Cell)
		if anyFrozen && r.protector.Frozen(in.Topology.AtCell(rack.Cell(i+1)).Device) {
			v = rack.Maybe[rack.Voltage]{}
		}
		s.Cells[i] = rack.CellState{Voltage: v, Age: age(&in.Cells[i], s.At), Balancing: in.Bleeding[i]}
		if !v.Valid {
			complete = false
			continue
		}
		sum += v.Value
		if v.Value < x.LowVoltage || x.LowCell == 0 {
			x.LowCell, x.LowVoltage = rack.Cell(i+1), v.Value
		}
		if v.Value > x.HighVoltage || x.HighCell == 0 {
			x.HighCell, x.HighVoltage = rack.Cell(i+1), v.Value
		}
	}
	if complete {
		s.Voltage = rack.Some(sum)
	}
}

func (r *Rack) fillSensors(s *rack.Snapshot) {
	in, x := r.readings, &s.Extremes
	anyFrozen := r.protector.AnyFrozen()
	for i := range in.Sensors {
		t := in.Sensors[i].Known(s.At, in.Expiry.Sensor)
		if anyFrozen && r.protector.Frozen(in.Topology.AtSensor(rack.Sensor(i+1)).Device) {
			t = rack.Maybe[rack.Temperature]{}
		}
		masked := in.Sensors[i].Status == rack.Masked
		s.Sensors[i] = rack.SensorState{Temperature: t, Age: age(&in.Sensors[i], s.At), Masked: masked}
		if !t.Valid {
			continue
		}
		if t.Value < x.Coldest || x.ColdSensor == 0 {
			x.ColdSensor, x.Coldest = rack.Sensor(i+1), t.Value
		}
		if t.Value > x.Hottest || x.HotSensor == 0 {
			x.HotSensor, x.Hottest = rack.Sensor(i+1), t.Value
		}
	}
}

func age[T any](r *rack.Reading[T], now rack.Instant) time.Duration {
	if r.Status == rack.Unread {
		return -1
	}
	return now.Sub(r.At)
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
