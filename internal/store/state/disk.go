package state

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

const (
	// draftSuffix marks where a file's next version is written. A draft is
	// whole if it is JSON, which neither a part of one nor reserved room is.
	draftSuffix = ".new"
	// reservedBytes hold well over a hundred latches.
	reservedBytes = 32 << 10
	// leastRoom will do on a full disk. It is one block, which is what replacing a small file sets free.
	leastRoom = 4 << 10
)

// unfinished returns a whole draft. The process was killed while the disk synced it.
func unfinished(path string) []byte {
	draft := path + draftSuffix
	if checkPlace(draft) != nil || isReserved(draft) {
		return nil
	}
	if data, err := readFile(draft); err == nil && json.Valid(data) {
		return data
	}
	return nil
}

// isReserved reports whether a draft begins as reserved room does, and no JSON. That spares reading it all, every second.
func isReserved(draft string) bool {
	f, err := os.Open(draft)
	if err != nil {
		return false
	}
	defer f.Close()
	var first [1]byte
	n, _ := f.Read(first[:])
	return n == 1 && first[0] == 0
}

// finish puts a whole draft in its place, so that the next one does not destroy it.
func finish(path string) error {
	if unfinished(path) == nil {
		return nil
	}
	draft, err := os.OpenFile(path+draftSuffix, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return commit(draft, path)
}

func commit(draft *os.File, path string) error {
	if err := errors.Join(draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := os.Rename(draft.Name(), path); err != nil {
		return err
	}
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		_ = dir.Sync() // Windows cannot sync a folder
		dir.Close()
	}
	return nil
}

// writeDraft writes over the draft, and so uses the room that it has.
func writeDraft(path string, data []byte) (*os.File, error) {
	if err := checkPlace(path + draftSuffix); err != nil {
		return nil, err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return nil, err
	}
	if err := finish(path); err != nil {
		return nil, err
	}
	draft, err := os.OpenFile(path+draftSuffix, os.O_WRONLY|os.O_CREATE, 0o640)
	if err != nil {
		return nil, err
	}
	_, err = draft.Write(data)
	if err == nil {
		err = draft.Truncate(int64(len(data)))
	}
	if err != nil {
		draft.Close()
		return nil, err
	}
	return draft, nil
}

func replace(path string, data []byte) error {
	draft, err := writeDraft(path, data)
	if err != nil {
		return err
	}
	return commit(draft, path)
}

// maintain sees to it that a file is there, and that its next version could be saved. While all is well it writes nothing.
func maintain(path string, content []byte) error {
	if err := errors.Join(checkPlace(path), finish(path)); err != nil {
		return err
	}
	if !isListed(path) {
		if err := replace(path, content); err != nil {
			return err
		}
	}
	if room(path) < reservedBytes {
		err := reserve(path)
		if err != nil && room(path) < leastRoom {
			return err
		}
	}
	draft, err := os.OpenFile(path+draftSuffix, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	draft.Close()
	if folder := filepath.Dir(path); !mayChange(folder) {
		return fmt.Errorf("%s is read-only", folder)
	}
	return nil
}

// room is the size of a file's draft.
func room(path string) int64 {
	info, err := os.Stat(path + draftSuffix)
	if err != nil || !info.Mode().IsRegular() {
		return 0
	}
	return info.Size()
}

func reserve(path string) error {
	draft, err := writeDraft(path, make([]byte, reservedBytes))
	if err != nil {
		return err
	}
	return draft.Close()
}
