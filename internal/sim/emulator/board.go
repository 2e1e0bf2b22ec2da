package emulator

import "github.com/rackbms/rackbms/internal/rack"

// barResistance is in microohms.
const barResistance = 100

// board is what surrounds one monitor. It implements chip.Inputs.
type board struct {
	pack *forcedPack
	// firstCell is the index of the monitor's bottom cell, and cellAt what each input has.
	firstCell, cells int
	cellAt           []int
	shared           int
	channels         []rack.Voltage
	sampled          samples[[maxCells]rack.Voltage]

	thermistors
}

func newBoard(c *Config, pack *forcedPack, d rack.Device) *board {
	t := c.Topology
	first, cells := t.CellsOf(d)
	b := &board{pack: pack, firstCell: int(first) - 1, cells: cells}
	b.cellAt, b.shared = rack.Channels((int(d)-1)%t.BMUDevices()+1, cells, c.BusBars)
	b.channels = make([]rack.Voltage, len(b.cellAt))
	b.wire(c, d)
	return b
}

// barChannels returns the inputs that have a bus bar to themselves.
func (b *board) barChannels() (mask uint32) {
	for i, cell := range b.cellAt {
		if cell == 0 {
			mask |= 1 << i
		}
	}
	return mask
}

func (b *board) barDrop() rack.Voltage { return rack.Voltage(b.pack.Current()) * barResistance / 1e6 }

func (b *board) Channels(at rack.Instant) []rack.Voltage {
	cells := b.pack.Voltages()[b.firstCell:][:b.cells]
	copy(b.sampled.add(at)[:], cells)
	if len(b.cellAt) == b.cells && b.shared == 0 {
		return cells
	}
	for i, cell := range b.cellAt {
		b.channels[i] = 0
		if cell != 0 {
			b.channels[i] = cells[cell-1]
		}
		if cell == 0 || i+1 == b.shared {
			b.channels[i] += b.barDrop()
		}
	}
	return b.channels
}

func (b *board) Bar() (rack.Voltage, int) {
	if b.shared == 0 {
		return 0, 0
	}
	return b.barDrop(), b.shared
}

// channelOf returns the input of a cell, counted from 1 within the monitor.
func (b *board) channelOf(cell int) int {
	channel := 1
	for b.cellAt[channel-1] != cell {
		channel++
	}
	return channel
}
