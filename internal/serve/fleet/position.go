package fleet

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/store/history"
	"github.com/rackbms/rackbms/internal/support/textfile"
)

const formatVersion = 1

// position says how much of one rack's history is done with.
type position struct {
	After history.Cursor `json:"after"`
	// RackMS and CellsMS are the times of the latest samples sent, and State the state at After.
	RackMS  int64      `json:"rack_ms"`
	CellsMS int64      `json:"cells_ms"`
	State   rack.State `json:"state"`
	// RackEnded and CellsEnded hold the series whose latest sample was a stale
	// marker, and MarkerMS is the time of the latest marker sent between two samples.
	RackEnded  seriesSet `json:"rack_ended,omitempty"`
	CellsEnded seriesSet `json:"cells_ended,omitempty"`
	MarkerMS   int64     `json:"marker_ms,omitempty"`
	// Sending is where a request ends that the store may have taken. After a
	// crash exactly that request is made again: a store that refuses samples it
	// already has then refuses no new ones along with them.
	Sending *history.Cursor `json:"sending,omitempty"`
}

// seriesSet has a bit for each series, in the order in which they are emitted.
type seriesSet []byte

func (s seriesSet) has(i int) bool { return i/8 < len(s) && s[i/8]&(1<<(i%8)) != 0 }

func (s *seriesSet) add(i int) {
	for len(*s) <= i/8 {
		*s = append(*s, 0)
	}
	(*s)[i/8] |= 1 << (i % 8)
}

// next returns a copy that can be moved on without changing p.
func (p position) next() position {
	p.RackEnded, p.CellsEnded, p.Sending = slices.Clone(p.RackEnded), slices.Clone(p.CellsEnded), nil
	return p
}

type positionFile struct {
	Version int                 `json:"version"`
	Racks   map[string]position `json:"racks"`
}

var errDamaged = errors.New("is damaged, so the history is sent again from its start")

// loadPositions returns a usable map with errDamaged too.
func loadPositions(path string) (map[string]position, error) {
	raw, err := textfile.ReadState(path)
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
