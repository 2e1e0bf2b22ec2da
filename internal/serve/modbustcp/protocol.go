package modbustcp

import (
	"context"
	"encoding/binary"
	"errors"
	"io"

	"github.com/rackbms/rackbms/internal/rack"
)

// Exception is a Modbus exception code. 0 is success.
type Exception byte

// The exceptions.
const (
	IllegalFunction Exception = 1
	IllegalAddress  Exception = 2
	IllegalValue    Exception = 3
	DeviceFailure   Exception = 4
	noSuchUnit      Exception = 10 // "gateway path unavailable"
)

const (
	readHolding   = 3
	writeSingle   = 6
	writeMultiple = 16

	maxRead  = 125
	maxWrite = 123

	// The header is: transaction (2 bytes), protocol (2), length of the rest (2), unit (1).
	headerSize = 7
	maxFrame   = 260
)

var errNotModbus = errors.New("not a Modbus TCP frame")

// readFrame reads one request into buffer, which holds maxFrame bytes.
func readFrame(r io.Reader, buffer []byte) ([]byte, error) {
	if _, err := io.ReadFull(r, buffer[:headerSize]); err != nil {
		return nil, err
	}
	size := headerSize - 1 + int(binary.BigEndian.Uint16(buffer[4:]))
	if binary.BigEndian.Uint16(buffer[2:]) != 0 || size <= headerSize || size > maxFrame {
		return nil, errNotModbus
	}
	_, err := io.ReadFull(r, buffer[headerSize:size])
	return buffer[:size], err
}

// answer appends the reply to a frame to out, which is empty.
func (s *Server) answer(ctx context.Context, from Client, frame, out []byte) []byte {
	out = append(out, frame[:headerSize+1]...)
	reply, problem := s.execute(ctx, from, frame[headerSize-1], frame[headerSize], frame[headerSize+1:], out)
	if problem != 0 {
		out[headerSize] |= 0x80
		out = append(out, byte(problem))
		reply = out
	}
	binary.BigEndian.PutUint16(reply[4:], uint16(len(reply)-headerSize+1))
	return reply
}

// execute checks in the protocol's order: the function, the quantity, then the address.
func (s *Server) execute(ctx context.Context, from Client, id, function byte, data, out []byte) ([]byte, Exception) {
	if id < 1 || int(id) > len(s.options.Units) {
		return nil, noSuchUnit
	}
	if function != readHolding && function != writeSingle && function != writeMultiple {
		return nil, IllegalFunction
	}
	if len(data) < 4 || (function != writeMultiple && len(data) != 4) {
		return nil, IllegalValue
	}
	unit := s.options.Units[id-1]
	address, count := int(binary.BigEndian.Uint16(data)), int(binary.BigEndian.Uint16(data[2:]))
	if function == readHolding {
		if count < 1 || count > maxRead {
			return nil, IllegalValue
		}
		return unit.Read(append(out, byte(2*count)), from, address, count)
	}
	raw := data[2:]
	if function == writeMultiple {
		if count < 1 || count > maxWrite || len(data) != 5+2*count || int(data[4]) != 2*count {
			return nil, IllegalValue
		}
		raw = data[5:]
	}
	if !from.Writer {
		s.status.WarnRarely("refused a write from an address that is not in allow_write", "from", from.Address)
		return nil, IllegalFunction
	}
	values := make([]uint16, len(raw)/2)
	for i := range values {
		values[i] = binary.BigEndian.Uint16(raw[2*i:])
	}
	problem, err := DeviceFailure, rack.Dropped(ctx)
	if err == nil {
		problem, err = unit.Write(ctx, from, address, values)
	}
	if err != nil {
		s.status.WarnRarely("a command was not carried out", "from", from.Address, "error", err)
	}
	return append(out, data[:4]...), problem
}

// AppendRegisters appends registers as they travel.
func AppendRegisters(out []byte, registers []uint16) []byte {
	for _, value := range registers {
		out = binary.BigEndian.AppendUint16(out, value)
	}
	return out
}
