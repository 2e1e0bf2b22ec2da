package iomodule

import (
	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/server"
)

const adamOutputs = 16

// adam is an Advantech ADAM-6000 with its host idle time set and no FSV box ticked.
// Its inputs are the coils from 0, and its outputs those from 16.
type adam struct{ module *Module }

func newAdam(m *Module) kind { return adam{m} }

func (adam) powerUp()  {}
func (a adam) expire() { a.module.setOutputs(0) }

func (a adam) execute(q *server.Request) modbus.Exception {
	m := a.module
	m.feed(m.preset)
	switch {
	case forRegisters(q) || q.Function == modbus.ReadInputRegisters:
		return modbus.IllegalAddress
	case q.Writes():
		return m.writeOutputs(q, adamOutputs)
	case q.Address >= adamOutputs:
		return readTerminals(q, adamOutputs, m.outputs)
	}
	return readTerminals(q, 0, m.field.Inputs())
}
