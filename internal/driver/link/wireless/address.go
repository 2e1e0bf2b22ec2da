package wireless

import (
	"fmt"
	"math/bits"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// dummyCount is longer than any marker, so that a dummy read cannot be taken for one.
	dummyCount = 5
	// A BMU whose radio is heard is repaired at most this often, and one that is not at the longer interval.
	repairPeriod, searchPeriod = 100 * time.Millisecond, 2 * time.Second
	// heardLately is how long after its last reply a radio counts as heard.
	heardLately = 300 * time.Millisecond
)

// addressAll addresses every BMU, and wakes the monitors that do not answer.
func (l *Link) addressAll() error {
	monitors := l.shape.Topology.BMUDevices()
	l.loop.Sleep(link.WakeTime)
	for try := 1; ; try++ {
		if err := l.address(link.Every, true); err != nil {
			return err
		}
		fewest := l.fewestMonitors()
		if fewest == monitors || try == 3 {
			return nil
		}
		if err := l.wakeAbove(link.Every, max(fewest, 1)); err != nil {
			return err
		}
		l.loop.Sleep(time.Duration(monitors)*link.WakeTime + 2*l.settings.Superframe())
	}
}

// fewestMonitors returns the least that answer on any BMU whose radio has been heard.
func (l *Link) fewestMonitors() int {
	fewest := l.shape.Topology.BMUDevices()
	for i := range l.nodes {
		if n := &l.nodes[i]; n.heardAt != 0 {
			fewest = min(fewest, n.monitors)
		}
	}
	return fewest
}

// wakeAbove has a monitor send a wake tone, which resets those above it.
func (l *Link) wakeAbove(bmu rack.BMU, monitor int) error {
	op := link.Write(link.Control, link.SendWake).On(monitor)
	op.Confirm = !l.settings.Single
	return l.ownExchange(bmu, op)
}

// address numbers the monitors from the base up, and counts those that then answer.
func (l *Link) address(bmu rack.BMU, woken bool) error {
	monitors := l.shape.Topology.BMUDevices()
	for i := range l.nodes {
		if concerns(bmu, i) {
			l.nodes[i].addressed = 0
		}
	}
	before := l.last
	err := l.ownExchange(bmu, addressing(l.shape.Chip, monitors, woken)...)
	for i := range l.nodes {
		n := &l.nodes[i]
		if concerns(bmu, i) {
			n.addressedInParts = l.last > before+1
		}
		n.monitors = bits.TrailingZeros64(^n.addressed)
		if n.monitors > monitors && err == nil {
			err = fmt.Errorf("BMU %d has more than the %d monitors in the settings; list each one's cell count in cells", i+1, monitors)
		}
	}
	return err
}

// addressing returns the ops that address one BMU's monitors, and ask each for its address.
func addressing(chip *bq.Chip, monitors int, woken bool) (ops []link.Op) {
	// A surplus monitor that was left without an address would collide with the base.
	addresses := monitors + 1
	if woken {
		addresses = max(addresses, 8)
		for i := range bq.Address(link.DummyFrames) {
			ops = append(ops, link.Write(link.Scratch+i, 0))
		}
	}
	ops = append(ops, link.Write(link.Control, link.TakeAddress))
	for address := range byte(addresses) {
		ops = append(ops, link.Write(link.NorthAddress, address))
	}
	roles := link.RolesOf(chip)
	ops = append(ops, link.Write(link.Role, roles.Within), link.Write(link.Role, roles.Top).On(monitors))
	switch {
	case roles.Base == roles.Within:
	case monitors == 1:
		ops = append(ops, link.Write(link.Role, roles.LoneBase).On(1))
	default:
		ops = append(ops, link.Write(link.Role, roles.Base).On(1))
	}
	if woken && monitors > 1 {
		// The top's reply passes through all the others.
		for i := range bq.Address(link.DummyFrames) {
			ops = append(ops, link.Read(link.Scratch+i, dummyCount).On(monitors))
		}
	}
	for m := 1; m <= monitors+1; m++ {
		ops = append(ops, link.Read(link.NorthAddress, 1).On(m))
	}
	return ops
}

// Repair implements link.Link.
func (l *Link) Repair(bmu rack.BMU) (bool, error) {
	n := &l.nodes[bmu-1]
	if !n.repairDue(l.loop.Now()) {
		return false, nil
	}
	err := l.address(bmu, n.failedRepairs > 0)
	n.repairedAt = l.loop.Now()
	if n.monitors == l.shape.Topology.BMUDevices() {
		n.failedRepairs = 0
		return true, err
	}
	n.failedRepairs++
	if err == nil && n.monitors > 0 {
		err = l.wakeAbove(bmu, n.monitors)
	}
	return false, err
}

func (n *node) repairDue(now rack.Instant) bool {
	period := searchPeriod
	justGone := n.failedRepairs == 0 && n.repairedAt < n.heardAt
	switch {
	case now.Sub(n.heardAt) < heardLately:
		period = repairPeriod
	case justGone:
		n.repairedAt = now
	}
	if n.failedRepairs > 2 {
		period = max(period, searchPeriod/2)
	}
	return now.Sub(n.repairedAt) >= period
}
