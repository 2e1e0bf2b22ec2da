package battery

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Row is one moment of a measured log. A blank field is not Valid.
type Row struct {
	// At is the row's time, from any origin.
	At           time.Duration
	Current      rack.Maybe[rack.Current]
	Cells        []rack.Maybe[rack.Voltage]
	Temperatures []rack.Maybe[rack.Temperature]
}

// Rows streams a log in order of time.
type Rows interface {
	// Next refills a row, reusing its slices, or returns io.EOF after the last.
	Next(*Row) error
}

// ReplayConfig describes a string of cells that follow a log.
type ReplayConfig struct {
	Topology rack.Topology
	Rows     Rows
	// Ambient is what every sensor reads if the log has no temperatures.
	Ambient rack.Temperature
	Start   rack.Instant
}

// Replay is a Pack that shows what a log measured. Of a log's N cells, rack
// cell k follows cell ((k-1) mod N)+1, and sensors follow its temperatures
// likewise. A value holds until the log gives the next, so none is invented.
//
// The log has already happened: SetCurrent and SetDrain change nothing. After
// its last row the voltages and temperatures stay, and the current stops.
type Replay struct {
	rows Rows
	// next is the row that falls due at due, and origin turns its time into an Instant.
	next        Row
	origin, due rack.Instant
	// ending is set once next holds no row, and due is when the current stops.
	ending bool
	err    error

	current rack.Current
	// logCells and logSensors are the log's columns.
	logCells, voltages       []rack.Voltage
	logSensors, temperatures []rack.Temperature
}

// NewReplay starts at the first row by which every cell and sensor of the log has had a value.
func NewReplay(c ReplayConfig) (*Replay, error) {
	r := &Replay{
		rows:     c.Rows,
		voltages: make([]rack.Voltage, c.Topology.Cells()), temperatures: make([]rack.Temperature, c.Topology.Sensors()),
	}
	if err := r.begin(); err != nil {
		return nil, err
	}
	if len(r.logSensors) == 0 {
		r.logSensors = []rack.Temperature{c.Ambient}
	}
	r.origin, r.due = c.Start.Add(-r.next.At), c.Start
	r.Advance(c.Start)
	return r, nil
}

// maxLeadingRows is the number of rows within which every column must have had a value.
const maxLeadingRows = 1000

func (r *Replay) begin() error {
	var cellSeen, sensorSeen []bool
	for n := range maxLeadingRows {
		err := r.rows.Next(&r.next)
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return err
		}
		if n == 0 {
			cellSeen, sensorSeen = make([]bool, len(r.next.Cells)), make([]bool, len(r.next.Temperatures))
			r.logCells, r.logSensors = make([]rack.Voltage, len(cellSeen)), make([]rack.Temperature, len(sensorSeen))
		}
		r.take()
		allCells := markSeen(cellSeen, r.next.Cells)
		allSensors := markSeen(sensorSeen, r.next.Temperatures)
		if allCells && allSensors {
			break
		}
	}
	const advice = "at the start of the log to replay; fill that column in or remove it"
	if len(cellSeen) == 0 {
		return errors.New("the log to replay has no cell voltages; it needs a row with at least one")
	}
	if k := slices.Index(cellSeen, false); k >= 0 {
		return fmt.Errorf("cell %d has no voltage %s", k+1, advice)
	}
	if k := slices.Index(sensorSeen, false); k >= 0 {
		return fmt.Errorf("sensor %d has no temperature %s", k+1, advice)
	}
	return nil
}

// markSeen notes which columns have a value, and reports whether all have had one.
func markSeen[T any](seen []bool, values []rack.Maybe[T]) bool {
	for k := range min(len(seen), len(values)) {
		seen[k] = seen[k] || values[k].Valid
	}
	return !slices.Contains(seen, false)
}

func (r *Replay) take() {
	if r.next.Current.Valid {
		r.current = r.next.Current.Value
	}
	hold(r.logCells, r.next.Cells)
	hold(r.logSensors, r.next.Temperatures)
}

func hold[T any](held []T, values []rack.Maybe[T]) {
	for k := range min(len(held), len(values)) {
		if values[k].Valid {
			held[k] = values[k].Value
		}
	}
}

func repeat[T any](dst, pattern []T) {
	for n := copy(dst, pattern); n < len(dst); {
		n += copy(dst[n:], dst[:n])
	}
}

// lastRowLasts is how long the last row's current flows.
const lastRowLasts = time.Second

// Advance implements Pack.
func (r *Replay) Advance(to rack.Instant) {
	if to < r.due {
		return
	}
	for to >= r.due {
		if r.ending {
			r.current, r.due = 0, rack.Never
			break
		}
		r.take()
		if err := r.rows.Next(&r.next); err != nil {
			r.ending, r.due = true, r.due.Add(lastRowLasts)
			if !errors.Is(err, io.EOF) {
				r.err = err
			}
			continue
		}
		r.due = r.origin.Add(r.next.At)
	}
	repeat(r.voltages, r.logCells)
	repeat(r.temperatures, r.logSensors)
}

// Ended reports whether the log is over, and the error if it ended on one.
func (r *Replay) Ended() (bool, error) {
	if r.due != rack.Never {
		return false, nil
	}
	return true, r.err
}

// SetCurrent implements Pack.
func (*Replay) SetCurrent(rack.Current) {}

// SetDrain implements Pack.
func (*Replay) SetDrain(rack.Cell, rack.Current) {}

// Current implements Pack. It is the log's, or zero if the log has none.
func (r *Replay) Current() rack.Current { return r.current }

// Voltages implements Pack.
func (r *Replay) Voltages() []rack.Voltage { return r.voltages }

// Temperatures implements Pack.
func (r *Replay) Temperatures() []rack.Temperature { return r.temperatures }
