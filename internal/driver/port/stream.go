package port

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/rackbms/rackbms/internal/support/clock"
)

// transport is a blocking connection of the operating system's.
type transport interface {
	io.ReadWriteCloser
	pulse(d time.Duration) error
	timesPulses() bool
}

const (
	queueLength = 256
	// flushTime bounds the wait for queued output at Close, and for a pulse beyond its length.
	flushTime = time.Second
)

var errStuck = errors.New("it has stopped taking data")

// stream turns a transport into a Port, with a goroutine for each direction.
type stream struct {
	Inbox
	name   string
	t      transport
	queue  chan func() error
	closed bool

	mu       sync.Mutex
	received []byte // not yet handed to the loop
}

func newStream(loop *clock.Loop, name string, t transport) *stream {
	s := &stream{Inbox: Inbox{Loop: loop}, name: name, t: t, queue: make(chan func() error, queueLength)}
	go s.receive()
	go s.send()
	return s
}

func (s *stream) receive() {
	handOver := func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.Put(s.received)
		s.received = s.received[:0]
	}
	buf := make([]byte, 4096)
	for {
		n, err := s.t.Read(buf)
		s.mu.Lock()
		first := len(s.received) == 0 && n > 0
		if len(s.received) < inboxLimit {
			s.received = append(s.received, buf[:n]...)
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

func (s *stream) send() {
	defer s.t.Close()
	for job := range s.queue {
		if err := job(); err != nil {
			s.Loop.Post(func() { s.lose(err) })
			return
		}
	}
}

func (s *stream) lose(cause error) {
	if errors.Is(cause, io.EOF) {
		cause = errors.New("the other end closed it")
	}
	s.Fail(fmt.Errorf("lost %s: %w", s.name, cause))
}

func (s *stream) enqueue(job func() error) error {
	if s.Err() == nil {
		select {
		case s.queue <- job:
		default:
			s.lose(errStuck)
		}
	}
	return s.Err()
}

func (s *stream) Write(p []byte) error {
	p = slices.Clone(p)
	return s.enqueue(func() error {
		_, err := s.t.Write(p)
		return err
	})
}

func (s *stream) Pulse(d time.Duration) error {
	var done clock.Signal
	err := s.enqueue(func() error {
		defer s.Loop.Post(done.Fire)
		return s.t.pulse(d)
	})
	if err == nil && !s.Loop.Wait(&done, s.Loop.Now().Add(d+flushTime)) {
		s.lose(errStuck)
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
