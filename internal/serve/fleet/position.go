package fleet

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/store/history"
)

const formatVersion = 1

// position says how much of one rack's history is done with.
type position struct {
	After history.Cursor `json:"after"`
	// RackMS and CellsMS are the times of the latest samples sent, and State the state at After.
	RackMS  int64      `json:"rack_ms"`
	CellsMS int64      `json:"cells_ms"`
	State   rack.State `json:"state"`
	// Sending is where a request ends that the store may have taken. After a
	// crash exactly that request is made again: a store that refuses samples it
	// already has then refuses no new ones along with them.
	Sending *history.Cursor `json:"sending,omitempty"`
}

type positionFile struct {
	Version int                 `json:"version"`
	Racks   map[string]position `json:"racks"`
}

var errDamaged = errors.New("is damaged, so the history is sent again from its start")

// loadPositions returns a usable map with errDamaged too.
func loadPositions(path string) (map[string]position, error) {
	raw, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return map[string]position{}, nil
	} else if err != nil {
		return nil, fmt.Errorf("cannot read how much history was sent: %w", err)
	}
	var file positionFile
	err = json.Unmarshal(raw, &file)
	if file.Version > formatVersion {
		return nil, fmt.Errorf("%s has format %d, and this rackbms reads up to %d; upgrade, or delete it to send the history again", path, file.Version, formatVersion)
	}
	if err != nil || file.Version < 1 || file.Racks == nil {
		return map[string]position{}, fmt.Errorf("%s %w", path, errDamaged)
	}
	return file.Racks, nil
}

func savePositions(path string, racks map[string]position) error {
	raw, err := json.Marshal(positionFile{formatVersion, racks})
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return err
	}
	f, err := os.Create(path + ".new")
	if err != nil {
		return err
	}
	_, err = f.Write(append(raw, '\n'))
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}
