package history

import (
	"cmp"
	"context"
	"database/sql"
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// MaxEvents is the most that one call of Events returns.
const MaxEvents = 1000

// Entry is an event in the journal. Its monotonic times are not kept.
type Entry struct {
	// ID rises in the order of recording, over all racks.
	ID   int64
	Rack string
	rack.Event
}

// EventQuery selects events. Each field's zero value selects all.
type EventQuery struct {
	Rack string
	// From is included, and To is not.
	From, To time.Time
	Kind     rack.EventKind
	// Level selects the alarms of at least this level.
	Level rack.Level
	// Before is the last ID of the page before.
	Before int64
	// Limit is MaxEvents at most.
	Limit int
}

// Events returns journal entries, the last recorded first.
func (r *Reader) Events(ctx context.Context, q EventQuery) ([]Entry, error) {
	if q.Limit <= 0 || q.Limit > MaxEvents {
		q.Limit = MaxEvents
	}
	if q.Before <= 0 {
		q.Before = math.MaxInt64
	}
	return r.events(ctx, q, "id < ? ORDER BY id DESC", q.Before)
}

func (r *Reader) events(ctx context.Context, query EventQuery, page string, edge int64) (entries []Entry, err error) {
	type row struct {
		Entry
		ms               int64
		trip             int
		value, threshold sql.NullFloat64
	}
	fields := func(e *row) []any {
		a := &e.Alarm
		return []any{
			&e.ID, &e.Rack, &e.ms, &e.Kind, &e.State, &a.Code, &a.Level,
			&a.Place.Cell, &a.Place.Sensor, &a.Place.Device, &a.Place.BMU,
			&e.value, &e.threshold, &a.Unit, &a.Detail, &a.Latched, &e.Command, &e.Source, &e.Refusal, &e.trip,
		}
	}
	// SQLite stores NaN as NULL.
	figure := func(f sql.NullFloat64) float64 {
		if !f.Valid {
			return math.NaN()
		}
		return f.Float64
	}
	// With an open range, walking the ids beats sorting all that the time index finds.
	timeColumn := "time_ms"
	if query.From.IsZero() {
		timeColumn = "+time_ms"
	}
	statement := "SELECT id, " + eventColumns + ", trip FROM events WHERE ? IN ('', rack) AND ? IN ('', kind) AND level BETWEEN ? AND ?" +
		" AND " + timeColumn + " BETWEEN ? AND ? AND " + page + " LIMIT ?"
	within := spanOf(query.From, query.To)
	err = r.view(ctx, func(q querier) error {
		rows, err := collect(ctx, q, fields, statement,
			query.Rack, query.Kind, query.Level, rack.Lockout, within.from, within.to-1, edge, query.Limit)
		for _, e := range rows {
			e.Wall, e.Alarm.Value, e.Alarm.Threshold = timeOf(e.ms), figure(e.value), figure(e.threshold)
			if e.Alarm.Code == "" {
				e.Detail, e.Alarm.Detail = e.Alarm.Detail, ""
			}
			e.Alarm.First = e.trip == tripFirstCause
			if aboutAlarm(e.Kind) {
				e.Alarm.Name, e.Source = e.Source, ""
			}
			entries = append(entries, e.Entry)
		}
		return err
	})
	return entries, err
}

const eventColumns = "rack, time_ms, kind, rack_state, code, level, cell, sensor, device, bmu, value, threshold, unit, detail, latched, command, source, refusal"

// The values of the column trip. The samples around an event are kept for good unless it is 0.
const (
	tripEvent      = 1
	tripFirstCause = 2
)

func tripColumn(e rack.Event) int {
	switch {
	case e.Kind == rack.AlarmRaised && e.Alarm.First:
		return tripFirstCause
	case marksTrip(e):
		return tripEvent
	}
	return 0
}

// aboutAlarm reports whether a kind of event has an alarm. Its column source then holds the safety input's name.
func aboutAlarm(kind rack.EventKind) bool {
	return kind == rack.AlarmRaised || kind == rack.AlarmCleared
}

// marksTrip reports whether the samples around an event are kept for good.
func marksTrip(e rack.Event) bool {
	switch e.Kind {
	case rack.AlarmRaised:
		return e.Alarm.Level >= rack.Trip
	case rack.StateChanged:
		return e.State == rack.Tripped || e.State == rack.LockedOut
	}
	return false
}

func appendEvents(tx *sql.Tx, name string, events []rack.Event) error {
	for _, e := range events {
		a := e.Alarm
		if _, err := tx.Exec("INSERT INTO events ("+eventColumns+`, trip, state, recorded)
			VALUES (?1, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?,
			coalesce((SELECT recorded FROM racks WHERE name = ?1), 0))`,
			name, e.Wall.UnixMilli(), e.Kind, e.State, a.Code, a.Level, a.Place.Cell, a.Place.Sensor, a.Place.Device, a.Place.BMU,
			a.Value, a.Threshold, a.Unit, cmp.Or(e.Detail, a.Detail), a.Latched,
			e.Command, cmp.Or(a.Name, e.Source), e.Refusal, tripColumn(e), sealed); err != nil {
			return err
		}
	}
	return nil
}
