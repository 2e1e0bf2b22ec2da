package state

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/rackbms/rackbms/internal/support/textfile"
)

// Load reads a file. It is for the start, before the file is saved. The error is
// fs.ErrNotExist only if the file is surely not there, and never where a broken link may hide it.
func (f *Folder) Load(name string) ([]byte, error) {
	path := filepath.Join(f.path, name)
	if data := unfinished(path); data != nil {
		return data, nil
	}
	return readFile(path)
}

func readFile(path string) ([]byte, error) {
	if err := checkPlace(path); err != nil {
		return nil, err
	}
	return textfile.ReadState(path)
}

// checkPlace says what stands in the way of a plain file at a path, whether or not there is one yet.
func checkPlace(path string) error {
	found := path
	for !isListed(found) && found != filepath.Dir(found) {
		found = filepath.Dir(found)
	}
	info, err := os.Stat(found)
	switch {
	case err != nil:
		return fmt.Errorf("%s is a link that leads nowhere", found)
	case found != path && !info.IsDir():
		return fmt.Errorf("%s is not a folder", found)
	case found == path && !info.Mode().IsRegular():
		return fmt.Errorf("%s is not a file", found)
	}
	return nil
}

// isListed reports whether a folder has an entry for the path, even a broken link.
func isListed(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// Names lists the files, those that are still drafts too.
func (f *Folder) Names() []string {
	entries, _ := os.ReadDir(f.path) // what cannot be listed shows when it is loaded or saved
	var names []string
	for _, e := range entries {
		names = append(names, strings.TrimSuffix(e.Name(), draftSuffix))
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// Racks lists the racks that have a folder, or a link in its place.
func Racks(dataDir string) (names []string, err error) {
	entries, err := os.ReadDir(filepath.Join(dataDir, racksFolder))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, e := range entries {
		if !e.Type().IsRegular() {
			names = append(names, e.Name())
		}
	}
	return names, err
}
