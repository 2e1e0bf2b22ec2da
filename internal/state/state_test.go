package state_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/rackbms/rackbms/internal/state"
)

func text(s string) func() ([]byte, error) { return func() ([]byte, error) { return []byte(s), nil } }

func TestAFailedSaveIsReportedAndMadeGoodLater(t *testing.T) {
	dir := t.TempDir()
	f, obstacle := state.Open(dir, "rack1"), filepath.Join(dir, "state")
	if _, err := f.Load("a"); !errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("a file that was never saved gives %v", err)
	}
	if err := os.WriteFile(obstacle, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	f.Save("a", text("old"))
	f.Save("a", text("new"))
	if f.Flush(t.Context()) == nil {
		t.Fatal("saving under a file has not failed")
	}
	if err := errors.Join(os.Remove(obstacle), f.Close(t.Context())); err != nil {
		t.Fatal(err)
	}
	if data, err := f.Load("a"); string(data) != "new" {
		t.Errorf("the file holds %q: %v", data, err)
	}
}
