package part

import (
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Peer asks the system, and never blocks.
func (c *Conn) Peer() Peer {
	socket, ok := c.Conn.(syscall.Conn)
	if !ok {
		return Peer{}
	}
	var info *unix.TCPInfo
	var infoErr error
	raw, err := socket.SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) { info, infoErr = unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO) })
	}
	switch {
	case err != nil: // it is closed at this end
		return Peer{Known: true, Gone: true}
	case infoErr != nil || info.State == 0:
		return Peer{}
	}
	return Peer{
		Known: true, Gone: info.State != unix.BPF_TCP_ESTABLISHED,
		SinceReceived: time.Duration(info.Last_data_recv) * time.Millisecond,
		SinceSent:     time.Duration(info.Last_data_sent) * time.Millisecond,
	}
}
