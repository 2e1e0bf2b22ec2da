//go:build unix

package line

import (
	"context"
	"os"
	"path/filepath"
	"testing"

	"github.com/rackbms/rackbms/internal/support/clock"
)

func serveAt(t *testing.T, link string) (stop func(), err error) {
	l := newEcho(t, clock.NewReal()).line
	ctx, cancel := context.WithCancel(t.Context())
	_, err = l.Serve(ctx, "pty:"+link)
	return func() { cancel(); l.Wait() }, err
}

func TestALinkIsRemovedByTheLastToHoldIt(t *testing.T) {
	link := filepath.Join(t.TempDir(), "rack")
	stopFirst, err := serveAt(t, link)
	if err != nil {
		t.Fatal(err)
	}
	stopSecond, err := serveAt(t, link)
	if err != nil {
		t.Fatal(err)
	}
	stopFirst()
	if _, err := os.Stat(link); err != nil {
		t.Errorf("the first took the second's link: %v", err)
	}
	stopSecond()
	if _, err := os.Lstat(link); !os.IsNotExist(err) {
		t.Errorf("the link is still there: %v", err)
	}
}

func TestALinkReplacesNothingElse(t *testing.T) {
	dir := t.TempDir()
	file, link := filepath.Join(dir, "file"), filepath.Join(dir, "link")
	if err := os.WriteFile(file, []byte("mine"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := os.Symlink(file, link); err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{file, link} {
		stop, err := serveAt(t, path)
		if stop(); err == nil {
			t.Fatalf("%s was replaced", path)
		}
		if text, _ := os.ReadFile(path); string(text) != "mine" {
			t.Errorf("%s holds %q", path, text)
		}
	}
}
