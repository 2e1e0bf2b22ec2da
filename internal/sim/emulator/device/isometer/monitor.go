// Package isometer emulates insulation monitors on Modbus. A make is one file that holds its registers, and one row of kinds.
package isometer

import (
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/server"
	"github.com/rackbms/rackbms/internal/sim/emulator/line"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// kinds holds every make, under its driver's name.
var kinds = map[string]kind{
	"bender-isopv1685": isoPV1685{},
	"bender-isopv425":  isoPV425{},
}

// kind is one make of monitor.
type kind interface {
	execute(m *Monitor, q *server.Request) modbus.Exception
}

const (
	// cycle is one measurement, whose result shows at its end. So a change shows after one to two.
	cycle = 4 * time.Second
	// A self-test shows the test resistor's value while it lasts.
	selfTestTime  = 5 * time.Second
	selfTestEvery = 24 * time.Hour
	testResistor  = 5000 * rack.Ohm
	// Internal is a monitor's own resistance to earth, which another on the same system takes for a fault.
	Internal = 70_000 * rack.Ohm
)

// Measurement is what lies at a monitor's terminals.
type Measurement struct {
	ToEarth rack.Resistance
	// System is between the poles, and PlusToEarth from the positive one to earth.
	System, PlusToEarth rack.Voltage
}

// Config describes a monitor.
type Config struct {
	// Kind is empty if there is none.
	Kind string
	Unit int
	// Baud makes it speak Modbus RTU at that rate. With 0 it speaks Modbus TCP, as behind a gateway.
	Baud int
	Seed uint64
}

// Faults is what is wrong with a monitor. The zero value is a healthy one.
type Faults struct {
	// Lost cuts its Modbus cable, and EarthLost its wire to earth.
	Lost, EarthLost bool
	// Frozen makes it answer with what it last measured.
	Frozen bool
}

// Monitor is an emulated insulation monitor. It belongs to its loop.
type Monitor struct {
	Faults
	loop   *clock.Loop
	config Config
	server *server.Server
	truth  func() Measurement

	stopped     bool
	testedUntil rack.Instant
	// shown is the last result, and begun what the measurement in hand will find. Both are unknown until it is first asked.
	shown, begun rack.Maybe[Measurement]
	results      int
}

// New returns a monitor that was powered well before. The kind must be known.
func New(loop *clock.Loop, c Config, truth func() Measurement) *Monitor {
	m := &Monitor{loop: loop, config: c, truth: truth}
	m.server = server.New(loop, m, c.Baud, c.Seed)
	loop.Every(cycle, func(rack.Instant) { m.measure() })
	loop.Every(selfTestEvery, func(rack.Instant) { m.SelfTest() })
	return m
}

// Line returns the monitor's port.
func (m *Monitor) Line() *line.Line { return m.server.Line() }

// Measuring reports whether it has not been told to stop.
func (m *Monitor) Measuring() bool { return !m.stopped }

// SelfTest starts one.
func (m *Monitor) SelfTest() { m.testedUntil = m.loop.Now().Add(selfTestTime) }

func (m *Monitor) testing() bool { return m.loop.Now() < m.testedUntil }

func (m *Monitor) measure() {
	if m.stopped || m.Frozen || m.testing() {
		return
	}
	now := rack.Some(m.truth())
	if !m.begun.Valid {
		m.begun = now
	}
	m.shown, m.begun = m.begun, now
	m.results++
}

// result returns what the display shows, within the range that both makes have.
func (m *Monitor) result() Measurement {
	shown := m.shown.Value
	shown.ToEarth = min(max(shown.ToEarth, 200*rack.Ohm), 1_000_000*rack.Ohm)
	if m.testing() {
		shown.ToEarth = testResistor
	}
	return shown
}

// Hears implements server.Device.
func (m *Monitor) Hears(unit uint8) bool { return !m.Lost && int(unit) == m.config.Unit }

// Execute implements server.Device.
func (m *Monitor) Execute(q *server.Request) modbus.Exception {
	if !m.shown.Valid {
		m.measure()
	}
	return kinds[m.config.Kind].execute(m, q)
}

// copyOut answers a read from the registers that begin at an address.
func copyOut(q *server.Request, first int, registers []uint16) modbus.Exception {
	if q.Address < first || q.Address+len(q.Values) > first+len(registers) {
		return modbus.IllegalAddress
	}
	copy(q.Values, registers[q.Address-first:])
	return 0
}
