// Package cli is the rackbms command line. Each command has a file of its own
// and leaves the work to other packages, any of which it may import.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/alecthomas/kong"
)

// version is set by the release build.
var version string

// Exit statuses.
const (
	exitDone   = 0
	exitFailed = 1
	exitUsage  = 2
)

type root struct {
	Version kong.VersionFlag `help:"Print the version."`

	rackCommands     `embed:"" group:"Run racks"`
	controlCommands  `embed:"" group:"Run racks"`
	benchCommands    `embed:"" group:"Bring boards up"`
	estimateCommands `embed:"" group:"Work with logs"`
	analysisCommands `embed:"" group:"Work with logs"`
	historyCommands  `embed:"" group:"Work with logs"`
	lifetimeCommands `embed:"" group:"Work with logs"`
	manualCommands   `embed:"" group:"Other"`
}

// env is what a command's Run method is handed, beside a context that ends on
// an interrupt. Results go to stdout; logs and progress go to stderr.
type env struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	log            *slog.Logger
	// interrupt is the context's Done, for what reads a long file.
	interrupt <-chan struct{}
}

// usageError marks a mistake in how a command was called.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// Main runs the program with the process's arguments and returns its exit status.
func Main() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// A second interrupt ends the process at once. One that follows within a second is taken for the same: timeout(1)
	// signals the process and then its group, which must not cut short the opening of the contactors and the last saves.
	context.AfterFunc(ctx, func() { time.AfterFunc(time.Second, stop) })
	return execute(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr)
}

func execute(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	finished := false // by --help or --version
	parser := kong.Must(&root{},
		kong.Name("rackbms"),
		kong.Description("Battery rack controller, bench kit and emulator for TI's 52-cell battery management units."),
		kong.Vars{"version": "rackbms " + programVersion()},
		chipLists(),
		kong.Writers(stdout, stderr),
		kong.Exit(func(int) { finished = true }),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true}),
		kong.WithHyphenPrefixedParameters(true),
		kong.BindTo(ctx, (*context.Context)(nil)),
	)
	if len(args) > 0 && args[0] == "help" {
		args = append(args[1:len(args):len(args)], "--help")
	}
	if len(args) == 0 {
		parser.Stdout = stderr
		_, _ = parser.Parse([]string{"--help"}) // it prints the usage, and then misses a command
		return exitUsage
	}
	command, err := parser.Parse(args)
	if finished {
		return exitDone
	}
	if err != nil {
		fmt.Fprintf(stderr, "rackbms: %v\nRun \"rackbms --help\", or add --help to a command, to see the usage.\n", err)
		return exitUsage
	}
	err = command.Run(&env{stdin, stdout, stderr, slog.New(slog.NewTextHandler(stderr, nil)), ctx.Done()})
	if err == nil {
		return exitDone
	}
	// kong joins the command's error with nothing else, so it prints as one line.
	fmt.Fprintln(stderr, "rackbms:", err)
	if errors.As(err, new(usageError)) {
		return exitUsage
	}
	return exitFailed
}

func programVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}
