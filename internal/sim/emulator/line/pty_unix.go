//go:build unix

package line

import (
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"
	"golang.org/x/term"
)

func (l *Line) servePTY(ctx context.Context, link string) (string, error) {
	master, slave, err := openPTY()
	if err != nil {
		return "", fmt.Errorf("cannot make a pseudo-terminal: %w; listen on tcp://127.0.0.1:PORT instead", err)
	}
	device := slave.Name()
	name := device
	if link != "" {
		if old, _ := os.Readlink(link); family(old) == family(device) {
			os.Remove(link) // left by a run that was killed
		}
		if err := os.Symlink(name, link); err != nil {
			master.Close()
			slave.Close()
			return "", fmt.Errorf("cannot make the link to the pseudo-terminal: %w; choose another path", err)
		}
		name = link
	}
	// The terminal cannot be taken from its user, so a lost port is a silent one.
	h := newRemote(ctx, master, func() {})
	go l.pump(ctx, master, func(p []byte) {
		if l.host == h || l.connect(h, 0, true) {
			l.fromHost(p)
		}
	})
	l.serving.Go(func() {
		// The slave stays open here so that the terminal outlives its users.
		// That would also preserve the exclusive lock of a user that was killed.
		defer slave.Close()
		defer master.Close()
		for {
			select {
			case <-time.After(500 * time.Millisecond):
				_ = unix.IoctlSetInt(int(slave.Fd()), unix.TIOCNXCL, 0)
			case <-ctx.Done():
				// The system will give the device's name to some other terminal.
				if target, _ := os.Readlink(link); target == device {
					os.Remove(link)
				}
				return
			}
		}
	})
	return name, nil
}

// family returns a device's name without its number.
func family(device string) string { return strings.TrimRight(device, "0123456789") }

// openPTY returns a raw terminal whose master honours deadlines.
func openPTY() (master, slave *os.File, err error) {
	blocking, slave, err := pty.Open()
	if err != nil {
		return nil, nil, err
	}
	defer blocking.Close()
	var fd int
	_, err = term.MakeRaw(int(slave.Fd()))
	if err == nil {
		fd, err = unix.FcntlInt(blocking.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	}
	if err == nil {
		err = unix.SetNonblock(fd, true)
	}
	if err != nil {
		slave.Close()
		return nil, nil, err
	}
	return os.NewFile(uintptr(fd), "pty"), slave, nil
}
