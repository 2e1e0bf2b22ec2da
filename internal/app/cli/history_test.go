package cli

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
)

// TestExport runs its scripts on a copy of the history's format fixture.
func TestExport(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: filepath.Join("testdata", "export"), RequireExplicitExec: true,
		Setup: func(e *testscript.Env) error {
			return os.CopyFS(filepath.Join(e.WorkDir, "rackbms-data"), os.DirFS(filepath.Join("..", "..", "store", "history", "testdata", "format1")))
		},
	})
}

func TestExportTime(t *testing.T) {
	now := time.Date(2026, 3, 8, 13, 0, 0, 0, time.FixedZone("", 3600))
	for text, want := range map[string]string{
		"2026-03-01T12:00:00Z":       "2026-03-01T12:00:00Z",
		"2026-03-01t12:00:00.25z":    "2026-03-01T12:00:00.25Z",
		"2026-03-01 12:00:00+08:00":  "2026-03-01T04:00:00Z",
		"2026-03-01T12:00:00,5-0500": "2026-03-01T17:00:00.5Z",
		"2026-03-01 12:00":           "2026-03-01T11:00:00Z",
		"2026-03-01":                 "2026-02-28T23:00:00Z",
		"now":                        "2026-03-08T12:00:00Z",
		"90m":                        "2026-03-08T10:30:00Z",
		"-1h":                        "2026-03-08T11:00:00Z",
		"7d":                         "2026-03-01T12:00:00Z",
		"01/03/2026":                 "",
		"2026-02-30":                 "",
		"15":                         "",
	} {
		got, err := exportTime("--from", text, now)
		if (err != nil) != (want == "") || err == nil && got.UTC().Format(time.RFC3339Nano) != want {
			t.Errorf("%q: got %v, %v; want %s", text, got, err, want)
		}
	}
}
