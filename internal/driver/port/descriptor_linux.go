package port

import (
	"io"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Descriptor is a file descriptor that does not block, for a loop that watches it.
// Its system calls are raw, so that they wake none of the runtime's threads.
type Descriptor int

// Read returns 0 and no error if nothing has arrived, and io.EOF if nothing more will.
func (d Descriptor) Read(p []byte) (int, error) {
	n, errno := d.transfer(unix.SYS_READ, p)
	switch {
	case errno == unix.EAGAIN || errno == unix.EINTR:
		return 0, nil
	case errno != 0:
		return 0, os.NewSyscallError("read", errno)
	case n == 0:
		return 0, io.EOF
	}
	return n, nil
}

// offer writes as much as the system takes at once, which is nothing if it fails.
func (d Descriptor) offer(p []byte) int {
	n, _ := d.transfer(unix.SYS_WRITE, p)
	return n
}

func (d Descriptor) transfer(call uintptr, p []byte) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall(call, uintptr(d), uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)))
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}

// acknowledge has what has arrived on a TCP socket acknowledged now. A server that leaves Nagle's algorithm on, as ser2net
// does, holds the rest of a reply back until then, and the system would wait 40 ms. The option does not last.
func (d Descriptor) acknowledge() {
	on := int32(1)
	_, _, _ = unix.RawSyscall6(unix.SYS_SETSOCKOPT,
		uintptr(d), unix.IPPROTO_TCP, unix.TCP_QUICKACK, uintptr(unsafe.Pointer(&on)), unsafe.Sizeof(on), 0)
}
