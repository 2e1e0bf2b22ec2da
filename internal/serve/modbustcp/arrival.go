package modbustcp

import (
	"bufio"
	"errors"
	"os"
	"time"

	"github.com/rackbms/rackbms/internal/serve/part"
)

const (
	// lookPeriod is how often a writer's silent connection is looked at.
	lookPeriod = 100 * time.Millisecond
	// halfCloseTime is how long a write outlasts its sender's close.
	// Some clients close their half at once, and still read the answer.
	halfCloseTime = 100 * time.Millisecond
	// systemTick is the coarsest step of the system's times.
	systemTick = 10 * time.Millisecond
)

// inbox reads a client's requests, and knows how long each may have lain in the system's buffers.
// A client that times out often keeps its connection and asks on, so its close is not enough to go by.
type inbox struct {
	conn     *part.Conn
	buffered *bufio.Reader
	// giveUpAt ends a read.
	giveUpAt time.Time
	// emptyAt is when the system last had nothing to read. What was read last came after since.
	emptyAt, since time.Time
	// drained is set if the last read took all that there was.
	drained bool
}

func newInbox(conn *part.Conn) *inbox {
	in := &inbox{conn: conn, emptyAt: time.Now().Add(-conn.Peer().SinceSent)}
	in.buffered = bufio.NewReaderSize(in, 2*maxFrame)
	return in
}

func (in *inbox) Read(p []byte) (int, error) {
	for {
		began, deadline := time.Now(), in.giveUpAt
		if in.conn.Favoured {
			deadline = began.Add(lookPeriod)
		}
		_ = in.conn.SetReadDeadline(deadline)
		n, err := in.conn.Read(p)
		if errors.Is(err, os.ErrDeadlineExceeded) && time.Now().Before(in.giveUpAt) {
			in.emptyAt = began
			continue
		}
		in.since, in.drained = in.emptyAt, n < len(p)
		if in.drained {
			in.emptyAt = time.Now()
		}
		return n, err
	}
}

// next reads a request into buffer, and returns the earliest time at which it can have come.
func (in *inbox) next(buffer []byte) (frame []byte, arrived time.Time, err error) {
	in.giveUpAt = time.Now().Add(idleTimeout)
	if _, err := in.buffered.Peek(1); err != nil {
		return nil, arrived, err
	}
	arrived, in.giveUpAt = in.since, time.Now().Add(frameTimeout)
	if frame, err = readFrame(in.buffered, buffer); err != nil {
		return nil, arrived, err
	}
	// The system has the exact time, but only of the last bytes.
	if isLast := in.drained && in.buffered.Buffered() == 0; isLast && in.conn.Favoured {
		peer := in.conn.Peer()
		last := time.Now().Add(-peer.SinceReceived)
		if cameSince := last.Sub(in.emptyAt) > systemTick; peer.Known && !cameSince {
			arrived = last
		}
	}
	return frame, arrived, nil
}
