package monitor

import (
	"slices"

	"github.com/rackbms/rackbms/internal/rack"
)

// middleThird returns the range of a monitor's usual cells, and their median.
func middleThird(cellAt []int, volts *cellVolts) (low, median, high rack.Voltage) {
	var sorted [maxChannels]rack.Voltage
	cells := sorted[:0]
	for i, cell := range cellAt {
		if cell != 0 {
			cells = append(cells, volts[i])
		}
	}
	slices.Sort(cells)
	n := len(cells)
	return cells[n/3], cells[n/2], cells[n-1-n/3]
}

// openWires returns the channels whose upper sense wire seems open. Such a
// wire floats, so the inputs on either side of it move apart and their sum stays.
func openWires(cellAt []int, volts *cellVolts, shift rack.Voltage) (wires uint32) {
	usualLow, typical, usualHigh := middleThird(cellAt, volts)
	if top := len(cellAt) - 1; volts[top] < shift && typical > 4*shift {
		wires = 1 << top // the top wire has nothing above to hold it up
	}
	from, fromOff := -1, rack.Voltage(0)
	for i, cell := range cellAt {
		off := volts[i]
		if cell != 0 {
			off -= typical
		}
		size := rack.Abs(off)
		// Where the cells stand in two groups, as at the ends of a charge, the median belongs to only one of them.
		likeOthers := cell != 0 && volts[i] >= usualLow-shift/4 && volts[i] <= usualHigh+shift/4
		if size <= shift || likeOthers && size <= 3*shift {
			continue
		}
		opposite := from >= 0 && (off < 0) != (fromOff < 0)
		sumStays := rack.Abs(off+fromOff) < (size+rack.Abs(fromOff))/2
		// An open top wire has taken the sum with it.
		belowOpenTop := hasBit(wires, i) && fromOff > 3*shift
		// Several open wires in a row float together, and leave the inputs between them looking right.
		farApart := i <= from+4 && min(size, rack.Abs(fromOff)) > 3*shift
		if opposite && (sumStays || belowOpenTop) && (i == from+1 || farApart) {
			wires |= 1<<i - 1<<from
			from = -1
		} else {
			from, fromOff = i, off
		}
	}
	return wires
}
