package cli

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/bench/commission"
	"github.com/rackbms/rackbms/internal/store/history"
)

func TestOnlyAClearAnswerCounts(t *testing.T) {
	typed := "Y\r\n yes \nsure\n\ny\nDone\ny\ndead\n"
	person := newTerminal(t.Context(), &env{stdin: strings.NewReader(typed), stderr: io.Discard})
	var got []bool
	for range 4 {
		got = append(got, person.Allows("Close it"))
	}
	got = append(got, person.Does(commission.Task{}), person.Does(commission.Task{}))
	for range 2 {
		ran, knows := person.Saw("fan")
		got = append(got, ran, knows)
	}
	got = append(got, person.Allows("Close it, at the end of the input"))
	if want := "[true true false false false true false false false true false]"; fmt.Sprint(got) != want {
		t.Errorf("the answers count as %v, want %s", got, want)
	}
}

func TestAnInterruptEndsAQuestion(t *testing.T) {
	silent, keyboard := io.Pipe()
	defer keyboard.Close()
	ctx, interrupt := context.WithCancel(t.Context())
	interrupt()
	if newTerminal(ctx, &env{stdin: silent, stderr: io.Discard}).Allows("Close it") {
		t.Error("it counts as a yes")
	}
}

func TestCommissionKeepsAwayFromARunningController(t *testing.T) {
	dir := t.TempDir()
	settings := filepath.Join(dir, "rack.toml")
	text := fmt.Appendf(nil, "data = %q\n[[rack]]\nlink = 'chain'\nport = 'COM99'\n", filepath.Join(dir, "data"))
	if err := os.WriteFile(settings, text, 0o600); err != nil {
		t.Fatal(err)
	}
	running, err := history.Open(filepath.Join(dir, "data"), history.DefaultSettings(), slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	defer running.Close()
	var out bytes.Buffer
	args := []string{"commission", settings, "--yes", "--report", filepath.Join(dir, "report.md")}
	if status := execute(t.Context(), args, nil, &out, &out); status != exitFailed || !strings.Contains(out.String(), "another controller") {
		t.Errorf("it exits with %d, and prints %s", status, &out)
	}
}
