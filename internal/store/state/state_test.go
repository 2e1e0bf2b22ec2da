package state_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/rackbms/rackbms/internal/store/state"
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

func TestWhatAKillLeavesBehind(t *testing.T) {
	const before, after = `{"latches":[]}`, `{"latches":["trip"]}`
	for draft, want := range map[string]string{after: after, after[:15]: before, "": before, after + "\x00\x00": before} {
		dir := t.TempDir()
		path := filepath.Join(dir, "state", "rack1", "a")
		err := errors.Join(
			os.MkdirAll(filepath.Dir(path), 0o700),
			os.WriteFile(path, []byte(before), 0o600),
			os.WriteFile(path+".new", []byte(draft), 0o600),
		)
		if err != nil {
			t.Fatal(err)
		}
		for life := range 2 {
			f := state.Open(dir, "rack1")
			if data, err := f.Load("a"); string(data) != want {
				t.Errorf("start %d after the draft %q finds %q: %v", life+1, draft, data, err)
			}
			f.Keep("a", []byte(want))
			if err := f.Close(t.Context()); err != nil {
				t.Fatal(err)
			}
		}
		f := state.Open(dir, "rack1")
		f.Save("a", text("{}"))
		if err := f.Close(t.Context()); err != nil {
			t.Fatal(err)
		}
		if data, err := os.ReadFile(path); string(data) != "{}" {
			t.Errorf("saving over reserved room gives %d bytes: %v", len(data), err)
		}
	}
}

func TestOneFileNeitherHoldsUpNorExcusesAnother(t *testing.T) {
	f, release, saved := state.Open(t.TempDir(), "rack1"), make(chan struct{}), make(chan struct{})
	f.Save("slow", func() ([]byte, error) {
		<-release
		return nil, errors.New("a slip")
	})
	f.Save("a", func() ([]byte, error) {
		close(saved)
		return []byte("1"), nil
	})
	<-saved
	close(release)
	_ = f.Flush(t.Context())
	if f.Save("a", text("2")); f.Close(t.Context()) == nil {
		t.Error("one file's success hides another's failure")
	}
}
