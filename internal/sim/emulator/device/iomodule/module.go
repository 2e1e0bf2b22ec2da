// Package iomodule emulates Modbus I/O modules. A make is one file that holds
// its addresses and its watchdog, and one row of kinds.
package iomodule

import (
	"cmp"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/server"
	"github.com/rackbms/rackbms/internal/sim/emulator/line"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// kinds holds every make, under its driver's name.
var kinds = map[string]func(*Module) kind{
	"modbus":          newGeneric,
	"wago-750":        newWago,
	"beckhoff-bk9000": newBeckhoff,
	"moxa-e1200":      newMoxa,
	"adam-6000":       newAdam,
}

// kind is one make of module.
type kind interface {
	// execute carries out a request, and returns 0 or why it is refused.
	execute(q *server.Request) modbus.Exception
	// expire is called when the watchdog's timer runs out.
	expire()
	// powerUp forgets what the make does not keep over a loss of supply.
	powerUp()
}

const (
	unit = 1
	// Channels is the number of outputs, and of inputs.
	Channels = 16
	bootTime = 100 * time.Millisecond
)

// Terminals holds a bit for each output or input, with channel 0 in the lowest.
type Terminals uint16

// On reports whether a channel is on.
func (t Terminals) On(channel int) bool { return t>>channel&1 != 0 }

// Set turns a channel on or off.
func (t *Terminals) Set(channel int, on bool) {
	*t &^= 1 << channel
	if on {
		*t |= 1 << channel
	}
}

// Field is whatever is wired to a module's terminals.
type Field interface {
	SetOutputs(Terminals)
	Inputs() Terminals
}

// Config describes a module.
type Config struct {
	// Kind is "modbus" by default.
	Kind string
	// Baud makes it speak Modbus RTU at that rate. With 0 it speaks Modbus TCP.
	Baud int
	// Watchdog is the timeout that was set with the maker's tool, on a make that needs that. It is a second by default.
	Watchdog time.Duration
	Seed     uint64
}

// Module is an emulated I/O module. It belongs to its loop.
type Module struct {
	// Lost cuts its cable. It keeps its outputs until its watchdog expires.
	Lost bool
	// WatchdogDead keeps its watchdog from ever expiring, whatever its registers say.
	WatchdogDead bool

	loop     *clock.Loop
	server   *server.Server
	kind     kind
	field    Field
	watchdog *clock.Timer
	// preset is Config.Watchdog.
	preset  time.Duration
	outputs Terminals
	// connection counts the hosts that have gone.
	connection int
	upAt       rack.Instant
}

// New returns a module that has just been powered. The kind must be known.
func New(loop *clock.Loop, c Config, field Field) *Module {
	m := &Module{loop: loop, field: field, preset: cmp.Or(c.Watchdog, time.Second)}
	m.kind = kinds[cmp.Or(c.Kind, "modbus")](m)
	m.watchdog = loop.NewTimer(func() {
		if !m.WatchdogDead {
			m.kind.expire()
		}
	})
	m.server = server.New(loop, m, c.Baud, c.Seed)
	return m
}

// Line returns the module's port.
func (m *Module) Line() *line.Line { return m.server.Line() }

// Restart interrupts the module's supply: its outputs drop, and it answers nothing for 100 ms.
func (m *Module) Restart() {
	m.upAt = m.loop.Now().Add(bootTime)
	m.watchdog.Stop()
	m.setOutputs(0)
	m.kind.powerUp()
}

// Hears implements server.Device.
func (m *Module) Hears(to uint8) bool {
	reachable := !m.Lost && m.loop.Now() >= m.upAt
	return reachable && (to == unit || m.server.Direct(to))
}

// Execute implements server.Device.
func (m *Module) Execute(q *server.Request) modbus.Exception { return m.kind.execute(q) }

// Hangup implements line.Hanger.
func (m *Module) Hangup() {
	m.connection++
	if k, notices := m.kind.(line.Hanger); notices {
		k.Hangup()
	}
}

// Outputs returns the outputs as they truly are.
func (m *Module) Outputs() Terminals { return m.outputs }

// feed starts the watchdog's time anew. A timeout of 0 stops it.
func (m *Module) feed(timeout time.Duration) {
	if timeout == 0 {
		m.watchdog.Stop()
	} else {
		m.watchdog.Set(m.loop.Now().Add(timeout))
	}
}

func (m *Module) setOutputs(outputs Terminals) {
	m.outputs = outputs
	m.field.SetOutputs(outputs)
}

// within reports whether a request lies within the channels that begin at an address.
func within(q *server.Request, base int) bool {
	return q.Address >= base && q.Address+len(q.Values) <= base+Channels
}

// readTerminals answers a read of the terminals that begin at an address.
func readTerminals(q *server.Request, base int, t Terminals) modbus.Exception {
	if !within(q, base) {
		return modbus.IllegalAddress
	}
	for i := range q.Values {
		q.Values[i] = uint16(t >> (q.Address - base + i) & 1)
	}
	return 0
}

// writeOutputs carries out a write to the outputs, which begin at an address.
func (m *Module) writeOutputs(q *server.Request, base int) modbus.Exception {
	if !within(q, base) {
		return modbus.IllegalAddress
	}
	outputs := m.outputs
	for i, bit := range q.Values {
		outputs.Set(q.Address-base+i, bit != 0)
	}
	m.setOutputs(outputs)
	return 0
}

// plainIO carries out a request for bits as most makes do, with inputs and outputs each counted from 0.
func (m *Module) plainIO(q *server.Request) modbus.Exception {
	switch q.Function {
	case modbus.ReadInputs:
		return readTerminals(q, 0, m.field.Inputs())
	case modbus.ReadCoils:
		return readTerminals(q, 0, m.outputs)
	case modbus.WriteCoil, modbus.WriteCoils:
		return m.writeOutputs(q, 0)
	}
	return modbus.IllegalFunction
}

func forRegisters(q *server.Request) bool {
	return q.Function == modbus.ReadRegisters || q.Function == modbus.WriteRegister || q.Function == modbus.WriteRegisters
}
