// Package modbus is Modbus framing and a client for code on a clock loop, where
// the usual libraries cannot run: they block, and they read the system's clock.
// It may import rack, clock and port.
//
//	TCP   transaction(2) 0000 length(2) unit function data...
//	RTU                                 unit function data... CRC(2, low byte first)
package modbus

import (
	"encoding/binary"
	"fmt"
)

// Framing is how messages are marked off on a byte stream.
type Framing uint8

// The framings.
const (
	TCP Framing = iota
	RTU
)

// The function codes that remote I/O needs.
const (
	ReadCoils          = 1
	ReadInputs         = 2
	ReadRegisters      = 3
	ReadInputRegisters = 4
	WriteCoil          = 5
	WriteRegister      = 6
	WriteCoils         = 15
	WriteRegisters     = 16
	// Refused is added to the function code of a reply that holds an Exception.
	Refused = 0x80
)

// CoilOn is the value with which WriteCoil sets a coil. Zero clears it.
const CoilOn = 0xFF00

// Exception is a server's reason for refusing a request.
type Exception uint8

// The exceptions.
const (
	IllegalFunction Exception = 1
	IllegalAddress  Exception = 2
	IllegalValue    Exception = 3
	DeviceFailure   Exception = 4
	Busy            Exception = 6
	NoPath          Exception = 10
	NoAnswer        Exception = 11
)

var meanings = map[Exception]string{
	IllegalFunction: "no such function", IllegalAddress: "no such address", IllegalValue: "value not allowed",
	DeviceFailure: "device failure", Busy: "busy", NoPath: "the gateway has no path", NoAnswer: "no answer behind the gateway",
}

func (e Exception) Error() string {
	if meaning, ok := meanings[e]; ok {
		return fmt.Sprintf("exception %d, %s", uint8(e), meaning)
	}
	return fmt.Sprintf("exception %d", uint8(e))
}

// Message is a request or a reply.
type Message struct {
	// Transaction pairs a reply with its request. RTU has none.
	Transaction    uint16
	Unit, Function uint8
	Data           []byte
}

// Word returns bytes 2i and 2i+1 of the data, high byte first.
func (m *Message) Word(i int) uint16 { return binary.BigEndian.Uint16(m.Data[2*i:]) }

// Append appends a message as it is sent.
func (f Framing) Append(dst []byte, m Message) []byte {
	if f == TCP {
		dst = binary.BigEndian.AppendUint32(dst, uint32(m.Transaction)<<16)
		dst = binary.BigEndian.AppendUint16(dst, uint16(2+len(m.Data)))
	}
	start := len(dst)
	dst = append(append(dst, m.Unit, m.Function), m.Data...)
	if f == RTU {
		dst = binary.LittleEndian.AppendUint16(dst, crc(dst[start:]))
	}
	return dst
}

// Longest is the size of the longest frame.
const Longest = 260

// Request finds the first whole request in p, and returns what follows it.
// If there is none, rest is the part of p that may yet start one. m.Data points into p.
func (f Framing) Request(p []byte) (m Message, rest []byte, ok bool) { return f.find(p, requestSize) }

// Reply is Request for what a server sends.
func (f Framing) Reply(p []byte) (m Message, rest []byte, ok bool) { return f.find(p, replySize) }

// RTU marks frames off by silence, which no USB adapter or network preserves.
// So their size comes from their function, and the CRC decides where they start.
func (f Framing) find(p []byte, dataSize func([]byte) int) (Message, []byte, bool) {
	keep := len(p)
	for at := range p {
		q := p[at:]
		size := f.size(q, dataSize)
		switch {
		case size > len(q) && f == TCP:
			return Message{}, q, false
		case size > len(q):
			keep = min(keep, at)
		case size == 0:
		case f == TCP:
			return Message{Transaction: binary.BigEndian.Uint16(q), Unit: q[6], Function: q[7], Data: q[8:size]}, q[size:], true
		case crc(q[:size]) == 0:
			return Message{Unit: q[0], Function: q[1], Data: q[2 : size-2]}, q[size:], true
		}
	}
	return Message{}, p[keep:], false
}

// size returns the size of the frame that p starts: 0 if it starts none, and more than len(p) if it is too soon to say.
func (f Framing) size(p []byte, dataSize func([]byte) int) int {
	const tcpHeader, shortestRTU = 6, 5
	if f == RTU {
		if len(p) < shortestRTU {
			return shortestRTU
		}
		if n := dataSize(p[1:]); n > 0 {
			return 2 + n + 2
		}
		return 0
	}
	if len(p) < tcpHeader {
		return tcpHeader
	}
	// The protocol's number, which is zero, and the length make one word.
	if n := binary.BigEndian.Uint32(p[2:]); n >= 2 && n <= Longest-tcpHeader {
		return tcpHeader + int(n)
	}
	return 0
}

// requestSize and replySize take a function code with at least three bytes after it.
func requestSize(p []byte) int {
	switch {
	case p[0] >= ReadCoils && p[0] <= WriteRegister:
		return 4
	case p[0] != WriteCoils && p[0] != WriteRegisters:
		return 0
	case len(p) <= 5:
		return 5
	}
	return 5 + int(p[5])
}

func replySize(p []byte) int {
	switch {
	case p[0] > Refused:
		return 1
	case p[0] >= ReadCoils && p[0] < WriteCoil:
		return 1 + int(p[1])
	case p[0] == WriteCoil || p[0] == WriteRegister || p[0] == WriteCoils || p[0] == WriteRegisters:
		return 4
	}
	return 0
}

func crc(p []byte) uint16 {
	const polynomial = 0xA001
	sum := uint16(0xFFFF)
	for _, b := range p {
		sum ^= uint16(b)
		for range 8 {
			carry := sum & 1
			sum = sum>>1 ^ polynomial*carry
		}
	}
	return sum
}
