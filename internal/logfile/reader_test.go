package logfile

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func write(tb testing.TB, content string) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "log.csv")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		tb.Fatal(err)
	}
	return path
}

func readAll(path string, o Options) (rows []Row, notices string, err error) {
	var told []string
	o.Notice = func(s string) { told = append(told, s) }
	r, err := Open(path, o)
	if err != nil {
		return nil, "", err
	}
	defer r.Close()
	for {
		var row Row
		if err := r.Next(&row); errors.Is(err, io.EOF) {
			return rows, strings.Join(told, "\n"), nil
		} else if err != nil {
			return nil, "", err
		}
		rows = append(rows, row)
	}
}
