//go:build unix

package port

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// lockDevice takes the advisory lock that picocom and pyserial honour too. A
// terminal's own exclusive mode does not hold against root, so a bench tool
// under sudo would otherwise steal the bytes of a running controller.
// Closing the file, which is nil if the device cannot be opened, lets go of it.
func lockDevice(name string) (lock *os.File, busy bool) {
	fd, err := unix.Open(name, unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, false // opening it as a port will say why
	}
	if errors.Is(unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) {
		unix.Close(fd)
		return nil, true
	}
	// The runtime would poll a file that is made of a descriptor that does not block, and wake whenever bytes have left.
	_ = unix.SetNonblock(fd, false)
	lock = os.NewFile(uintptr(fd), name)
	if unix.SetNonblock(fd, true) != nil {
		lock.Close()
		return nil, false
	}
	return lock, false
}
