package chain

import (
	"fmt"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
)

// addressStack addresses the monitors in one direction, finds the farthest that
// answers, makes it the top, and returns its address once all have answered together.
func (l *Link) addressStack(d direction, guess int) int {
	for range 3 {
		l.turnBaseUnchecked(d)
		if !l.trained[d] {
			l.dummyWrites()
		}
		l.turnStack()
		l.assignAddresses()
		// The base's direction is read, not assumed: from the wrong side every monitor would be taken for another.
		if !l.baseFaces(d) {
			continue
		}
		top := l.findFarthest(guess)
		if top == l.hops && !l.counted {
			l.checkNoSurplus()
		}
		if l.makeTop(top) {
			return top
		}
		guess = top
	}
	return 0
}

// dummyWrites brings the receivers that face the base into sync after a wake.
func (l *Link) dummyWrites() {
	for i := range bq.Address(link.DummyFrames) {
		l.queue(bq.Frame{Kind: bq.StackWrite, Register: link.Scratch + i, Data: []byte{0}})
	}
}

// dummyReads does the same for the way back. Replies may be lost.
func (l *Link) dummyReads(replies int) {
	for i := range bq.Address(link.DummyFrames) {
		l.ask(bq.Frame{Kind: bq.StackRead, Register: link.Scratch + i, Count: 1}, replies, ignore)
	}
}

func (l *Link) assignAddresses() {
	l.broadcast(link.Control, l.facing.bit()|link.TakeAddress)
	// A surplus monitor that was left without an address would collide with the base.
	last := bq.MaxDevice
	if l.counted {
		last = l.hops
	}
	for address := range last + 1 {
		l.broadcast(l.facing.addressRegister(), byte(address))
	}
}

// answers reports whether a monitor has an address in the present direction.
func (l *Link) answers(hop int) bool {
	if hop > bq.MaxDevice {
		return false
	}
	data, ok := l.readOne(hop, l.facing.addressRegister(), 1)
	return ok && int(data[0]) == hop
}

// findFarthest bisects. It tries the guess and then its neighbour first, since each silence costs a timeout.
func (l *Link) findFarthest(guess int) int {
	low, high := 0, l.hops
	probe := max(guess, 1)
	for low < high && l.err == nil {
		found := l.answers(probe)
		if found {
			low = probe
		} else {
			high = probe - 1
		}
		if found && probe == guess {
			probe++
		} else {
			probe = (low + high + 1) / 2
		}
	}
	return low
}

func (l *Link) checkNoSurplus() {
	l.counted = !l.answers(l.hops + 1)
	if !l.counted {
		l.fail(fmt.Errorf("the chain has more than the %d monitors in the settings; check bmus and cells, or run scan",
			l.shape.Topology.Devices()))
	}
}

// makeTop sets the top and has every monitor answer in turn, which they do only if their addresses run without a gap.
func (l *Link) makeTop(top int) bool {
	l.reach[l.facing] = top
	for range 2 {
		l.setRoles(top)
		if top == 0 {
			l.send()
			return true
		}
		if !l.trained[l.facing] {
			l.trained[l.facing] = true
			l.dummyReads(top)
		}
		rollCall := bq.Frame{Kind: bq.StackRead, Register: l.facing.addressRegister(), Count: 1}
		if l.ask(rollCall, top, ignore) == top {
			return true
		}
	}
	if id, ok := l.readOne(1, link.PartID, 1); ok {
		if err := link.WrongChip(l.shape.Chip, id[0]); err != nil {
			l.fail(fmt.Errorf("device %d answers alone but not as a stack: %w", l.deviceAt(1), err))
		}
	}
	return false
}

func (l *Link) setRoles(top int) {
	roles := link.RolesOf(l.shape.Chip)
	l.broadcast(link.Role, roles.Within)
	if top > 0 {
		l.write(top, link.Role, roles.Top)
	}
	switch {
	case l.bridged():
	case top == 0 && l.reach[l.facing.opposite()] == 0:
		l.write(0, link.Role, roles.LoneBase)
	default:
		l.write(0, link.Role, roles.Base)
	}
}
