package record

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

const (
	// backlog is the text that may wait for the disk. Records other than
	// traffic have a reserve beyond it, since the rest cannot be read without them.
	backlog = 16 << 20
	reserve = 1 << 20
	// Text is written every flushTime, or sooner if there is flushSize of it.
	flushTime = 200 * time.Millisecond
	flushSize = 256 << 10
	closeTime = 5 * time.Second

	longestName = 200
)

// Recorder writes one recording, of any number of ports on any number of
// loops. No loop ever waits for its disk. A nil Recorder records nothing.
type Recorder struct {
	name    string
	backlog int
	wake    chan struct{}
	done    chan struct{}

	mu      sync.Mutex
	pending []byte
	origins map[*clock.Loop]rack.Instant
	gaps    map[string]*Record // not yet written, by port
	dropped int
	err     error
	closed  bool
}

// Create starts a recording in a file. An earlier recording there, which may
// hold the fault that caused a restart, is renamed to path.previous. Any other
// file with contents is refused. With no path, it returns nil and no error.
func Create(path string) (*Recorder, error) {
	if path == "" {
		return nil, nil
	}
	err := setAside(path)
	var f *os.File
	if err == nil {
		f, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o644)
	}
	if pathErr, ok := errors.AsType[*os.PathError](err); ok {
		err = pathErr.Err
	}
	if err != nil {
		return nil, fmt.Errorf("cannot record to %s: %w; choose another file", path, err)
	}
	return New(f, path), nil
}

func setAside(path string) error {
	if info, _ := os.Stat(path); info == nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return nil
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	start, _ := io.ReadAll(io.LimitReader(f, 64))
	f.Close()
	if !Detect(start) {
		return errors.New("it exists and is not a recording")
	}
	return os.Rename(path, path+".previous")
}

// New starts a recording on w, which it closes in the end. The name is for errors.
func New(w io.WriteCloser, name string) *Recorder {
	r := &Recorder{
		name: name, backlog: backlog, wake: make(chan struct{}, 1), done: make(chan struct{}),
		pending: fmt.Appendf(nil, "%s%d\n", magic, version),
		origins: map[*clock.Loop]rack.Instant{}, gaps: map[string]*Record{},
	}
	go r.write(w)
	return r
}

// Wrap returns an opener whose ports are recorded. A loop's times count from
// the first Wrap or Note on it, so call that before the loop runs.
func (r *Recorder) Wrap(loop *clock.Loop, p Port, open port.Opener) port.Opener {
	if r == nil {
		return open
	}
	s := r.source(loop, p)
	return func() (port.Port, error) {
		inner, err := open()
		if err != nil {
			s.add(Record{Op: Fail, Text: err.Error()})
			return nil, err
		}
		s.add(Record{Op: Open, Timed: inner.TimesPulses(), Wall: loop.Wall()})
		return &tap{Port: inner, source: s}, nil
	}
}

// Note records what a replay needs beside the ports, such as settings or an
// operator's command, under a name such as "rack1/command". Call it on the loop.
func (r *Recorder) Note(loop *clock.Loop, name, text string) {
	if r != nil {
		r.source(loop, Port{Name: name}).add(Record{Op: Note, Text: text})
	}
}

// Err says why the recording is incomplete so far, if it is.
func (r *Recorder) Err() error {
	if r == nil {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.err != nil:
		return fmt.Errorf("the recording %s ends early: %w; check the disk", r.name, r.err)
	case r.dropped > 0:
		return fmt.Errorf("the recording %s lacks %d records, since the disk fell behind; record to a faster one", r.name, r.dropped)
	}
	return nil
}

// Close writes what is waiting, for up to 5 s, and returns Err. Do not call it on a loop.
func (r *Recorder) Close() error {
	if r == nil {
		return nil
	}
	r.mu.Lock()
	for name := range r.gaps {
		r.markGap(name)
	}
	r.closed = true
	r.mu.Unlock()
	r.flush()
	select {
	case <-r.done:
	case <-time.After(closeTime):
		r.fail(errors.New("the disk has stopped taking data"))
	}
	return r.Err()
}

func (r *Recorder) flush() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

func (r *Recorder) fail(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.err == nil {
		r.err = err
	}
}

func (r *Recorder) write(w io.WriteCloser) {
	defer close(r.done)
	defer func() { r.fail(w.Close()) }()
	tick := time.NewTicker(flushTime)
	defer tick.Stop()
	var text []byte
	for {
		r.mu.Lock()
		text, r.pending = r.pending, text[:0]
		last := r.closed
		r.mu.Unlock()
		if len(text) > 0 {
			if _, err := w.Write(text); err != nil {
				r.fail(err)
				return
			}
		}
		if last {
			return
		}
		select {
		case <-tick.C:
		case <-r.wake:
		}
	}
}

func (r *Recorder) add(x *Record) {
	r.mu.Lock()
	defer r.mu.Unlock()
	room := r.backlog
	if x.Op != TX && x.Op != RX && x.Op != Quiet {
		room += reserve
	}
	switch name := x.Port.Name; {
	case r.closed || r.err != nil:
	case len(r.pending) >= room:
		if r.gaps[name] == nil {
			r.gaps[name] = &Record{At: x.At, Port: x.Port, Op: Gap}
		}
		r.gaps[name].Missing++
		r.dropped++
	default:
		for name := range r.gaps {
			r.markGap(name)
		}
		r.pending = x.appendLine(r.pending)
		if len(r.pending) >= flushSize {
			r.flush()
		}
	}
}

func (r *Recorder) markGap(name string) {
	r.pending = r.gaps[name].appendLine(r.pending)
	delete(r.gaps, name)
}

// source stamps the records of one name.
type source struct {
	recorder *Recorder
	loop     *clock.Loop
	origin   rack.Instant
	port     Port
}

func (r *Recorder) source(loop *clock.Loop, p Port) *source {
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, known := r.origins[loop]; !known {
		r.origins[loop] = loop.Now()
	}
	p.Name = oneWord(p.Name)
	return &source{r, loop, r.origins[loop], p}
}

func oneWord(name string) string {
	if name == "" {
		return "port"
	}
	return strings.Map(func(c rune) rune {
		if unicode.IsSpace(c) || !unicode.IsPrint(c) {
			return '_'
		}
		return c
	}, strings.ToValidUTF8(name[:min(len(name), longestName)], "_"))
}

func (s *source) add(x Record) {
	x.At, x.Port = s.loop.Now().Sub(s.origin), s.port
	s.recorder.add(&x)
}

// tap is a port that is being recorded.
type tap struct {
	port.Port
	*source
	lost, closed bool
}

func (t *tap) Read(p []byte, deadline rack.Instant) (int, error) {
	n, err := t.Port.Read(p, deadline)
	if n == 0 && err == nil {
		t.add(Record{Op: Quiet})
	}
	t.traffic(RX, p[:n])
	return n, t.check(err)
}

func (t *tap) Write(p []byte) error {
	if !t.lost && !t.closed {
		t.traffic(TX, p)
	}
	return t.check(t.Port.Write(p))
}

func (t *tap) Pulse(d time.Duration) error {
	err := t.Port.Pulse(d)
	if !t.lost && !t.closed {
		t.add(Record{Op: Ping, Length: d})
	}
	return t.check(err)
}

func (t *tap) Close() error {
	if !t.closed {
		t.closed = true
		t.add(Record{Op: Close})
	}
	return t.Port.Close()
}

func (t *tap) traffic(op Op, p []byte) {
	for part := range slices.Chunk(p, longestData) {
		t.add(Record{Op: op, Data: part})
	}
}

func (t *tap) check(err error) error {
	if err != nil && !t.lost && !t.closed {
		t.lost = true
		t.add(Record{Op: Lost, Text: err.Error()})
	}
	return err
}
