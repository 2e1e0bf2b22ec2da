package port

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"syscall"
	"testing"
	"time"

	"go.bug.st/serial"
)

// uart notes what is asked of a serial device, and fails the call with the number failAt.
type uart struct {
	serial.Port
	calls  []string
	failAt int
}

var errUART = errors.New("the adapter refuses")

func (u *uart) note(format string, args ...any) error {
	u.calls = append(u.calls, fmt.Sprintf(format, args...))
	if len(u.calls) == u.failAt {
		return errUART
	}
	return nil
}

func (u *uart) Drain() error                 { return u.note("drain") }
func (u *uart) Close() error                 { return u.note("close") }
func (u *uart) Break(d time.Duration) error  { return u.note("break %v", d) }
func (u *uart) Write(p []byte) (int, error)  { return len(p), u.note("write %X", p) }
func (u *uart) SetMode(m *serial.Mode) error { return u.note("%s", modeText(m)) }

func modeText(m *serial.Mode) string {
	parity := map[serial.Parity]string{serial.NoParity: "N", serial.OddParity: "O", serial.EvenParity: "E"}
	stop := map[serial.StopBits]string{serial.OneStopBit: "1", serial.TwoStopBits: "2"}
	return fmt.Sprint(m.BaudRate, " 8", parity[m.Parity], stop[m.StopBits])
}

func TestAPulseOnASerialDevice(t *testing.T) {
	// A start bit and five low bits at 2400 baud are 2.5 ms. The whole byte takes 4.2 ms, and an adapter holds it for 1 more.
	const wake, wakeByte = 2500 * time.Microsecond, 5100 * time.Microsecond
	for _, c := range []struct {
		mode          Mode
		pseudo        bool
		length, least time.Duration
		want          []string
	}{
		{Mode{Baud: 9600}, false, wake, wakeByte, []string{"drain", "2400 8N1", "write E0", "drain", "9600 8N1"}},
		{
			Mode{Baud: 9600, Parity: EvenParity, TwoStopBits: true}, false, wake, wakeByte,
			[]string{"drain", "2400 8N1", "write E0", "drain", "9600 8E2"},
		},
		{Mode{}, false, 25 * time.Millisecond, 0, []string{"drain", "break 25ms"}},
		{Mode{Adapter: Adapter{Ping: BreakPing}}, false, time.Millisecond, 0, []string{"drain", "break 1ms"}},
		{Mode{}, true, wake, wake, []string{"write 00"}},
	} {
		device := new(uart)
		s, began := &serialTransport{Port: device, mode: c.mode, pseudo: c.pseudo}, time.Now()
		err := s.pulse(c.length)
		took := time.Since(began)
		if err != nil || !slices.Equal(device.calls, c.want) || took < c.least || s.timesPulses() == c.pseudo {
			t.Errorf("got %q and %v after %v, want %q", device.calls, err, took, c.want)
		}
		for i, call := range c.want {
			s.Port = &uart{failAt: i + 1}
			if err := s.pulse(c.length); !errors.Is(err, errUART) {
				t.Errorf("a failure of %q gives %v", call, err)
			}
		}
	}
}

func TestASerialDeviceIsClosedOnce(t *testing.T) {
	device := new(uart)
	s := &serialTransport{Port: device}
	if err := errors.Join(s.Close(), s.Close()); err != nil || !slices.Equal(device.calls, []string{"close"}) {
		t.Error(device.calls, err)
	}
}

func TestOnlyTheErrorsOfAnUnpluggedDeviceBlameTheCable(t *testing.T) {
	wantWords(t, explainRead(io.EOF), "cable")
	wantWords(t, explainRead(fmt.Errorf("read: %w", syscall.EIO)), "cable")
	for _, other := range []error{nil, errUART, new(serial.PortError)} {
		if got := explainRead(other); !errors.Is(got, other) {
			t.Errorf("%v becomes %v", other, got)
		}
	}
}
