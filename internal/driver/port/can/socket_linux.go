package can

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"time"

	"golang.org/x/sys/unix"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// framesAtOnce bounds what is read in one go, so that a flood cannot hold the loop. It is more than a socket holds by default.
const framesAtOnce = 2048

// socketPort is a raw CAN socket that behaves as an slcan adapter which acknowledges nothing.
type socketPort struct {
	port.Inbox
	name    string
	fd      int
	unwatch func()
	closed  bool
	frame   kernelFrame
	line    []byte
}

func openSocket(loop *clock.Loop, name string) (port.Port, error) {
	var fd int
	var err error
	loop.Await(func() { fd, err = bindSocket(name) })
	if err != nil {
		return nil, err
	}
	return newSocketPort(loop, name, fd)
}

func bindSocket(name string) (int, error) {
	device, err := net.InterfaceByName(name)
	if err != nil {
		return 0, errors.New("there is no such interface; check that the adapter is plugged in, with: ip link show type can")
	}
	if device.Flags&net.FlagUp == 0 {
		return 0, errDown(name)
	}
	fd, err := unix.Socket(unix.AF_CAN, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.CAN_RAW)
	if err != nil {
		return 0, fmt.Errorf("this system gives no CAN socket (%w); load the can_raw module, or use an slcan adapter", err)
	}
	if err := unix.Bind(fd, &unix.SockaddrCAN{Ifindex: device.Index}); err != nil {
		unix.Close(fd)
		return 0, fmt.Errorf("it is not a CAN interface (%w); list them with: ip link show type can", err)
	}
	return fd, nil
}

func errDown(name string) error {
	return fmt.Errorf("the interface is down; bring it up with: ip link set %s up type can bitrate %d restart-ms 100", name, DefaultBitRate)
}

// newSocketPort takes over a non-blocking socket.
func newSocketPort(loop *clock.Loop, name string, fd int) (port.Port, error) {
	s := &socketPort{Inbox: port.Inbox{Loop: loop}, name: name, fd: fd}
	var err error
	if s.unwatch, err = loop.Watch(fd, s.receive); err != nil {
		unix.Close(fd)
		return nil, err
	}
	return s, nil
}

// kernelFrame is struct can_frame: the identifier with its flags, the length, three spare bytes and the data.
type kernelFrame [unix.CAN_MTU]byte

func (k *kernelFrame) frame() (Frame, bool) {
	word := binary.NativeEndian.Uint32(k[:])
	f := Frame{ID: word & MaxExtendedID, Length: k[4], Extended: word&unix.CAN_EFF_FLAG != 0, Remote: word&unix.CAN_RTR_FLAG != 0}
	copy(f.Payload(), k[8:])
	return f, word&unix.CAN_ERR_FLAG == 0 && f.Validate() == nil
}

func toKernel(f Frame) (k kernelFrame) {
	if f.Extended {
		f.ID |= unix.CAN_EFF_FLAG
	}
	if f.Remote {
		f.ID |= unix.CAN_RTR_FLAG
	}
	binary.NativeEndian.PutUint32(k[:], f.ID)
	k[4] = f.Length
	copy(k[8:], f.Payload())
	return k
}

func (s *socketPort) receive() {
	for range framesAtOnce {
		n, err := port.Descriptor(s.fd).Read(s.frame[:])
		if err != nil {
			s.lose(err)
		}
		if n == 0 {
			return
		}
		if f, ok := s.frame.frame(); ok && n == len(s.frame) {
			s.line = AppendLine(s.line[:0], &f)
			s.Put(s.line)
		}
	}
}

func (s *socketPort) lose(cause error) {
	if errors.Is(cause, unix.ENETDOWN) {
		cause = errDown(s.name)
	}
	if s.Err() == nil {
		s.unwatch()
	}
	s.Fail(fmt.Errorf("lost socketcan:%s: %w", s.name, cause))
}

// Write sends the frames among whole lines, and ignores the commands.
func (s *socketPort) Write(p []byte) error {
	for line := range bytes.SplitSeq(p, []byte{EndOfLine}) {
		f, err := ParseLine(line)
		if err != nil || s.Err() != nil {
			continue
		}
		k := toKernel(f)
		// The queue fills while no other node acknowledges. An adapter would drop the frame too.
		if _, err := unix.Write(s.fd, k[:]); err != nil && !errors.Is(err, unix.ENOBUFS) && !errors.Is(err, unix.EAGAIN) {
			s.lose(err)
		}
	}
	return s.Err()
}

func (s *socketPort) Pulse(time.Duration) error { return errors.New("a CAN port cannot send a ping") }

func (s *socketPort) TimesPulses() bool { return false }

func (s *socketPort) Close() error {
	if s.closed {
		return nil
	}
	s.closed = true
	s.lose(errors.New("it was closed"))
	return unix.Close(s.fd)
}
