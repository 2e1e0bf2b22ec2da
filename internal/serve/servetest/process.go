package servetest

import (
	"bytes"
	"context"
	"net"
	"os"
	"os/exec"
	"sync"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/support/testenv"
)

// waitTimeout is generous, since it only ever ends a test that has failed.
const waitTimeout = 60 * time.Second

// Eventually waits for a condition.
func Eventually(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(waitTimeout); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting for %s", what)
		}
	}
}

// Run runs an output until stop is called or the test ends, and wants it to return nil.
func Run(tb testing.TB, run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	result := make(chan error, 1)
	go func() { result <- run(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-result; err != nil {
			tb.Errorf("Run returned %v", err)
		}
	})
	tb.Cleanup(stop)
	return stop
}

// FreeAddr returns a loopback address on which nothing listens.
func FreeAddr(tb testing.TB) string {
	tb.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		tb.Fatal(err)
	}
	defer l.Close()
	return l.Addr().String()
}

// Buffer is a bytes.Buffer that any goroutine may use.
type Buffer struct {
	mu sync.Mutex
	b  bytes.Buffer
}

func (b *Buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.b.Write(p)
}

func (b *Buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.b.String()
}

// Process is a program that runs until it is stopped or the test ends.
type Process struct {
	Stdout, Stderr Buffer

	cmd    *exec.Cmd
	exited chan struct{}
}

// Start starts an installed program.
func Start(tb testing.TB, program string, args ...string) *Process {
	tb.Helper()
	p := &Process{cmd: exec.Command(testenv.Program(tb, program), args...), exited: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr = &p.Stdout, &p.Stderr
	if err := p.cmd.Start(); err != nil {
		tb.Fatal(err)
	}
	go func() {
		_ = p.cmd.Wait()
		close(p.exited)
	}()
	tb.Cleanup(func() {
		p.Stop(os.Kill)
		if text := p.Stderr.String(); tb.Failed() {
			tb.Logf("%s wrote:\n%s", program, text[max(0, len(text)-3000):])
		}
	})
	return p
}

// ID returns the process's number.
func (p *Process) ID() int { return p.cmd.Process.Pid }

// Signal sends a signal, and does not wait.
func (p *Process) Signal(s os.Signal) { _ = p.cmd.Process.Signal(s) }

// Stop sends a signal, waits for the program to end and returns its exit status.
func (p *Process) Stop(s os.Signal) int {
	if p.cmd.Process.Signal(s) != nil {
		p.Signal(os.Kill)
	}
	<-p.exited
	return p.cmd.ProcessState.ExitCode()
}

// Await waits until the program is ready, and fails at once if it ends first.
func (p *Process) Await(tb testing.TB, what string, ready func() bool) {
	tb.Helper()
	Eventually(tb, what, func() bool {
		select {
		case <-p.exited:
			tb.Fatalf("%s ended before %s", p.cmd.Path, what)
		default:
		}
		return ready()
	})
}

// WriteFile writes a file that only its owner may read, and returns its path.
func WriteFile(tb testing.TB, path, text string) string {
	tb.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		tb.Fatal(err)
	}
	return path
}
