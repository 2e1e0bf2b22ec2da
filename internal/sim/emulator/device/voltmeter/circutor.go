// Package voltmeter emulates DC voltage meters on Modbus. Its one make is the Circutor DHC-96 CPM 1500.
package voltmeter

import (
	"math"
	"math/rand/v2"

	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/server"
	"github.com/rackbms/rackbms/internal/sim/emulator/line"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// noiseVolts is the most by which a meter is off at random.
const noiseVolts = 0.1

// Config describes the meters on one line.
type Config struct {
	// BusUnit and PackUnit are their units, or 0 for one that is not there.
	BusUnit, PackUnit int
	// LowWordFirst turns the halves of each number round.
	LowWordFirst bool
	// Baud makes them speak Modbus RTU at that rate. With 0 they speak Modbus TCP, as behind a gateway.
	Baud int
	Seed uint64
}

// Meters is up to two emulated meters. It belongs to its loop.
type Meters struct {
	// Lost cuts their cable.
	Lost bool

	config    Config
	server    *server.Server
	random    *rand.Rand
	pack, bus rack.Voltage
}

// New returns meters that are set to their 1500 V scale.
func New(loop *clock.Loop, c Config) *Meters {
	m := &Meters{config: c, random: rand.New(rand.NewPCG(c.Seed, 0xc12c))}
	m.server = server.New(loop, m, c.Baud, c.Seed)
	return m
}

// Line returns their port.
func (m *Meters) Line() *line.Line { return m.server.Line() }

// Measure says what lies at their terminals.
func (m *Meters) Measure(pack, bus rack.Voltage) { m.pack, m.bus = pack, bus }

// Hears implements server.Device.
func (m *Meters) Hears(unit uint8) bool {
	return !m.Lost && unit != 0 && (int(unit) == m.config.BusUnit || int(unit) == m.config.PackUnit)
}

// Execute implements server.Device.
func (m *Meters) Execute(q *server.Request) modbus.Exception {
	switch count := len(q.Values); {
	case q.Function != modbus.ReadRegisters && q.Function != modbus.ReadInputRegisters:
		return modbus.IllegalFunction
	case q.Address == 0x104 && count == 1:
		q.Values[0] = 530 // the model
	case q.Address == 0x80B && count == 1:
		q.Values[0] = 4 // the scale
	case q.Address == 0x06 && count == 2:
		m.putVolts(q)
	default:
		return modbus.IllegalAddress
	}
	return 0
}

func (m *Meters) putVolts(q *server.Request) {
	truth := m.bus
	if int(q.Unit) == m.config.PackUnit {
		truth = m.pack
	}
	bits := math.Float32bits(float32(rack.In(truth, rack.Volt) + noiseVolts*(2*m.random.Float64()-1)))
	q.Values[0], q.Values[1] = uint16(bits>>16), uint16(bits)
	if m.config.LowWordFirst {
		q.Values[0], q.Values[1] = q.Values[1], q.Values[0]
	}
}
