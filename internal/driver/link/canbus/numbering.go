package canbus

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
)

// offerNumber offers the next number where the handshake has not begun, or has stalled.
//
// Any offer but the first may reach the wrong board, if the right one took its
// number and then fell silent. The last number would then never be given out,
// so such boards are believed only once every board is heard.
func (l *Link) offerNumber() error {
	online := 0
	for online < len(l.boards) && l.online(&l.boards[online]) {
		online++
	}
	if online == len(l.boards) {
		l.offered, l.unproven = false, 0
		return l.offerSurplusNumber()
	}
	next := online + 1
	busQuiet := l.since(l.heardAt) >= 3*Period
	stalled := online > 0 && l.boards[online].Delivered == 0
	if !busQuiet && !stalled || l.since(l.numberedAt) < 5*Period {
		return nil
	}
	// A port that holds frames back makes a handshake that is under way look stalled, and the board
	// whose turn it is would take this number. So the last offer is first given the time to go through them all.
	// An earlier run may have made one just before the port was opened.
	if l.since(max(l.offeredAt, l.openedAt)) < time.Duration(len(l.boards)+1)*Period {
		return nil
	}
	firstOffer := !l.offered && next == 1
	if !firstOffer && !l.mayBeMisnumbered(rack.BMU(next)) {
		l.unproven = next
	}
	l.numberedAt, l.offeredAt, l.offered = l.loop.Now(), l.loop.Now(), true
	return l.bus.Write(can.NewFrame(numberingID, numberingMark, byte(next), 0))
}

// offerSurplusNumber makes sure, once, that a board beyond the last shows itself, even if it missed its neighbour's offer.
func (l *Link) offerSurplusNumber() error {
	if l.surplusOffered {
		return nil
	}
	l.surplusOffered = true
	if len(l.boards) == MaxBoards || l.Surplus() != 0 {
		return nil
	}
	return l.bus.Write(can.NewFrame(numberingID, numberingMark, byte(len(l.boards)+1), 0))
}

func (l *Link) mayBeMisnumbered(b rack.BMU) bool { return l.unproven != 0 && int(b) >= l.unproven }

// Surplus returns the number of a board that sends whole cycles but is not in the settings, or 0.
func (l *Link) Surplus() int {
	const forgetAfter, wholeCycle = 5 * time.Second, 1<<CycleFrames - 1
	if l.since(l.surplusAt) > forgetAfter {
		clear(l.surplus[:])
	}
	return max(0, slices.Index(l.surplus[:], wholeCycle))
}
