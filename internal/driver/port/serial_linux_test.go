package port

import (
	"os"
	"testing"
	"time"

	"github.com/creack/pty"

	"github.com/rackbms/rackbms/internal/support/clock"
)

func newTerminal(t *testing.T) (master *os.File, device string) {
	master, slave, err := pty.Open()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { master.Close(); slave.Close() })
	return master, slave.Name()
}

// The system's own lock on a terminal does not hold against root.
func TestASecondUserIsToldThatThePortIsBusy(t *testing.T) {
	_, device := newTerminal(t)
	err := use(t, device, func(loop *clock.Loop, _ Port) error {
		second, err := Open(loop, device, 115200)()
		if err == nil {
			second.Close()
		}
		return err
	})
	wantWords(t, err, "cannot open "+device, "another program has it open")
}

func TestAPortCanBeOpenedAgainAtOnce(t *testing.T) {
	_, device := newTerminal(t)
	err := use(t, device, func(loop *clock.Loop, p Port) (err error) {
		for i := 0; i < 20 && err == nil; i++ {
			p.Close()
			p, err = Open(loop, device, 115200)()
		}
		if err == nil {
			p.Close()
		}
		return err
	})
	if err != nil {
		t.Error(err)
	}
}

func TestADeviceWithoutPermissionIsExplained(t *testing.T) {
	if os.Geteuid() == 0 {
		t.Skip("root may open any device")
	}
	_, device := newTerminal(t)
	if err := os.Chmod(device, 0); err != nil {
		t.Fatal(err)
	}
	wantWords(t, tryOpen(t, device), "permission denied", "dialout")
}

func TestAnUnpluggedDeviceIsLost(t *testing.T) {
	master, device := newTerminal(t)
	err := use(t, device, func(loop *clock.Loop, p Port) error {
		master.Close()
		_, err := p.Read(make([]byte, 1), loop.Now().Add(time.Minute))
		return err
	})
	wantWords(t, err, "lost "+device)
}

func TestAPulseOnAPseudoTerminalIsAZeroByte(t *testing.T) {
	master, device := newTerminal(t)
	err := use(t, device, func(_ *clock.Loop, p Port) error {
		if p.TimesPulses() {
			t.Error("it claims to keep a pulse's length")
		}
		return p.Pulse(2500 * time.Microsecond)
	})
	if err != nil {
		t.Fatal(err)
	}
	got := []byte{1}
	if _, err := master.Read(got); err != nil || got[0] != 0 {
		t.Error(got, err)
	}
}

func TestAPseudoTerminalOpensThoughItHasNoModemLinesToRelease(t *testing.T) {
	_, device := newTerminal(t)
	opened, err := openSerial(device, Mode{Baud: 115200, Adapter: Adapter{Ping: AutoPing}})
	if err != nil {
		t.Fatal(err)
	}
	opened.Close()
}
