// Package canbus listens to TIDA-010279 boards that run TI's CAN firmware.
//
// The boards take no command but their number, so this link cannot reach the
// monitors' registers: it cannot balance, run chip diagnostics or sleep.
//
// It imports port, rack, support and bq.
package canbus

import (
	"fmt"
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
	// CycleFrames is the length of a board's cycle. The first CellFrames of them hold cells.
	CycleFrames = 24
	CellFrames  = 13

	offlineAfter = 4 * Period
	// SurplusCycles is how many cycles of the last board it takes for one beyond it to be numbered, and heard.
	SurplusCycles = 5
)

// LossAllowance is how much longer than usual readings live on CAN. A lost frame
// cannot be asked for again, and a sensor's turn comes only every eighth cycle.
func LossAllowance() rack.Expiry { return rack.Expiry{Cell: 3 * Period, Sensor: 20 * Period} }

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

// Link is the host's end of the bus. Its methods are for one task, except Report and Explain.
type Link struct {
	loop   *clock.Loop
	open   can.Opener
	bus    *can.Bus
	sink   func(*Pass)
	boards []board

	openedAt, numberedAt, offeredAt, heardAt rack.Instant
	foreign                                  int
	// The host last failed to read the port from stalledFrom to stalledTo.
	stalledFrom, stalledTo rack.Instant
	// surplus[n] has a bit for each frame heard of a board n beyond those in the settings.
	surplus   [MaxBoards + 1]uint32
	surplusAt rack.Instant
	// offered is set once a number has been offered. The boards from number unproven on, if not 0, may have the wrong one.
	offered        bool
	unproven       int
	surplusOffered bool
	badLines       uint64
}

// New returns a link that is not yet open. The port speaks slcan.
func New(loop *clock.Loop, open port.Opener, s Settings, boards int) *Link {
	return &Link{loop: loop, open: can.Over(open, s.BitRate), boards: make([]board, boards)}
}

// Open opens the port. Each pass then goes to sink, during Listen.
func (l *Link) Open(sink func(*Pass)) (err error) {
	l.openedAt = l.loop.Now()
	l.bus, err = l.open()
	if l.since(l.openedAt) > Period {
		l.stalledFrom, l.stalledTo = l.openedAt, l.loop.Now()
	}
	l.sink = sink
	l.numberedAt, l.heardAt = l.loop.Now().Add(-2*Period), l.loop.Now()
	for i := range l.boards {
		b := &l.boards[i]
		*b = board{Pass: Pass{BMU: rack.BMU(i + 1)}, NodeReport: b.NodeReport, delivered: true, gapPossible: true}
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
	if err := l.offerNumber(); err != nil {
		return err
	}
	for {
		f, ok, err := l.bus.Read(until)
		if l.since(until) > Period {
			l.stalledFrom, l.stalledTo = until.Add(-Period), l.loop.Now()
		}
		if !ok {
			for i := range l.boards {
				if b := &l.boards[i]; l.since(b.began) > Period*3/4 {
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

func (l *Link) since(t rack.Instant) time.Duration { return l.loop.Now().Sub(t) }

func (l *Link) online(b *board) bool {
	return b.Delivered > 0 && l.since(b.deliveredFrom) < offlineAfter
}

func (l *Link) take(f *can.Frame) {
	if f.Is(numberingID, 3) {
		l.numberedAt = l.loop.Now() // the boards are numbering each other
		return
	}
	number, index, ok := BoardFrame(f)
	if !ok {
		l.foreign++
		return
	}
	l.heardAt = l.loop.Now()
	if number > len(l.boards) {
		l.surplus[number] |= 1 << index
		l.surplusAt = l.loop.Now()
		return
	}
	l.gather(&l.boards[number-1], index, f.Data)
}

// Silent reports whether a board has missed its last cycles altogether.
func (l *Link) Silent(b rack.BMU) bool { return l.since(l.boards[b-1].began) > 5*Period/2 }

// Explain says why a BMU may be silent and what to check.
func (l *Link) Explain(b rack.BMU) string {
	switch {
	case l.online(&l.boards[b-1]) && l.unproven != 0:
		return "it was numbered at a second attempt, which is believed only once every board is heard; check the last board, and bmus"
	case l.since(l.heardAt) < offlineAfter && b > 1 && l.boards[b-1].Delivered == 0:
		return fmt.Sprintf("board %d has never been heard; each board powers and numbers the next, so check the cable from board %d, "+
			"then switch them all off and on", b, b-1)
	case l.since(l.heardAt) < offlineAfter:
		return "the other boards are heard; check this one's supply and CAN cable"
	case l.foreign > 0:
		return "the bus carries frames but none of a board's; check that the boards are on this bus"
	}
	return "no frame arrives; check the first board's supply, the bus's termination and can.bit_rate"
}

// Report fills in what the link knows.
func (l *Link) Report(r *rack.LinkReport) {
	r.BadFrames = l.badLines
	if l.bus != nil {
		r.BadFrames += l.bus.BadLines()
	}
	r.Nodes = make([]rack.NodeReport, len(l.boards))
	for i := range l.boards {
		r.Nodes[i] = l.boards[i].NodeReport
		r.Nodes[i].Online = l.online(&l.boards[i])
	}
}
