package history

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"
)

const (
	// tickPeriod is the time between writes of the samples, and the least between syncs.
	tickPeriod = time.Second
	// checkpointSyncs is what a checkpoint costs: the log, the file, and the log's new header.
	checkpointSyncs = 3
	checkpointBytes = 4 << 20
	// logReserve is the part of the size cap that is left to the write-ahead log.
	logReserve    = 32e6
	damagedSuffix = ".damaged"
)

// writer is the one goroutine that changes the file.
type writer struct {
	store    *Store
	dataDir  string
	limits   limits
	lock, db *sql.DB

	codec codec
	table table
	// unsealed and unpruned are set while there may be such work to do.
	unsealed, unpruned bool
	toSeal             sealQueue
	// usage is nil until it has been counted.
	usage *usage
	// unsynced is set while commits have not been synced. skipSyncs counts the
	// ticks that go without a sync, to make up for a checkpoint.
	unsynced  bool
	skipSyncs int
	// maintenanceErr is why sealing or pruning last failed.
	maintenanceErr error
}

func (w *writer) run() {
	defer close(w.store.stopped)
	tick := time.NewTimer(tickPeriod)
	defer tick.Stop()
	ready := make(chan struct{})
	close(ready)
	for {
		// Sealing and pruning come in small steps, so that an event never waits long.
		var maintenance <-chan struct{}
		if w.maintenanceIsDue() {
			maintenance = ready
		}
		select {
		case <-w.store.stop:
			w.store.closeErr = w.store.guard.Run(w.store.log, w.close)
			return
		case <-w.store.wake:
			w.attempt(func() error { return w.write(false) })
		case <-tick.C:
			tick.Reset(tickPeriod)
			w.attempt(w.tick)
		case <-maintenance:
			w.attempt(w.maintain)
		}
	}
}

// maintenanceIsDue reports whether to seal or prune at once. After a failure only the tick tries again.
func (w *writer) maintenanceIsDue() bool {
	writeIsWaiting := len(w.store.wake) > 0
	if w.db == nil || w.maintenanceErr != nil || writeIsWaiting {
		return false
	}
	return w.unsealed || (w.unpruned && !w.logIsLong())
}

// attempt does one piece of work under the watch for stalls, and deals with its failure.
func (w *writer) attempt(work func() error) {
	w.store.locked(func() { w.store.busySince = time.Now() })
	if err := w.store.guard.Run(w.store.log, work); err != nil {
		w.report(err)
	}
	w.store.locked(func() { w.store.busySince = time.Time{} })
}

// report sets or clears the store's fault.
func (w *writer) report(err error) {
	s, failure := w.store, ""
	if err != nil {
		failure = fmt.Sprintf("cannot write %s: %v; check the disk and its free space", s.path, err)
	}
	if corrupt(err) && !w.setAside() {
		failure += fmt.Sprintf(", then move %s away so that a new file can be begun", s.path+damagedSuffix)
	}
	var before string
	s.locked(func() { before, s.failure = s.failure, failure })
	switch {
	case before == "" && err != nil:
		s.log.Error("history is not being recorded", "file", s.path, "error", err)
	case before != "" && err == nil:
		s.log.Info("history is being recorded again", "file", s.path)
	}
}

func (w *writer) connect() (err error) {
	if w.lock == nil {
		if w.lock, err = lock(w.dataDir); err != nil {
			return err
		}
	}
	if w.db, err = openForWriting(w.store.path); err != nil {
		return err
	}
	w.unsealed, w.unpruned, w.usage = true, true, nil
	if w.store.db.Load() != nil {
		return nil
	}
	return w.store.connect("")
}

// tick writes every rack's samples, syncs, and is the one place that clears a fault.
func (w *writer) tick() (err error) {
	if l := w.store.newLimits.Swap(nil); l != nil {
		w.limits, w.unpruned = *l, true
	}
	if w.db == nil {
		if err := w.connect(); err != nil {
			return err
		}
	}
	err = w.write(true)
	if unwritable(err) {
		w.stopWriting()
	} else if err == nil {
		err = w.sync()
	}
	if err == nil && w.maintenanceErr != nil {
		err = w.maintain()
	}
	if err == nil {
		w.report(nil)
	} else if w.db != nil && !corrupt(err) {
		// Folding the log into the file frees its space, and may be all that a full disk needs.
		_, _ = w.db.Exec("PRAGMA wal_checkpoint(PASSIVE)")
	}
	return err
}

// write commits the queues of all racks, or of those that cannot wait for the tick.
func (w *writer) write(all bool) error {
	type job struct {
		*Recorder
		batch batch
		next  tail
	}
	var jobs []job
	s := w.store
	s.locked(func() {
		for _, r := range s.recorders {
			// While the disk fails, only the tick and Flush try it.
			worthTrying := s.failure == "" || len(r.queue.waiters) > 0
			if (r.urgent && worthTrying) || (all && len(r.queue.samples)+len(r.queue.events) > 0) {
				jobs = append(jobs, job{r, r.take(), r.tail})
			}
		}
	})
	if len(jobs) == 0 {
		return nil
	}
	appendAll := func(tx *sql.Tx) error {
		for i := range jobs {
			j := &jobs[i]
			if err := w.appendSamples(tx, j.name, &j.next, j.batch.samples); err != nil {
				return err
			}
			if err := appendEvents(tx, j.name, j.batch.events); err != nil {
				return err
			}
		}
		return nil
	}
	panicked := true
	err := s.guard.Run(s.log, func() error {
		err := w.transact(appendAll)
		panicked = false
		return err
	})
	s.locked(func() {
		for _, j := range jobs {
			switch {
			case err == nil:
				j.tail = j.next
			case panicked:
				j.drop(j.batch) // it may be the cause, and would then block all that follows
			default:
				j.putBack(j.batch)
			}
			for _, done := range j.batch.waiters {
				done <- err
			}
		}
	})
	return err
}

func (w *writer) transact(do func(*sql.Tx) error) error {
	if w.db == nil {
		return errNotOpen
	}
	w.unsynced = true
	return transact(context.Background(), w.db, nil, do)
}

// sync makes the commits so far outlive a power cut. SQLite itself syncs only
// at a checkpoint, so that an event can be committed at any time.
func (w *writer) sync() error {
	if w.skipSyncs > 0 {
		w.skipSyncs--
		return nil
	}
	if !w.unsynced {
		return nil
	}
	// SQLite holds no lock on the log, so closing it here releases none.
	wal, err := os.OpenFile(w.store.path+"-wal", os.O_RDWR, 0)
	if err != nil {
		w.disconnect()
		return err
	}
	defer wal.Close()
	info, err := wal.Stat()
	if err != nil {
		return err
	}
	w.unsynced = false
	if info.Size() <= checkpointBytes {
		return wal.Sync()
	}
	w.skipSyncs = checkpointSyncs - 1
	_, err = w.db.Exec("PRAGMA wal_checkpoint(PASSIVE)")
	return err
}

// logIsLong holds pruning until the next checkpoint: shrinking the file passes its pages through the log.
func (w *writer) logIsLong() bool {
	info, err := os.Stat(w.store.path + "-wal")
	return err == nil && info.Size() > logReserve/2
}

// maintain does one step of sealing or, when none is left, of pruning.
func (w *writer) maintain() error {
	sealing, step := w.unsealed, w.pruneNext
	if sealing {
		step = w.sealNext
	}
	var more bool
	w.maintenanceErr = w.store.guard.Run(w.store.log, func() (err error) {
		more, err = step()
		return err
	})
	unfinished := more || w.maintenanceErr != nil
	w.unsealed = sealing && unfinished
	w.unpruned = sealing || unfinished
	return w.maintenanceErr
}

// disconnect closes the file and ends every run. The next tick opens it again.
func (w *writer) disconnect() {
	_ = w.store.Reader.Close()
	w.stopWriting()
}

func (w *writer) stopWriting() {
	if w.db != nil {
		w.db.Close()
		w.db = nil
	}
	w.endRuns()
}

func (w *writer) endRuns() {
	for _, r := range w.recorders() {
		r.tail = tail{}
	}
	w.unsealed = true
}

func (w *writer) recorders() (all []*Recorder) {
	w.store.locked(func() { all = slices.Clone(w.store.recorders) })
	return all
}

// setAside renames a file whose own structure is damaged, so that recording can
// start afresh. It keeps one such file only: a failing disk would fill up with them.
func (w *writer) setAside() bool {
	w.disconnect()
	s := w.store
	aside := s.path + damagedSuffix
	if exists(aside) {
		return false
	}
	for _, suffix := range []string{"-wal", "-shm", ""} {
		if err := os.Rename(s.path+suffix, aside+suffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return false
		}
	}
	s.log.Error("the history file is damaged; it was set aside and a new one is begun", "file", aside)
	s.locked(func() { s.setAside = aside })
	return true
}

func (w *writer) close() error {
	err := w.write(true)
	w.endRuns()
	for w.db != nil && err == nil && w.unsealed {
		w.unsealed, err = w.sealNext()
	}
	if err = errors.Join(err, w.release()); err != nil {
		return fmt.Errorf("closing %s: %w", w.store.path, err)
	}
	return nil
}

func (w *writer) release() error {
	err := w.store.Reader.Close()
	for _, db := range []*sql.DB{w.db, w.lock} {
		if db != nil {
			err = errors.Join(err, db.Close())
		}
	}
	return err
}
