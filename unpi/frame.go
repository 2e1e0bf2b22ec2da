// Package unpi builds and parses the frames of TI's unified network processor
// interface (uNPI), which a host exchanges with a wireless main node.
//
//	FE | length, low byte first | type | opcode | payload | checksum
//	     2                        1      1        length    1
//
// The checksum is the XOR of everything after FE. To send a frame:
//
//	f := unpi.Frame{Type: 0x3A, Opcode: 0x09, Payload: []byte{0}}
//	port.Write(f.Append(nil)) // FE 01 00 3A 09 00 32
//
// To receive, hand a Parser whatever arrives, cut anywhere:
//
//	var p unpi.Parser
//	p.Feed(chunk)
//	for f, ok := p.Next(); ok; f, ok = p.Next() {
//		fmt.Println(f)
//	}
//
// FE is not escaped and the checksum passes one false frame in 256. If the
// payloads have a check of their own, apply it in Parser.Accept.
//
// The package imports only the standard library.
package unpi

import (
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	// Start is the first byte of every frame.
	Start = 0xFE
	// Overhead is the number of bytes in a frame beside its payload.
	Overhead = 6
	// MaxPayload is the most that the length field can state.
	MaxPayload = 0xFFFF

	headerLen = Overhead - 1
)

// Type is a frame's Kind, in the top three bits, and its subsystem.
type Type uint8

// Kind says whether a frame asks, answers or stands alone.
type Kind uint8

// The kinds. Bytes that state any other are not a frame.
const (
	Request      Kind = 1
	Asynchronous Kind = 2
	Response     Kind = 3
)

// Kind returns the top three bits.
func (t Type) Kind() Kind { return Kind(t >> 5) }

// Subsystem returns the low five bits.
func (t Type) Subsystem() int { return int(t & 0x1F) }

// Valid reports whether t has one of the three kinds.
func (t Type) Valid() bool { return t.Kind() >= Request && t.Kind() <= Response }

func (k Kind) String() string {
	switch k {
	case Request:
		return "request"
	case Asynchronous:
		return "asynchronous"
	case Response:
		return "response"
	}
	return fmt.Sprintf("kind %d", uint8(k))
}

// Frame is one message. It does not own its payload.
type Frame struct {
	Type    Type
	Opcode  byte
	Payload []byte
}

// Len returns the frame's size on the wire.
func (f Frame) Len() int { return len(f.Payload) + Overhead }

// Append adds the frame's bytes to dst. It panics if the payload is longer than MaxPayload.
func (f Frame) Append(dst []byte) []byte {
	n, at := len(f.Payload), len(dst)
	if n > MaxPayload {
		panic("unpi: the payload is longer than MaxPayload")
	}
	dst = append(dst, Start, byte(n), byte(n>>8), byte(f.Type), f.Opcode)
	dst = append(dst, f.Payload...)
	return append(dst, Checksum(dst[at+1:]))
}

// String returns the frame's bytes in spaced hex.
func (f Frame) String() string { return fmt.Sprintf("% X", f.Append(nil)) }

// Checksum returns the XOR of p.
func Checksum(p []byte) byte {
	var x uint64
	for ; len(p) >= 32; p = p[32:] {
		x ^= binary.LittleEndian.Uint64(p) ^ binary.LittleEndian.Uint64(p[8:]) ^
			binary.LittleEndian.Uint64(p[16:]) ^ binary.LittleEndian.Uint64(p[24:])
	}
	for ; len(p) >= 8; p = p[8:] {
		x ^= binary.LittleEndian.Uint64(p)
	}
	for _, b := range p {
		x ^= uint64(b)
	}
	x ^= x >> 32
	x ^= x >> 16
	return byte(x ^ x>>8)
}

// Decode's errors, beside ChecksumError.
var (
	ErrNotFrame  = errors.New("a host frame starts with FE, two length bytes and a type from 20 to 7F")
	ErrTruncated = errors.New("the host frame is cut short")
)

// ChecksumError says that a whole frame ends in the wrong byte.
type ChecksumError struct{ Got, Want byte }

func (e ChecksumError) Error() string {
	return fmt.Sprintf("the checksum is %02X and should be %02X", e.Got, e.Want)
}

// Decode reads the frame at the start of p; its Len says where it ends. With
// a ChecksumError the frame is returned too, so that it can be explained.
func Decode(p []byte) (Frame, error) {
	if len(p) > 0 && p[0] != Start || len(p) > 3 && !Type(p[3]).Valid() {
		return Frame{}, ErrNotFrame
	}
	if len(p) < Overhead || len(p) < Overhead+payloadLen(p) {
		return Frame{}, ErrTruncated
	}
	end := headerLen + payloadLen(p)
	f := Frame{Type(p[3]), p[4], p[headerLen:end:end]}
	if want := Checksum(p[1:end]); p[end] != want {
		return f, ChecksumError{p[end], want}
	}
	return f, nil
}

func payloadLen(frame []byte) int { return int(frame[1]) | int(frame[2])<<8 }
