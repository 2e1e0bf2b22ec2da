package history

import (
	"cmp"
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
	files          sampleFiles
	// starting is set until the folder is first locked. leastSize is what the file was last known to hold.
	starting  bool
	leastSize int64
}

func (w *writer) run() {
	defer close(w.store.stopped)
	tick := time.NewTimer(tickPeriod)
	defer tick.Stop()
	for {
		// Sealing and pruning come in small steps, so that an event never waits long.
		var maintenance <-chan time.Time
		if w.maintenanceIsDue() {
			maintenance = time.After(w.toSeal.rest())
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
	if w.starting {
		w.starting = false
		w.store.checkNotEmptied()
	}
	if w.db, err = openForWriting(w.store.path); err != nil {
		return err
	}
	w.files = sampleFiles{}
	err = w.db.QueryRow("SELECT user_version >= ? FROM pragma_user_version", filesFormat).Scan(&w.files.used)
	if err = cmp.Or(err, w.measureFile(), w.checkSampleFiles()); err != nil {
		w.stopWriting()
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
	if err := w.checkSize(); err != nil {
		return err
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
	if err == nil && time.Since(w.files.sweptAt) >= sweepPeriod {
		err = w.sweep()
	}
	if err == nil {
		w.report(nil)
	} else if w.db != nil && !corrupt(err) {
		// Folding the log into the file frees its space, and may be all that a full disk needs.
		_, _ = w.db.Exec("PRAGMA wal_checkpoint(PASSIVE)")
	}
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
	if _, err = w.db.Exec("PRAGMA wal_checkpoint(PASSIVE)"); err != nil {
		return err
	}
	return w.measureFile()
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
		step = w.storeOrSealNext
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
	w.dropHeld()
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
	_ = os.Rename(s.samplesFolder(), aside+"-samples") // if they stay, they are swept
	s.noteLoss("the history file was damaged or cut short; it was set aside as %s, and a new one is begun", aside)
	return true
}

func (w *writer) close() error {
	w.limits.flush = 0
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
