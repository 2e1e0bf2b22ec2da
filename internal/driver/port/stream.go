package port

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rackbms/rackbms/internal/support/clock"
)

// transport is a blocking connection of the operating system's.
type transport interface {
	io.ReadWriteCloser
	pulse(d time.Duration) error
	timesPulses() bool
}

// escapingTransport is one whose bytes carry more than the port's. These methods run on the loop.
type escapingTransport interface {
	escape(p []byte) []byte
	// unescape returns the port's bytes, in place, and what the other end is to be told.
	unescape(p []byte) (data, answers []byte)
}

const (
	queueLength = 256
	// flushTime bounds the wait for queued output at Close, and for a pulse beyond its length.
	flushTime = time.Second
)

var errStuck = errors.New("it has stopped taking data")

// stream turns a transport into a Port. Where it can, the loop reads it, and writes what the system takes at once.
// Elsewhere a goroutine reads. Another does whatever may block: the rest of the writes, pulses and closing.
type stream struct {
	Inbox
	name   string
	t      transport
	direct direct
	input  [4096]byte
	queue  chan func() error
	// unfinished counts the jobs in the queue and under way, which no write may overtake.
	unfinished atomic.Int32
	closed     bool

	mu       sync.Mutex
	received []byte // not yet handed to the loop
}

func newStream(loop *clock.Loop, name string, t transport) *stream {
	s := &stream{Inbox: Inbox{Loop: loop}, name: name, t: t, queue: make(chan func() error, queueLength)}
	if !s.goDirect() {
		go s.receive()
	}
	go s.send()
	return s
}

func (s *stream) receive() {
	handOver := func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.take(s.received)
		s.received = s.received[:0]
	}
	for {
		n, err := s.t.Read(s.input[:])
		s.mu.Lock()
		first := len(s.received) == 0 && n > 0
		if len(s.received) < inboxLimit {
			s.received = append(s.received, s.input[:n]...)
		}
		s.mu.Unlock()
		if first {
			s.Loop.Post(handOver)
		}
		if err != nil {
			s.Loop.Post(func() { s.lose(err) })
			return
		}
	}
}

// take handles what the transport has read.
func (s *stream) take(p []byte) {
	var answers []byte
	if t, ok := s.t.(escapingTransport); ok {
		p, answers = t.unescape(p)
	}
	s.Put(p)
	_ = s.write(answers) // the next Read or Write tells of a failure
}

// send closes the transport only after Close, since until then the loop may be using its descriptor.
func (s *stream) send() {
	defer s.t.Close()
	failed := false
	for job := range s.queue {
		if failed {
			continue
		}
		if err := job(); err != nil {
			failed = true
			s.Loop.Post(func() { s.lose(err) })
		} else {
			s.unfinished.Add(-1)
		}
	}
}

func (s *stream) lose(cause error) {
	if errors.Is(cause, io.EOF) {
		cause = errors.New("the other end closed it")
	}
	s.stopWatching()
	s.Fail(fmt.Errorf("lost %s: %w", s.name, cause))
}

func (s *stream) enqueue(job func() error) error {
	if s.Err() == nil {
		s.unfinished.Add(1)
		select {
		case s.queue <- job:
		default:
			s.lose(errStuck)
		}
	}
	return s.Err()
}

func (s *stream) Write(p []byte) error {
	if t, ok := s.t.(escapingTransport); ok {
		p = t.escape(p)
	}
	return s.write(p)
}

func (s *stream) write(p []byte) error {
	if len(p) > 0 && s.watched() && s.unfinished.Load() == 0 {
		p = p[s.direct.fd.offer(p):]
	}
	if len(p) == 0 {
		return s.Err()
	}
	// If the offer has failed, so does this, and says why.
	rest := slices.Clone(p)
	return s.enqueue(func() error {
		_, err := s.t.Write(rest)
		return err
	})
}

func (s *stream) Pulse(d time.Duration) error {
	// A pulse may change the rate. Linux holds up every reader until the adapter has agreed, which a sick one takes seconds over.
	wasWatched := s.watched()
	s.stopWatching()
	var done clock.Signal
	err := s.enqueue(func() error {
		defer s.Loop.Post(done.Fire)
		return s.t.pulse(d)
	})
	if err == nil && !s.Loop.Wait(&done, s.Loop.Now().Add(d+flushTime)) {
		s.lose(errStuck)
	}
	if wasWatched && s.Err() == nil {
		s.resumeWatching()
	}
	return s.Err()
}

func (s *stream) TimesPulses() bool { return s.t.timesPulses() }

func (s *stream) Close() error {
	if !s.closed {
		s.closed = true
		s.lose(errors.New("it was closed"))
		close(s.queue)
		// A write that is stuck would keep the sender from ever closing the transport.
		time.AfterFunc(flushTime, func() { s.t.Close() })
	}
	return nil
}
