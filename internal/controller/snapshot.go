package controller

import (
	"cmp"
	"context"
	"log/slog"
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// neverRead is the age of a cell or a sensor that has no reading.
const neverRead time.Duration = -1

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
	in := r.readings
	copyCells(s.Cells, in.Cells, in.Bleeding, s.At, in.Expiry.Cell)
	for i := 0; r.protector.AnyFrozen() && i < len(s.Cells); i++ {
		if r.protector.Frozen(in.Topology.AtCell(rack.Cell(i + 1)).Device) {
			s.Cells[i].Voltage = rack.Maybe[rack.Voltage]{}
		}
	}
	s.Voltage = sumUpCells(s.Cells, &s.Extremes)
}

// copyCells fills cells that are still zero.
func copyCells(to []rack.CellState, from []rack.Reading[rack.Voltage], bleeding []bool, now rack.Instant, expiry time.Duration) {
	to, bleeding = to[:len(from)], bleeding[:len(from)]
	for i := range from {
		c, r := &to[i], &from[i]
		c.Age, c.Balancing = now.Sub(r.At), bleeding[i]
		if r.Status == rack.Good && c.Age <= expiry {
			c.Voltage.Value, c.Voltage.Valid = r.Value, true
		} else if r.Status == rack.Unread {
			c.Age = neverRead
		}
	}
}

// sumUpCells finds the extremes of the cells, and returns their sum if all are known.
func sumUpCells(cells []rack.CellState, x *rack.Extremes) rack.Maybe[rack.Voltage] {
	sum, complete := rack.Voltage(0), true
	lowest, highest := rack.Voltage(math.MaxInt64), rack.Voltage(math.MinInt64)
	for i := range cells {
		v := cells[i].Voltage
		if !v.Valid {
			complete = false
			continue
		}
		sum += v.Value
		if v.Value < lowest {
			lowest, x.LowCell, x.LowVoltage = v.Value, rack.Cell(i+1), v.Value
		}
		if v.Value > highest {
			highest, x.HighCell, x.HighVoltage = v.Value, rack.Cell(i+1), v.Value
		}
	}
	if !complete {
		return rack.Maybe[rack.Voltage]{}
	}
	return rack.Some(sum)
}

func (r *Rack) fillSensors(s *rack.Snapshot) {
	in := r.readings
	copySensors(s.Sensors, in.Sensors, s.At, in.Expiry.Sensor)
	for i := 0; r.protector.AnyFrozen() && i < len(s.Sensors); i++ {
		if r.protector.Frozen(in.Topology.AtSensor(rack.Sensor(i + 1)).Device) {
			s.Sensors[i].Temperature = rack.Maybe[rack.Temperature]{}
		}
	}
	sumUpSensors(s.Sensors, &s.Extremes)
}

func copySensors(to []rack.SensorState, from []rack.Reading[rack.Temperature], now rack.Instant, expiry time.Duration) {
	to = to[:len(from)]
	for i := range from {
		s, r := &to[i], &from[i]
		s.Age = now.Sub(r.At)
		switch {
		case r.Status == rack.Good && s.Age <= expiry:
			s.Temperature.Value, s.Temperature.Valid = r.Value, true
		case r.Status == rack.Unread:
			s.Age = neverRead
		case r.Status == rack.Masked:
			s.Masked = true
		}
	}
}

func sumUpSensors(sensors []rack.SensorState, x *rack.Extremes) {
	coldest, hottest := rack.Temperature(math.MaxInt32), rack.Temperature(math.MinInt32)
	for i := range sensors {
		t := sensors[i].Temperature
		if t.Value < coldest && t.Valid {
			coldest, x.ColdSensor, x.Coldest = t.Value, rack.Sensor(i+1), t.Value
		}
		if t.Value > hottest && t.Valid {
			hottest, x.HotSensor, x.Hottest = t.Value, rack.Sensor(i+1), t.Value
		}
	}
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
