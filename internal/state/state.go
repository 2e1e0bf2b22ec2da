// Package state keeps a rack's small files. Each is replaced whole or not at
// all, and the caller never waits for the disk.
package state

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"
)

const retryAfter = 2 * time.Second

// Folder is one rack's files. Any goroutine may use it.
type Folder struct {
	path string

	mu      sync.Mutex
	pending map[string]func() ([]byte, error)
	// idle is closed when the writer has nothing left that it can write. It is nil while none runs.
	idle  chan struct{}
	retry *time.Timer
	err   error
}

// Open returns the folder of a rack within a data folder. It is made at the first Save.
func Open(dataDir, rackName string) *Folder {
	return &Folder{path: filepath.Join(dataDir, "state", rackName), pending: map[string]func() ([]byte, error){}}
}

// Load reads a file.
func (f *Folder) Load(name string) ([]byte, error) { return os.ReadFile(filepath.Join(f.path, name)) }

// Save replaces a file soon, and keeps trying if that fails. A later Save of the same name takes its place.
func (f *Folder) Save(name string, encode func() ([]byte, error)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.pending[name] = encode
	f.start()
}

func (f *Folder) start() {
	if f.idle == nil && len(f.pending) > 0 {
		f.idle = make(chan struct{})
		go f.write()
	}
}

func (f *Folder) write() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for len(f.pending) > 0 {
		// The last name is that of the latches, which matter most.
		name := slices.Max(slices.Collect(maps.Keys(f.pending)))
		encode := f.pending[name]
		delete(f.pending, name)
		f.mu.Unlock()
		data, err := encode()
		encoded := err == nil
		if encoded {
			err = replace(filepath.Join(f.path, name), data)
		}
		f.mu.Lock()
		if f.err = err; err != nil && encoded {
			if f.pending[name] == nil {
				f.pending[name] = encode
			}
			f.retryLater()
			break
		}
	}
	close(f.idle)
	f.idle = nil
}

func (f *Folder) retryLater() {
	if f.retry != nil {
		f.retry.Stop()
	}
	f.retry = time.AfterFunc(retryAfter, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.start()
	})
}

func replace(path string, data []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return err
	}
	file, err := os.Create(path + ".new")
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return err
	}
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		_ = dir.Sync() // Windows cannot sync a folder
		dir.Close()
	}
	return nil
}

// Flush waits until what was saved is on the disk, or has failed.
func (f *Folder) Flush(ctx context.Context) error {
	f.mu.Lock()
	idle := f.idle
	f.mu.Unlock()
	if idle != nil {
		select {
		case <-idle:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return f.Err()
}

// Err says why the last write failed, if it did.
func (f *Folder) Err() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.err != nil {
		return fmt.Errorf("cannot save the rack's state: %w; free some space or mend the disk, or a trip would not outlast a restart", f.err)
	}
	return nil
}

// Close tries once more to write what is waiting, and stops.
func (f *Folder) Close(ctx context.Context) error {
	f.mu.Lock()
	f.start()
	f.mu.Unlock()
	err := f.Flush(ctx)
	f.mu.Lock()
	defer f.mu.Unlock()
	clear(f.pending)
	return err
}
