package monitor

import (
	"fmt"
	"math/bits"
	"slices"

	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// A test that does not finish this many times in a row is a fault of the chip.
	unfinishedAllowed = 3
	// Noise can take a test's start, which nothing answers. While frames are being damaged, so many such runs count as one.
	noisyRuns = 4
	// openLevel is the chip's threshold for an open wire, with a margin. A cell below it fails with its wires in place.
	openLevel = 1900 * rack.Millivolt
)

// testResults is how one self-test has gone on one monitor. Masks have a bit for each channel.
type testResults struct {
	ran bool
	// failed holds the last three results, latest first.
	// A channel is confirmed by two, and stays so until two in a row are clean.
	failed    [3]uint32
	confirmed uint32
	// unfinished counts the runs in a row without a result, and abortFlags is what the chip said of the last.
	unfinished int
	// excused counts those that have been put down to noise.
	excused    int
	abortFlags byte
}

func (t *testResults) add(failed uint32) {
	t.ran, t.unfinished, t.excused = true, 0, 0
	t.failed = [3]uint32{failed, t.failed[0], t.failed[1]}
	t.confirmed = t.confirmed&(failed|t.failed[1]) | failed&(t.failed[1]|t.failed[2])
}

func (t *testResults) forget(channels uint32) {
	t.confirmed &^= channels
	for i := range t.failed {
		t.failed[i] &^= channels
	}
}

func (t *testResults) clean() bool {
	return t.ran && t.unfinished+t.excused == 0 && t.failed[0]|t.confirmed == 0
}

// decided reports whether the test has passed, or its failure stands as a fault.
func (t *testResults) decided() bool {
	return t.unfinished >= unfinishedAllowed || t.ran && t.failed[0]&^t.confirmed == 0
}

// diagnosis is what is wrong with one monitor. Masks have a bit for each channel.
type diagnosis struct {
	// wires are open by the voltages now, and seenWires seemed so at some time in this round and the one before.
	wires     uint32
	seenWires [2]uint32
	// spareCells are inputs above the last in the settings that have a cell, and liveBars are bus bars' inputs that have one.
	spareCells, liveBars uint32

	// started has the tests that it is known to have been told to run. readyBits is their status, as of an exchange.
	started   uint32
	readyBits byte
	readyTag  link.Tag
	results   [5]testResults
	flags
	// inspected has a bit for each of the program's inspections that it has answered.
	inspected uint32
	// hasVerdict is set while every test is decided and every register has been inspected.
	hasVerdict bool

	// untrusted has the channels whose readings mean nothing, because of the faults in raised.
	untrusted uint32
	raised    []rack.Fault
}

// forgetSelfTest has a monitor tested afresh. Its faults stand until that clears them.
func (d *device) forgetSelfTest() {
	d.inspected, d.hasVerdict, d.probed, d.samples = 0, false, false, 0
	for i := range d.results {
		d.results[i].ran = false
	}
}

// selfTested reports whether every monitor has passed its first self-test, or has had its failure raised.
func (m *Monitor) selfTested() bool {
	if m.link == nil {
		return true
	}
	return !m.anyDevice(func(d *device) bool {
		if m.Settings.Diagnostics == 0 {
			return !d.probed
		}
		return !d.hasVerdict || d.samples < samplesToConfirm || d.doubtful != flags{}.doubtful
	})
}

func (m *Monitor) takeResult(d *device, i int, r *link.Reply) {
	test, results := &m.tests[i], &d.results[i]
	// A check that the chip has refused looks finished, with every channel failed.
	results.abortFlags, _ = m.aborted.in(r)
	if results.abortFlags != 0 || test.done.Get(d.readyBits) == 0 {
		if r.Noisy && results.excused < noisyRuns-1 {
			results.excused++
			return
		}
		results.unfinished, results.excused = min(results.unfinished+1, unfinishedAllowed), 0
		return
	}
	failed := test.result.in(r, len(d.cellAt)) &^ m.untestable(d, test.finds)
	results.add(failed)
}

// untestable returns the channels that fail a test although nothing is wrong.
func (m *Monitor) untestable(d *device, f finding) uint32 {
	bars := d.bars
	undeclared := bars &^ d.declaredBars()
	channels := undeclared | undeclared<<1
	if f == pathsDisagree || f == fetFault {
		return channels
	}
	channels |= bars
	for i := range d.cellAt {
		if f != fetDead && d.samples > 0 && d.volts[i] < openLevel {
			channels |= 1 << i
		}
	}
	return channels
}

// confirmedBy returns the channels for which a finding is confirmed.
func (m *Monitor) confirmedBy(d *device, f finding) (channels uint32) {
	for i := range m.tests {
		if m.tests[i].finds == f {
			channels |= d.results[i].confirmed
		}
	}
	return channels
}

// failedLately returns the channels that failed the last test for a finding.
func (m *Monitor) failedLately(d *device, f finding) (channels uint32) {
	for i := range m.tests {
		if m.tests[i].finds == f {
			channels |= d.results[i].failed[0]
		}
	}
	return channels
}

func beside(wires uint32) uint32 { return wires | wires<<1 }

// updateFaults turns a monitor's evidence into faults.
func (m *Monitor) updateFaults(d *device) {
	open := d.wires | m.confirmedBy(d, wireOpen)
	// An open wire fails the other tests too, and a FET that is stuck on fails the comparison of the paths.
	explained := beside(open | d.seenWires[0] | d.seenWires[1])
	for i := range m.tests {
		if m.tests[i].finds != wireOpen {
			d.results[i].forget(explained)
		}
	}
	paths, dead := m.confirmedBy(d, pathsDisagree), m.confirmedBy(d, fetDead)
	fets := m.confirmedBy(d, fetFault) | paths&m.failedLately(d, fetClosed)
	paths &^= fets | m.failedLately(d, fetFault)
	// A FET that is stuck on lowers its own cell's reading and raises its neighbours'.
	d.untrusted = beside(open) | beside(fets) | fets>>1 | paths

	var faults []rack.Fault
	name := func(code rack.Code, channels uint32, detail string) {
		for ; channels != 0; channels &= channels - 1 {
			place := d.cellPlace(bits.TrailingZeros32(channels) + 1)
			faults = append(faults, rack.Fault{Code: code, Place: place, Detail: detail})
		}
	}
	name(rack.OpenWire, open, "the sense wire at the top of this cell is open; check the harness and its connector")
	name(rack.BalanceFault, fets, "the chip's test of this balancing switch failed; the cell may be draining, so check the board")
	name(rack.BalanceFault, dead&^fets, "this balancing FET does not close, so the cell cannot be balanced; check the board")
	name(rack.ADCFault, paths, "the chip's two measuring paths disagree; check the input filter, or replace the board")
	faults = m.appendFlagged(faults, d, m.unfinishedTests(d))
	if detail := d.describeMismatch(); detail != "" {
		faults = append(faults, rack.Fault{Code: rack.TopologyMismatch, Place: d.place, Detail: detail})
	}
	m.replaceFaults(d, faults)
	d.hasVerdict = m.hasVerdict(d)
}

func (m *Monitor) hasVerdict(d *device) bool {
	for i := range m.tests {
		if m.tests[i].finds != fetClosed && !d.results[i].decided() {
			return false
		}
	}
	return d.inspected == 1<<len(m.inspections)-1
}

// unfinishedTests says so if a monitor keeps giving no result of a test.
func (m *Monitor) unfinishedTests(d *device) []string {
	for i := range m.tests {
		switch results := &d.results[i]; {
		case results.unfinished < unfinishedAllowed || m.tests[i].finds == fetClosed:
		case results.abortFlags != 0:
			register, _ := m.At(m.aborted.at)
			return []string{fmt.Sprintf("it refuses or aborts its self-tests, with %s = %02X; check bus_bar and chip",
				register.Name, results.abortFlags<<m.aborted.Shift)}
		default:
			return []string{"its self-tests do not finish; check that chip names the right one, or raise monitor.check_margin"}
		}
	}
	return nil
}

// replaceFaults makes these the monitor's faults, and withdraws the cells that they spoil.
func (m *Monitor) replaceFaults(d *device, faults []rack.Fault) {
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
		if hasBit(d.untrusted, i) && cell != 0 {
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
