package history

import (
	"context"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Moment is every cell and sensor of a rack at a past time.
type Moment struct {
	// Time is that of the sample, or the start of the step. It is zero if nothing was recorded.
	Time time.Time
	// Step is 0 for a sample. Where the samples have expired, the values are the means of a minute or an hour.
	Step    time.Duration
	Current rack.Maybe[rack.Current]
	Cells   []rack.Maybe[rack.Voltage]
	Sensors []rack.Maybe[rack.Temperature]
}

// MomentQuery asks for a rack at a time.
type MomentQuery struct {
	Rack string
	At   time.Time
}

// Moment returns the last sample in the second up to a time, or else the finest summary that covers it.
func (r *Reader) Moment(ctx context.Context, query MomentQuery) (m Moment, err error) {
	at := query.At.UnixMilli()
	minute, hour := floor(at, blockSpan[fullRate]), floor(at, blockSpan[minutes])
	searches := [...]struct {
		within span
		step   time.Duration
	}{
		fullRate: {span{at - 1000, at + 1}, 0},
		minutes:  {span{minute, minute + blockSpan[fullRate]}, time.Minute},
		hours:    {span{hour, hour + blockSpan[minutes]}, time.Hour},
	}
	err = r.view(ctx, func(q querier) error {
		w := walker{reader: r, damaged: func(Damage) {}}
		w.view = func(_ context.Context, do func(querier) error) error { return do(q) }
		for _, level := range tiers {
			search := searches[level]
			// Finer rows within a summary's step show that the time lies in a gap, and has not expired.
			if level != fullRate {
				finer, err := runsOf(ctx, q, query.Rack, tiers[level-1], search.within)
				if err != nil || len(finer) > 0 {
					return err
				}
			}
			if err := m.read(ctx, q, &w, query.Rack, selection{level: level, within: search.within}); err != nil {
				return err
			}
			if !m.Time.IsZero() {
				m.Step = search.step
				return nil
			}
		}
		return nil
	})
	return m, err
}

// read takes the last row of a selection, if it has one.
func (m *Moment) read(ctx context.Context, q querier, w *walker, rackName string, s selection) error {
	runs, err := runsOf(ctx, q, rackName, s.level, s.within)
	if err != nil {
		return err
	}
	for _, in := range runs {
		if _, err := w.walk(ctx, in, s, func(t table, _, to int) bool {
			m.fill(in, s.level, t, to-1)
			return true
		}); err != nil {
			return err
		}
	}
	return nil
}

func (m *Moment) fill(in run, level tier, t table, row int) {
	mean := func(column int) int64 {
		count, _, mean, _ := t.statsAt(level, column, row)
		if count == 0 {
			return missing
		}
		return in.quantity(column, mean)
	}
	*m = Moment{Time: timeOf(t[colTime][row]), Current: known[rack.Current](mean(colCurrent))}
	for i := range in.cells {
		m.Cells = append(m.Cells, known[rack.Voltage](mean(colCells+i)))
	}
	for i := range in.sensors {
		m.Sensors = append(m.Sensors, known[rack.Temperature](mean(in.firstSensor()+i)))
	}
}
