package wbms

import (
	"encoding/binary"
	"time"

	"github.com/rackbms/rackbms/unpi"
)

// The frame types of the wireless subsystem.
const (
	TypeRequest      unpi.Type = 0x3A
	TypeAsynchronous unpi.Type = 0x5A
	TypeResponse     unpi.Type = 0x7A
)

const (
	// OpcodeRaw carries monitor frames, in both directions.
	OpcodeRaw = 0x0A
	// Broadcast stands for every node in a raw command. Single nodes count from 1.
	Broadcast = 0

	ticksLen = 4
)

// Ticks is a node's time stamp. It wraps within a day.
type Ticks uint32

// The two lengths that TI gives for a tick.
const (
	ShortTick = 10 * time.Microsecond
	LongTick  = 15500 * time.Nanosecond
)

// Duration returns the time since the counter was last zero.
func (t Ticks) Duration(tick time.Duration) time.Duration { return time.Duration(t) * tick }

// Since returns the time from u to t, negative if t is the earlier. It is right
// across a wrap, for stamps that are less than half the counter's range apart.
func (t Ticks) Since(u Ticks, tick time.Duration) time.Duration {
	return time.Duration(int32(t-u)) * tick
}

// IsRaw reports whether f is a raw command or a reply to one.
func IsRaw(f unpi.Frame) bool { return f.Type == TypeAsynchronous && f.Opcode == OpcodeRaw }

// AppendRaw adds to dst a host frame that has a node pass commands, each with
// its CRC, to its monitors.
func AppendRaw(dst []byte, node int, commands []byte) []byte {
	return appendRaw(dst, node, commands, nil)
}

// ParseRaw is the inverse of AppendRaw. The commands are part of f's payload.
func ParseRaw(f unpi.Frame) (node int, commands []byte, ok bool) {
	if !IsRaw(f) || len(f.Payload) < 1 {
		return 0, nil, false
	}
	return int(f.Payload[0]), f.Payload[1:], true
}

// Reply is one node's answer to a raw command.
type Reply struct {
	// Node is the number on the wire. TI's sample suggests that replies count
	// from 0, although commands count from 1.
	Node int
	// Data holds the monitors' responses, each with its CRC. It may be empty.
	Data  []byte
	Ticks Ticks
}

// Append adds the reply's host frame to dst.
func (r Reply) Append(dst []byte) []byte {
	var ticks [ticksLen]byte
	binary.LittleEndian.PutUint32(ticks[:], uint32(r.Ticks))
	return appendRaw(dst, r.Node, r.Data, ticks[:])
}

// ParseReply reads a reply, whose Data is then part of f's payload. It does
// not check the monitors' CRCs, and nothing but the frame's XOR covers Node and Ticks.
func ParseReply(f unpi.Frame) (Reply, bool) {
	end := len(f.Payload) - ticksLen
	if !IsRaw(f) || end < 1 {
		return Reply{}, false
	}
	return Reply{int(f.Payload[0]), f.Payload[1:end:end], Ticks(binary.LittleEndian.Uint32(f.Payload[end:]))}, true
}

func appendRaw(dst []byte, node int, data, tail []byte) []byte {
	n, at := 1+len(data)+len(tail), len(dst)
	if n > unpi.MaxPayload {
		panic("wbms: the monitor frames are longer than a host frame")
	}
	dst = append(dst, unpi.Start, byte(n), byte(n>>8), byte(TypeAsynchronous), OpcodeRaw, byte(node))
	dst = append(append(dst, data...), tail...)
	return append(dst, unpi.Checksum(dst[at+1:]))
}
