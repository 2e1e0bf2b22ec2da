// Package can gives drivers a classic CAN bus on a clock loop.
//
// There is one path. Every CAN port is a port.Port that speaks slcan, the text
// protocol of Lawicel's adapters, and SocketCAN is made to look like one. So
// whatever works on a port, such as recording, works on CAN:
//
//	open := can.Over(can.Port(loop, "slcan:/dev/ttyACM0"), 500_000)
//	bus, err := open()
//	frame, ok, err := bus.Read(deadline)
//
// It imports port, rack and support.
package can

import (
	"encoding/binary"
	"fmt"
)

// The greatest identifiers, of 11 and of 29 bits.
const (
	MaxID         = 1<<11 - 1
	MaxExtendedID = 1<<29 - 1
)

// Frame is a classic CAN frame. Bytes of Data beyond Length are zero, so frames compare with ==.
type Frame struct {
	ID       uint32
	Length   uint8
	Extended bool
	// Remote marks a request for Length bytes, which carries none.
	Remote bool
	Data   [8]byte
}

// NewFrame returns a data frame with an 11-bit identifier. More than eight bytes make it invalid.
func NewFrame(id uint32, data ...byte) Frame {
	f := Frame{ID: id, Length: uint8(min(len(data), 255))}
	copy(f.Data[:], data)
	return f
}

// Is reports whether f is a data frame with that 11-bit identifier and that length.
func (f *Frame) Is(id uint32, length int) bool {
	return f.ID == id && int(f.Length) == length && !f.Extended && !f.Remote
}

// Word returns bytes 2i and 2i+1, high byte first.
func (f *Frame) Word(i int) uint16 { return binary.BigEndian.Uint16(f.Data[2*i:]) }

// Payload returns the bytes that the frame carries.
func (f *Frame) Payload() []byte {
	if f.Remote {
		return nil
	}
	return f.Data[:min(f.Length, 8)]
}

// Validate says why no bus could carry the frame.
func (f Frame) Validate() error {
	switch {
	case f.Length > 8:
		return fmt.Errorf("a CAN frame holds at most 8 bytes, not %d", f.Length)
	case f.Extended && f.ID > MaxExtendedID:
		return fmt.Errorf("the CAN identifier %X has more than 29 bits", f.ID)
	case !f.Extended && f.ID > MaxID:
		return fmt.Errorf("the CAN identifier %X has more than 11 bits", f.ID)
	}
	return nil
}

// String writes the frame as candump logs it: 0FF#7D0100, or 123#R4 for a request.
func (f Frame) String() string {
	digits := 3
	if f.Extended {
		digits = 8
	}
	if f.Remote {
		return fmt.Sprintf("%0*X#R%d", digits, f.ID, f.Length)
	}
	return fmt.Sprintf("%0*X#%X", digits, f.ID, f.Payload())
}
