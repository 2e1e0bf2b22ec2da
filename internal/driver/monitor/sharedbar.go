package monitor

import (
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

// barPair is what is known of a shared input that is measured with and without its bus bar, at two writes that nothing
// answers. If the one is lost, the last pair is read again, and if the other, the pair may show no drop. Both would be
// seen beside the input's own result. That sample is then withheld, and the next polls prove that their writes arrive.
type barPair struct {
	// whole is the pair's result with the bar. All are in cell counts.
	whole int32
	// In the last sample that was believed: the input's own result, by how much that was above whole, and the drop.
	input, skew, drop int32
	// doubted is set if that sample needed a proof. The current may have stepped within it, so the next needs one too.
	doubted bool
	// The last polls in which the input was seen to be deselected, and after that to be selected.
	deselectedIn, provenIn uint64
}

// appendBarOps adds a poll's measurement of the shared bus bars.
func (m *Monitor) appendBarOps(ops []link.Op) []link.Op {
	switch {
	case m.polls <= m.proveBarsUntil:
		// They go once, so that a mode which reads back was there before the measurement.
		ops = append(ops, m.deselectBars...)
		ops = append(ops, m.measureBars...)
		ops = append(ops, m.checkBars...)
	case m.Kind == rack.Chain:
		ops = append(ops, m.measureBars...) // noise seldom takes both
		fallthrough
	default:
		ops = append(ops, m.measureBars...)
	}
	return append(ops, m.readBars...)
}

func (m *Monitor) takeBarResult(d *device, poll uint64, data []byte) {
	if drop, ok := m.barResult.Value(data); ok {
		d.bar, d.barPoll = m.step.Count(rack.Of(drop, rack.Volt)), poll
	} else {
		d.suspect = true // its cells are not looked at without the bar, so only this shows that it has reset
	}
}

// takeBarReply takes a read of checkBars or readBars.
func (m *Monitor) takeBarReply(d *device, poll uint64, r *link.Reply) {
	switch selected, isCheck := m.barSelect.in(r); {
	case !isCheck:
		m.takeBarPair(d, poll, r.Data)
	case selected == 0:
		d.pair.deselectedIn = poll
	case d.pair.deselectedIn == poll && m.barMode.isSetIn(r):
		d.pair.provenIn = poll
	}
}

// takeBarPair takes DIAG_MAIN and DIAG_RDNT, each a result in its low two bytes.
func (m *Monitor) takeBarPair(d *device, poll uint64, data []byte) {
	without, ok := m.cellScale.Count(data[1:])
	with, both := m.cellScale.Count(data[4:])
	if ok && both && without != 0 {
		d.bar, d.barPoll, d.pair.whole = with-without, poll, with
	} else {
		d.suspect = true
	}
}

// believesPair holds a poll's pair against the shared input's own result.
func (m *Monitor) believesPair(d *device, input int32) bool {
	// Two results may differ by noise alone, and a drop up to negligible is within the chip's own error.
	const noise, negligible, provingPolls = 2 * rack.Millivolt, 300 * rack.Microvolt, 10
	exceeds := func(counts int32, limit rack.Voltage) bool { return rack.Abs(m.step.Voltage(counts)) > limit }
	p := &d.pair
	skew := input - p.whole
	mayBeOld := exceeds(skew-p.skew, noise)
	mayLackBar := d.bar == 0 && (exceeds(p.drop, negligible) || exceeds(input-p.input, noise))
	doubted := mayBeOld || mayLackBar
	if doubted || p.doubted {
		m.proveBarsUntil = m.polls + provingPolls
		if p.provenIn != d.barPoll {
			return false
		}
	}
	p.input, p.skew, p.drop, p.doubted = input, skew, d.bar, doubted
	return true
}
