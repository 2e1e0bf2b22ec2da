package canbus

import (
	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/sim/emulator/line"
)

// longestCommand is more than any command has, so that a longer one is refused whole.
const longestCommand = 40

// adapter answers a host as a Lawicel adapter does. At the wrong bit rate it
// opens without complaint, and then no frame passes either way.
type adapter struct {
	bus        *Bus
	line       *line.Line
	command    []byte
	out        []byte
	bitRate    int
	open       bool
	listenOnly bool
}

func (a *adapter) Receive(p []byte) {
	for _, c := range p {
		switch {
		case c == can.EndOfLine:
			if a.execute(a.command) {
				a.out = append(a.out, can.EndOfLine)
			} else {
				a.out = append(a.out, can.Refusal)
			}
			a.command = a.command[:0]
		case c != '\n' && len(a.command) < longestCommand:
			a.command = append(a.command, c)
		}
	}
	a.flush()
}

func (a *adapter) Hangup() { a.open, a.command = false, a.command[:0] }

func (a *adapter) execute(command []byte) bool {
	if rate, ok := can.ParseBitRate(command); ok && !a.open {
		a.bitRate = rate
		return true
	}
	switch string(command) {
	case "":
	case "O", "L":
		if a.open || a.bitRate == 0 {
			return false
		}
		a.open, a.listenOnly = true, command[0] == 'L'
	case "C":
		was := a.open
		a.open = false
		return was
	case "V":
		a.out = append(a.out, "V0101"...)
	case "N":
		a.out = append(a.out, "NEMUL"...)
	case "F":
		a.out = append(a.out, "F00"...)
	default:
		return a.transmit(command)
	}
	return true
}

func (a *adapter) transmit(command []byte) bool {
	f, err := can.ParseLine(command)
	if err != nil || !a.open || a.listenOnly {
		return false
	}
	if a.onBus() && !a.bus.enqueue([]can.Frame{f}, true) {
		return false
	}
	acknowledgement := byte('z')
	if f.Extended {
		acknowledgement = 'Z'
	}
	a.out = append(a.out, acknowledgement)
	return true
}

func (a *adapter) onBus() bool { return a.open && a.bitRate == a.bus.bitRate }

func (a *adapter) hear(f *can.Frame) {
	if a.onBus() {
		a.out = can.AppendLine(a.out, f)
	}
}

func (a *adapter) flush() {
	if len(a.out) > 0 {
		a.line.Send(a.out)
		a.out = a.out[:0]
	}
}
