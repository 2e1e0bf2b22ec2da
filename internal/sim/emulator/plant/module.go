package plant

import (
	"encoding/binary"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/line"
	"github.com/rackbms/rackbms/internal/support/clock"
)

const (
	unit = 1
	// channels is the number of coils, and of inputs.
	channels = 8
	// watchdogRegister holds the timeout in milliseconds. It starts at 0, which is off.
	watchdogRegister = 0x1120
	turnaround       = time.Millisecond
	bootTime         = 100 * time.Millisecond
)

// module is a Modbus I/O module. Every request that is addressed to it feeds its watchdog.
type module struct {
	plant    *Plant
	line     *line.Line
	framing  modbus.Framing
	watchdog *clock.Timer
	timeout  uint16
	coils    uint8
	lost     bool
	upAt     rack.Instant

	in, data, out []byte
}

func (m *module) init(p *Plant) {
	m.plant, m.watchdog = p, p.loop.NewTimer(m.drop)
	m.line = line.New(p.loop, p.config.ModuleBaud, p.config.Seed)
	m.line.Attach(m)
	if p.config.ModuleBaud != 0 {
		m.framing = modbus.RTU
	}
}

func (m *module) Hangup() { m.in = m.in[:0] }

func (m *module) Receive(p []byte) {
	if m.lost || m.plant.loop.Now() < m.upAt {
		return
	}
	m.in = append(m.in, p...)
	for unread := m.in; ; {
		request, rest, found := m.framing.Request(unread)
		if unread = rest; !found {
			m.in = m.in[:copy(m.in, rest)]
			return
		}
		// On TCP, 0 and 255 both mean the device at that address.
		if request.Unit == unit || m.framing == modbus.TCP && (request.Unit == 0 || request.Unit == 255) {
			m.answer(request)
		}
	}
}

func (m *module) answer(q modbus.Message) {
	m.data = m.data[:0]
	if e := m.execute(&q); e != 0 {
		q.Function, m.data = q.Function|modbus.Refused, append(m.data[:0], byte(e))
	}
	now := m.plant.loop.Now()
	if m.timeout == 0 {
		m.watchdog.Stop()
	} else {
		m.watchdog.Set(now.Add(time.Duration(m.timeout) * time.Millisecond))
	}
	q.Data = m.data
	m.out = m.framing.Append(m.out[:0], q)
	m.line.SendAt(now.Add(turnaround), m.line.Duration(len(m.out)), m.out)
}

// execute carries out a request, and leaves the reply's data in m.data.
func (m *module) execute(q *modbus.Message) modbus.Exception {
	var do func(*module, uint8, int, int, []byte) modbus.Exception
	switch q.Function {
	case modbus.ReadCoils, modbus.ReadInputs:
		do = (*module).readBits
	case modbus.WriteCoil, modbus.WriteCoils:
		do = (*module).writeBits
	case modbus.ReadRegisters, modbus.WriteRegister, modbus.WriteRegisters:
		do = (*module).register
	default:
		return modbus.IllegalFunction
	}
	if len(q.Data) < 4 {
		return modbus.IllegalValue
	}
	if q.Function >= modbus.WriteCoil {
		m.data = append(m.data, q.Data[:4]...)
	}
	return do(m, q.Function, int(q.Word(0)), int(q.Word(1)), q.Data[4:])
}

func (m *module) readBits(function uint8, first, count int, _ []byte) modbus.Exception {
	switch {
	case count < 1 || count > 2000:
		return modbus.IllegalValue
	case first+count > channels:
		return modbus.IllegalAddress
	}
	bits := m.coils
	if function == modbus.ReadInputs {
		bits = m.inputs()
	}
	m.data = append(m.data, 1, bits>>first&(1<<count-1))
	return 0
}

func (m *module) inputs() (bits uint8) {
	for i := range m.plant.contactors {
		if m.plant.contactors[i].closed {
			bits |= 1 << i
		}
	}
	if !m.plant.interlockOpen {
		bits |= 1 << interlock
	}
	return bits
}

func (m *module) writeBits(function uint8, first, word int, more []byte) modbus.Exception {
	count, bits := 1, uint8(word>>8)
	switch size := (word + 7) / 8; {
	case function == modbus.WriteCoil && (word == 0 || word == modbus.CoilOn):
	case function == modbus.WriteCoils && word > 0 && len(more) == 1+size && int(more[0]) == size:
		count, bits = word, more[1]
	default:
		return modbus.IllegalValue
	}
	if first+count > channels {
		return modbus.IllegalAddress
	}
	mask := uint8(1<<count-1) << first
	m.setCoils(m.coils&^mask | bits<<first&mask)
	return 0
}

func (m *module) register(function uint8, address, word int, more []byte) modbus.Exception {
	switch {
	case function != modbus.WriteRegister && word == 0,
		function == modbus.WriteRegisters && (len(more) != 1+2*word || int(more[0]) != 2*word):
		return modbus.IllegalValue
	case address != watchdogRegister || function != modbus.WriteRegister && word != 1:
		return modbus.IllegalAddress
	case function == modbus.ReadRegisters:
		m.data = binary.BigEndian.AppendUint16(append(m.data, 2), m.timeout)
	case function == modbus.WriteRegister:
		m.timeout = uint16(word)
	default:
		m.timeout = binary.BigEndian.Uint16(more[1:])
	}
	return 0
}

func (m *module) drop() { m.setCoils(0) }

func (m *module) setCoils(coils uint8) {
	m.coils = coils
	for i := range m.plant.contactors {
		c := &m.plant.contactors[i]
		c.set(coils>>i&1 != 0, c.welded)
	}
}
