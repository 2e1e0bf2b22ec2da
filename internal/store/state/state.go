// Package state keeps a rack's small JSON files. Each is replaced whole or not
// at all, and the caller never waits for the disk. It imports nothing of ours.
package state

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"
)

const retryAfter = 2 * time.Second

// Folder is one rack's files. Any goroutine may use it.
type Folder struct {
	path string

	mu     sync.Mutex
	files  []*file
	closed bool
}

// file has a writer of its own, so that the latches never wait for an estimate.
type file struct {
	path string
	// needsRoom is set while a reserved file lacks its room.
	reserved, needsRoom bool
	pending             func() ([]byte, error)
	// idle is closed when the writer has nothing left that it can write. It is nil while none runs.
	idle  chan struct{}
	retry *time.Timer
	err   error
}

func (file *file) hasWork() bool { return file.pending != nil || file.needsRoom }

// Open returns the folder of a rack within a data folder. It is made at the first Save or Reserve.
func Open(dataDir, rackName string) *Folder {
	return &Folder{path: filepath.Join(dataDir, "state", rackName)}
}

// Load reads a file. It is for the start, before the file is saved.
func (f *Folder) Load(name string) ([]byte, error) {
	path := filepath.Join(f.path, name)
	if data := unfinished(path); data != nil {
		return data, nil
	}
	return os.ReadFile(path)
}

// Reserve keeps room for a file's next version from now on, so that it can be saved on a disk that has filled up.
func (f *Folder) Reserve(name string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	file := f.file(name)
	file.reserved, file.needsRoom = true, true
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
		file.idle = make(chan struct{})
		go f.write(file)
	}
}

// write is a file's writer. It holds the mutex except while it waits for the disk.
func (f *Folder) write(file *file) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for file.hasWork() {
		step := f.writeVersion
		if file.pending == nil {
			step = f.reserveRoom
		}
		if retry := step(file); retry {
			f.retryLater(file)
			break
		}
	}
	close(file.idle)
	file.idle = nil
}

// writeVersion saves what is pending. A failure of the disk is tried again later, unless a newer version waits.
func (f *Folder) writeVersion(file *file) (retry bool) {
	encode := file.pending
	file.pending = nil
	f.mu.Unlock()
	data, err := encode()
	encoded := err == nil
	if encoded {
		err = replace(file.path, data)
	}
	f.mu.Lock()
	file.err = err
	file.needsRoom = file.reserved
	if err == nil || !encoded || file.pending != nil {
		return false
	}
	file.pending = encode
	return true
}

func (f *Folder) reserveRoom(file *file) (retry bool) {
	f.mu.Unlock()
	err := reserve(file.path)
	f.mu.Lock()
	file.needsRoom = err != nil
	return err != nil && file.pending == nil
}

func (f *Folder) retryLater(file *file) {
	if file.retry != nil {
		file.retry.Stop()
	}
	file.retry = time.AfterFunc(retryAfter, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.start(file)
	})
}

// Flush waits until what was saved is on the disk, or has failed.
func (f *Folder) Flush(ctx context.Context) error {
	var writers []chan struct{}
	f.mu.Lock()
	for _, file := range f.files {
		if file.idle != nil {
			writers = append(writers, file.idle)
		}
	}
	f.mu.Unlock()
	for _, idle := range writers {
		select {
		case <-idle:
		case <-ctx.Done():
			return fmt.Errorf("cannot save the rack's state in %s: the disk does not answer: %w", f.path, ctx.Err())
		}
	}
	return f.Err()
}

// Err says why a file is not as it was last saved, if one is not.
func (f *Folder) Err() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, file := range f.files {
		if file.err != nil {
			return fmt.Errorf("cannot save the rack's state: %w; free some space or mend the disk, or a trip may not outlast a restart", file.err)
		}
	}
	return nil
}

// Close tries once more to write what is waiting, and stops.
func (f *Folder) Close(ctx context.Context) error {
	f.mu.Lock()
	for _, file := range f.files {
		f.start(file)
	}
	f.closed = true
	f.mu.Unlock()
	return f.Flush(ctx)
}
