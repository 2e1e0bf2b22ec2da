package monitor

import (
	"math/bits"
	"slices"
	"strings"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

const unfinishedAllowed = 3

// round is the state of the diagnostics: the self-tests, then the inspections, one stage at a time.
type round struct {
	stage int
	// dueAt is when the round begins. The next stage waits for a sweep, or until notAfter.
	dueAt, notAfter rack.Instant
	afterPoll       uint64
}

// diagnosis is what is wrong with one monitor. Masks have a bit for each channel.
type diagnosis struct {
	// wires are open by the voltages now, and were at some time in this round and the one before.
	wires     uint32
	seenWires [2]uint32
	// found[f] is what the last two rounds found. A fault goes only when both are clean.
	found [findings][2]uint32
	// flags[i] is the watched register i.
	flags      [16]byte
	unfinished int
	// inspected has the first register of each read that it has answered since the start or the wake.
	inspected []bq.Address
	// untrusted has the channels whose readings mean nothing, because of the faults in raised.
	untrusted uint32
	raised    []rack.Fault
}

func (m *Monitor) stageDue() bool {
	now := m.loop.Now()
	return m.Settings.Diagnostics > 0 && (m.stage > 0 || now >= m.dueAt) && (m.polls >= m.afterPoll || now >= m.notAfter)
}

func (m *Monitor) advance() {
	now := m.loop.Now()
	if m.stage == 0 {
		m.dueAt = now.Add(m.Settings.Diagnostics)
		for i := range m.devices {
			d := &m.devices[i]
			d.seenWires = [2]uint32{d.wires, d.seenWires[0]}
		}
	}
	m.stage = (m.stage + 1) % (len(m.tests) + len(m.inspections))
	m.afterPoll, m.notAfter = m.polls+muxSteps+1, now.Add(400*time.Millisecond)
}

// firstSelfTest runs a whole round at once, before the polls begin.
func (m *Monitor) firstSelfTest() error {
	if m.Readings.SelfTested || m.Settings.Diagnostics == 0 {
		return nil
	}
	for range len(m.tests) + len(m.inspections) {
		m.afterPoll = 0
		var err error
		if test := m.dueTest(); test != nil {
			err = m.exchange(link.Every, exchange{purpose: selfTesting}, append(slices.Clone(test.start), link.Read(link.PartID, 1)))
			m.testedBy = m.loop.Now().Add(test.takes)
		} else {
			_, err = m.inspect()
		}
		if err == nil {
			err = m.link.Idle(m.testedBy)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// allSelfTested reports whether every monitor has passed its self-test, or has had its failure raised.
func (m *Monitor) allSelfTested() bool {
	reads := len(slices.Concat(m.inspections...))
	for i := range m.devices {
		d := &m.devices[i]
		if len(d.inspected) < reads || d.unfinished > 0 && d.unfinished < unfinishedAllowed {
			return false
		}
	}
	return true
}

// dueTest returns the self-test that the next poll is to start, if there is one.
func (m *Monitor) dueTest() *selfTest {
	if !m.stageDue() || m.stage >= len(m.tests) || m.tests[m.stage].alone {
		return nil
	}
	defer m.advance()
	return &m.tests[m.stage]
}

// inspect runs a stage that needs an exchange of its own, and reports whether one was due.
func (m *Monitor) inspect() (bool, error) {
	stage := m.stage
	if !m.stageDue() || stage < len(m.tests) && !m.tests[stage].alone {
		return false, nil
	}
	m.advance()
	if stage >= len(m.tests) {
		reads := m.inspections[stage-len(m.tests)]
		if err := m.exchange(link.Every, exchange{purpose: inspecting}, reads); err != nil {
			return true, err
		}
		return true, m.resetFlags(reads)
	}
	for i := range m.devices {
		m.devices[i].disturbed = true
	}
	ops := slices.Concat([]link.Op{m.pauseOp()}, m.tests[stage].start, []link.Op{m.resumeOp(), link.Read(link.PartID, 1)})
	err := m.exchange(link.Every, exchange{purpose: selfTesting}, ops)
	m.testedBy = m.loop.Now().Add(m.tests[stage].takes)
	return true, err
}

// resetFlags clears the fault bits that some reads have just shown, so that the next round sees whether their cause persists.
func (m *Monitor) resetFlags(reads []link.Op) error {
	var resets []fieldValue
	for i, w := range m.reported {
		read := slices.ContainsFunc(reads, func(op link.Op) bool { return covers(op.Register, op.Count, w.Address) })
		for j := 0; read && j < len(m.devices); j++ {
			if m.devices[j].flags[i] != 0 {
				resets = append(resets, fieldValue{w.reset, 1})
				break
			}
		}
	}
	if len(resets) == 0 {
		return nil
	}
	im := image{}
	im.set(resets...)
	return m.exchange(link.Every, exchange{purpose: inspecting}, im.writes(0))
}

func (m *Monitor) takeInspection(d *device, r *link.Reply) {
	if !d.ready || d.disturbed {
		return
	}
	has := func(a bq.Address) bool { return covers(r.Register, len(r.Data), a) }
	if m.wasReset.isSetIn(r) {
		m.noticeReset(d)
		return
	}
	if wrong := m.difference(d.expected, r.Register, r.Data); wrong != "" {
		d.ready, d.suspect, d.drift = false, true, wrong
		return
	}
	if !slices.Contains(d.inspected, r.Register) {
		d.inspected = append(d.inspected, r.Register)
	}
	found, flags, unfinished := d.found, d.flags, d.unfinished
	for i, w := range m.reported {
		if has(w.Address) {
			d.flags[i] = r.Data[w.Address-r.Register] &^ w.ignored
		}
	}
	if r.Register == m.inspections[0][0].Register {
		for _, test := range m.tests {
			d.found[test.finds] = [2]uint32{test.result.in(r, len(d.cellAt)), d.found[test.finds][0]}
		}
	}
	if has(m.tests[0].done.at) {
		d.unfinished++
		if !slices.ContainsFunc(m.tests, func(t selfTest) bool { return !t.done.isSetIn(r) }) {
			d.unfinished = 0
		}
	}
	if found != d.found || flags != d.flags || unfinished != d.unfinished {
		m.updateFaults(d)
	}
}

// updateFaults turns a monitor's evidence into faults.
func (m *Monitor) updateFaults(d *device) {
	d.seenWires[0] |= d.wires
	either := func(f finding) uint32 { return d.found[f][0] | d.found[f][1] }
	beside := func(wires uint32) uint32 { return wires | wires<<1 }
	open := d.wires | either(wireOpen)
	// An open wire fails the other tests too, and a stuck switch fails the comparison of the paths.
	explained := beside(open | d.seenWires[0] | d.seenWires[1])
	for f := range d.found {
		if finding(f) != wireOpen {
			d.found[f][0] &^= explained
			d.found[f][1] &^= explained
		}
	}
	switches := either(fetFault)
	paths := either(pathsDisagree) &^ switches
	// A switch that is stuck on lowers its own cell's reading and raises its neighbours'.
	d.untrusted = beside(open) | beside(switches) | switches>>1 | paths

	var faults []rack.Fault
	name := func(code rack.Code, channels uint32, detail string) {
		for ; channels != 0; channels &= channels - 1 {
			place := d.cellPlace(bits.TrailingZeros32(channels) + 1)
			faults = append(faults, rack.Fault{Code: code, Place: place, Detail: detail})
		}
	}
	name(rack.OpenWire, open, "the sense wire at the top of this cell is open; check the harness and its connector")
	name(rack.BalanceFault, switches, "the chip's test of this balancing switch failed; the cell may be draining, so check the board")
	name(rack.ADCFault, paths, "the chip's two measuring paths disagree; check the input filter, or replace the board")
	faults = m.appendFlagged(faults, d)
	if d.unfinished >= unfinishedAllowed {
		faults = append(faults, rack.Fault{
			Code: rack.ChipFault, Place: d.place, Detail: "its self-tests do not finish; check that chip names the right one",
		})
	}
	for _, f := range d.raised {
		if !slices.Contains(faults, f) {
			m.faults.Clear(f.Code, f.Place)
		}
	}
	for _, f := range faults {
		m.faults.Raise(f.Code, f.Place, f.Detail)
	}
	d.raised = faults
	for i, cell := range d.cellAt {
		if hasChannel(d.untrusted, i) && cell != 0 {
			reading := &m.Readings.Cells[d.first+cell-1]
			*reading = rack.Reading[rack.Voltage]{At: reading.At, Status: rack.Faulty}
		}
	}
}

// cellPlace returns the cell on a channel, or the one below a bus bar.
func (d *device) cellPlace(channel int) rack.Place {
	place := d.place
	place.Cell = rack.Cell(d.first + max(1, slices.Max(d.cellAt[:min(channel, len(d.cellAt))])))
	return place
}

// appendFlagged adds the faults in the watched registers, by name.
func (m *Monitor) appendFlagged(faults []rack.Fault, d *device) []rack.Fault {
	var names []string
	for i, w := range m.reported {
		for _, f := range w.Fields {
			if f.Get(d.flags[i]) == 0 {
				continue
			}
			name, place := w.Name+"."+f.Name, d.place
			switch w.subject {
			case ofChip:
				names = append(names, name)
				continue
			case ofCells:
				place = d.cellPlace(int(f.Input))
			case ofPins:
				if n := m.Settings.Thermistors.onPin(m.Chip, int(f.Input)); n != 0 {
					place.Sensor = m.Readings.Topology.SensorOf(place.Device, n)
				}
			}
			faults = append(faults, rack.Fault{Code: rack.ChipComparator, Place: place, Detail: "the chip's own comparator has set " + name})
		}
	}
	if len(names) > 0 {
		faults = append(faults, rack.Fault{Code: rack.ChipFault, Place: d.place, Detail: "the chip reports " + strings.Join(names, ", ")})
	}
	return faults
}
