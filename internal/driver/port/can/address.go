package can

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// defaultBaud is for the serial side of an slcan adapter. Native USB adapters ignore it.
const defaultBaud = 115200

// address is a CAN port's name taken apart: a network interface, or a port with its rate.
type address struct {
	socket string
	port   string
	baud   int
}

func parseAddress(text string) (address, error) {
	const forms = "write socketcan:can0, or slcan: and a port, such as slcan:/dev/ttyACM0 or slcan:tcp://host:port"
	kind, rest, _ := strings.Cut(text, ":")
	switch {
	case strings.TrimSpace(text) == "":
		return address{}, errors.New("no CAN port is given; " + forms)
	case kind == "socketcan":
		const longestName = 15
		if rest == "" || len(rest) > longestName || strings.ContainsAny(rest, "/: \t") {
			return address{}, fmt.Errorf("%q does not name a network interface; write one such as socketcan:can0", text)
		}
		return address{socket: rest}, nil
	case kind != "slcan" || strings.TrimSpace(rest) == "":
		return address{}, fmt.Errorf("%q is not a CAN port; %s", text, forms)
	}
	a := address{port: rest, baud: defaultBaud}
	if name, rate, found := strings.Cut(rest, "@"); found {
		baud, err := strconv.Atoi(rate)
		if err != nil || baud <= 0 {
			return address{}, fmt.Errorf("%q has no baud rate after its @; write one such as slcan:/dev/ttyUSB0@3000000", text)
		}
		a.port, a.baud = name, baud
	}
	_, _, err := port.Parse(a.port)
	return a, err
}

// Validate says what is wrong with the address of a CAN port: socketcan:can0,
// or slcan: and a port, with @ and a baud rate if its serial side needs one.
func Validate(address string) error {
	_, err := parseAddress(address)
	return err
}

// Port returns an opener for the slcan text of a CAN port, to be wrapped or handed to Over.
func Port(loop *clock.Loop, address string) port.Opener {
	a, err := parseAddress(address)
	switch {
	case err != nil:
		return func() (port.Port, error) { return nil, err }
	case a.socket == "":
		return port.Open(loop, a.port, a.baud)
	}
	return func() (port.Port, error) {
		p, err := openSocket(loop, a.socket)
		if err != nil {
			return nil, fmt.Errorf("cannot open %s: %w", address, err)
		}
		return p, nil
	}
}

// Open returns an opener for an address. A SocketCAN interface keeps the bit rate that the system gave it.
func Open(loop *clock.Loop, address string, bitRate int) Opener {
	return Over(Port(loop, address), bitRate)
}
