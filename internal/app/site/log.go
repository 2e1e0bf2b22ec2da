package site

import (
	"bytes"
	"io"
	"log/slog"
	"sync/atomic"
	"time"
)

const (
	queuedLines = 4096
	drainTime   = 2 * time.Second
)

// NewLog returns a log that never waits for w, since the control loops write to
// it: a paused terminal or an unread pipe costs lines, and not protection.
// drain ends the log, once what is queued is written or w has had its time.
func NewLog(w io.Writer) (log *slog.Logger, drain func()) {
	q := &logQueue{lines: make(chan []byte, queuedLines)}
	quit, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		q.copyTo(w, quit)
	}()
	return slog.New(slog.NewTextHandler(q, nil)), func() {
		close(quit)
		select {
		case <-done:
		case <-time.After(drainTime):
		}
	}
}

type logQueue struct {
	lines   chan []byte
	dropped atomic.Int64
}

func (q *logQueue) Write(line []byte) (int, error) {
	select {
	case q.lines <- bytes.Clone(line):
	default:
		q.dropped.Add(1)
	}
	return len(line), nil
}

func (q *logQueue) copyTo(w io.Writer, quit <-chan struct{}) {
	direct := slog.New(slog.NewTextHandler(w, nil))
	for {
		select {
		case line := <-q.lines:
			_, _ = w.Write(line)
			if len(q.lines) == 0 && q.dropped.Load() > 0 {
				direct.Warn("the log was not being read, and lines were left out", "lines", q.dropped.Swap(0))
			}
		case <-quit:
			if len(q.lines) == 0 {
				return
			}
		}
	}
}
