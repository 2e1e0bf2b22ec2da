package can

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// pendingLimit bounds the text that waits for a loop that has stalled.
const pendingLimit = 64 << 10

// socketPort is a raw CAN socket that behaves as an slcan adapter which acknowledges nothing.
type socketPort struct {
	port.Inbox
	name string
	file *os.File
	fd   int

	mu      sync.Mutex
	pending []byte // not yet handed to the loop
}

func openSocket(loop *clock.Loop, name string) (port.Port, error) {
	var fd int
	var err error
	loop.Await(func() { fd, err = bindSocket(name) })
	if err != nil {
		return nil, err
	}
	return newSocketPort(loop, name, fd), nil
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
func newSocketPort(loop *clock.Loop, name string, fd int) *socketPort {
	s := &socketPort{Inbox: port.Inbox{Loop: loop}, name: name, file: os.NewFile(uintptr(fd), name), fd: fd}
	go s.receive()
	return s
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
	handOver := s.handOver
	var k kernelFrame
	for {
		n, err := s.file.Read(k[:])
		if err != nil {
			s.Loop.Post(func() { s.lose(err) })
			return
		}
		if f, ok := k.frame(); ok && n == len(k) && s.hold(&f) {
			s.Loop.Post(handOver)
		}
	}
}

// hold keeps a frame for the loop, and reports whether it is the first since the last hand-over.
func (s *socketPort) hold(f *Frame) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	held := len(s.pending)
	if held < pendingLimit {
		s.pending = AppendLine(s.pending, f)
	}
	return held == 0
}

func (s *socketPort) handOver() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.Put(s.pending)
	s.pending = s.pending[:0]
}

func (s *socketPort) lose(cause error) {
	if errors.Is(cause, unix.ENETDOWN) {
		cause = errDown(s.name)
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
	s.lose(errors.New("it was closed"))
	return s.file.Close()
}
