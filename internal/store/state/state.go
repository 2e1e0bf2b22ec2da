// Package state keeps a rack's small JSON files. Each is replaced whole or not
// at all, and the caller never waits for the disk. It may import rack and support.
package state

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"path/filepath"
	"sync"
	"time"

	"github.com/rackbms/rackbms/internal/support/guard"
)

const (
	racksFolder = "state"
	// retryAfter is the time before a failed save is tried again, and between two looks at a kept file.
	retryAfter = time.Second
	// stallLimit is how long the disk may take over one file before that is a failure.
	stallLimit = 10 * time.Second
)

var errStalled = errors.New("the disk does not answer")

// Folder is one rack's files. Any goroutine may use it.
type Folder struct {
	path  string
	guard guard.Guard

	mu     sync.Mutex
	files  []*file
	closed bool
}

// file has a writer of its own, so that the latches never wait for an estimate.
type file struct {
	path    string
	pending func() ([]byte, error)
	// kept is set by Keep, and checkDue while such a file is to be looked at.
	kept, checkDue bool
	// last is the version on the disk, which a kept file is made from again if it vanishes.
	last []byte

	// idle is closed when the writer has nothing left that it can write. It is nil while none runs.
	idle      chan struct{}
	busySince time.Time
	timer     *time.Timer
	// saveErr is why the last version is not on the disk, and checkErr why the next could not be.
	saveErr, checkErr error
}

func (file *file) hasWork() bool { return file.pending != nil || file.checkDue }

func (file *file) err() error {
	switch {
	case file.idle != nil && time.Since(file.busySince) > stallLimit:
		return fmt.Errorf("%s: %w", file.path, errStalled)
	case file.saveErr != nil:
		return file.saveErr
	}
	return file.checkErr
}

// Open returns the folder of a rack within a data folder. It is made at the first Save or Keep.
func Open(dataDir, rackName string) *Folder { return At(filepath.Join(dataDir, racksFolder, rackName)) }

// At returns a folder by its path.
func At(path string) *Folder { return &Folder{path: path} }

// Keep looks after a file from now until Close. It reserves room for the next
// version, so that a disk that has filled up can still take it. It saves the
// file again if it vanishes, and notices when it could no longer be saved.
// current is what the file holds.
func (f *Folder) Keep(name string, current []byte) {
	f.mu.Lock()
	defer f.mu.Unlock()
	file := f.file(name)
	file.kept, file.checkDue = true, true
	if file.last == nil {
		file.last = current
	}
	f.start(file)
}

func (f *Folder) file(name string) *file {
	path := filepath.Join(f.path, name)
	for _, known := range f.files {
		if known.path == path {
			return known
		}
	}
	f.files = append(f.files, &file{path: path})
	return f.files[len(f.files)-1]
}

// Save replaces a file soon, and keeps trying if that fails. A later Save of the same name takes its place.
func (f *Folder) Save(name string, encode func() ([]byte, error)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	file := f.file(name)
	file.pending = encode
	f.start(file)
}

func (f *Folder) start(file *file) {
	if file.idle == nil && file.hasWork() && !f.closed {
		file.idle, file.busySince = make(chan struct{}), time.Now()
		go f.write(file)
	}
}

// write is a file's writer. It holds the mutex except while it waits for the disk.
func (f *Folder) write(file *file) {
	f.mu.Lock()
	defer f.mu.Unlock()
	retry := false
	for file.hasWork() && !retry {
		file.busySince = time.Now()
		if file.pending != nil {
			retry = f.writeVersion(file)
		} else {
			f.check(file)
		}
	}
	if (retry || file.kept) && !f.closed {
		f.comeBackLater(file)
	}
	close(file.idle)
	file.idle = nil
}

// writeVersion saves what is pending. A failure of the disk is tried again later, unless a newer version waits.
func (f *Folder) writeVersion(file *file) (retry bool) {
	encode := file.pending
	file.pending = nil
	f.mu.Unlock()
	var data []byte
	err := f.guard.Run(slog.Default(), func() (err error) {
		data, err = encode()
		return err
	})
	encoded := err == nil
	if encoded {
		err = replace(file.path, data)
	}
	f.mu.Lock()
	file.saveErr, file.checkDue = err, file.kept
	if err == nil {
		file.last = data
	}
	if err == nil || !encoded || file.pending != nil {
		return false
	}
	file.pending = encode
	return true
}

func (f *Folder) check(file *file) {
	last := file.last
	file.checkDue = false
	f.mu.Unlock()
	err := maintain(file.path, last)
	f.mu.Lock()
	file.checkErr = err
}

func (f *Folder) comeBackLater(file *file) {
	wait := retryAfter
	if file.timer != nil {
		file.timer.Stop()
	} else {
		// A site's racks start together. If all their files were looked at together too, their loops would queue behind that.
		wait -= rand.N(retryAfter)
	}
	file.timer = time.AfterFunc(wait, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		file.checkDue = file.kept
		f.start(file)
	})
}

// writers returns a channel for each running writer, which is closed when it has nothing left to do.
func (f *Folder) writers() (idle []chan struct{}) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, file := range f.files {
		if file.idle != nil {
			idle = append(idle, file.idle)
		}
	}
	return idle
}

// Busy reports whether a file is being written or looked at.
func (f *Folder) Busy() bool { return len(f.writers()) > 0 }

// Flush waits until what was saved is on the disk, or has failed.
func (f *Folder) Flush(ctx context.Context) error {
	for _, idle := range f.writers() {
		select {
		case <-idle:
		case <-ctx.Done():
			return fmt.Errorf("cannot save the rack's state in %s: %w: %w", f.path, errStalled, ctx.Err())
		}
	}
	return f.Err()
}

// Err says why a file is not as it was last saved, or why a kept one could not be saved again.
func (f *Folder) Err() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, file := range f.files {
		if err := file.err(); err != nil {
			return fmt.Errorf("cannot save the rack's state: %w; free some space, or mend the disk or the data folder", err)
		}
	}
	return nil
}

// Close tries once more to write what is waiting, and stops.
func (f *Folder) Close(ctx context.Context) error {
	f.mu.Lock()
	for _, file := range f.files {
		file.checkDue = file.kept
		f.start(file)
	}
	f.closed = true
	f.mu.Unlock()
	return f.Flush(ctx)
}
