package port

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// askLowLatency sets ASYNC_LOW_LATENCY, which cuts an FTDI's latency timer from 16 ms to 1.
// Other drivers refuse or ignore it, and the links measure the delay that is left.
func askLowLatency(device *os.File) {
	const lowLatency = 1 << 13
	raw, err := device.SyscallConn()
	if err != nil {
		return
	}
	// This is struct serial_struct, with room to spare.
	var serial struct {
		_, _, _, _ int32 // type, line, port and irq
		flags      int32
		_          [16]uint64
	}
	_ = raw.Control(func(fd uintptr) {
		if _, _, refused := unix.Syscall(unix.SYS_IOCTL, fd, unix.TIOCGSERIAL, uintptr(unsafe.Pointer(&serial))); refused == 0 {
			serial.flags |= lowLatency
			_, _, _ = unix.Syscall(unix.SYS_IOCTL, fd, unix.TIOCSSERIAL, uintptr(unsafe.Pointer(&serial)))
		}
	})
}
