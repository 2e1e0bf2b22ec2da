package monitor

import (
	"slices"
	"strings"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

// flags is what one monitor's fault registers have shown. Element i is the program's reported[i].
type flags struct {
	// shown is the last reading. A comparator's bit counts once it is confirmed, and is doubtful until then.
	shown, confirmed, doubtful [20]byte
}

// planRecheck adds the exchange that clears the comparators' flags and reads them a round later.
// It starts them again first: they keep the thresholds of their last GO, which noise may have kept from them.
func (p *program) planRecheck(s Settings) {
	const comparatorRound = 10 * time.Millisecond
	resets := image{}
	var addresses []bq.Address
	for _, r := range p.reported {
		if r.subject != ofChip {
			resets.set(fieldValue{r.reset, 1})
			addresses = append(addresses, r.Address)
		}
	}
	if len(addresses) > 0 {
		reads := readsOf(addresses)
		reads[0].After = comparatorRound
		for _, c := range p.comparators(s) {
			p.recheck = append(p.recheck, c.start)
		}
		p.recheck = slices.Concat(p.recheck, resets.writes(0), []link.Op{link.Read(link.PartID, 1)}, reads)
	}
}

// takeInspection takes a read of the set-up, the status and the fault registers.
func (m *Monitor) takeInspection(d *device, r *link.Reply) {
	if !d.ready || d.disturbed {
		return
	}
	if m.wasReset.isSetIn(r) {
		m.noticeReset(d)
		return
	}
	if wrong := m.difference(d.expected, r.Register, r.Data); wrong != "" {
		d.ready, d.suspect, d.drift = false, true, wrong
		return
	}
	m.watchBalancing(d, r)
	before := d.flags
	for i, register := range m.reported {
		if !covers(r.Register, len(r.Data), register.Address) {
			continue
		}
		set := r.Data[register.Address-r.Register] &^ register.ignored
		d.shown[i] = set
		if register.subject == ofChip {
			d.confirmed[i] = set
			continue
		}
		d.confirmed[i] &= set
		d.doubtful[i] = set &^ d.confirmed[i]
		if d.doubtful[i] != 0 && m.recheckAt == 0 {
			m.recheckAt = m.loop.Now().Add(m.assumed.ComparatorRecheck)
		}
	}
	d.inspected |= 1 << slices.IndexFunc(m.inspections, func(op link.Op) bool { return op.Register == r.Register })
	if before != d.flags || !d.hasVerdict {
		m.updateFaults(d)
	}
}

// takeRecheck confirms the comparators' flags that have come back. A flag latches, so one reading may be of a passing glitch.
func (m *Monitor) takeRecheck(d *device, r *link.Reply) {
	if !d.ready || d.disturbed {
		return
	}
	for i, register := range m.reported {
		if register.subject != ofChip && covers(r.Register, len(r.Data), register.Address) {
			d.confirmed[i] |= d.doubtful[i] & r.Data[register.Address-r.Register]
			d.doubtful[i] = 0
		}
	}
	m.updateFaults(d)
}

// resetFlags clears the fault bits that some reads have just shown, so that the next round sees whether their cause persists.
func (m *Monitor) resetFlags(reads []link.Op) error {
	var resets []fieldValue
	for i, register := range m.reported {
		read := slices.ContainsFunc(reads, func(op link.Op) bool { return covers(op.Register, op.Count, register.Address) })
		if read && m.anyDevice(func(d *device) bool { return d.shown[i] != 0 }) {
			resets = append(resets, fieldValue{register.reset, 1})
		}
	}
	if len(resets) == 0 {
		return nil
	}
	im := image{}
	im.set(resets...)
	return m.exchange(link.Every, exchange{purpose: inspecting}, im.writes(0))
}

// appendFlagged adds the faults in the fault registers, by name. troubles are further faults of the chip itself.
func (m *Monitor) appendFlagged(faults []rack.Fault, d *device, troubles []string) []rack.Fault {
	var names []string
	for i, register := range m.reported {
		for _, f := range register.Fields {
			if f.Get(d.confirmed[i]) == 0 {
				continue
			}
			name, place := register.Name+"."+f.Name, d.place
			switch register.subject {
			case ofChip:
				names = append(names, name)
				continue
			case ofCells:
				if int(f.Input) > len(d.cellAt) {
					continue // only a cell count that has drifted has an unused input compared, and that is mended as a drift
				}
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
		troubles = slices.Insert(troubles, 0, "the chip reports "+strings.Join(names, ", "))
	}
	if len(troubles) > 0 {
		faults = append(faults, rack.Fault{Code: rack.ChipFault, Place: d.place, Detail: strings.Join(troubles, "; ")})
	}
	return faults
}
