package wireless

import (
	"bytes"
	"slices"

	"github.com/rackbms/rackbms/bq"
)

// An answer shows that a node has had the whole request, and so the writes in it. But the host frame's XOR passes one in
// 256 of those with two damaged bytes, and the monitors then drop the commands that were hit. So while the port
// is noisy, a write that has to be confirmed is also read back, within its request.

// readBack is the response that confirms a write.
type readBack struct {
	read
	device uint8
	data   [bq.MaxWrite]byte
	// asked is set if the caller goes on to read the same bytes.
	asked bool
}

// addReadOf adds a read of what a write has written, from its monitor or else from the base.
func (l *Link) addReadOf(write *bq.Frame) error {
	f := bq.Frame{Kind: bq.SingleRead, Device: write.Device, Register: write.Register, Count: len(write.Data)}
	return l.add(f, f.Count+bq.ResponseOverhead)
}

func (l *Link) addReadBack(write *bq.Frame) error {
	if err := l.addReadOf(write); err != nil {
		return err
	}
	b := readBack{read: readOf(write), device: write.Device}
	copy(b.data[:], write.Data)
	l.pending.readBacks = append(l.pending.readBacks, b)
	return nil
}

func (r *request) noteAsked(callers read) {
	for i := range r.readBacks {
		b := &r.readBacks[i]
		b.asked = b.asked || b.read == callers
	}
}

// takeReadBacks takes a request's own read-backs out of the responses, and reports whether they are all right.
func (l *Link) takeReadBacks(r *request) bool {
	for _, b := range r.readBacks {
		i := slices.IndexFunc(l.responses, func(f bq.Frame) bool { return f.Device == b.device && readOf(&f) == b.read })
		if i < 0 || !bytes.Equal(l.responses[i].Data, b.data[:b.count]) {
			return false
		}
		l.responses = slices.Delete(l.responses, i, i+1)
	}
	// Any more of their kind must not be passed on unasked.
	for _, b := range r.readBacks {
		l.responses = slices.DeleteFunc(l.responses, func(f bq.Frame) bool { return readOf(&f) == b.read && !b.asked })
	}
	return true
}
