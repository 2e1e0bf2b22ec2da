package canbus

import (
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
)

// BoardFrame returns the number of the board that sent a frame, and the frame's place in its cycle, from 0.
func BoardFrame(f *can.Frame) (number, index int, ok bool) {
	number, index = int(f.ID/100), int(f.ID%100)-1
	isBoard := number >= 1 && number <= MaxBoards
	inCycle := index >= 0 && index < CycleFrames
	return number, index, isBoard && inCycle && f.Is(f.ID, 8)
}

// Pass is what has arrived of one board's cycle.
type Pass struct {
	BMU rack.BMU
	// At is the earliest that its values can have been sampled.
	At rack.Instant
	// Follows is set when the cycle is known to come straight after the last, one multiplexer step on.
	Follows bool
	// Shifted is set when the last was held up, and this has not come in step with it. It may then only seem
	// to follow: a delay that ends as a cycle is lost brings the next at almost the same time.
	Shifted bool
	// Provisional is set on the last board's first cycles, while there may yet be a board beyond it.
	Provisional bool

	frames [CycleFrames][8]byte
	have   uint32
}

// word returns one of the cycle's results, of which each frame holds four.
func (p *Pass) word(i int) ([]byte, bool) {
	frame, offset := uint(i)/4, uint(i)%4*2
	return p.frames[frame][offset:][:2], p.have&(1<<frame) != 0
}

// Cell returns the two bytes of a monitor's cell, both counted from 1, if their frame arrived.
func (p *Pass) Cell(monitor, cell int) ([]byte, bool) { return p.word((monitor-1)*Cells + cell - 1) }

// Pin is Cell for a GPIO. These come top monitor first, and highest pin first.
func (p *Pass) Pin(monitor, pin int) ([]byte, bool) {
	return p.word(4*CellFrames + (Monitors-monitor)*Pins + Pins - pin)
}

// board gathers one board's frames.
type board struct {
	Pass
	rack.NodeReport
	began rack.Instant
	// last is the index of the latest frame of the pass, and count how many it has.
	last, count int
	delivered   bool
	// deliveredFrom is when the last real pass began. gapPossible is set if one may have been missed since.
	deliveredFrom rack.Instant
	gapPossible   bool
	// resumes is set on a pass that may be the rest of the last one's cycle.
	resumes bool
	// edgeAt is when the first and the last frame of a cycle last came. heldUp is set if that was not at the bus's pace.
	edgeAt [2]rack.Instant
	heldUp bool
	// late is by how much that pass came later than the promptest before it, and latest the recent peak of that.
	late, latest time.Duration
}

// hasCycle reports whether more has arrived than one or two stray frames.
func (b *board) hasCycle() bool { return b.count > 2 }

// noteLateness takes the gap before a pass, and reports whether it may hold a lost cycle: after
// a pass that came late, one that is prompt can follow as soon as if none lay between.
func (b *board) noteLateness(gap time.Duration) (mayHaveSkipped bool) {
	// A board's clock may be slow by drift in each cycle, so a steady delay fades from late. Its peak is kept for longer.
	const jitter, drift, cyclesRemembered = Period / 5, Period / 200, 2000
	if b.deliveredFrom == 0 {
		return false
	}
	mayHaveSkipped = gap > Period+jitter && b.latest+gap >= 2*Period-jitter
	b.late = max((b.late+gap-Period-drift+jitter)%Period-jitter, 0)
	b.latest = max(b.late, b.latest-b.latest/cyclesRemembered)
	return mayHaveSkipped
}

// noteEdge times the first or the last frame of a cycle. A port that holds frames back moves one of them at least.
// So do the boards that win the bus from this one, but they neither bunch its frames up nor stall them for half a period.
func (b *board) noteEdge(edge int, now rack.Instant) {
	const jitter, bunched = 3 * time.Millisecond, time.Millisecond
	if gap := now.Sub(b.edgeAt[edge]); b.heldUp && gap < Period*7/4 && (gap-Period).Abs() >= jitter {
		b.Shifted = true
	}
	b.edgeAt[edge] = now
	if span := now.Sub(b.edgeAt[0]); edge == 1 {
		b.heldUp = span < bunched || span >= Period/2
	}
}

// gather adds a frame to a board's pass, or begins the next pass with it.
func (l *Link) gather(b *board, index int, data [8]byte) {
	age, wrapped := l.since(b.began), index <= b.last
	if wrapped && b.hasCycle() && age < Period/2 {
		// Too soon for a new cycle. If it is no repeat, then cycles have been bunched up on their way here.
		b.gapPossible = b.gapPossible || data != b.frames[index]
		return
	}
	if wrapped || age > Period*9/10 || b.delivered {
		l.finish(b)
		b.Shifted = !b.Follows && b.have&1 == 0 // the last pass was the tail of a cycle, which gives no time to hold this one to
		// Frames that carry on where the last pass stopped may be the rest of its cycle, held up.
		b.gapPossible, b.resumes = b.gapPossible || !wrapped, !wrapped && (b.delivered || b.resumes)
		b.began, b.delivered = l.loop.Now(), false
		b.have, b.count = 0, 0
	}
	b.frames[index], b.last = data, index
	b.have |= 1 << index
	b.count++
	switch index {
	case 0:
		b.noteEdge(0, l.loop.Now())
	case CycleFrames - 1:
		b.noteEdge(1, l.loop.Now())
		l.finish(b)
	}
}

// finish passes on a board's cycle.
func (l *Link) finish(b *board) {
	if b.delivered || !b.hasCycle() {
		return
	}
	gap, lastFollowed, lastAt := b.began.Sub(b.deliveredFrom), b.Follows, b.At
	mayHaveSkipped := b.noteLateness(gap)
	onTime := gap >= Period/2 && gap < Period*3/2 && !mayHaveSkipped
	b.At, b.Follows = b.began.Add(-Period), onTime && !b.gapPossible
	// A cycle that comes late may have been held up on its way, so it is dated from the one before.
	switch {
	case b.deliveredFrom == 0:
		b.At = min(b.At, l.openedAt).Add(-Period) // the first may have been on its way since the port was opened
	case b.Follows || lastFollowed:
		b.At = min(b.At, b.deliveredFrom)
	default:
		b.At = b.deliveredFrom.Add(-Period)
	}
	if b.resumes && b.deliveredFrom != 0 {
		b.At = min(b.At, lastAt)
	}
	waitedInPort := l.stalledTo != 0 && b.began.Sub(l.stalledTo) < Period/2
	if waitedInPort {
		b.At = min(b.At, l.stalledFrom.Add(-Period))
	}
	b.Polls++
	if b.Delivered > 0 && gap > Period {
		missed := (gap - Period/2) / Period
		b.Polls += uint64(missed)
	}
	b.Delivered++
	b.delivered, b.deliveredFrom = true, b.began
	b.Provisional = int(b.BMU) == len(l.boards) && b.Delivered <= SurplusCycles
	withheld := l.mayBeMisnumbered(b.BMU) || l.Surplus() != 0
	b.gapPossible = withheld || waitedInPort
	if !withheld {
		l.sink(&b.Pass)
	}
}
