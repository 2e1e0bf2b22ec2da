package history

import (
	"context"
	"iter"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Cursor is a place in a rack's samples. It stays valid across restarts, and
// the zero value lies before the first sample.
type Cursor struct {
	// Run rises with each restart and each step back of the clock.
	Run int64 `json:"run"`
	// TimeMS is the sample's Unix time, which rises strictly within a run.
	TimeMS int64 `json:"time_ms"`
}

// Sample is what was recorded of one snapshot.
type Sample struct {
	Cursor             Cursor
	Time               time.Time
	State              rack.State
	Voltage, Pack, Bus rack.Maybe[rack.Voltage]
	Current            rack.Maybe[rack.Current]
	SOC                rack.Maybe[rack.Share]
	Contacts           rack.Maybe[rack.Contacts]

	ChargeLimit, DischargeLimit rack.Current

	// Cells[c-1] and Balancing[c-1] are cell c, and Sensors[s-1] is sensor s.
	// Sensors are sampled once a second and at events, and repeat in between.
	Cells     []rack.Maybe[rack.Voltage]
	Balancing []bool
	Sensors   []rack.Maybe[rack.Temperature]
}

// Scan yields a rack's samples after a cursor, in the order of recording, up to
// the newest in the file. The Sample is reused, so copy what must last. The
// loop's body may take as long as it likes. Damaged blocks are logged and
// skipped; any other error is the last thing yielded.
func (r *Reader) Scan(ctx context.Context, rackName string, after Cursor) iter.Seq2[*Sample, error] {
	return func(yield func(*Sample, error) bool) {
		var runs []run
		err := r.view(ctx, func(q querier) (err error) {
			// A cursor beyond every run comes from another file.
			runs, err = collect(ctx, q, (*run).fields, `SELECT * FROM runs WHERE rack = ?1
				AND id >= iif(?2 > (SELECT max(id) FROM runs), 0, ?2) ORDER BY id`, rackName, after.Run)
			return err
		})
		if err != nil {
			yield(nil, err)
			return
		}
		w := walker{reader: r, view: r.view, damaged: func(Damage) {}}
		var sample Sample
		for _, in := range runs {
			within := always
			if in.id == after.Run {
				within.from = after.TimeMS + 1
			}
			complete, err := w.walk(ctx, in, selection{within: within}, func(t table, from, to int) bool {
				for row := from; row < to; row++ {
					sample.fill(in, t, row)
					if !yield(&sample, nil) {
						return false
					}
				}
				return true
			})
			if err != nil {
				yield(nil, err)
			}
			if !complete {
				return
			}
		}
	}
}

func (s *Sample) fill(r run, t table, row int) {
	at := t[colTime][row]
	*s = Sample{
		Cursor:         Cursor{r.id, at},
		Time:           timeOf(at),
		State:          stateOf(t[colState][row]),
		Voltage:        known[rack.Voltage](t[colVoltage][row]),
		Pack:           known[rack.Voltage](t[colPack][row]),
		Bus:            known[rack.Voltage](t[colBus][row]),
		Current:        known[rack.Current](t[colCurrent][row]),
		SOC:            known[rack.Share](t[colSOC][row]),
		ChargeLimit:    rack.Current(t[colChargeLimit][row]),
		DischargeLimit: rack.Current(t[colDischargeLimit][row]),
		Cells:          slices.Grow(s.Cells[:0], r.cells),
		Balancing:      slices.Grow(s.Balancing[:0], r.cells),
		Sensors:        slices.Grow(s.Sensors[:0], r.sensors),
	}
	if bits := t[colContacts][row]; bits != missing {
		s.Contacts = rack.Some(rack.Contacts{
			Contactors: rack.Contactors{
				Minus: bits&minusClosed != 0, Precharge: bits&prechargeClosed != 0, Plus: bits&plusClosed != 0,
			},
			Interlock: bits&interlockClosed != 0,
		})
	}
	for i := range r.cells {
		s.Cells = append(s.Cells, known[rack.Voltage](r.quantity(colCells+i, t[colCells+i][row])))
		s.Balancing = append(s.Balancing, r.balancing(t, row, i))
	}
	for _, column := range t[r.firstSensor():r.firstMask()] {
		s.Sensors = append(s.Sensors, known[rack.Temperature](column[row]))
	}
}

func (l layout) balancing(t table, row, index int) bool {
	mask := t[l.firstMask()+index/maskCells][row]
	return mask&(1<<(index%maskCells)) != 0
}

func known[Q rack.Quantity](v int64) rack.Maybe[Q] {
	if v == missing {
		return rack.Maybe[Q]{}
	}
	return rack.Some(Q(v))
}

func stateOf(index int64) rack.State {
	if index < 0 || index >= int64(len(storedStates)) {
		return ""
	}
	return storedStates[index]
}
