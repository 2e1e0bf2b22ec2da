package iomodule

import (
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/server"
)

// genericTimeout is the register that holds the timeout in milliseconds. It starts at 0, which is off.
const genericTimeout = 0x1120

// generic is the plainest module that will do. Every request feeds its watchdog, which does not latch.
type generic struct {
	module  *Module
	timeout uint16
}

func newGeneric(m *Module) kind { return &generic{module: m} }

func (g *generic) expire()  { g.module.setOutputs(0) }
func (g *generic) powerUp() { g.timeout = 0 }

func (g *generic) execute(q *server.Request) (refusal modbus.Exception) {
	switch {
	case !forRegisters(q):
		refusal = g.module.plainIO(q)
	case q.Address != genericTimeout || len(q.Values) != 1:
		refusal = modbus.IllegalAddress
	case q.Writes():
		g.timeout = q.Values[0]
	default:
		q.Values[0] = g.timeout
	}
	g.module.feed(time.Duration(g.timeout) * time.Millisecond)
	return refusal
}
