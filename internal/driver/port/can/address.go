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

// TooSlow says so if an slcan adapter's serial side cannot carry so many frames of eight bytes a second, and is otherwise empty.
func TooSlow(address string, frames int) string {
	const bitsPerFrame = 22 * 10
	a, err := parseAddress(address)
	scheme, _, _ := port.Parse(a.port)
	// Plain TCP has no rate, and an adapter that is a USB device of its own ignores it.
	hasRate := a.socket == "" && scheme != port.TCP && !strings.Contains(a.port, "ttyACM") && !strings.Contains(a.port, "usbmodem")
	if err != nil || !hasRate || a.baud >= frames*bitsPerFrame {
		return ""
	}
	return fmt.Sprintf("%s runs at %d baud, which carries %d frames a second, and %d need %d baud; unless the adapter "+
		"ignores the rate, as those on native USB do, set it to a higher one and write that, as in slcan:%s@1000000",
		a.port, a.baud, a.baud/bitsPerFrame, frames, frames*bitsPerFrame, a.port)
}

// Port returns an opener for the slcan text of a CAN port, to be wrapped or handed to Over.
func Port(loop *clock.Loop, address string) port.Opener {
	return PortOn(loop, address, port.DefaultAdapter())
}

// PortOn is Port with the settings of an slcan adapter's serial side.
func PortOn(loop *clock.Loop, address string, adapter port.Adapter) port.Opener {
	a, err := parseAddress(address)
	switch {
	case err != nil:
		return func() (port.Port, error) { return nil, err }
	case a.socket == "":
		return port.OpenAs(loop, a.port, port.Mode{Baud: a.baud, Adapter: adapter})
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
