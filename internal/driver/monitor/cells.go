package monitor

import (
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

const maxChannels = 18

// sampling is what one monitor's cell inputs last read.
type sampling struct {
	volts cellVolts
	// heldBack is set if the last reply was not believed.
	heldBack bool
	// samples counts up to samplesToConfirm. gathered has the channels that have arrived since all of them last had.
	samples  int
	gathered uint32
	// The open wires and the cells on bars that the last sample showed.
	wiresShown, barsShown uint32
}

// takeCellReply takes a poll's read of the cells.
func (m *Monitor) takeCellReply(d *device, x *exchange, r *link.Reply) {
	data, at := r.Data[:2*m.channels], r.Sent
	var volts cellVolts
	absent := m.coding.read(volts[:len(d.cellAt)], data)
	// A poll's GO also starts a monitor that has just reset, before it has settled. One whose pins had results has not.
	if m.stepped && (d.pinsPoll != x.poll || m.excusesBlank(d, x, absent)) {
		return
	}
	if d.subtractsBar {
		if m.barResult != nil {
			m.takeBarResult(d, x.poll, r.Data[len(data):])
		}
		byPair := m.barResult == nil && absent == 0
		if d.barPoll != x.poll || byPair && !m.believesPair(d, m.step.Count(volts[d.shared-1])) {
			return
		}
		at = x.began // the bar was sampled before the cells
		volts[d.shared-1] = m.step.Voltage(m.step.Count(volts[d.shared-1]) - d.bar)
	}
	// The radio's frames have a checksum of their own, on top of the monitor's CRC.
	mayBeDamaged := r.Noisy && m.Kind == rack.Chain
	d.heldBack = mayBeDamaged && !d.heldBack && absent == 0 && d.movesApart(&volts, m.assumed.ConverterNoise)
	if d.heldBack {
		return
	}
	m.takeCells(d, &volts, absent, 0, at)
}

// movesApart reports whether some inputs have changed against the others, by more than the converter's noise.
// On a noisy line that may be damage which has passed the CRC, as two bad bytes near each other can. The next reply tells.
func (d *device) movesApart(volts *cellVolts, noise rack.Voltage) bool {
	var changes cellVolts
	for i := range d.cellAt {
		changes[i] = volts[i] - d.volts[i]
	}
	return spread(changes[:len(d.cellAt)]) > noise
}

// excusesBlank reports whether a poll may have read the cells too soon after its GO, which blanks them.
// The next poll then waits longer, and if that helps, so do all that follow.
func (m *Monitor) excusesBlank(d *device, x *exchange, absent uint32) bool {
	blank := absent != 0
	if x.patient && d.blankAfterGo && !blank && m.lengthenedIn != x.poll {
		m.cellsReady, m.lengthenedIn = min(2*m.cellsReady+m.cellRound, longestGoWait), x.poll
		m.Log.Warn("the cells are blank for longer after ADC GO than monitor.cells_ready allows", "waiting", m.cellsReady)
	}
	d.blankAfterGo = blank && !x.patient && m.cellsReady < longestGoWait
	m.bePatient = m.bePatient || d.blankAfterGo
	return d.blankAfterGo
}

// takeCells takes one monitor's results. Those in absent are blank, and those in missing have not arrived.
func (m *Monitor) takeCells(d *device, volts *cellVolts, absent, missing uint32, at rack.Instant) {
	if absent != 0 {
		m.takeBlanks(d, absent, at)
		return
	}
	if missing == 0 {
		d.volts = *volts
	} else if !m.takeSomeCells(d, volts, missing) {
		return
	}
	d.samples = min(d.samples+1, samplesToConfirm)
	withheld := missing | m.checkPattern(d)
	cells := m.Readings.Cells[d.first:]
	if withheld|d.untrusted|d.bars == 0 {
		measureAll(cells, d.volts[:len(d.cellAt)], at)
	} else {
		d.measureSome(cells, withheld, at)
	}
	m.noteRefresh(d, missing)
	if m.Observer.Cells != nil {
		m.Observer.Cells(d.place.Device, at)
	}
}

// takeSomeCells keeps the channels that have arrived, unless one has jumped: an open wire
// would show only beside those that are missing.
func (m *Monitor) takeSomeCells(d *device, volts *cellVolts, missing uint32) (taken bool) {
	for i := range d.cellAt {
		if hasBit(missing, i) {
			volts[i] = d.volts[i]
		}
	}
	if m.hasJumped(d, volts) {
		return false
	}
	d.volts = *volts
	return true
}

func measureAll(cells []rack.Reading[rack.Voltage], volts []rack.Voltage, at rack.Instant) {
	cells = cells[:len(volts)]
	for i, v := range volts {
		cells[i] = rack.Measured(v, at)
	}
}

func (d *device) measureSome(cells []rack.Reading[rack.Voltage], withheld uint32, at rack.Instant) {
	for i, cell := range d.cellAt {
		switch {
		case cell == 0:
		case hasBit(d.untrusted, i):
			cells[cell-1] = rack.Reading[rack.Voltage]{At: at, Status: rack.Faulty}
		case !hasBit(withheld, i):
			cells[cell-1] = rack.Measured(d.volts[i], at)
		}
	}
}

// takeBlanks notes that a chip has lost its set-up. What it gave before stays until it expires.
func (m *Monitor) takeBlanks(d *device, channels uint32, at rack.Instant) {
	d.suspect = true
	for i, cell := range d.cellAt {
		if hasBit(channels, i) && cell != 0 {
			noResult(&m.Readings.Cells[d.first+cell-1], at, m.Readings.Expiry.Cell)
		}
	}
}

func (m *Monitor) hasJumped(d *device, volts *cellVolts) bool {
	for i := range d.cellAt {
		if rack.Abs(volts[i]-d.volts[i]) > m.assumed.OpenWireShift/2 {
			return true
		}
	}
	return d.wiresShown != d.wires
}

// checkPattern looks for open wires and undeclared cells, which count once two samples in a row have shown them.
// It returns the channels that are not to be believed until the next sample has decided.
func (m *Monitor) checkPattern(d *device) (unconfirmed uint32) {
	var wires uint32
	if spread(d.volts[:len(d.cellAt)]) > 2*m.assumed.OpenWireShift {
		wires = openWires(d.cellAt, &d.volts, m.assumed.OpenWireShift)
	}
	bars := m.cellsOnBars(d) &^ beside(wires)
	confirmedWires, confirmedBars := wires&d.wiresShown, bars&d.barsShown
	d.wiresShown, d.barsShown = wires, bars
	d.seenWires[0] |= wires
	if confirmedWires != d.wires || confirmedBars != d.liveBars {
		d.wires, d.liveBars = confirmedWires, confirmedBars
		m.updateFaults(d)
	}
	return beside(wires)
}

func spread(volts []rack.Voltage) rack.Voltage {
	lowest, highest := volts[0], volts[0]
	for _, v := range volts {
		lowest, highest = min(lowest, v), max(highest, v)
	}
	return highest - lowest
}

// noteRefresh counts a monitor as read once each of its cells has arrived.
func (m *Monitor) noteRefresh(d *device, missing uint32) {
	d.gathered |= ^missing
	if ^d.gathered != 0 {
		return
	}
	now := m.loop.Now()
	if d.cellsAt >= m.upSince {
		m.refresh.Add(now.Sub(d.cellsAt))
	}
	d.cellsAt, d.gathered = now, 0
}
