package history

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/guard"
)

// stallLimit is how long the disk may take over one write before that is a fault.
const stallLimit = 10 * time.Second

var errClosed = errors.New("the history is closed")

// Store records racks. Any goroutine may use it.
type Store struct {
	*Reader
	wake          chan struct{}
	stop, stopped chan struct{}
	stopOnce      sync.Once
	// closeErr is set before stopped is closed.
	closeErr error
	guard    guard.Guard
	// newLimits wait for the writer's next tick.
	newLimits atomic.Pointer[limits]

	// mu guards what follows and the recorders' queues. It is never held over I/O.
	mu        sync.Mutex
	recorders []*Recorder
	busySince time.Time
	failure   string
	overCap   bool
	// loss is what history was last found to be gone, at lostAt.
	loss    string
	lostAt  time.Time
	size    int64
	dropped struct{ samples, events int }
}

// Open starts recording into dataDir/history. It fails, with nothing changed,
// if another controller has the folder, if the format is newer, or if the path
// cannot be used. A full or failing disk is no error: it shows in Fault, and
// the store keeps trying.
func Open(dataDir string, settings Settings, log *slog.Logger) (*Store, error) {
	if err := settings.Validate(); err != nil {
		return nil, err
	}
	w, err := newWriter(dataDir, settings.limits(), log)
	if err != nil {
		return nil, err
	}
	go w.run()
	return w.store, nil
}

func newWriter(dataDir string, l limits, log *slog.Logger) (*writer, error) {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	s := &Store{
		Reader: &Reader{path: databasePath(dataDir), log: log},
		wake:   make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan struct{}),
	}
	s.held = s.allHeld
	w := &writer{store: s, starting: true, dataDir: dataDir, limits: l}
	err := w.connect()
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		err = refusef("cannot use the data folder %s: %w; choose one that this user may write to", dataDir, err)
	}
	if errors.As(err, new(refusal)) {
		_ = w.release()
		return nil, err
	}
	w.report(err)
	return w, nil
}

// Reconfigure changes how much is kept, and how often it is written. The settings must be valid.
func (s *Store) Reconfigure(settings Settings) { s.newLimits.Store(new(settings.limits())) }

// Recorder returns the recorder of the named rack, the same one each time.
func (s *Store) Recorder(name string) *Recorder {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.recorders {
		if r.name == name {
			return r
		}
	}
	r := &Recorder{store: s, name: name}
	s.recorders = append(s.recorders, r)
	return r
}

// Fault says why recording fails, and is empty while it works. It never waits
// for the disk. It is the detail of a rack.StorageFault.
func (s *Store) Fault() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case !s.busySince.IsZero() && time.Since(s.busySince) > stallLimit:
		return fmt.Sprintf("the disk has not finished a write to %s in %v; check the disk", s.path, stallLimit)
	case s.failure == "" && s.overCap:
		return "the history is over its size limit and nothing more may be deleted; raise history.max_size_mb"
	}
	return s.failure
}

// Health tells whether recording works, and what has been lost since Open.
func (s *Store) Health() rack.Health {
	h := rack.Health{Part: "history", Detail: s.Fault()}
	damaged := s.damagedBlocks()
	s.mu.Lock()
	defer s.mu.Unlock()
	h.OK = h.Detail == ""
	if h.OK {
		h.Detail = fmt.Sprintf("%.1f MB", float64(s.size)/1e6)
	}
	if s.dropped.samples+s.dropped.events > 0 {
		h.Detail += fmt.Sprintf("; not recorded: %d samples, %d events", s.dropped.samples, s.dropped.events)
	}
	if damaged > 0 {
		h.Detail += fmt.Sprintf("; damaged blocks: %d", damaged)
	}
	if s.loss != "" {
		h.Detail += "; " + s.loss
	}
	return s.guard.Mark(h)
}

// Close writes what is queued and frees the data folder. It gives up on a disk that does not answer.
func (s *Store) Close() error {
	s.stopOnce.Do(func() { close(s.stop) })
	ctx, cancel := context.WithTimeout(context.Background(), 3*stallLimit)
	defer cancel()
	select {
	case <-s.stopped:
		return s.closeErr
	case <-ctx.Done():
		return fmt.Errorf("closing %s: the disk does not answer", s.path)
	}
}

func (s *Store) wakeWriter() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func (s *Store) locked(do func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	do()
}
