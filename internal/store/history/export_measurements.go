package history

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"
)

// rackFields are the exported columns after the sensors.
var rackFields = []struct {
	field
	column int
}{
	{number("rack_v", volts), colVoltage},
	{number("pack_v", volts), colPack},
	{number("bus_v", volts), colBus},
	{number("soc_pct", percent), colSOC},
	{number("charge_limit_a", amperes), colChargeLimit},
	{number("discharge_limit_a", amperes), colDischargeLimit},
}

// measurementFields returns the columns of an export, and the sources of those that follow the time.
func measurementFields(runs []run, level tier) (fields []field, sources []source) {
	var cells, sensors int
	for _, r := range runs {
		cells, sensors = max(cells, r.cells), max(sensors, r.sensors)
	}
	fields = []field{{name: "time", kind: timeField}}
	add := func(f field, s source) { fields, sources = append(fields, f), append(sources, s) }
	add(number("current_a", amperes), source{column: colCurrent})
	for c := 1; c <= cells; c++ {
		add(number(fmt.Sprintf("cell%03d_mv", c), unit{"mV", 3}), source{cell: c})
	}
	for s := 1; s <= sensors; s++ {
		add(number(fmt.Sprintf("temp%03d_c", s), degrees), source{sensor: s})
	}
	for _, f := range rackFields {
		add(f.field, source{column: f.column})
	}
	if level == fullRate {
		fields = append(fields, text("state"), text("contactors"), text("interlock"), text("balancing"))
	}
	return fields, sources
}

func (r *Reader) exportMeasurements(ctx context.Context, out *output, e Export) error {
	level, within := resolutionTiers[e.Resolution], spanOf(e.From, e.To)
	var runs []run
	var rows, newest int64
	var held []heldBlock
	err := r.view(ctx, func(q querier) (err error) {
		if runs, err = runsOf(ctx, q, e.Rack, level, within); err != nil {
			return err
		}
		held = heldWithin(q, e.Rack, level, within)
		return q.QueryRowContext(ctx, `SELECT
			coalesce(sum(iif(?1, (last_ms - first_ms) / 1000 + 1, row_count)), 0), coalesce(max(last_ms), 0)
			FROM runs CROSS JOIN blocks ON run = id WHERE rack = ?2 AND tier = ?3 AND last_ms >= ?4 AND first_ms < ?5`,
			e.Resolution == Second, e.Rack, level, within.from, within.to).Scan(&rows, &newest)
	})
	if err != nil {
		return err
	}
	for i := range held {
		newest = max(newest, held[i].last)
		if e.Resolution == Second {
			rows += (held[i].last-held[i].first)/1000 + 1
		} else {
			rows += int64(held[i].rows)
		}
	}
	var sources []source
	out.fields, sources = measurementFields(runs, level)
	if err := out.fit(rows, "choose a shorter range, a coarser resolution"); err != nil {
		return err
	}
	// A slow client would otherwise follow the recording for ever.
	within.to = min(within.to, newest+1)
	row := make([]value, len(out.fields))
	stat := cmp.Or(statistics[e.Statistic], statMean)
	w := walker{reader: r, view: r.view, damaged: func(d Damage) { out.Damaged = append(out.Damaged, d) }}
	for _, in := range runs {
		var writeErr error
		_, err := w.walk(ctx, in, selection{level: level, within: within}, func(t table, from, to int) bool {
			for i := from; i < to && writeErr == nil; i++ {
				secondIsWritten := out.Rows > 0 && floor(t[colTime][i], 1000) == floor(out.last, 1000)
				if e.Resolution == Second && secondIsWritten {
					continue
				}
				fillRow(row, sources, in.layout, level, stat, t, i)
				writeErr = out.write(row)
			}
			return writeErr == nil
		})
		if err = cmp.Or(writeErr, err); err != nil {
			return err
		}
	}
	if out.Rows == 0 && len(out.Damaged) == 0 {
		return r.emptyRange(ctx, e)
	}
	return nil
}

func fillRow(row []value, sources []source, l layout, level tier, stat int, t table, i int) {
	row[0].number = t[colTime][i]
	for n, s := range sources {
		switch column := s.in(l); {
		case column == 0:
			row[1+n].number = missing
		case level == fullRate:
			row[1+n].number = l.quantity(column, t[column][i])
		default:
			row[1+n].number = l.quantity(column, t[summaryColumn(column, stat)][i])
		}
	}
	if level != fullRate {
		return
	}
	var balancing []byte
	for cell := range l.cells {
		if l.balancing(t, i, cell) {
			balancing = strconv.AppendInt(append(balancing, ' '), int64(cell+1), 10)
		}
	}
	contactors, interlock := describeContacts(t[colContacts][i])
	copy(row[1+len(sources):], []value{
		{text: string(stateOf(t[colState][i]))},
		{text: contactors},
		{text: interlock},
		{text: strings.TrimSpace(string(balancing))},
	})
}

// closedContactors is the exported text for each combination of closed contactors.
var closedContactors = [...]string{
	0:                             "open",
	minusClosed:                   "minus",
	prechargeClosed:               "precharge",
	plusClosed:                    "plus",
	minusClosed | prechargeClosed: "minus precharge",
	minusClosed | plusClosed:      "minus plus",
	prechargeClosed | plusClosed:  "precharge plus",
	minusClosed | prechargeClosed | plusClosed: "minus precharge plus",
}

func describeContacts(bits int64) (closed, interlock string) {
	if bits == missing {
		return "", ""
	}
	closed = closedContactors[bits&(minusClosed|prechargeClosed|plusClosed)]
	if bits&interlockClosed == 0 {
		return closed, "open"
	}
	return closed, "whole" // the released word for a closed loop
}

// emptyRange says what there is instead.
func (r *Reader) emptyRange(ctx context.Context, e Export) error {
	extent, err := r.Extent(ctx, e.Rack)
	switch {
	case err != nil:
		return err
	case extent.First.IsZero():
		return badRequest("all measurements of rack %q have expired", e.Rack)
	}
	problem := fmt.Sprintf("rack %q has no rows of resolution %s in that range; its history runs from %s to %s",
		e.Rack, e.Resolution, extent.First.Format(timeFormat), extent.Last.Format(timeFormat))
	if resolutionTiers[e.Resolution] != fullRate {
		problem += ", and a summary is made when its " + string(e.Resolution) + " is over"
	} else if extent.FullRate.After(extent.First) {
		problem += ", but before " + extent.FullRate.Format(timeFormat) + " only by minute and hour, and around trips"
	}
	return &RequestError{problem}
}
