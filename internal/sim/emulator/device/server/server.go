// Package server is the Modbus server inside an emulated device. It frames,
// checks and answers requests, and leaves their meaning to the device.
package server

import (
	"encoding/binary"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/sim/emulator/line"
	"github.com/rackbms/rackbms/internal/support/clock"
)

const (
	turnaround = time.Millisecond

	mostBits, mostRegisters = 2000, 125
)

// Request is a well-formed request.
type Request struct {
	Unit, Function uint8
	Address        int
	// Values has one entry for each coil, input or register. A write brings them, and a read is to fill them. A bit is 0 or 1.
	Values []uint16
}

// Writes reports whether the request is a write.
func (q *Request) Writes() bool { return q.Function >= modbus.WriteCoil }

// Device gives requests their meaning.
type Device interface {
	// Hears reports whether the device answers to a unit now.
	Hears(unit uint8) bool
	// Execute carries a request out, and returns 0 or why it is refused.
	Execute(q *Request) modbus.Exception
}

// Server answers for a device on a line of its own. It belongs to its loop.
type Server struct {
	loop    *clock.Loop
	line    *line.Line
	framing modbus.Framing
	device  Device

	request       Request
	in, data, out []byte
}

// New returns a server that speaks Modbus RTU at a rate, or Modbus TCP with 0.
func New(loop *clock.Loop, d Device, baud int, seed uint64) *Server {
	s := &Server{loop: loop, line: line.New(loop, baud, seed), device: d}
	if baud != 0 {
		s.framing = modbus.RTU
	}
	s.line.Attach(s)
	return s
}

// Line returns the device's port.
func (s *Server) Line() *line.Line { return s.line }

// Direct reports whether a unit means whichever device has the address, as 0 and 255 do on TCP.
func (s *Server) Direct(unit uint8) bool {
	return s.framing == modbus.TCP && (unit == 0 || unit == 255)
}

// Hangup implements line.Hanger.
func (s *Server) Hangup() {
	s.in = s.in[:0]
	if d, notices := s.device.(line.Hanger); notices {
		d.Hangup()
	}
}

// Receive implements line.Device.
func (s *Server) Receive(p []byte) {
	s.in = append(s.in, p...)
	unread := s.in
	for {
		message, rest, found := s.framing.Request(unread)
		if !found {
			s.in = s.in[:copy(s.in, rest)]
			return
		}
		unread = rest
		if s.device.Hears(message.Unit) {
			s.answer(message)
		}
	}
}

func (s *Server) answer(m modbus.Message) {
	refusal := s.parse(&m)
	if refusal == 0 {
		refusal = s.device.Execute(&s.request)
	}
	switch {
	case refusal != 0:
		m.Function |= modbus.Refused
		s.data = append(s.data[:0], byte(refusal))
	case s.request.Writes():
		s.data = append(s.data[:0], m.Data[:4]...)
	case m.Function == modbus.ReadCoils || m.Function == modbus.ReadInputs:
		s.data = appendBits(s.data[:0], s.request.Values)
	default:
		s.data = appendRegisters(s.data[:0], s.request.Values)
	}
	m.Data = s.data
	s.out = s.framing.Append(s.out[:0], m)
	s.line.SendAt(s.loop.Now().Add(turnaround), s.line.Duration(len(s.out)), s.out)
}

// parse fills s.request, or says why the message is none.
func (s *Server) parse(m *modbus.Message) modbus.Exception {
	if len(m.Data) < 4 {
		return modbus.IllegalValue
	}
	q := &s.request
	*q = Request{Unit: m.Unit, Function: m.Function, Address: int(m.Word(0)), Values: q.Values[:0]}
	word, payload := m.Word(1), m.Data[4:]
	count := int(word)
	holds := func(size int) bool { return len(payload) == 1+size && int(payload[0]) == size }
	switch m.Function {
	case modbus.ReadCoils, modbus.ReadInputs:
		q.fill(count, count <= mostBits, func(int) uint16 { return 0 })
	case modbus.ReadRegisters, modbus.ReadInputRegisters:
		q.fill(count, count <= mostRegisters, func(int) uint16 { return 0 })
	case modbus.WriteCoil:
		q.fill(1, word == 0 || word == modbus.CoilOn, func(int) uint16 { return word / modbus.CoilOn })
	case modbus.WriteRegister:
		q.Values = append(q.Values, word)
	case modbus.WriteCoils:
		q.fill(count, holds((count+7)/8), func(i int) uint16 { return uint16(payload[1+i/8] >> (i % 8) & 1) })
	case modbus.WriteRegisters:
		q.fill(count, holds(2*count), func(i int) uint16 { return binary.BigEndian.Uint16(payload[1+2*i:]) })
	default:
		return modbus.IllegalFunction
	}
	if len(q.Values) == 0 {
		return modbus.IllegalValue
	}
	return 0
}

// fill gives a well-formed request its values, and leaves any other without.
func (q *Request) fill(count int, wellFormed bool, value func(i int) uint16) {
	for i := 0; wellFormed && i < count; i++ {
		q.Values = append(q.Values, value(i))
	}
}

func appendBits(dst []byte, bits []uint16) []byte {
	dst = append(dst, byte((len(bits)+7)/8))
	for i, bit := range bits {
		if i%8 == 0 {
			dst = append(dst, 0)
		}
		dst[len(dst)-1] |= byte(bit) << (i % 8)
	}
	return dst
}

func appendRegisters(dst []byte, registers []uint16) []byte {
	dst = append(dst, byte(2*len(registers)))
	for _, r := range registers {
		dst = binary.BigEndian.AppendUint16(dst, r)
	}
	return dst
}
