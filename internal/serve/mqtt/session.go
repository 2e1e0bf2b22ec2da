package mqtt

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/view"
)

// eventsPerRound keeps a backlog of events from holding the state messages up.
const eventsPerRound = 256

// session is what has been sent on one connection.
type session struct {
	*Publisher
	conn  *connection
	racks []progress
	banks []bankProgress
	// refused holds the topics whose latest message the broker would not take.
	refused map[string]error
}

type progress struct {
	sent               *rack.Snapshot
	stateDue, cellsDue time.Time
}

type bankProgress struct {
	sent *rack.BankSnapshot
	due  time.Time
}

func (p *Publisher) statusTopic() string { return p.options.Settings.Prefix + "/status" }

func (p *Publisher) topic(rackName, leaf string) string {
	return p.options.Settings.Prefix + "/" + rackName + "/" + leaf
}

// session connects and publishes until the connection fails or the context ends.
func (p *Publisher) session(ctx context.Context) error {
	conn, err := p.connect(ctx)
	if err != nil {
		return err
	}
	defer conn.close()
	defer context.AfterFunc(ctx, func() { _ = conn.conn.SetDeadline(time.Now().Add(shutdownTimeout)) })()

	s := session{p, conn, make([]progress, len(p.options.Racks)), make([]bankProgress, len(p.options.Banks)), map[string]error{}}
	// "online" comes after the first round, so that it never vouches for an earlier run's retained state.
	if err := s.round(); err != nil {
		return err
	}
	if err := s.announce(); err != nil {
		return err
	}
	repeatDue := time.Now().Add(p.options.Settings.RepeatInterval)
	ticker := time.NewTicker(rack.SnapshotPeriod)
	defer ticker.Stop()
	for {
		s.report()
		select {
		case err := <-conn.lost:
			return fmt.Errorf("connection lost: %w", err)
		case <-ctx.Done():
			return s.round()
		case <-ticker.C:
		}
		if err := s.round(); err != nil {
			return err
		}
		if !conn.retain && due(&repeatDue, p.options.Settings.RepeatInterval) {
			if err := s.repeat(); err != nil {
				return err
			}
		}
	}
}

// announce sends Home Assistant's discovery messages, and then the status on which they depend.
func (s *session) announce() error {
	online := message{topic: s.statusTopic(), payload: []byte("online"), retain: true}
	for _, m := range append(s.announcements(), online) {
		if err := s.send(m); err != nil {
			return err
		}
	}
	return nil
}

// repeat gives a late subscriber what a broker that retains would have kept for it.
func (s *session) repeat() error {
	for i := range s.racks {
		s.racks[i].sent = nil // so the next round sends the alarms
	}
	return s.announce()
}

func (s *session) report() {
	var err error
	if len(s.refused) > 0 {
		firstTopic := slices.Min(slices.Collect(maps.Keys(s.refused)))
		err = fmt.Errorf("%s: %w", s.broker, s.refused[firstTopic])
	}
	s.status.Set(fmt.Sprintf("connected to %s (%s)", s.broker, s.conn), err)
}

// send returns an error only if the connection is lost. A refused topic must not hold the others up.
func (s *session) send(m message) error {
	err := s.conn.publish(m)
	if errors.As(err, new(*refusedError)) {
		s.refused[m.topic] = err
		return nil
	}
	delete(s.refused, m.topic)
	return err
}

func (s *session) sendJSON(m message, value any) (err error) {
	if m.payload, err = json.Marshal(value); err != nil {
		return err
	}
	return s.send(m)
}

// round sends what is due: the racks and banks as they are now, then some of the queued events.
func (s *session) round() error {
	for i, r := range s.options.Racks {
		if err := s.sendRack(r.Snapshot(), &s.racks[i]); err != nil {
			return err
		}
	}
	for i, b := range s.options.Banks {
		if err := s.sendBank(b.Snapshot(), &s.banks[i]); err != nil {
			return err
		}
	}
	for range eventsPerRound {
		if s.unsent == nil {
			select {
			case e := <-s.events:
				s.unsent = &e
			default:
				return nil
			}
		}
		e := s.unsent
		if err := s.sendJSON(message{topic: s.topic(e.rackName, "event")}, view.NewEvent(e.rackName, e.Event)); err != nil {
			return err
		}
		s.unsent = nil
	}
	return nil
}

// lifetime is how long a message that repeats at an interval stays good.
func lifetime(interval time.Duration) time.Duration { return 3*interval + 5*time.Second }

// due reports whether the time has come, and if so sets the next, without drift or a burst after a delay.
func due(next *time.Time, interval time.Duration) bool {
	now := time.Now()
	if now.Add(rack.SnapshotPeriod / 2).Before(*next) {
		return false
	}
	*next = next.Add(interval)
	if next.Before(now) {
		*next = now.Add(interval)
	}
	return true
}

func (s *session) sendRack(now *rack.Snapshot, p *progress) error {
	if err := s.sendState(now, p); err != nil {
		return err
	}
	interval := s.options.Settings.CellsInterval
	if interval == 0 || !due(&p.cellsDue, interval) {
		return nil
	}
	return s.sendJSON(message{topic: s.topic(now.Name, "cells"), retain: true, expiry: lifetime(interval)}, newCells(now))
}

// sendState sends the state when it is due or has changed, and before it the alarms if they have.
func (s *session) sendState(now *rack.Snapshot, p *progress) error {
	interval := s.options.Settings.Interval
	isDue := due(&p.stateDue, interval)
	alarmsChanged := p.sent == nil || !slices.EqualFunc(now.Alarms, p.sent.Alarms, sameAlarm)
	if !isDue && !alarmsChanged && now.State == p.sent.State {
		return nil
	}
	summary := view.NewSummary(now)
	alarms := message{topic: s.topic(now.Name, "alarms"), retain: true}
	if alarmsChanged || s.refused[alarms.topic] != nil {
		if err := s.sendJSON(alarms, summary.Alarms); err != nil {
			return err
		}
	}
	p.sent = now
	return s.sendJSON(message{topic: s.topic(now.Name, "state"), retain: true, expiry: lifetime(interval)}, summary)
}

// sendBank sends a bank's state when it is due, and when a rack has joined or left.
func (s *session) sendBank(now *rack.BankSnapshot, p *bankProgress) error {
	interval := s.options.Settings.Interval
	isDue := due(&p.due, interval)
	changed := p.sent == nil || now.State != p.sent.State ||
		!slices.EqualFunc(now.Members, p.sent.Members, func(a, b rack.Member) bool { return a.Out == b.Out })
	if !isDue && !changed {
		return nil
	}
	p.sent = now
	return s.sendJSON(message{topic: s.topic(now.Name, "state"), retain: true, expiry: lifetime(interval)}, view.NewBank(now))
}

// sameAlarm ignores the figures, which move with every reading.
func sameAlarm(a, b rack.Alarm) bool {
	sameCause := a.Code == b.Code && a.Place == b.Place && a.Name == b.Name
	return sameCause && a.Level == b.Level && a.Latched == b.Latched && a.Raised == b.Raised
}

// cells is the message with every reading. Element 0 is cell or sensor 1.
type cells struct {
	Time         time.Time  `json:"time"`
	VoltageV     []*float64 `json:"voltage_v"`
	TemperatureC []*float64 `json:"temperature_c"`
	Balancing    []int      `json:"balancing"`
}

func newCells(s *rack.Snapshot) cells {
	r := view.NewRack(s)
	c := cells{r.Time, make([]*float64, len(r.Cells)), make([]*float64, len(r.Sensors)), []int{}}
	for i, cell := range r.Cells {
		c.VoltageV[i] = cell.VoltageV
		if cell.Balancing {
			c.Balancing = append(c.Balancing, cell.Cell)
		}
	}
	for i, sensor := range r.Sensors {
		c.TemperatureC[i] = sensor.TemperatureC
	}
	return c
}
