package port

import (
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// inboxLimit is as much as a driver's receive buffer would hold; more is lost.
const inboxLimit = 64 << 10

// Inbox is the reading half of a Port. All its methods belong to the loop.
type Inbox struct {
	Loop    *clock.Loop
	data    []byte
	read    int
	err     error
	arrived clock.Signal
}

// Put adds bytes that have arrived.
func (in *Inbox) Put(p []byte) {
	if in.read == len(in.data) || in.read > inboxLimit {
		in.data, in.read = in.data[:copy(in.data, in.data[in.read:])], 0
	}
	room := inboxLimit - (len(in.data) - in.read)
	in.data = append(in.data, p[:min(len(p), room)]...)
	in.arrived.Fire()
}

// Fail makes Read return err once the bytes that came before it are read.
func (in *Inbox) Fail(err error) {
	if in.err == nil {
		in.err = err
	}
	in.arrived.Fire()
}

// Err returns the first failure.
func (in *Inbox) Err() error { return in.err }

// Read is as in Port.
func (in *Inbox) Read(p []byte, deadline rack.Instant) (int, error) {
	for in.read == len(in.data) {
		if in.err != nil || deadline <= in.Loop.Now() {
			return 0, in.err
		}
		in.Loop.Wait(&in.arrived, deadline)
	}
	n := copy(p, in.data[in.read:])
	in.read += n
	return n, nil
}
