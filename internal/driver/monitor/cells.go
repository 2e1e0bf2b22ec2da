package monitor

import (
	"math"
	"slices"

	"github.com/rackbms/rackbms/internal/rack"
)

const (
	maxChannels = 18
	// An input this far from where it should be, beside one as far the other way, shows an open sense wire.
	openWireShift = 300 * rack.Millivolt
)

// takeCells converts one monitor's results, which come highest channel first.
func (m *Monitor) takeCells(d *device, data []byte, at rack.Instant) {
	var volts [maxChannels]rack.Voltage
	var absent uint32
	scale, low, high := m.cell1.Scale, rack.Voltage(math.MaxInt64), rack.Voltage(math.MinInt64)
	for i := range d.cellAt {
		count, ok := scale.Count(data[len(data)-2-2*i:])
		if !ok {
			absent |= 1 << i
			continue
		}
		if i+1 == d.shared {
			count -= d.bar
		}
		volts[i] = m.step.Voltage(count)
		low, high = min(low, volts[i]), max(high, volts[i])
	}
	if absent != 0 {
		// The chip has lost its set-up. What it gave before stays until it expires.
		d.suspect = true
		for i, cell := range d.cellAt {
			if hasChannel(absent, i) && cell != 0 {
				noResult(&m.Readings.Cells[d.first+cell-1], at, m.Readings.Expiry.Cell)
			}
		}
		return
	}
	var wires uint32
	if high-low > 2*openWireShift {
		wires = openWires(d.cellAt, volts)
	}
	if wires != d.wires {
		d.wires = wires
		m.updateFaults(d)
	}
	cells := m.Readings.Cells[d.first:]
	for i, cell := range d.cellAt {
		switch {
		case cell == 0:
		case hasChannel(d.untrusted, i):
			cells[cell-1] = rack.Reading[rack.Voltage]{At: at, Status: rack.Faulty}
		default:
			cells[cell-1] = rack.Measured(volts[i], at)
		}
	}
	now := m.loop.Now()
	if d.cellsAt >= m.upSince {
		m.refresh.Add(now.Sub(d.cellsAt))
	}
	d.cellsAt = now
	if m.Observer.Cells != nil {
		m.Observer.Cells(d.place.Device, at)
	}
}

// openWires returns the channels whose upper sense wire seems open. Such a
// wire floats, so the inputs on either side of it move apart and their sum stays.
func openWires(cellAt []int, volts [maxChannels]rack.Voltage) (wires uint32) {
	var sorted [maxChannels]rack.Voltage
	cells := sorted[:0]
	for i, cell := range cellAt {
		if cell != 0 {
			cells = append(cells, volts[i])
		}
	}
	slices.Sort(cells)
	typical, top := cells[len(cells)/2], len(cellAt)-1
	if volts[top] < openWireShift && typical > 4*openWireShift {
		wires = 1 << top // the top wire has nothing above to hold it up
	}
	from, fromOff := -1, rack.Voltage(0)
	for i, cell := range cellAt {
		off := volts[i]
		if cell != 0 {
			off -= typical
		}
		size := magnitude(off)
		if size <= openWireShift {
			continue
		}
		opposite := from >= 0 && (off < 0) != (fromOff < 0)
		sumStays := magnitude(off+fromOff) < (size+magnitude(fromOff))/2
		// Several open wires in a row float together, and leave the inputs between them looking right.
		farApart := i <= from+4 && min(size, magnitude(fromOff)) > 3*openWireShift
		if opposite && sumStays && (i == from+1 || farApart) {
			wires |= 1<<i - 1<<from
			from = -1
		} else {
			from, fromOff = i, off
		}
	}
	return wires
}

func magnitude(v rack.Voltage) rack.Voltage { return max(v, -v) }

func (m *Monitor) takeBarResult(d *device, poll uint64, data []byte) {
	if drop, ok := m.barResult.Value(data); ok {
		d.bar, d.barPoll = m.step.Count(rack.Of(drop, rack.Volt)), poll
	}
}

// takeBarPair takes DIAG_MAIN and DIAG_RDNT, each a result in its low two bytes.
func (m *Monitor) takeBarPair(d *device, poll uint64, data []byte) {
	without, ok := m.cell1.Scale.Count(data[1:])
	with, both := m.cell1.Scale.Count(data[4:])
	if ok && both && without != 0 {
		d.bar, d.barPoll = with-without, poll
	} else {
		d.suspect = true
	}
}
