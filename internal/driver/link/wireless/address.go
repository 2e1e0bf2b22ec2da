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
	// One more, so that a surplus monitor shows.
	wakeTime := time.Duration(monitors+1) * link.WakeTime
	l.loop.Sleep(wakeTime)
	for try := 1; ; try++ {
		_, missedBefore := l.tally()
		if err := l.address(link.Every, true); err != nil {
			return err
		}
		fewest, missed := l.tally()
		// A reply that was lost may have been a surplus monitor's.
		if fewest == monitors && missed == missedBefore || try == 3 {
			return nil
		}
		if fewest < monitors {
			if err := l.wakeAbove(link.Every, max(fewest, 1)); err != nil {
				return err
			}
			l.loop.Sleep(wakeTime + l.settings.Superframe())
		}
	}
}

// tally returns the fewest monitors that answer on a BMU whose radio has been heard,
// and the requests that those radios have missed.
func (l *Link) tally() (fewest, missed int) {
	fewest = l.shape.Topology.BMUDevices()
	for i := range l.nodes {
		if n := &l.nodes[i]; n.heardAt != 0 {
			fewest = min(fewest, n.monitors)
			missed += n.missed
		}
	}
	return fewest, missed
}

// wakeAbove has a monitor send a wake tone, which resets those above it.
func (l *Link) wakeAbove(bmu rack.BMU, monitor int) error {
	op := link.Write(link.Control, link.SendWake).On(monitor)
	op.Confirm = !l.settings.Single
	return l.ownExchange(bmu, op)
}

// address numbers the monitors from the base up, and counts those that then answer.
func (l *Link) address(bmu rack.BMU, afterReset bool) error {
	monitors := l.shape.Topology.BMUDevices()
	for i := range l.nodes {
		if concerns(bmu, i) {
			l.nodes[i].addressed, l.nodes[i].addressedAfter = 0, l.last
		}
	}
	before := l.last
	err := l.ownExchange(bmu, l.addressing(monitors, afterReset)...)
	for i := range l.nodes {
		n := &l.nodes[i]
		if concerns(bmu, i) {
			n.addressedInParts, n.short = l.last > before+1, false
		}
		n.monitors = bits.TrailingZeros64(^n.addressed)
		if n.monitors > monitors && err == nil {
			err = link.Mismatch(fmt.Sprintf(
				"BMU %d has more than the %d monitors in the settings; list each one's cell count in cells", i+1, monitors))
		}
	}
	return err
}

// addressing returns the ops that address one BMU's monitors, and ask each for its address.
// After a reset they need dummy traffic, and there may be more of them than the settings say.
func (l *Link) addressing(monitors int, afterReset bool) []link.Op {
	// A top passes nothing on, so the old one goes first, and the new one is set only after looking beyond it.
	clearTop := link.Write(link.Role, 0)
	ops := []link.Op{clearTop}
	addresses, dummies := monitors+1, 0
	if afterReset {
		addresses, dummies = max(addresses, 8), link.DummyFrames
	}
	for i := range dummies {
		ops = append(ops, link.DummyWrite(i, l.keepScratch))
	}
	ops = append(ops, clearTop, link.Write(link.Control, link.TakeAddress))
	for address := range byte(addresses) {
		ops = append(ops, link.Write(link.NorthAddress, address))
	}
	if monitors > 1 {
		// The top's reply passes through all the others.
		for i := range dummies {
			ops = append(ops, link.Read(link.Scratch+bq.Address(i), dummyCount).On(monitors))
		}
	}
	ops = append(ops, link.Read(link.NorthAddress, 1).On(monitors+1))
	ops = append(ops, roleOps(link.RolesOf(l.shape.Chip), monitors)...)
	for m := 1; m <= monitors; m++ {
		ops = append(ops, link.Read(link.NorthAddress, 1).On(m))
	}
	return ops
}

func roleOps(roles link.Roles, monitors int) []link.Op {
	top := link.Write(link.Role, roles.Top).On(monitors)
	switch {
	case monitors == 1:
		return []link.Op{link.Write(link.Role, roles.LoneBase).On(1)}
	case roles.Within == 0:
		return []link.Op{top}
	}
	return []link.Op{link.Write(link.Role, roles.Within), top, link.Write(link.Role, roles.Base).On(1)}
}

// Repair implements link.Link.
func (l *Link) Repair(bmu rack.BMU) (bool, error) {
	n := &l.nodes[bmu-1]
	if !l.repairDue(n) {
		return false, nil
	}
	// With one command a frame, dummy traffic takes so long that the polls since the reset must first do instead.
	err := l.address(bmu, !l.settings.Single || n.failedRepairs > 0)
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

// repairDue leaves a node alone that has only been out of reach for a moment: its monitors
// are as they were, and addressing them would hold up the polls that the other nodes answer.
func (l *Link) repairDue(n *node) bool {
	silentFor := l.loop.Now().Sub(n.heardAt)
	unaddressed := n.monitors < l.shape.Topology.BMUDevices()
	period := searchPeriod
	switch {
	case n.short, silentFor < heardLately && (unaddressed || !l.settings.EmptyReplies):
		period = repairPeriod
	case silentFor < searchPeriod:
		return false
	}
	if n.failedRepairs > 2 {
		period = max(period, searchPeriod/2)
	}
	return l.loop.Now().Sub(n.repairedAt) >= period
}
