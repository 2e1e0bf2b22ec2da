package history

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// Hold keeps controllers out of a data folder until it is released, and fails if one is running on it.
// It makes nothing, so it leaves alone a folder that no controller has used.
func Hold(dataDir string) (release func() error, err error) {
	if _, err := os.Stat(filepath.Join(filepath.Dir(databasePath(dataDir)), "lock")); errors.Is(err, fs.ErrNotExist) {
		return func() error { return nil }, nil
	}
	db, err := lock(dataDir)
	if err != nil {
		return nil, err
	}
	return db.Close, nil
}
