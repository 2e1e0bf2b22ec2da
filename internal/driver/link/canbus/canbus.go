// Package canbus listens to TIDA-010279 boards that run TI's CAN firmware.
//
// The boards take no command but their number, so this link cannot reach the
// monitors' registers: it cannot balance, run chip diagnostics or sleep.
package canbus

import (
	"fmt"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// What TI's firmware fixes.
const (
	MaxBoards = 16
	Monitors  = 4
	Cells     = 13
	Pins      = 11
	// Period is a board's cycle. A value can be this old when its frame arrives.
	Period = 100 * time.Millisecond

	numberingID, numberingMark = 0x0FF, 0x7D
	cellFrames, cycleFrames    = 13, 24
)

// Settings describes the bus.
type Settings struct {
	BitRate int `toml:"bit_rate" help:"The CAN bit rate that an slcan adapter is set to; eight boards need 500000 or more."`
}

// DefaultSettings returns the slowest rate that carries a full rack.
func DefaultSettings() Settings { return Settings{BitRate: 500_000} }

// Validate names the first setting that is wrong.
func (s Settings) Validate() error {
	if err := can.ValidateBitRate(s.BitRate); err != nil {
		return rack.BadSetting("bit_rate", "%v", err)
	}
	return nil
}

// Pass is what has arrived of one board's cycle.
type Pass struct {
	BMU rack.BMU
	// At is the earliest that its values can have been sampled.
	At rack.Instant
	// Follows is set when the cycle is known to come straight after the last, one multiplexer step on.
	Follows bool

	frames [cycleFrames][8]byte
	have   uint32
}

func (p *Pass) word(i int) ([]byte, bool) { return p.frames[i/4][i%4*2:][:2], p.have>>(i/4)&1 != 0 }

// Cell returns the two bytes of a monitor's cell, both counted from 1, if their frame arrived.
func (p *Pass) Cell(monitor, cell int) ([]byte, bool) { return p.word((monitor-1)*Cells + cell - 1) }

// Pin is Cell for a GPIO.
func (p *Pass) Pin(monitor, pin int) ([]byte, bool) {
	return p.word(4*cellFrames + (Monitors-monitor)*Pins + Pins - pin)
}

// board gathers one board's frames.
type board struct {
	Pass
	rack.NodeReport
	began rack.Instant
	// last is the index of the latest frame of the pass, and count how many it has.
	last, count int
	delivered   bool
	// deliveredFrom is when the last real pass began. doubt is set if one may have been missed since.
	deliveredFrom rack.Instant
	doubt         bool
}

// Link is the host's end of the bus. Its methods are for one task, except Report and Explain.
type Link struct {
	loop   *clock.Loop
	open   can.Opener
	bus    *can.Bus
	sink   func(*Pass)
	boards []board

	numberedAt, heardAt rack.Instant
	foreign             int
	// surplus[n] has a bit for each frame heard of a board n beyond those in the settings.
	surplus   [MaxBoards + 1]uint32
	surplusAt rack.Instant
	// offered is set once a number has been offered. The boards from number unproven on, if not 0, may have the wrong one.
	offered  bool
	unproven int
	badLines uint64
}

// New returns a link that is not yet open. The port speaks slcan.
func New(loop *clock.Loop, open port.Opener, s Settings, boards int) *Link {
	return &Link{loop: loop, open: can.Over(open, s.BitRate), boards: make([]board, boards)}
}

// Open opens the port. Each pass then goes to sink, during Listen.
func (l *Link) Open(sink func(*Pass)) (err error) {
	l.bus, err = l.open()
	l.sink, l.numberedAt, l.heardAt = sink, l.loop.Now().Add(-2*Period), l.loop.Now()
	for i := range l.boards {
		l.boards[i] = board{Pass: Pass{BMU: rack.BMU(i + 1)}, NodeReport: l.boards[i].NodeReport, delivered: true, doubt: true}
	}
	return err
}

// Close closes the port.
func (l *Link) Close() {
	if l.bus != nil {
		l.badLines += l.bus.BadLines()
		l.bus.Close()
		l.bus = nil
	}
}

// Listen handles frames until a moment, and numbers boards that have no number.
func (l *Link) Listen(until rack.Instant) error {
	if err := l.number(); err != nil {
		return err
	}
	for {
		f, ok, err := l.bus.Read(until)
		if !ok {
			for i := range l.boards {
				if b := &l.boards[i]; l.loop.Now().Sub(b.began) > Period*3/4 {
					l.finish(b)
				}
			}
			return err
		}
		l.take(&f)
		if l.loop.Now() > until {
			return nil
		}
	}
}

func (l *Link) online(b *board) bool {
	return b.Delivered > 0 && l.loop.Now().Sub(b.deliveredFrom) < 4*Period
}

// number offers the next number where the handshake has not begun, or has stalled.
//
// Any offer but the first may reach the wrong board, if the right one took its
// number and then fell silent. The last number would then never be given out,
// so such boards are believed only once every board is heard.
func (l *Link) number() error {
	now, next := l.loop.Now(), 0
	for next < len(l.boards) && l.online(&l.boards[next]) {
		next++
	}
	if next == len(l.boards) {
		l.offered, l.unproven = false, 0
		return nil
	}
	quiet := now.Sub(l.heardAt) >= 3*Period
	if !quiet && (next == 0 || l.boards[next].Delivered > 0) || now.Sub(l.numberedAt) < 5*Period {
		return nil
	}
	if (l.offered || next > 0) && (l.unproven == 0 || next+1 < l.unproven) {
		l.unproven = next + 1
	}
	l.numberedAt, l.offered = now, true
	return l.bus.Write(can.NewFrame(numberingID, numberingMark, byte(next+1), 0))
}

func (l *Link) take(f *can.Frame) {
	if f.Is(numberingID, 3) {
		l.numberedAt = l.loop.Now() // the boards are numbering each other
		return
	}
	number, index := int(f.ID/100), int(f.ID%100)-1
	if number < 1 || number > MaxBoards || index < 0 || index >= cycleFrames || !f.Is(f.ID, 8) {
		l.foreign++
		return
	}
	now := l.loop.Now()
	if l.heardAt = now; number > len(l.boards) {
		l.surplus[number] |= 1 << index
		l.surplusAt = now
		return
	}
	b := &l.boards[number-1]
	age := now.Sub(b.began)
	if index <= b.last && b.count > 2 && age < Period/2 {
		// Too soon for a new cycle. If it is no repeat, then cycles have been bunched up on their way here.
		b.doubt = b.doubt || f.Data != b.frames[index]
		return
	}
	if index <= b.last || age > Period*9/10 || b.delivered {
		l.finish(b)
		// Frames that carry on where the last pass stopped may be the rest of its cycle, held up.
		b.doubt = b.doubt || index > b.last
		b.began, b.have, b.count, b.delivered = now, 0, 0, false
	}
	b.frames[index], b.last = f.Data, index
	b.have |= 1 << index
	if b.count++; index == cycleFrames-1 {
		l.finish(b)
	}
}

// finish passes on a board's cycle. One or two stray frames are not a cycle.
func (l *Link) finish(b *board) {
	if b.delivered || b.count <= 2 {
		return
	}
	gap, followed := b.began.Sub(b.deliveredFrom), b.Follows
	b.At, b.Follows = b.began.Add(-Period), !b.doubt && gap >= Period/2 && gap < Period*3/2
	// A cycle that comes late may have been held up on its way, so it is dated from the one before.
	switch {
	case b.deliveredFrom == 0:
	case b.Follows || followed:
		b.At = min(b.At, b.deliveredFrom)
	default:
		b.At = b.deliveredFrom.Add(-Period)
	}
	b.Polls++
	if b.Delivered > 0 && gap > Period {
		b.Polls += uint64((gap - Period/2) / Period)
	}
	b.Delivered++
	withheld := l.unproven != 0 && int(b.BMU) >= l.unproven || l.Surplus() != 0
	if b.delivered, b.deliveredFrom, b.doubt = true, b.began, withheld; !withheld {
		l.sink(&b.Pass)
	}
}

// Explain says why a BMU may be silent and what to check.
func (l *Link) Explain(b rack.BMU) string {
	switch {
	case l.online(&l.boards[b-1]) && l.unproven != 0:
		return "it was numbered at a second attempt, which is believed only once every board is heard; check the last board, and bmus"
	case l.loop.Now().Sub(l.heardAt) < 4*Period && b > 1 && l.boards[b-1].Delivered == 0:
		return fmt.Sprintf("board %d has never been heard; each board powers and numbers the next, so check the cable from board %d, "+
			"then switch them all off and on", b, b-1)
	case l.loop.Now().Sub(l.heardAt) < 4*Period:
		return "the other boards are heard; check this one's supply and CAN cable"
	case l.foreign > 0:
		return "the bus carries frames but none of a board's; check that the boards are on this bus"
	}
	return "no frame arrives; check the first board's supply, the bus's termination and can.bit_rate"
}

// Surplus returns the number of a board that sends whole cycles but is not in the settings, or 0.
func (l *Link) Surplus() int {
	if l.loop.Now().Sub(l.surplusAt) > 5*time.Second {
		clear(l.surplus[:])
	}
	return max(0, slices.Index(l.surplus[:], 1<<cycleFrames-1))
}

// Report fills in what the link knows.
func (l *Link) Report(r *rack.LinkReport) {
	if r.BadFrames = l.badLines; l.bus != nil {
		r.BadFrames += l.bus.BadLines()
	}
	r.Nodes = make([]rack.NodeReport, len(l.boards))
	for i := range l.boards {
		r.Nodes[i] = l.boards[i].NodeReport
		r.Nodes[i].Online = l.online(&l.boards[i])
	}
}
