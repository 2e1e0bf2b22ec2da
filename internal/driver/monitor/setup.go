package monitor

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

// noticeTime is how long the fault of a reset or a drift stands, although it is mended at once.
const noticeTime = 5 * time.Second

// setupState is the state of one monitor's set-up.
type setupState struct {
	// ready is set while the set-up is known to be in the chip.
	ready bool
	// suspect is set when it has to be looked at, and disturbed while a self-test may be loading its inputs.
	suspect, disturbed bool
	identified         bool
	partID             rack.Maybe[byte]
	quietTries         int
	// readBack counts the reads of verify that were right, and modesCleared those of readModes.
	readBack, modesCleared int
	// trouble says why the last set-up failed. drift says what has changed, until it is known whether a reset did that.
	trouble, drift string
	// noticeUntil is when its device-reset or setup-drift fault goes, or 0.
	noticeUntil rack.Instant
}

func (u *setupState) reset() { *u = setupState{noticeUntil: u.noticeUntil} }

func (m *Monitor) devicesOf(bmu rack.BMU) []device {
	if bmu == link.Every {
		return m.devices
	}
	each := m.Readings.Topology.BMUDevices()
	return m.devices[(int(bmu)-1)*each:][:each]
}

// repair looks after one BMU that has fallen silent or lost its set-up, and reports whether that took time.
func (m *Monitor) repair() (bool, error) {
	now := m.loop.Now()
	for k := range m.boards {
		i := (m.nextRepaired + k) % len(m.boards)
		bmu, silent, suspect := rack.BMU(i+1), false, false
		for j, devices := 0, m.devicesOf(bmu); j < len(devices); j++ {
			silent = silent || m.polls-devices[j].answered >= missesAllowed
			suspect = suspect || devices[j].suspect
		}
		if silent {
			reached, err := m.link.Repair(bmu)
			if err != nil {
				return true, err
			}
			suspect = suspect || reached
		}
		if suspect && now >= m.boards[i].configuredAt.Add(100*time.Millisecond) {
			err := m.configureBMU(bmu)
			m.boards[i].configuredAt, m.nextRepaired = m.loop.Now(), i+1
			return true, err
		}
		if m.loop.Now() > now {
			m.nextRepaired = i + 1
			return true, nil
		}
	}
	return false, nil
}

// configureBMU asks monitors who they are and whether they have been reset, and sets them up if need be.
func (m *Monitor) configureBMU(bmu rack.BMU) error {
	devices := m.devicesOf(bmu)
	for i := range devices {
		devices[i].identified, devices[i].partID = false, rack.Maybe[byte]{}
	}
	identify := []link.Op{link.Read(link.PartID, 1), link.Read(m.wasReset.at, 1)}
	if err := m.exchange(bmu, exchange{purpose: identifying}, identify); err != nil {
		return err
	}
	needed := false
	for i := range devices {
		d := &devices[i]
		// Nothing is written to the wrong chip, in whose map these addresses mean something else.
		if err := m.checkPart(d); err != nil {
			return fmt.Errorf("device %d is not the chip in the settings: %w", d.place.Device, err)
		}
		if d.identified && d.partID.Valid && (d.suspect || !d.ready) {
			needed = true
			if d.ready && !d.disturbed || d.drift != "" {
				m.notice(d, rack.SetupDrift, cmp.Or(d.drift, "it has stopped giving results")+"; it is set up again")
			}
			d.ready, d.drift = false, ""
		}
		d.readBack, d.modesCleared = 0, 0
	}
	if !needed {
		return nil
	}
	for i := range devices {
		devices[i].suspect, devices[i].trouble = false, ""
		m.boards[devices[i].place.BMU-1].stale = true
	}
	if err := m.probeInputs(bmu); err != nil {
		return err
	}
	return m.writeSetUp(bmu)
}

func (m *Monitor) writeSetUp(bmu rack.BMU) error {
	const referenceRise = 6 * time.Millisecond
	for i, devices := 0, m.devicesOf(bmu); i < len(devices); i++ {
		devices[i].setUpAfter = m.polls // the set-up moves the multiplexers, even of a monitor that has not lost it
	}
	if err := m.writeRegisters(bmu); err != nil {
		return err
	}
	if err := m.turnReferenceOn(); err != nil {
		return err
	}
	if err := m.exchange(bmu, exchange{purpose: settingUp}, slices.Concat(m.startUp, m.verify)); err != nil {
		return err
	}
	m.testsFrom = m.loop.Now().Add(m.warmUp)
	return m.link.Idle(m.loop.Now().Add(max(referenceRise, m.assumed.PinsReady, m.cellsReady)))
}

// writeRegisters gives one BMU, or every one, its own set-up.
func (m *Monitor) writeRegisters(bmu rack.BMU) error {
	x := exchange{purpose: writingSetUp}
	if !slices.ContainsFunc(m.differing, func(other differingBMU) bool { return other.bmu == bmu }) {
		if err := m.exchange(bmu, x, m.setUp); err != nil {
			return err
		}
	}
	for _, other := range m.differing {
		if bmu != link.Every && bmu != other.bmu {
			continue
		}
		for i, devices := 0, m.devicesOf(other.bmu); bmu == link.Every && i < len(devices); i++ {
			devices[i].ready, devices[i].modesCleared = false, 0 // it has just been given the usual set-up
		}
		if err := m.exchange(other.bmu, x, other.setUp); err != nil {
			return err
		}
	}
	return nil
}

// turnReferenceOn sets TSREF_EN where a reset clears it. A chip then hears nothing for a while, and passes nothing on.
// So this is one write to all, which does nothing to those that have it set.
func (m *Monitor) turnReferenceOn() error {
	if !m.referenceIsOff {
		return nil
	}
	ops := []link.Op{m.enableReference.set()}
	if m.Kind == rack.Chain {
		// A radio frame ends with the write, and the next comes a superframe later. A chain has to be held back.
		wait := link.Read(link.PartID, 1)
		wait.After = m.assumed.ReferenceSettle
		ops = append(ops, wait)
	}
	return m.exchange(link.Every, exchange{purpose: waiting}, ops)
}

func (m *Monitor) checkPart(d *device) error {
	switch want := m.Settings.PartID; {
	case !d.partID.Valid:
	case !want.Valid:
		return link.WrongChip(m.Chip, d.partID.Value)
	case want.Value != int(d.partID.Value):
		return fmt.Errorf("its PARTID is %02X, and part_id is %02X", d.partID.Value, want.Value)
	}
	return nil
}

func (m *Monitor) takeIdentity(d *device, r *link.Reply) {
	if r.Register == link.PartID {
		d.partID = rack.Some(r.Data[0])
		return
	}
	d.identified = true
	if m.wasReset.isSetIn(r) {
		m.noticeReset(d)
	}
}

func (m *Monitor) noticeReset(d *device) {
	if d.ready || d.drift != "" {
		m.notice(d, rack.DeviceReset, "it has reset, and is set up again; if this recurs, check its supply and the cell connector")
	}
	d.ready, d.suspect, d.drift = false, true, ""
}

// difference describes the first register in a block that is not as expected.
func (m *Monitor) difference(expected image, first bq.Address, data []byte) string {
	for i, b := range data {
		a := first + bq.Address(i)
		if e := expected[a]; b&e.mask != e.value {
			r, _ := m.At(a)
			return fmt.Sprintf("%s reads %02X where %02X is expected", r.Name, b, b&^e.mask|e.value)
		}
	}
	return ""
}

func (m *Monitor) takeModes(d *device, r *link.Reply) {
	if m.difference(m.modesOff, r.Register, r.Data) == "" {
		d.modesCleared++
	}
}

func (m *Monitor) takeReadBack(d *device, r *link.Reply) {
	wrong := m.difference(d.expected, r.Register, r.Data)
	if !d.ready { // one that is ready has taken a GO since its set-up last changed
		wrong = cmp.Or(wrong, m.difference(m.modesOn, r.Register, r.Data))
	}
	if m.isBalancing.isSetIn(r) {
		wrong = "it does not stop balancing"
	}
	if wrong != "" {
		d.trouble, d.ready = wrong+"; check that chip names the right one", false
		return
	}
	d.readBack++
	switch {
	case d.readBack < len(m.verify) || !d.partID.Valid:
	case !d.ready && d.modesCleared < len(m.readModes):
		d.trouble = "it does not confirm that its converters have been started afresh; check the link, and that chip names the right one"
	case !d.probed:
		d.trouble = "its unused inputs give no result; check that chip names the right one, and monitor.no_result"
	default:
		d.ready, d.disturbed, d.suspect = true, r.Tag < m.disturbedIn, false
		d.started, d.commanded = 0, 0
		m.showBalancing(d, 0)
		m.setRefusal(d, "")
	}
}

func (m *Monitor) notice(d *device, code rack.Code, detail string) {
	m.faults.Raise(code, d.place, detail)
	d.noticeUntil = m.loop.Now().Add(noticeTime)
}

func (m *Monitor) expireNotices(d *device, now rack.Instant) {
	if d.noticeUntil != 0 && now > d.noticeUntil {
		d.noticeUntil = 0
		m.faults.Clear(rack.DeviceReset, d.place)
		m.faults.Clear(rack.SetupDrift, d.place)
	}
}
