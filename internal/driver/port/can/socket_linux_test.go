package can

import (
	"encoding/binary"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// A pair of packet sockets stands in for the kernel's CAN socket, which few build machines have.
func TestASocketCarriesTheKernelsFrames(t *testing.T) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		t.Fatal(err)
	}
	raw := func(id uint32, data ...byte) []byte { // struct can_frame, of linux/can.h
		header := append(binary.NativeEndian.AppendUint32(nil, id), byte(len(data)), 0, 0, 0)
		return append(append(header, data...), make([]byte, 8-len(data))...)
	}
	for _, p := range [][]byte{raw(0x521, 1, 2), raw(0x20000004, 0), raw(0x98FF50E5, 0x2A), raw(0x40000123)} {
		if _, err := unix.Write(pair[1], p); err != nil {
			t.Fatal(err)
		}
	}
	loop := clock.NewReal()
	defer loop.Close()
	err = loop.Do(t.Context(), func() error {
		bus, err := Over(func() (port.Port, error) { return newSocketPort(loop, "can0", pair[0]) }, DefaultBitRate)()
		if err != nil {
			return err
		}
		defer bus.Close()
		for _, want := range []string{"521#0102", "18FF50E5#2A", "123#R0"} { // the error frame is no frame
			if f, _, err := bus.Read(loop.Now().Add(time.Minute)); f.String() != want {
				t.Errorf("read %v with %v, want %s", f, err, want)
			}
		}
		err = bus.Write(Frame{ID: 0xFF, Extended: true, Length: 1, Data: [8]byte{7}})
		sent := make([]byte, 64)
		if n, _ := unix.Read(pair[1], sent); err != nil || string(sent[:max(n, 0)]) != string(raw(0x800000FF, 7)) {
			t.Errorf("sent % X with %v", sent, err)
		}
		unix.Close(pair[1])
		_, _, err = bus.Read(loop.Now().Add(time.Minute))
		return err
	})
	if err == nil || !strings.Contains(err.Error(), "lost socketcan:can0") {
		t.Errorf("got %v", err)
	}
}

func TestAMissingInterfaceIsExplained(t *testing.T) {
	_, err := Open(clock.NewVirtual(), "socketcan:nosuchcan7", DefaultBitRate)()
	if err == nil || !strings.Contains(err.Error(), "cannot open socketcan:nosuchcan7: there is no such interface") {
		t.Errorf("got %v", err)
	}
}
