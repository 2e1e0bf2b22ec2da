package chain

import (
	"bytes"
	"slices"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
)

// A write is confirmed by reading it back from the farthest monitor that it is for: a frame that was undamaged there was
// undamaged at every nearer one. But that monitor may have had the value already, and the frame may never have come.
// That does no harm only if the others had it too. So until a register is known to be alike in all, all are read back.

// alike is a run of registers that hold the same in every monitor of one direction.
type alike struct {
	facing     direction
	first, end bq.Address
}

func (l *Link) registersOf(write *bq.Frame) alike {
	return alike{l.facing, write.Register, write.Register + bq.Address(len(write.Data))}
}

// noteUnlike is for a write that has, or may have, reached only some of the monitors.
func (l *Link) noteUnlike(write *bq.Frame) {
	w := l.registersOf(write)
	l.alike = slices.DeleteFunc(l.alike, func(a alike) bool { return a.first < w.end && w.first < a.end })
}

func (l *Link) writeConfirmed(f bq.Frame, farthest int) (confirmed bool) {
	l.queue(f)
	if registers := l.registersOf(&f); f.Kind == bq.SingleWrite || slices.Contains(l.alike, registers) {
		data, ok := l.readOne(farthest, f.Register, len(f.Data))
		confirmed = ok && bytes.Equal(data, f.Data)
	} else if confirmed = l.allHold(&f); confirmed {
		l.alike = append(l.alike, registers)
	}
	if confirmed {
		l.reply.Done = l.loop.Now()
	}
	return confirmed
}

// allHold reads a write back from every monitor that the present direction reaches.
func (l *Link) allHold(write *bq.Frame) bool {
	read, replies := l.toEvery(link.Read(write.Register, len(write.Data)), l.withBase)
	holding := 0
	l.ask(read, replies, func(r *bq.Frame) {
		if bytes.Equal(r.Data, write.Data) {
			holding++
		}
	})
	return holding == replies
}
