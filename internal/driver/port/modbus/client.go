package modbus

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// ErrNoReply is the error of a request that was not answered in time. The exception Busy matches it too.
var ErrNoReply = errors.New("no reply")

// Is makes a busy device count as one that has not replied, since the request may simply be made again.
func (e Exception) Is(target error) bool { return e == Busy && target == ErrNoReply }

// Refusal returns the exception of a device that will not carry a request out.
func Refusal(err error) (Exception, bool) {
	e, is := errors.AsType[Exception](err)
	return e, is && e != Busy
}

// Client is a Modbus client on an open port. Its methods are for tasks. They
// fail with ErrNoReply, an Exception, or the error of a dead port. What they
// return is valid until the next request.
type Client struct {
	// Unit is the device that requests go to.
	Unit int
	// Timeout is how long a reply may take.
	Timeout time.Duration

	loop     *clock.Loop
	port     port.Port
	framing  Framing
	frameGap time.Duration // the silence before an RTU frame

	request Message
	out     []byte
	in      [2 * Longest]byte
}

// NewClient returns a client for one unit on a line whose port is open.
func NewClient(loop *clock.Loop, p port.Port, line Line, unit int) *Client {
	c := &Client{Unit: unit, loop: loop, port: p, framing: line.Frames(), Timeout: line.Timeout}
	if c.framing == RTU {
		// The serial line specification asks for 3.5 characters of 11 bits, and at least 1.75 ms.
		c.frameGap = max(39*time.Second/time.Duration(line.Baud), 1750*time.Microsecond)
	}
	return c
}

// Bits is a run of coils or inputs.
type Bits struct {
	first int
	data  []byte
}

// On reports whether the bit at an address within the run is set.
func (b Bits) On(address int) bool {
	offset := address - b.first
	return b.data[offset/8]>>(offset%8)&1 != 0
}

// ReadBits reads the addresses from first to last with ReadCoils or ReadInputs.
func (c *Client) ReadBits(function uint8, first, last int) (Bits, error) {
	count := last - first + 1
	data, err := c.call(function, first, count, (count+7)/8)
	return Bits{first, data}, err
}

// Registers is a run of registers.
type Registers []byte

// Word returns register i of the run.
func (r Registers) Word(i int) uint16 { return binary.BigEndian.Uint16(r[2*i:]) }

// Uint32 returns registers i and i+1, high word first.
func (r Registers) Uint32(i int) uint32 { return binary.BigEndian.Uint32(r[2*i:]) }

// Float returns the IEEE 754 number in registers i and i+1, high word first.
func (r Registers) Float(i int) float64 { return float64(math.Float32frombits(r.Uint32(i))) }

// ReadRegisters reads count holding registers.
func (c *Client) ReadRegisters(first, count int) (Registers, error) {
	return c.call(ReadRegisters, first, count, 2*count)
}

// ReadRegister reads one holding register.
func (c *Client) ReadRegister(address int) (int, error) {
	registers, err := c.ReadRegisters(address, 1)
	if err != nil {
		return 0, err
	}
	return int(registers.Word(0)), nil
}

// WriteRegister writes one holding register.
func (c *Client) WriteRegister(address, value int) error {
	_, err := c.call(WriteRegister, address, value, 0)
	return err
}

// WriteRegisterAsRun is WriteRegister for a device that has only function 16.
func (c *Client) WriteRegisterAsRun(address, value int) error {
	const byteCount = 2
	_, err := c.call(WriteRegisters, address, 1, 0, byteCount, byte(value>>8), byte(value))
	return err
}

// WriteCoil sets or clears one coil.
func (c *Client) WriteCoil(address int, on bool) error {
	value := 0
	if on {
		value = CoilOn
	}
	_, err := c.call(WriteCoil, address, value, 0)
	return err
}

// WriteCoils writes up to eight neighbouring coils. The lowest bit is the first coil's.
func (c *Client) WriteCoils(first, count int, bits byte) error {
	const byteCount = 1
	_, err := c.call(WriteCoils, first, count, 0, byteCount, bits)
	return err
}

// call sends a request, and returns the size bytes that it reads. A write reads none.
func (c *Client) call(function uint8, address, value, size int, more ...byte) ([]byte, error) {
	q := &c.request
	q.Unit, q.Function = uint8(c.Unit), function
	q.Data = binary.BigEndian.AppendUint16(q.Data[:0], uint16(address))
	q.Data = binary.BigEndian.AppendUint16(q.Data, uint16(value))
	q.Data = append(q.Data, more...)
	if c.framing == TCP {
		q.Transaction++
	}
	if _, err := port.Drain(c.port, c.in[:]); err != nil {
		return nil, err
	}
	c.out = c.framing.Append(c.out[:0], *q)
	if err := c.port.Write(c.out); err != nil {
		return nil, err
	}
	data, err := c.awaitReply(size)
	if c.frameGap > 0 {
		c.loop.Sleep(c.frameGap)
	}
	return data, err
}

// awaitReply skips whatever does not answer the request: noise, an echo, or a late reply to an earlier one.
func (c *Client) awaitReply(size int) ([]byte, error) {
	deadline := c.loop.Now().Add(c.Timeout)
	var unread []byte
	for {
		reply, rest, found := c.framing.Reply(unread)
		unread = rest
		if found {
			if reply.answers(&c.request, size) {
				return reply.result(size)
			}
			continue
		}
		kept := copy(c.in[:], unread)
		n, err := c.port.Read(c.in[kept:], deadline)
		if err != nil {
			return nil, err
		}
		if n == 0 {
			return nil, ErrNoReply
		}
		unread = c.in[:kept+n]
	}
}

// answers reports whether a message is the reply to a request that reads size bytes.
func (m *Message) answers(request *Message, size int) bool {
	switch {
	case m.Transaction != request.Transaction || m.Unit != request.Unit:
		return false
	case m.Function == request.Function|Refused:
		return len(m.Data) == 1
	case m.Function != request.Function:
		return false
	case size == 0:
		return bytes.Equal(m.Data, request.Data[:4]) // a write's address and value come back
	}
	return len(m.Data) == 1+size && int(m.Data[0]) == size
}

// result returns what a reply has read, or why it has not.
func (m *Message) result(size int) ([]byte, error) {
	if m.Function&Refused == 0 {
		return m.Data[len(m.Data)-size:], nil
	}
	if e := Exception(m.Data[0]); e != NoAnswer {
		return nil, e
	}
	return nil, ErrNoReply
}
