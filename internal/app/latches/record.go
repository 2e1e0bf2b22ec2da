package latches

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/store/state"
)

const (
	copiesFolder = "latches"
	copySuffix   = ".json"
	copyVersion  = 1
)

// secondCopy is a file in the folder "latches": a rack's latches once more, with what tells the rack from others.
type secondCopy struct {
	Version int    `json:"version"`
	Name    string `json:"name"`
	Port    string `json:"port"`
	// Absent is set once the program has started without the rack.
	Absent bool `json:"absent,omitempty"`
	// RenamedTo is the rack that has taken the latches over.
	RenamedTo string          `json:"renamed_to,omitempty"`
	Latches   json.RawMessage `json:"latches"`
}

func (c secondCopy) encode() ([]byte, error) {
	c.Version = copyVersion
	data, err := json.Marshal(c)
	return append(data, '\n'), err
}

// key is a name as the settings tell racks apart, and as every file system does.
func key(name string) string { return strings.ToLower(name) }

func copies(dataDir string) *state.Folder { return state.At(filepath.Join(dataDir, copiesFolder)) }

func readCopy(dataDir, name string) (*secondCopy, error) {
	file := key(name) + copySuffix
	data, err := copies(dataDir).Load(file)
	if err != nil {
		return nil, err
	}
	var c secondCopy
	err = json.Unmarshal(data, &c)
	if err == nil {
		_, err = protect.Inspect(c.Latches)
	}
	if err != nil || c.Version != copyVersion || key(c.Name) != key(name) {
		return nil, fmt.Errorf("%s cannot be read", filepath.Join(dataDir, copiesFolder, file))
	}
	return &c, nil
}

// latched is a protection state that can be read. The zero value is none at all.
type latched struct {
	data []byte
	protect.Stored
}

func inspect(data []byte) (latched, error) {
	stored, err := protect.Inspect(data)
	if err != nil {
		return latched{}, err
	}
	return latched{data, stored}, nil
}

func (l latched) lockedOut() bool { return l.Worst.Level == rack.Lockout }

// withDoubt adds the lockout state-damaged.
func (l latched) withDoubt(why string) latched {
	doubted, _ := inspect(protect.WithStateDamaged(l.data, why))
	return doubted
}

// stricter returns the state that does more to keep a rack open, and a if neither does.
func stricter(a, b latched) latched {
	switch {
	case a.data == nil || b.Worst.Level > a.Worst.Level:
		return b
	case b.Worst.Level == a.Worst.Level && b.Disconnected && !a.Disconnected:
		return b
	}
	return a
}

// record is what the data folder has under one name.
type record struct {
	name string
	latched
	// copy is nil where there is none that can be read, as in the folder of an earlier release.
	copy *secondCopy
	// damaged is the content of a protection file that makes no sense.
	damaged []byte
}

// readRecord reads both files of a rack. If only one of them could be written last time, the stricter holds.
func readRecord(dataDir, name string) *record {
	r := &record{name: name}
	var copyErr error
	r.copy, copyErr = readCopy(dataDir, name)
	if r.copy != nil {
		r.name = r.copy.Name // it may differ in case
		r.latched, _ = inspect(r.copy.Latches)
	}
	data, err := state.Open(dataDir, r.name).Load(controller.LatchFile)
	if errors.Is(err, fs.ErrNotExist) {
		if copyErr != nil && !errors.Is(copyErr, fs.ErrNotExist) {
			r.latched = r.withDoubt("the saved state is missing, and " + copyErr.Error())
		}
		return r
	}
	if err != nil {
		r.latched = r.withDoubt(err.Error())
		return r
	}
	first, err := inspect(data)
	if err != nil {
		r.latched, r.damaged = r.withDoubt(err.Error()), data
		return r
	}
	r.latched = stricter(first, r.latched)
	return r
}

// port is where the rack last ran, or "" if that is not known.
func (r *record) port() string { return cmp.Or(r.copy, &secondCopy{}).Port }

func (r *record) wasAbsent() bool  { return r.copy != nil && r.copy.Absent }
func (r *record) wasRenamed() bool { return r.copy != nil && r.copy.RenamedTo != "" }

// readRecords returns, by key, a record for each name that the data folder has anything of.
func readRecords(dataDir string, racks []Rack) (map[string]*record, error) {
	folders, err := state.Racks(dataDir)
	// Of folders that differ only in case, the one that the settings spell is the rack's.
	names := map[string]string{}
	for _, file := range copies(dataDir).Names() {
		if name, isCopy := strings.CutSuffix(file, copySuffix); isCopy {
			names[key(name)] = name
		}
	}
	spelt := map[string]bool{}
	for _, r := range racks {
		spelt[r.Name] = true
	}
	hasFolder := map[string]bool{}
	for _, name := range folders {
		if !hasFolder[key(name)] || spelt[name] {
			names[key(name)], hasFolder[key(name)] = name, true
		}
	}
	records := map[string]*record{}
	for k, name := range names {
		if controller.IsRackName(name) {
			records[k] = readRecord(dataDir, name)
		}
	}
	return records, err
}
