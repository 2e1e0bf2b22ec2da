package chain

import (
	"fmt"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
)

// addressStack addresses the monitors in one direction, finds the farthest that
// answers, makes it the top, and returns its address once all have answered together.
func (l *Link) addressStack(d direction, guess int) int {
	for try := 0; try < 3 || l.stalling(); try++ {
		l.autoAddress(d)
		// The base's direction is read, not assumed: from the wrong side every monitor would be taken for another.
		if !l.baseFaces(d) {
			l.sync()
			continue
		}
		top := l.findFarthest(guess)
		if top == l.hops && !l.counted && !l.silent(top+1) {
			if l.hasGapBelow(top) {
				continue
			}
			l.fail(l.surplus())
		}
		if l.makeTop(top) {
			return top
		}
		guess = top
	}
	return 0
}

// autoAddress turns the chain to a direction and gives out addresses, whatever state it is in.
// Any monitor may have reset, so dummy writes come before the turn, and after it as in TI's firmware.
func (l *Link) autoAddress(d direction) {
	l.turnBaseUnchecked(d)
	l.clearTop()
	l.dummyWrites()
	l.turnStack()
	l.dummyWrites()
	l.assignAddresses()
}

// dummyWrites brings the receivers that face the base into sync after a reset.
func (l *Link) dummyWrites() {
	for i := range link.DummyFrames {
		l.queue(link.DummyWrite(i, l.keepScratch).Frame(bq.BroadcastRead, 0))
	}
}

// dummyReads does the same for the way back, and stops at the first full reply unless all are asked for.
func (l *Link) dummyReads(all bool) {
	replies := l.reach[l.facing]
	for i := range bq.Address(link.DummyFrames) {
		answered := l.ask(bq.Frame{Kind: bq.StackRead, Register: link.Scratch + i, Count: 1}, replies, ignore) == replies
		if answered && !all || !l.awaitSync() {
			return
		}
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
// Its silence counts only if the base answers at once, and nothing has come late: otherwise it was the port's.
func (l *Link) answers(hop int) bool {
	for try := 0; try < 3 && hop <= bq.MaxDevice; try++ {
		if data, ok := l.readOne(hop, l.facing.addressRegister(), 1); ok {
			return int(data[0]) == hop
		}
		skipped := l.skipped
		prompt := l.sync() && l.skipped == skipped
		if prompt || !l.awaitSync() {
			break
		}
	}
	return false
}

// silent asks twice, in case noise takes one answer.
func (l *Link) silent(hop int) bool {
	if l.answers(hop) {
		return false
	}
	return !l.answers(hop)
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

// hasGapBelow reports whether no monitor has one of the lower addresses. Noise that takes
// one address from the sequence moves all the others up, as if there were one monitor more.
func (l *Link) hasGapBelow(top int) bool {
	for hop := range top {
		if l.silent(hop) {
			return true
		}
	}
	return false
}

func (l *Link) surplus() error {
	return link.Mismatch(fmt.Sprintf("the chain has more than the %d monitors in the settings; check bmus and cells, or run scan",
		l.shape.Topology.Devices()))
}

// rollCall has every monitor up to the top answer in turn, which they do only if their addresses run without a gap.
func (l *Link) rollCall() bool {
	top := l.reach[l.facing]
	return top == 0 || l.ask(bq.Frame{Kind: bq.StackRead, Register: l.facing.addressRegister(), Count: 1}, top, ignore) == top
}

// makeTop sets the top, and reports whether the stack then answers.
func (l *Link) makeTop(top int) bool {
	l.reach[l.facing] = top
	for try := range 2 {
		l.setRoles(top)
		if top == 0 {
			l.send()
			return true
		}
		// The first failure may be that of a monitor which has just reset.
		if woken := !l.trained[l.facing]; woken || try > 0 {
			l.trained[l.facing] = true
			l.dummyReads(woken)
		}
		if l.rollCall() {
			return true
		}
		l.awaitSync()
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
