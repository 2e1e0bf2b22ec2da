package history

import (
	"cmp"
	"context"
	"math"

	"github.com/rackbms/rackbms/internal/rack"
)

// figure is the unit of an alarm's value and threshold in an export.
var figure = unit{decimals: 6}

var eventFields = []field{
	{name: "time", kind: timeField}, text("rack"), text("kind"), text("state"), text("code"), text("level"),
	number("cell", unit{}), number("sensor", unit{}), number("device", unit{}), number("bmu", unit{}),
	number("value", figure), number("threshold", figure), text("unit"), text("detail"), text("command"), text("source"), text("refusal"),
	text("name"),
}

func (r *Reader) exportEvents(ctx context.Context, out *output, e Export) error {
	within := spanOf(e.From, e.To)
	var rows, newest int64
	err := r.view(ctx, func(q querier) error {
		return q.QueryRowContext(ctx, "SELECT count(*), coalesce(max(id), 0) FROM events WHERE rack = ? AND time_ms >= ? AND time_ms < ?",
			e.Rack, within.from, within.to).Scan(&rows, &newest)
	})
	if err != nil {
		return err
	}
	out.fields = eventFields
	if err := out.fit(rows, "choose a shorter range"); err != nil {
		return err
	}
	for after := int64(0); after < newest; {
		page, err := r.events(ctx, EventQuery{Rack: e.Rack, From: e.From, To: e.To, Limit: MaxEvents}, "id > ? ORDER BY id", after)
		if err != nil || len(page) == 0 {
			return err
		}
		for _, entry := range page {
			after = entry.ID
			if after > newest {
				break
			}
			if err := out.write(eventRow(entry)); err != nil {
				return err
			}
		}
	}
	return nil
}

func eventRow(e Entry) []value {
	a := e.Alarm
	place := func(n int, zeroCounts bool) value {
		if n == 0 && !zeroCounts {
			return value{number: missing}
		}
		return value{number: int64(n)}
	}
	amount := func(x float64) value {
		x *= math.Pow10(figure.decimals)
		fits := math.Abs(x) < 1<<62 // and is not NaN
		if a.Unit == "" || !fits {
			return value{number: missing}
		}
		return value{number: int64(math.Round(x))}
	}
	var level string
	if a.Level != 0 {
		level = a.Level.String()
	}
	// A ring that is cut between the bridge and the first monitor is cut after device 0.
	deviceZeroCounts := a.Code == rack.RingBroken
	return []value{
		{number: e.Wall.UnixMilli()}, {text: e.Rack}, {text: string(e.Kind)}, {text: string(e.State)},
		{text: string(a.Code)}, {text: level},
		place(int(a.Place.Cell), false), place(int(a.Place.Sensor), false),
		place(int(a.Place.Device), deviceZeroCounts), place(int(a.Place.BMU), false),
		amount(a.Value), amount(a.Threshold), {text: a.Unit}, {text: cmp.Or(e.Detail, a.Detail)},
		{text: string(e.Command)}, {text: e.Source}, {text: e.Refusal}, {text: a.Name},
	}
}
