package clock

import (
	"errors"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/rackbms/rackbms/internal/rack"
)

// Watch calls ready on the loop whenever a descriptor has input or has failed, until stop is called. That must be done
// once, before the descriptor is closed. Only a real loop on Linux can watch.
func (l *Loop) Watch(fd int, ready func()) (stop func(), err error) {
	if !l.real {
		return nil, errors.ErrUnsupported
	}
	in := l.inputs
	if in == nil {
		if in, err = newInputs(l.schedule); err != nil {
			return nil, err
		}
		l.setInputs(in)
	}
	if err := in.add(fd, unix.EPOLLIN); err != nil {
		in.closeIfUnused()
		return nil, err
	}
	in.ready[fd] = ready
	return func() {
		_ = unix.EpollCtl(in.epoll, unix.EPOLL_CTL_DEL, fd, nil) // it fails only for one that is not watched
		delete(in.ready, fd)
		in.closeIfUnused()
	}, nil
}

func (s *schedule) setInputs(in *inputs) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inputs = in
}

// inputs lets a loop wait for its descriptors and its next timer at once, so that a burst of bytes wakes one thread, once.
//
// A rack has some 500 bursts and timers a second, and the usual ways to wait cost five context switches for each: a
// goroutine that wakes another, or a timer of the runtime's, starts a second thread spinning, and any ordinary system
// call wakes the runtime's monitor thread. So the descriptors and a kernel timer go into an epoll set of the loop's own,
// the loop parks on that in the runtime's poller, and its system calls, none of which blocks, are raw.
//
// Ticks, which protection is one of, do stay with the runtime's timers. When every processor is busy the runtime runs
// those at its next switch, while it looks at descriptors only now and then, and queues what they wake behind all else.
type inputs struct {
	loop         *schedule
	epoll, timer int
	file         *os.File // of epoll
	conn         syscall.RawConn
	ready        map[int]func()

	// checkedAt is the time before which all input has been passed on, or is about to be.
	checkedAt rack.Instant
	events    [16]unix.EpollEvent
	found     int
	// lookAgain is look, as conn wants it.
	lookAgain func(uintptr) bool

	// timerDue is what the kernel's timer is set to, and deadline the runtime's, if it is not known to have been overwritten.
	timerDue rack.Instant
	deadline rack.Maybe[rack.Instant]
}

func newInputs(loop *schedule) (*inputs, error) {
	in := &inputs{loop: loop, ready: map[int]func(){}, timerDue: rack.Never}
	in.lookAgain = func(uintptr) bool { return in.look() }
	var err error
	if in.timer, err = unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC); err != nil {
		return nil, os.NewSyscallError("timerfd_create", err)
	}
	if in.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		unix.Close(in.timer)
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	// The runtime polls a file that does not block, and shows that by taking a deadline. On its edge, the timer need not be read.
	err = unix.SetNonblock(in.epoll, true)
	in.file = os.NewFile(uintptr(in.epoll), "epoll")
	in.conn, _ = in.file.SyscallConn() // it fails only for a nil file
	if err := errors.Join(err, in.file.SetReadDeadline(time.Time{}), in.add(in.timer, unix.EPOLLIN|unix.EPOLLET)); err != nil {
		in.closeIfUnused()
		return nil, err
	}
	return in, nil
}

func (in *inputs) add(fd int, events uint32) error {
	event := unix.EpollEvent{Events: events, Fd: int32(fd)}
	return os.NewSyscallError("epoll_ctl", unix.EpollCtl(in.epoll, unix.EPOLL_CTL_ADD, fd, &event))
}

func (in *inputs) closeIfUnused() {
	if len(in.ready) == 0 {
		in.loop.setInputs(nil)
		in.file.Close()
		unix.Close(in.timer)
	}
}

// look finds what is ready now, and reports whether anything is.
func (in *inputs) look() bool {
	in.loop.readClock()
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT,
		uintptr(in.epoll), uintptr(unsafe.Pointer(&in.events)), uintptr(len(in.events)), 0, 0, 0)
	if errno != 0 {
		panic(os.NewSyscallError("clock: epoll_pwait", errno)) // with no timeout, not even a signal makes it fail
	}
	in.checkedAt, in.found = in.loop.now, int(n)
	return n > 0
}

func (in *inputs) passOn() {
	for _, event := range in.events[:in.found] {
		if ready := in.ready[int(event.Fd)]; ready != nil {
			ready()
		}
	}
}

// check passes on the input that has arrived.
func (in *inputs) check() {
	in.look()
	in.passOn()
}

// wait sleeps until input arrives, which it passes on, until something is posted, or until the next timer is due.
func (in *inputs) wait(due, tick rack.Instant) {
	if due == tick {
		due = rack.Never
	}
	in.setTimer(due)
	in.setDeadline(tick)
	if in.loop.hasPosted() {
		return // the new deadline may have overwritten its interrupt
	}
	if err := in.conn.Read(in.lookAgain); err != nil {
		in.deadline.Valid = false
		return
	}
	in.passOn()
}

func (in *inputs) setTimer(due rack.Instant) {
	hasExpired := in.timerDue <= in.loop.now
	if due == in.timerDue || due == rack.Never && hasExpired {
		return
	}
	in.timerDue = due
	var setting unix.ItimerSpec // zero stops it
	if due != rack.Never {
		setting.Value = unix.NsecToTimespec(int64(due.Sub(in.loop.now)))
	}
	if _, _, errno := unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME,
		uintptr(in.timer), 0, uintptr(unsafe.Pointer(&setting)), 0, 0, 0); errno != 0 {
		panic(os.NewSyscallError("clock: timerfd_settime", errno)) // it fails only for a time that is negative
	}
}

func (in *inputs) setDeadline(tick rack.Instant) {
	if in.deadline == rack.Some(tick) {
		return
	}
	in.deadline = rack.Some(tick)
	var deadline time.Time
	if tick != rack.Never {
		deadline = in.loop.origin.Add(time.Duration(tick))
	}
	_ = in.file.SetReadDeadline(deadline) // the file is open, and has taken one before
}

// interrupt ends the wait that is under way, or the next. Any goroutine may call it, even once the file is closed.
func (in *inputs) interrupt() { _ = in.file.SetReadDeadline(in.loop.origin) }
