package history

import (
	"database/sql"
	"slices"

	"github.com/rackbms/rackbms/internal/rack"
)

// maxTimeShift is how far, in ms, a sample's time may be moved on to keep it after
// the one before. A clock that goes back further starts a new run.
const maxTimeShift = 50

// tail is the end of a rack's current run. The zero value has no run.
type tail struct {
	run
	last int64
	// sampled is the snapshot whose temperatures the rows repeat.
	sampled *rack.Snapshot
	// converter is the step that the snapshots state, which the run may not be able to use.
	converter rack.Step
}

// fits reports whether a snapshot can go on the run.
func (t *tail) fits(s *rack.Snapshot) bool {
	sameLayout := len(s.Cells) == t.cells && len(s.Sensors) == t.sensors && s.CellStep == t.converter
	clockWentBack := s.Wall.UnixMilli() <= t.last-maxTimeShift
	if t.id == 0 || !sameLayout || clockWentBack {
		return false
	}
	return t.step == microvoltStep || wholeCounts(s)
}

// wholeCounts reports whether every cell voltage is a whole number of the converter's steps.
func wholeCounts(s *rack.Snapshot) bool {
	return s.CellStep > 0 && !slices.ContainsFunc(s.Cells, func(c rack.CellState) bool {
		return c.Voltage.Valid && s.CellStep.Voltage(s.CellStep.Count(c.Voltage.Value)) != c.Voltage.Value
	})
}

// appendSamples passes snapshots on as fragments, none of which crosses a minute or a run.
func (w *writer) appendSamples(tx *sql.Tx, name string, t *tail, samples []*rack.Snapshot, put func(heldBlock) error) error {
	w.table.reset(t.columns(fullRate))
	flush := func() error {
		if w.table.rows() == 0 {
			return nil
		}
		defer w.table.reset(t.columns(fullRate))
		return put(w.pack(t.run, fullRate, w.table))
	}
	for _, s := range samples {
		at := max(s.Wall.UnixMilli(), t.last+1)
		fits := t.fits(s)
		newMinute := floor(at, blockSpan[fullRate]) > t.last
		if !fits || newMinute {
			w.unsealed = true
			if err := flush(); err != nil {
				return err
			}
		}
		if !fits {
			if err := t.begin(tx, name, s); err != nil {
				return err
			}
			at = s.Wall.UnixMilli()
			w.table.reset(t.columns(fullRate))
		}
		t.addRow(w.table, at, s)
	}
	return flush()
}

// begin starts a run. Its id is above every earlier one, and not below the time,
// so that a cursor into a history that was deleted lies before the new one.
func (t *tail) begin(tx *sql.Tx, name string, s *rack.Snapshot) error {
	*t = tail{run: run{rack: name, layout: layout{len(s.Cells), len(s.Sensors), microvoltStep}}, converter: s.CellStep}
	if wholeCounts(s) {
		t.step = s.CellStep
	}
	if _, err := tx.Exec("INSERT OR IGNORE INTO racks (name) VALUES (?)", name); err != nil {
		return err
	}
	return tx.QueryRow("INSERT INTO runs VALUES (max(?, (SELECT coalesce(max(id), 0) + 1 FROM runs)), ?, ?, ?, ?) RETURNING id",
		s.Wall.UnixMilli(), name, t.cells, t.sensors, t.step).Scan(&t.id)
}

func (t *tail) addRow(rows table, at int64, s *rack.Snapshot) {
	head := [colCells]int64{
		colTime:           at,
		colState:          int64(slices.Index(storedStates, s.State)),
		colContacts:       contactBits(s.Contacts, s.Driven),
		colCurrent:        stored(s.Current),
		colVoltage:        stored(s.Voltage),
		colPack:           stored(s.Pack),
		colBus:            stored(s.Bus),
		colSOC:            stored(s.Estimate.SOC),
		colChargeLimit:    int64(s.Limits.Charge.Current),
		colDischargeLimit: int64(s.Limits.Discharge.Current),
	}
	newSecond := floor(at, 1000) > t.last
	if t.sampled == nil || newSecond || len(s.Events) > 0 {
		t.sampled = s
		head[colFresh] = 1
	}
	t.last = at
	var cells, sensors total
	var mask int64
	for i, c := range s.Cells {
		v := stored(c.Voltage)
		if c.Voltage.Valid && t.step != microvoltStep {
			v = int64(t.step.Count(c.Voltage.Value))
		}
		cells.add(v)
		rows[colCells+i] = append(rows[colCells+i], v)
		if c.Balancing {
			mask |= 1 << (i % maskCells)
		}
		maskIsFull := i%maskCells == maskCells-1 || i == len(s.Cells)-1
		if maskIsFull {
			column := t.firstMask() + i/maskCells
			rows[column] = append(rows[column], mask)
			mask = 0
		}
	}
	for i, sensor := range t.sampled.Sensors {
		v, column := stored(sensor.Temperature), t.firstSensor()+i
		sensors.add(v)
		rows[column] = append(rows[column], v)
	}
	head[colLowCell], head[colHighCell] = cells.stat(statMin), cells.stat(statMax)
	head[colColdest], head[colHottest] = sensors.stat(statMin), sensors.stat(statMax)
	for i, v := range head {
		rows[i] = append(rows[i], v)
	}
}

func stored[Q rack.Quantity](m rack.Maybe[Q]) int64 {
	if !m.Valid {
		return missing
	}
	return int64(m.Value)
}

// The bits of colContacts.
const (
	minusClosed = 1 << iota
	prechargeClosed
	plusClosed
	interlockClosed
	// What was asked of the contactors follows. Without drivenRecorded it is unknown.
	minusDriven
	prechargeDriven
	plusDriven
	drivenRecorded
)

func contactBits(m rack.Maybe[rack.Contacts], driven rack.Contactors) int64 {
	if !m.Valid {
		return missing
	}
	bit := func(set bool, value int64) int64 {
		if set {
			return value
		}
		return 0
	}
	seen := m.Value
	return bit(seen.Minus, minusClosed) | bit(seen.Precharge, prechargeClosed) | bit(seen.Plus, plusClosed) |
		bit(seen.Interlock, interlockClosed) | drivenRecorded |
		bit(driven.Minus, minusDriven) | bit(driven.Precharge, prechargeDriven) | bit(driven.Plus, plusDriven)
}

// insert packs rows into one block.
func (w *writer) insert(tx *sql.Tx, r run, level tier, state int, rows table) error {
	b := w.pack(r, level, rows)
	return b.insert(tx, state, b.data)
}

// insert enters a block. stored is its data, or a pointer to that.
func (b *heldBlock) insert(tx *sql.Tx, state int, stored []byte) error {
	result, err := tx.Exec("INSERT INTO payloads (data) VALUES (?)", stored)
	if err != nil {
		return err
	}
	payload, err := result.LastInsertId()
	if err != nil {
		return err
	}
	_, err = tx.Exec("INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?, (SELECT recorded FROM racks WHERE name = ?), ?, ?)",
		b.run, b.level, b.last, b.first, b.rows, state, b.in.rack, payload, len(b.data))
	return err
}
