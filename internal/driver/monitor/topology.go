package monitor

import (
	"fmt"
	"math/bits"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

// samplesToConfirm is how often in a row the voltages must show an open wire or an undeclared cell.
const samplesToConfirm = 2

// probing is the search of one monitor's unused inputs for cells.
type probing struct {
	probed bool
	// probeReads counts the reads that had results, and emptyInputs has the inputs that any of them found without a cell.
	probeReads  int
	emptyInputs uint32
}

// planProbe adds what converts every input for a moment, and reads those that the settings leave unused.
// They are wired to the top cell's upper end, and so read 0 V.
func (p *program) planProbe() {
	const slowestConverter = 2 * time.Millisecond
	fewest := p.Cells
	for _, at := range p.positions {
		fewest = min(fewest, p.commonChannels(at.monitor))
	}
	if fewest == p.Cells || p.assumed.LiveCell == 0 {
		return
	}
	var reads []link.Op
	// No read is longer than a poll's, for which the link has room.
	for below := fewest; below < p.Cells; below += p.channels {
		top := min(below+p.channels, p.Cells)
		reads = append(reads, link.Read(p.Cell(top).Address, 2*(top-below)))
	}
	p.probeReads = samplesToConfirm * len(reads)
	count := link.Write(p.cellCount.at, p.cellCount.Set(0, byte(p.Cells-fewestChannels)))
	start := p.start[0]
	start.After = p.assumed.FrontEndSettle
	p.probe = []link.Op{count, link.Read(p.cellCount.at, 1), start, link.Read(link.PartID, 1)}
	for sample := range samplesToConfirm {
		reads[0].After = p.cellRound
		if sample == 0 {
			reads[0].After = max(slowestConverter, p.assumed.CellsReady)
		}
		p.probe = append(p.probe, reads...)
	}
}

// probeInputs looks for undeclared cells, once after each start or wake. It spoils the set-up of the monitors that it reaches.
func (m *Monitor) probeInputs(bmu rack.BMU) error {
	devices := m.devicesOf(bmu)
	needed := false
	for i := range devices {
		d := &devices[i]
		d.probed = d.probed || len(m.probe) == 0
		needed = needed || d.identified && !d.probed
		d.probeReads, d.emptyInputs = 0, 0
	}
	if !needed {
		return nil
	}
	for i := range devices {
		devices[i].ready = false
	}
	return m.exchange(bmu, exchange{purpose: probingInputs}, m.probe)
}

func (m *Monitor) takeProbe(d *device, r *link.Reply) {
	if r.Register == link.PartID || r.Register == m.cellCount.at {
		return
	}
	for offset := 0; offset < len(r.Data); offset += 2 {
		count, converted := m.cellScale.Count(r.Data[offset:])
		if !converted {
			return
		}
		register, _ := m.At(r.Register + bq.Address(offset))
		if m.step.Voltage(count) < m.assumed.LiveCell {
			d.emptyInputs |= 1 << (register.Input - 1)
		}
	}
	d.probeReads++
	if d.probeReads == m.probeReads {
		unused := uint32(1<<m.Cells - 1<<len(d.cellAt))
		d.probed, d.spareCells = true, unused&^d.emptyInputs
		m.updateFaults(d)
	}
}

// cellsOnBars returns the bus bars' inputs that read like a cell.
func (m *Monitor) cellsOnBars(d *device) (channels uint32) {
	for rest := d.bars; rest != 0 && m.assumed.LiveCell > 0; rest &= rest - 1 {
		if i := bits.TrailingZeros32(rest); d.volts[i] >= m.assumed.LiveCell {
			channels |= 1 << i
		}
	}
	return channels
}

func (d *device) describeMismatch() string {
	switch {
	case d.spareCells != 0:
		return fmt.Sprintf("its input %d has a live cell, and the settings end at input %d, so that cell is not protected; correct cells and bus_bar",
			bits.Len32(d.spareCells), len(d.cellAt))
	case d.liveBars != 0:
		return fmt.Sprintf("its input %d has a live cell where the settings have a bus bar, so that cell is not protected; correct cells and bus_bar",
			bits.Len32(d.liveBars))
	}
	return ""
}
