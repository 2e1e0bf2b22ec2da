package cli

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/rackbms/rackbms/internal/bench/commission"
	"github.com/rackbms/rackbms/internal/sim/emulator/plant"
)

// terminal is a person at the keyboard. An interrupt or the end of the input answers nothing.
type terminal struct {
	prompts io.Writer
	lines   <-chan string
	stopped <-chan struct{}
}

func newTerminal(ctx context.Context, e *env) *terminal {
	lines := make(chan string)
	go func() {
		defer close(lines)
		for input := bufio.NewScanner(e.stdin); input.Scan(); {
			lines <- strings.ToLower(strings.TrimSpace(input.Text()))
		}
	}()
	return &terminal{prompts: e.stderr, lines: lines, stopped: ctx.Done()}
}

func (t *terminal) ask(format string, args ...any) string {
	fmt.Fprintf(t.prompts, format, args...)
	select {
	case answer, typed := <-t.lines:
		if typed {
			return answer
		}
	case <-t.stopped:
	}
	fmt.Fprintln(t.prompts)
	return ""
}

func (t *terminal) Allows(what string) bool {
	answer := t.ask("%s? [y/N] ", what)
	return answer == "y" || answer == "yes"
}

// Does and Saw take no y, so that a habit of agreeing proves nothing.
func (t *terminal) Does(task commission.Task) bool {
	return t.ask("%v Then type done, or press Enter to skip: ", task) == "done"
}

func (t *terminal) Saw(name string) (ran, knows bool) {
	answer := t.ask("Did the %s run? Type ran or dead, or press Enter to skip: ", name)
	return answer == "ran", answer == "ran" || answer == "dead"
}

// unattended is nobody, with leave to switch.
type unattended struct{}

func (unattended) Allows(string) bool           { return true }
func (unattended) Does(commission.Task) bool    { return false }
func (unattended) Saw(string) (ran, knows bool) { return false, false }

// fitter is a person at an emulated rack, who does all that is asked.
type fitter struct{ plant *plant.Plant }

func (fitter) Allows(string) bool { return true }

func (f fitter) Does(task commission.Task) bool {
	if task.Input == "" {
		f.plant.SetInterlockOpen(task.Active)
	} else {
		f.plant.Harness().SetInput(task.Input, task.Active)
	}
	return true
}

func (f fitter) Saw(name string) (ran, knows bool) {
	fan, heater := f.plant.Harness().HaveRun()
	return name == "fan" && fan || name == "heater" && heater, true
}
