package bq

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// Limits of a frame.
const (
	MaxDevice = 63
	MaxWrite  = 8
	MaxRead   = 128
	// ResponseOverhead is the length of a response beyond its data.
	ResponseOverhead = 6
)

// Kind is the type of a frame.
type Kind uint8

// The commands are in the order of their type codes. A stack command leaves
// out the base device, and a broadcast includes it.
const (
	SingleRead Kind = iota
	SingleWrite
	StackRead
	StackWrite
	BroadcastRead
	BroadcastWrite
	// ReverseWrite is a broadcast that devices take from the side they are not listening to.
	ReverseWrite
	Response
)

var kindNames = [...]string{
	"single read", "single write", "stack read", "stack write",
	"broadcast read", "broadcast write", "reverse broadcast write", "response",
}

func (k Kind) String() string {
	if k > Response {
		return fmt.Sprintf("kind %d", uint8(k))
	}
	return kindNames[k]
}

// IsRead reports whether k asks for data.
func (k Kind) IsRead() bool { return k == SingleRead || k == StackRead || k == BroadcastRead }

// AsWrite returns the write that goes to the same devices as a read. Any other kind stays as it is.
func (k Kind) AsWrite() Kind {
	switch k {
	case SingleRead:
		return SingleWrite
	case StackRead:
		return StackWrite
	case BroadcastRead:
		return BroadcastWrite
	default:
		return k
	}
}

// HasDevice reports whether a frame of kind k carries a device address.
func (k Kind) HasDevice() bool { return k <= SingleWrite || k == Response }

// Address is a register's address.
type Address uint16

func (a Address) String() string { return fmt.Sprintf("%04X", uint16(a)) }

// Frame is a command or a response.
//
//	command   1 t t t - s s s  [device]  register(2)  data(s+1), or count-1  CRC(2)
//	response  0 s s s s s s s   device   register(2)  data(s+1)              CRC(2)
//
// The register goes high byte first, and the CRC low byte first.
type Frame struct {
	Kind Kind
	// Device is used where Kind.HasDevice.
	Device   uint8
	Register Address
	// Count is the number of bytes that a read asks for.
	Count int
	// Data is what a write or a response carries.
	Data []byte
}

// IsResponse reports whether f comes from a device.
func (f Frame) IsResponse() bool { return f.Kind == Response }

// Validate says why f cannot be sent.
func (f Frame) Validate() error {
	switch n := len(f.Data); {
	case f.Kind > Response:
		return fmt.Errorf("there is no frame of %v", f.Kind)
	case f.Kind.HasDevice() && f.Device > MaxDevice:
		return fmt.Errorf("device address %d is above %d", f.Device, MaxDevice)
	case f.Kind.IsRead():
		if f.Count < 1 || f.Count > MaxRead {
			return fmt.Errorf("a read asks for 1 to %d bytes, not %d", MaxRead, f.Count)
		}
	case f.Kind == Response:
		if n < 1 || n > MaxRead {
			return fmt.Errorf("a response carries 1 to %d bytes, not %d", MaxRead, n)
		}
	case n < 1 || n > MaxWrite:
		return fmt.Errorf("a write carries 1 to %d bytes, not %d", MaxWrite, n)
	}
	return nil
}

// Len returns the number of bytes of f on the wire.
func (f Frame) Len() int {
	n := 5 + len(f.Data)
	if f.Kind.IsRead() {
		n = 6
	}
	if f.Kind.HasDevice() {
		n++
	}
	return n
}

// Append appends f, which must be valid, with its CRC.
func (f Frame) Append(dst []byte) []byte {
	start := len(dst)
	switch {
	case f.Kind == Response:
		dst = append(dst, byte(len(f.Data)-1))
	case f.Kind.IsRead():
		dst = append(dst, 0x80|byte(f.Kind)<<4)
	default:
		dst = append(dst, 0x80|byte(f.Kind)<<4|byte(len(f.Data)-1))
	}
	if f.Kind.HasDevice() {
		dst = append(dst, f.Device)
	}
	dst = binary.BigEndian.AppendUint16(dst, uint16(f.Register))
	if f.Kind.IsRead() {
		dst = append(dst, byte(f.Count-1))
	} else {
		dst = append(dst, f.Data...)
	}
	return binary.LittleEndian.AppendUint16(dst, CRC(dst[start:]))
}

func (f Frame) String() string {
	s := f.Kind.String()
	if f.Kind.HasDevice() {
		s += fmt.Sprintf(", device %d", f.Device)
	}
	if f.Kind.IsRead() {
		return fmt.Sprintf("%s, register %v, count %d", s, f.Register, f.Count)
	}
	return fmt.Sprintf("%s, register %v: % X", s, f.Register, f.Data)
}

// Errors of Decode.
var (
	ErrShort = errors.New("the bytes end before the frame does")
	ErrInit  = errors.New("the first byte starts no frame")
	ErrRange = errors.New("the device address or the count is out of range")
)

// CRCError holds a frame's CRC and the right one. On the wire the low byte comes first.
type CRCError struct{ Got, Want uint16 }

func (e CRCError) Error() string {
	return fmt.Sprintf("the CRC is %02X %02X, and should be %02X %02X", byte(e.Got), e.Got>>8, byte(e.Want), e.Want>>8)
}

// FrameLen returns the length of the frame that starts with a byte, or 0 if none does.
func FrameLen(init byte) int {
	kind, size := Kind(init>>4&7), int(init&7)
	switch {
	case init < 0x80:
		return int(init) + 1 + ResponseOverhead
	case kind > ReverseWrite, kind.IsRead() && size != 0:
		return 0
	case kind.HasDevice():
		return size + 7
	}
	return size + 6
}

// Decode reads the frame at the start of p, whose Data is then a part of p.
// With a CRCError it also returns what the frame would have said.
func Decode(p []byte) (Frame, error) {
	if len(p) == 0 {
		return Frame{}, ErrShort
	}
	n := FrameLen(p[0])
	switch {
	case n == 0:
		return Frame{}, ErrInit
	case len(p) < n:
		return Frame{}, ErrShort
	}
	var f Frame
	f.split(p[:n])
	if got, want := binary.LittleEndian.Uint16(p[n-2:]), CRC(p[:n-2]); got != want {
		return f, CRCError{got, want}
	}
	if !f.inRange() {
		return f, ErrRange
	}
	return f, nil
}

func (f *Frame) inRange() bool { return f.Device <= MaxDevice && f.Count <= MaxRead }

// split fills an empty f from a frame of the right length.
func (f *Frame) split(p []byte) {
	kind, body := Response, p[1:len(p)-2]
	if p[0] >= 0x80 {
		kind = Kind(p[0] >> 4 & 7)
	}
	f.Kind = kind
	if kind.HasDevice() {
		f.Device, body = body[0], body[1:]
	}
	f.Register = Address(binary.BigEndian.Uint16(body))
	if kind.IsRead() {
		f.Count = int(body[2]) + 1
	} else {
		f.Data = body[2:len(body):len(body)]
	}
}
