// Package testenv finds what some tests need beyond Go. Without it a test is
// skipped with the reason, or fails when CI=true. It imports nothing of ours.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Missing skips the test, or fails it when CI=true.
func Missing(tb testing.TB, format string, args ...any) {
	tb.Helper()
	if os.Getenv("CI") == "true" {
		tb.Fatalf(format, args...)
	}
	tb.Skipf(format, args...)
}

// Root returns the folder that holds the module's go.mod.
func Root(tb testing.TB) string {
	tb.Helper()
	dir, err := os.Getwd()
	if err != nil {
		tb.Fatal(err)
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		if dir == filepath.Dir(dir) {
			tb.Fatal("no go.mod above the working directory")
		}
		dir = filepath.Dir(dir)
	}
}

// Shared returns the path of a file in the folder "shared" beside the
// checkout, such as "data/frames/bq.tsv".
func Shared(tb testing.TB, name string) string {
	tb.Helper()
	path := filepath.Join(filepath.Dir(Root(tb)), "shared", filepath.FromSlash(name))
	if _, err := os.Stat(path); err != nil {
		Missing(tb, "needs ../shared/%s, which is not part of the repository", name)
	}
	return path
}

// Program returns the path of an installed program.
func Program(tb testing.TB, name string) string {
	tb.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Missing(tb, "needs the program %s; .ci/run installs it", name)
	return ""
}

// Python returns an interpreter that can import all the modules.
func Python(tb testing.TB, modules ...string) string {
	tb.Helper()
	script := ""
	for _, m := range modules {
		script += "import " + m + "\n"
	}
	for _, python := range []string{"/usr/bin/python3", "python3"} {
		if exec.CommandContext(tb.Context(), python, "-c", script).Run() == nil {
			return python
		}
	}
	Missing(tb, "needs Python with %v; .ci/run installs it", modules)
	return ""
}
