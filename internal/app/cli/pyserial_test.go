package cli

import (
	"bufio"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/support/testenv"
)

func TestPyserialWakesAddressesAndReadsTheEmulator(t *testing.T) {
	t.Parallel()
	python := testenv.Python(t, "serial")
	const cells = 416
	millivolts := func(cell int) float64 { return float64(3000 + cell*97%cells) }
	scenario := "duration = \"1s\"\n"
	for cell := 1; cell <= cells; cell++ {
		scenario += fmt.Sprintf("[[event]]\nat = \"0s\"\nkind = \"cell-voltage\"\ncell = %d\nvolts = %.3f\n", cell, millivolts(cell)/1000)
	}
	path := filepath.Join(t.TempDir(), "cells.toml")
	if err := os.WriteFile(path, []byte(scenario), 0o600); err != nil {
		t.Fatal(err)
	}

	emulator := exec.CommandContext(t.Context(), "rackbms", "emulate", "--link", "chain", "--listen", "rfc2217://127.0.0.1:0", "--scenario", path)
	emulator.Stderr = t.Output()
	stdout, err := emulator.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := emulator.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = emulator.Wait() }) // the test's context has ended it
	address, err := bufio.NewReader(stdout).ReadString('\n')
	if err != nil {
		t.Fatal("the emulator gave no address:", err)
	}

	client := exec.CommandContext(t.Context(), python, filepath.Join("testdata", "pyserial_client.py"), strings.TrimSpace(address), "32")
	client.Stderr = t.Output()
	output, err := client.Output()
	if err != nil {
		t.Fatal(err)
	}
	want := cells // the top cell comes first
	for line := range strings.Lines(string(output)) {
		var cell int
		var got float64
		if _, err := fmt.Sscan(line, &cell, &got); err != nil || cell != want || math.Abs(got-millivolts(cell)) > 2.4 {
			t.Fatalf("got %q, want cell %d at %v mV", line, want, millivolts(want))
		}
		want--
	}
	if want != 0 {
		t.Errorf("read %d cells, want %d", cells-want, cells)
	}
}
