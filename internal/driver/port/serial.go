package port

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"go.bug.st/serial"
)

type serialTransport struct {
	serial.Port
	mode   Mode
	pseudo bool
	lock   *os.File
	once   sync.Once
}

var errBusy = errors.New("another program has it open; close that program")

// openSerial waits a little for a busy port, since Close lets go of one only once its output has left.
func openSerial(name string, mode Mode) (transport, error) {
	for giveUp := time.Now().Add(flushTime * 5 / 4); ; time.Sleep(10 * time.Millisecond) {
		if t, err := trySerial(name, mode); !errors.Is(err, errBusy) || time.Now().After(giveUp) {
			return t, err
		}
	}
}

func (m Mode) serial() *serial.Mode {
	parities := [...]serial.Parity{NoParity: serial.NoParity, OddParity: serial.OddParity, EvenParity: serial.EvenParity}
	mode := &serial.Mode{BaudRate: m.Baud, Parity: parities[m.Parity]}
	if m.TwoStopBits {
		mode.StopBits = serial.TwoStopBits
	}
	return mode
}

func trySerial(name string, mode Mode) (transport, error) {
	lock, busy := lockDevice(name)
	if busy {
		return nil, errBusy
	}
	device, _ := filepath.EvalSymlinks(name)
	pseudo := strings.HasPrefix(device, "/dev/pts/") || strings.HasPrefix(device, "/dev/ttys")
	initial := mode.serial()
	if mode.Adapter.releasesLine() && !pseudo {
		initial.InitialStatusBits = &serial.ModemOutputBits{RTS: mode.Adapter.RTS, DTR: mode.Adapter.DTR}
	}
	p, err := serial.Open(name, initial)
	if err != nil {
		lock.Close()
		return nil, explainSerial(err, mode.Baud)
	}
	if err := p.ResetInputBuffer(); err != nil {
		p.Close()
		lock.Close()
		return nil, err
	}
	if mode.Adapter.LowLatency && lock != nil {
		askLowLatency(lock)
	}
	return &serialTransport{Port: p, mode: mode, pseudo: pseudo, lock: lock}, nil
}

func explainSerial(err error, baud int) error {
	var detail *serial.PortError
	is := func(code serial.PortErrorCode) bool { return errors.As(err, &detail) && detail.Code() == code }
	switch {
	case errors.Is(err, fs.ErrNotExist) || is(serial.PortNotFound):
		present := "this machine shows no serial port"
		if names, _ := serial.GetPortsList(); len(names) > 0 {
			present = "this machine has " + strings.Join(names[:min(len(names), 8)], ", ")
		}
		return fmt.Errorf("there is no such device; check that the adapter is plugged in (%s)", present)
	case errors.Is(err, fs.ErrPermission) || is(serial.PermissionDenied):
		return errors.New("permission denied; add this user to the device's group (dialout on Debian) and log in again")
	case is(serial.PortBusy):
		return errBusy
	case is(serial.InvalidSpeed):
		return fmt.Errorf("the adapter cannot run at %d baud; check the baud setting, or use another adapter", baud)
	case is(serial.InvalidSerialPort):
		return fmt.Errorf("it is not a serial port, or cannot run at %d baud; check the name and the baud setting", baud)
	}
	return err
}

func (s *serialTransport) Read(p []byte) (int, error) {
	n, err := s.Port.Read(p)
	return n, explainRead(err)
}

// descriptor is the lock's, since the library keeps its own to itself, and blocks on it.
func (s *serialTransport) descriptor() (Descriptor, bool) { return descriptorOf(s.lock) }

func (*serialTransport) readNow(d Descriptor, p []byte) (int, error) {
	n, err := d.Read(p)
	return n, explainRead(err)
}

func explainRead(err error) error {
	e, ok := errors.AsType[*serial.PortError](err)
	if ok && e.Code() == serial.PortClosed || errors.Is(err, io.EOF) || errors.Is(err, syscall.EIO) {
		return errors.New("the device has gone; check the adapter's cable")
	}
	return err
}

func (s *serialTransport) pulse(d time.Duration) error {
	if s.pseudo {
		_, err := s.Write([]byte{0})
		time.Sleep(d)
		return err
	}
	if err := s.Drain(); err != nil {
		return err
	}
	if s.mode.Adapter.usesBreak(d) {
		return s.Break(d)
	}
	ping := standardPing(d)
	if err := s.SetMode(&serial.Mode{BaudRate: ping.baud}); err != nil {
		return fmt.Errorf("setting %d baud for a ping of %v: %w", ping.baud, d, err)
	}
	if _, err := s.Write([]byte{ping.value}); err != nil {
		return err
	}
	if err := s.Drain(); err != nil {
		return err
	}
	time.Sleep(ping.sendTime())
	return s.SetMode(s.mode.serial())
}

func (s *serialTransport) timesPulses() bool { return !s.pseudo }

func (s *serialTransport) Close() (err error) {
	s.once.Do(func() {
		s.lock.Close()
		err = s.Port.Close()
	})
	return err
}
