package web

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/secret"
	"github.com/rackbms/rackbms/internal/support/textfile"
)

// The files of the data folder's tokens/.
const (
	controlFile = "control"
	readFile    = "read"
	// urlFile tells ctl where the running server listens.
	urlFile = "url"
)

// tokenForm is RFC 6750's, at a length that cannot be guessed.
var tokenForm = regexp.MustCompile(`^[A-Za-z0-9._~+/-]{20,256}=*$`)

func tokenPath(dataDir, name string) string { return filepath.Join(dataDir, "tokens", name) }

// ReadToken returns the token that a file holds.
func ReadToken(path string) (string, error) {
	value, err := secret.Source{Key: "token", File: path}.Read()
	if bad, ok := errors.AsType[*rack.SettingError](err); ok {
		// No setting names this file.
		err = errors.New(bad.Problem)
	}
	if err != nil {
		return "", err
	}
	token := value.Reveal()
	if !tokenForm.MatchString(token) {
		return "", fmt.Errorf("%s holds no token, which is one line of at least 20 letters and digits", path)
	}
	return token, nil
}

// ownToken returns the token of a role, making it on the first run. Without a
// data folder, or on a full disk, it lasts as long as the process.
func ownToken(dataDir, name string, write func(path, line string) error, log *slog.Logger) (string, error) {
	if dataDir == "" {
		return rand.Text(), nil
	}
	path := tokenPath(dataDir, name)
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		token := rand.Text()
		if err := write(path, token); errors.Is(err, syscall.ENOSPC) {
			log.Warn("the disk is full, so a token is not stored; free some space and restart", "file", path)
		} else if err != nil {
			return "", fmt.Errorf("cannot store the %s token: %w", name, err)
		}
		return token, nil
	}
	if err == nil && openToOthers(info) {
		return "", fmt.Errorf("other users can open %s; run \"chmod 600\" on it, or delete it to get a new token", path)
	}
	token, err := ReadToken(path)
	if err != nil {
		return "", fmt.Errorf("%w; delete the file to get a new one", err)
	}
	return token, nil
}

func openToOthers(info fs.FileInfo) bool {
	return runtime.GOOS != "windows" && info.Mode().Perm()&0o077 != 0
}

// writePrivate stores a line for its owner alone, whole or not at all.
func writePrivate(path, line string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".new-*")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	_, err = f.WriteString(line + "\n")
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}

// ControlTokenPath returns the file that holds the token for commands.
func ControlTokenPath(dataDir string) string { return tokenPath(dataDir, controlFile) }

// LocalURL returns the address of the server that runs on a data folder, or
// the default address if none has said where it listens.
func LocalURL(dataDir string) string {
	if text, err := textfile.ReadFile(tokenPath(dataDir, urlFile), 1); err == nil {
		return strings.TrimSpace(string(text))
	}
	return "http://" + DefaultSettings().Listen
}
