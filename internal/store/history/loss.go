package history

import (
	"errors"
	"fmt"
	"os"
	"time"
)

// lossShown is how long Loss tells of one.
const lossShown = 10 * time.Minute

// errCutShort counts as damage to the file's own structure. SQLite notices only when it needs a page that is gone.
var errCutShort = errors.New("the file has been emptied or cut short")

// Loss says what recorded history was found to be gone, for some minutes after that. Recording may well go on.
func (s *Store) Loss() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.lostAt) > lossShown {
		return ""
	}
	return s.loss
}

func (s *Store) noteLoss(format string, args ...any) {
	loss := fmt.Sprintf(format, args...)
	s.log.Error(loss)
	s.locked(func() { s.loss, s.lostAt = loss, time.Now() })
}

// sizeOf is -1 for a file that is not there.
func sizeOf(path string) int64 {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return -1
	}
	return info.Size()
}

// checkNotEmptied is for the start only: SQLite takes an empty file for a new one, and a failed first write leaves one.
func (s *Store) checkNotEmptied() {
	if size := sizeOf(s.path); size == 0 || size == 1 { // one byte is none to SQLite
		s.noteLoss("%s was found empty, so the history that it held is lost; a new one is begun", s.path)
	}
}

// measureFile notes a size below which the file cannot fall, and fails if it lacks pages that its log cannot hold.
func (w *writer) measureFile() error {
	var pages int64
	if err := w.db.QueryRow("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size").Scan(&pages); err != nil {
		return err
	}
	size := sizeOf(w.store.path)
	if size >= 0 && size+max(0, sizeOf(w.store.path+"-wal")) < pages {
		return errCutShort
	}
	w.leastSize = min(size, pages)
	return nil
}

// checkSize notices a file that is cut short while it is open.
func (w *writer) checkSize() error {
	if size := sizeOf(w.store.path); size >= 0 && size < w.leastSize {
		return errCutShort
	}
	return nil
}

func (w *writer) checkSampleFiles() error {
	sizes, err := w.filesInUse()
	short := 0
	for file, size := range sizes {
		if sizeOf(w.store.samplesPath(file)) < size {
			short++
		}
	}
	if short > 0 {
		w.store.noteLoss("files in %s are missing or cut short (%d of %d), so the history has gaps", w.store.samplesFolder(), short, len(sizes))
	}
	return err
}
