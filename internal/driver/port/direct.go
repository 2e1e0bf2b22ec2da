package port

import "syscall"

// directTransport is a transport that the loop can read and write by itself.
type directTransport interface {
	// descriptor returns one that does not block and lasts until Close, if there is one.
	descriptor() (Descriptor, bool)
	// readNow is Read on that descriptor.
	readNow(d Descriptor, p []byte) (int, error)
}

func descriptorOf(file syscall.Conn) (d Descriptor, ok bool) {
	raw, err := file.SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) { d = Descriptor(fd) })
	}
	return d, err == nil
}

// direct is the part of a stream that the loop reads and writes by itself.
type direct struct {
	transport directTransport
	fd        Descriptor
	// unwatch is set while the loop watches fd, and only then may it be used.
	unwatch func()
}

// goDirect reports whether the loop has taken the reading over.
func (s *stream) goDirect() bool {
	t, ok := s.t.(directTransport)
	if ok {
		s.direct.transport = t
		s.direct.fd, ok = t.descriptor()
	}
	return ok && s.watch() == nil
}

func (s *stream) watch() (err error) {
	s.direct.unwatch, err = s.Loop.Watch(int(s.direct.fd), s.readArrived)
	return err
}

func (s *stream) watched() bool { return s.direct.unwatch != nil }

func (s *stream) stopWatching() {
	if s.watched() {
		s.direct.unwatch()
		s.direct.unwatch = nil
	}
}

// readArrived reads what the system holds, but no more than the inbox does, so that a flood cannot keep the loop here.
func (s *stream) readArrived() {
	for total := 0; total < inboxLimit && s.watched(); {
		n, err := s.direct.transport.readNow(s.direct.fd, s.input[:])
		if err != nil {
			s.lose(err)
			return
		}
		if n > 0 {
			s.take(s.input[:n])
		}
		// A terminal gives a little under 4 KB at a time, however much waits behind that.
		if n < len(s.input)/2 {
			return
		}
		total += n
	}
}

// resumeWatching follows a pulse, and passes on what has arrived meanwhile.
func (s *stream) resumeWatching() {
	if err := s.watch(); err != nil {
		s.lose(err)
		return
	}
	s.readArrived()
}
