package port

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

func wantWords(t *testing.T, err error, words ...string) {
	t.Helper()
	for _, w := range words {
		if err == nil || !strings.Contains(err.Error(), w) {
			t.Errorf("got %v, want %q", err, w)
		}
	}
}

// use opens an address in real time, and hands the port to f.
func use(t *testing.T, address string, f func(*clock.Loop, Port) error) error {
	loop := clock.NewReal()
	defer loop.Close()
	return loop.Do(t.Context(), func() error {
		p, err := Open(loop, address, 115200)()
		if err != nil {
			return err
		}
		defer p.Close()
		return f(loop, p)
	})
}

func tryOpen(t *testing.T, address string) error {
	return use(t, address, func(*clock.Loop, Port) error { return nil })
}

func listen(t *testing.T) net.Listener {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	return l
}

func TestParse(t *testing.T) {
	for address, want := range map[string]string{
		"/dev/ttyUSB0": " /dev/ttyUSB0", "COM3": " COM3", "tcp://[::1]:502": "tcp [::1]:502", "rfc2217://localhost:7000": "rfc2217 localhost:7000",
	} {
		if scheme, target, err := Parse(address); err != nil || string(scheme)+" "+target != want {
			t.Errorf("%s gives %q, %q, %v", address, scheme, target, err)
		}
	}
	for address, words := range map[string]string{
		" ": "no port is given", "socketcan:can0": "is a CAN port", "slcan:tcp://localhost:1": "is a CAN port",
		"udp://localhost:1": "is not a port", "tcp://localhost": "lacks a port number", "tcp://localhost:70000": "lacks a port number",
	} {
		_, _, err := Parse(address)
		wantWords(t, err, words)
	}
}

func TestAMissingDeviceIsExplained(t *testing.T) {
	missing := filepath.Join(t.TempDir(), "ttyUSB0")
	wantWords(t, tryOpen(t, missing), "cannot open "+missing, "no such device", "plugged in")
}

func TestAFileIsNotASerialPort(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows looks for serial ports among its devices alone")
	}
	file := filepath.Join(t.TempDir(), "rack.toml")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for range 2 { // a failure leaves no lock behind
		wantWords(t, tryOpen(t, file), "not a serial port")
	}
}

func TestPermissionIsExplained(t *testing.T) {
	wantWords(t, explainSerial(&fs.PathError{Err: fs.ErrPermission}, 9600), "permission denied", "dialout")
}

func TestARefusedConnectionIsExplained(t *testing.T) {
	l := listen(t)
	l.Close()
	for _, scheme := range []string{"tcp://", "rfc2217://"} {
		address := scheme + l.Addr().String()
		wantWords(t, tryOpen(t, address), "cannot open "+address, "refused", "emulator is running")
	}
}

func TestBytesBeforeALossAreRead(t *testing.T) {
	l := listen(t)
	go func() {
		if conn, err := l.Accept(); err == nil {
			_, _ = conn.Write([]byte("last"))
			conn.Close()
		}
	}()
	var got []byte
	err := use(t, "tcp://"+l.Addr().String(), func(loop *clock.Loop, p Port) error {
		for buf := make([]byte, 3); ; {
			n, err := p.Read(buf, loop.Now().Add(time.Minute))
			if got = append(got, buf[:n]...); n == 0 {
				wantWords(t, p.Write(buf), "lost tcp://")
				return err
			}
		}
	})
	if wantWords(t, err, "the other end closed it"); string(got) != "last" {
		t.Errorf("read %q", got)
	}
}

// stuck is a transport that neither takes nor gives a byte.
type stuck struct {
	*io.PipeReader
	io.Writer
}

func (stuck) pulse(time.Duration) error { return nil }
func (stuck) timesPulses() bool         { return false }

func TestAStuckPortFailsAndDoesNotBlock(t *testing.T) {
	silent, _ := io.Pipe()
	unread, w := io.Pipe()
	defer unread.Close()
	s := newStream(clock.NewVirtual(), "COM9", stuck{PipeReader: silent, Writer: w})
	defer s.Close()
	var err error
	for range queueLength + 2 {
		err = s.Write([]byte{1})
	}
	if !errors.Is(err, errStuck) {
		t.Errorf("got %v", err)
	}
}

func TestAnInboxIsBounded(t *testing.T) {
	in := Inbox{Loop: clock.NewVirtual()}
	for range 100 {
		in.Put(make([]byte, 1000))
	}
	if n, _ := in.Read(make([]byte, 100_000), 0); n != 65536 {
		t.Errorf("it held %d bytes", n)
	}
}

func TestBackoffDoublesUpToTwoSeconds(t *testing.T) {
	var b Backoff
	var got []int64
	for i := range 8 {
		if i == 7 {
			b.Reset()
		}
		got = append(got, b.Next().Milliseconds())
	}
	if want := []int64{100, 200, 400, 800, 1600, 2000, 2000, 100}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestRetriesAreQuickForThreeSecondsAfterADeviceWasHeard(t *testing.T) {
	const quick, first = 20 * time.Millisecond, 100 * time.Millisecond
	var r Retry
	var start rack.Instant
	got := []time.Duration{r.Next(start, quick), r.Next(start, quick)}
	heard := start.Add(time.Minute)
	r.Heard(heard)
	for _, after := range []time.Duration{0, 3*time.Second - 1, 3 * time.Second, 4 * time.Second} {
		got = append(got, r.Next(heard.Add(after), quick))
	}
	if want := []time.Duration{first, 2 * first, quick, quick, first, 2 * first}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAnInboxThatIsNeverEmptyKeepsItsOrderAndItsSize(t *testing.T) {
	const piece = 1000
	in, sent, got := Inbox{Loop: clock.NewVirtual()}, noise(500*piece), make([]byte, piece)
	in.Put(sent[:piece])
	for at := piece; at < len(sent); at += piece {
		in.Put(sent[at:][:piece])
		if n, _ := in.Read(got, 0); !bytes.Equal(got[:n], sent[at-piece:at]) {
			t.Fatalf("other bytes are read than came before byte %d", at)
		}
		if len(in.data) > 2*inboxLimit {
			t.Fatalf("it takes %d bytes to hold %d", len(in.data), piece)
		}
	}
}

func TestDrainCountsAllThatHasArrivedAndPassesAFailureOn(t *testing.T) {
	for _, arrived := range []int{0, 3, 4, 8, 11} {
		s := &stream{Inbox: Inbox{Loop: clock.NewVirtual()}}
		s.Put(make([]byte, arrived))
		if n, err := Drain(s, make([]byte, 4)); n != arrived || err != nil {
			t.Errorf("of %d bytes it drains %d: %v", arrived, n, err)
		}
		s.Fail(io.EOF)
		if _, err := Drain(s, make([]byte, 4)); !errors.Is(err, io.EOF) {
			t.Errorf("after a loss it gives %v", err)
		}
	}
}
