package rackio

import (
	"bytes"
	"encoding/binary"
	"errors"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/support/clock"
)

var errNoReply = errors.New("the I/O module does not answer; check its supply, the cable, and the unit, framing and baud settings")

// client is a Modbus client on an open port. Its methods are for tasks. They
// fail with errNoReply, a modbus.Exception, or the error of a dead port.
type client struct {
	loop    *clock.Loop
	port    port.Port
	framing modbus.Framing
	timeout time.Duration
	gap     time.Duration // the silence before an RTU frame

	request modbus.Message
	out     []byte
	in      [2 * modbus.Longest]byte
}

func newClient(loop *clock.Loop, p port.Port, s ContactorSettings) *client {
	c := &client{loop: loop, port: p, framing: s.framing(), timeout: s.Timeout}
	c.request.Unit = uint8(s.Unit)
	if c.framing == modbus.RTU {
		// The serial line specification asks for 3.5 characters of 11 bits, and at least 1.75 ms.
		c.gap = max(39*time.Second/time.Duration(s.Baud), 1750*time.Microsecond)
	}
	return c
}

// bits is a run of coils or inputs. It is valid until the next request.
type bits struct {
	first int
	data  []byte
}

func (b bits) on(address int) bool { return b.data[(address-b.first)/8]>>((address-b.first)%8)&1 != 0 }

func (c *client) readBits(function uint8, first, last int) (bits, error) {
	count := last - first + 1
	data, err := c.call(function, first, count, (count+7)/8)
	return bits{first, data}, err
}

func (c *client) readRegister(address int) (int, error) {
	data, err := c.call(modbus.ReadRegisters, address, 1, 2)
	if err != nil {
		return 0, err
	}
	return int(binary.BigEndian.Uint16(data)), nil
}

func (c *client) write(function uint8, address, value int, more ...byte) error {
	_, err := c.call(function, address, value, 0, more...)
	return err
}

// call sends a request, and returns the size bytes that it reads. A write reads none.
func (c *client) call(function uint8, address, value, size int, more ...byte) ([]byte, error) {
	q := &c.request
	q.Function = function
	q.Data = append(binary.BigEndian.AppendUint32(q.Data[:0], uint32(address)<<16|uint32(value)), more...)
	if c.framing == modbus.TCP {
		q.Transaction++
	}
	if _, err := port.Drain(c.port, c.in[:]); err != nil {
		return nil, err
	}
	c.out = c.framing.Append(c.out[:0], *q)
	if err := c.port.Write(c.out); err != nil {
		return nil, err
	}
	data, err := c.await(size)
	if c.gap > 0 {
		c.loop.Sleep(c.gap)
	}
	return data, err
}

// await skips whatever does not answer the request: noise, an echo, or a late reply to an earlier one.
func (c *client) await(size int) ([]byte, error) {
	q, deadline := &c.request, c.loop.Now().Add(c.timeout)
	var unread []byte
	for {
		m, rest, found := c.framing.Reply(unread)
		unread = rest
		switch {
		case !found:
			kept := copy(c.in[:], unread)
			n, err := c.port.Read(c.in[kept:], deadline)
			if err != nil {
				return nil, err
			} else if n == 0 {
				return nil, errNoReply
			}
			unread = c.in[:kept+n]
		case m.Transaction != q.Transaction || m.Unit != q.Unit:
		case m.Function == q.Function|modbus.Refused && len(m.Data) == 1:
			e := modbus.Exception(m.Data[0])
			if e == modbus.Busy || e == modbus.NoAnswer {
				return nil, errNoReply
			}
			return nil, e
		case m.Function != q.Function:
		case size == 0 && bytes.Equal(m.Data, q.Data[:4]):
			return nil, nil
		case size > 0 && len(m.Data) == 1+size && int(m.Data[0]) == size:
			return m.Data[1:], nil
		}
	}
}
