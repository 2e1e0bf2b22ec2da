//go:build unix

package port

import (
	"errors"

	"golang.org/x/sys/unix"
)

// lockDevice takes the advisory lock that picocom and pyserial honour too. A
// terminal's own exclusive mode does not hold against root, so a bench tool
// under sudo would otherwise steal the bytes of a running controller.
func lockDevice(name string) (unlock func(), busy bool) {
	fd, err := unix.Open(name, unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return func() {}, false // opening it as a port will say why
	}
	if errors.Is(unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) {
		unix.Close(fd)
		return nil, true
	}
	return func() { unix.Close(fd) }, false
}
