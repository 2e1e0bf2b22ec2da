// Package port gives drivers a byte stream to hardware: a serial device, TCP
// or RFC 2217. A port belongs to a clock loop and never blocks it.
//
// It imports telnet, rack and support.
package port

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// Port is an open line. After any error it is dead, and must be closed and
// opened anew. Read and Pulse are for tasks.
type Port interface {
	// Read waits for bytes until the deadline, and returns 0 and no error if none came.
	Read(p []byte, deadline rack.Instant) (int, error)
	// Write queues a copy of p.
	Write(p []byte) error
	// Pulse holds the line low for d, after whatever was written, and returns when it is high again.
	Pulse(d time.Duration) error
	// TimesPulses is false where a pulse arrives as a lone zero byte, whatever
	// its length: on TCP and on a pseudo-terminal.
	TimesPulses() bool
	// Close sends what is queued, if that can be done quickly, and does not wait.
	Close() error
}

// Opener opens a port. It is for tasks, and may be called again after a failure.
type Opener func() (Port, error)

// Scheme is the kind of a port's address.
type Scheme string

// The schemes.
const (
	Serial  Scheme = ""
	TCP     Scheme = "tcp"
	RFC2217 Scheme = "rfc2217"
)

// Parse splits an address into its scheme and its device name or host:port.
func Parse(address string) (Scheme, string, error) {
	const forms = "write a device such as /dev/ttyUSB0 or COM3, tcp://host:port or rfc2217://host:port"
	scheme, target, isURL := strings.Cut(address, "://")
	switch {
	case strings.TrimSpace(address) == "":
		return "", "", errors.New("no port is given; " + forms)
	case strings.HasPrefix(address, "slcan:") || strings.HasPrefix(address, "socketcan:"):
		return "", "", fmt.Errorf("%q is a CAN port, and a serial one is needed here; %s", address, forms)
	case hostAndPort.MatchString(address):
		return "", "", fmt.Errorf("%q lacks its protocol; write tcp://%[1]s or rfc2217://%[1]s", address)
	case !isURL:
		return Serial, address, nil
	case Scheme(scheme) != TCP && Scheme(scheme) != RFC2217:
		return "", "", fmt.Errorf("%q is not a port; %s", address, forms)
	}
	_, number, _ := net.SplitHostPort(target)
	if _, err := strconv.ParseUint(number, 10, 16); err != nil {
		return "", "", fmt.Errorf("%q lacks a port number; write %s://host:port", address, scheme)
	}
	return Scheme(scheme), target, nil
}

var hostAndPort = regexp.MustCompile(`^([\w.-]+|\[[\w:.%]+\]):\d+$`)

// Open returns an opener for an address. The rate means nothing on plain TCP.
func Open(loop *clock.Loop, address string, baud int) Opener {
	return OpenAs(loop, address, Mode{Baud: baud})
}

// Mode is how a serial line runs, always with 8 data bits. Beside the rate, its zero value is no parity and 1 stop bit.
type Mode struct {
	Baud        int
	Parity      Parity
	TwoStopBits bool
	// Adapter is DefaultAdapter if it is left out.
	Adapter Adapter
}

// Parity is a serial line's.
type Parity uint8

// The parities.
const (
	NoParity Parity = iota
	OddParity
	EvenParity
)

// OpenAs is Open for any mode.
func OpenAs(loop *clock.Loop, address string, mode Mode) Opener {
	mode.Adapter = cmp.Or(mode.Adapter, DefaultAdapter())
	return func() (Port, error) {
		scheme, target, err := Parse(address)
		if err != nil {
			return nil, err
		}
		var t transport
		loop.Await(func() {
			switch scheme {
			case Serial:
				t, err = openSerial(target, mode)
			case TCP:
				t, err = dialTCP(target)
			case RFC2217:
				t, err = dialRFC2217(target, mode)
			}
		})
		if err != nil {
			return nil, fmt.Errorf("cannot open %s: %w", address, err)
		}
		return newStream(loop, address, t), nil
	}
}

// Backoff spaces out attempts to reach something that is gone. The zero value is ready to use.
type Backoff struct{ last time.Duration }

// Next returns how long to wait: 100 ms, doubling up to 2 s.
func (b *Backoff) Next() time.Duration {
	b.last = min(max(2*b.last, 100*time.Millisecond), 2*time.Second)
	return b.last
}

// Reset starts again from the shortest wait.
func (b *Backoff) Reset() { b.last = 0 }

// Drain discards whatever has arrived, and returns how many bytes that was.
func Drain(p Port, scratch []byte) (int, error) {
	for total := 0; ; {
		n, err := p.Read(scratch, 0)
		total += n
		if n < len(scratch) || err != nil {
			return total, err
		}
	}
}
