package iomodule

import (
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/server"
)

const (
	beckhoffTimeNow = 0x1020
	beckhoffTimeout = 0x1120
	beckhoffReset   = 0x1121
	beckhoffType    = 0x1122
)

// beckhoff is a Beckhoff BK9000 coupler. Where no manual says, it does the worst: each connection is
// another client, a reset leaves a running watchdog alone, and it brings back the outputs of an expired one.
type beckhoff struct {
	module *Module
	// timeout is in milliseconds, and is kept over a loss of supply. With anyRequest at 1, reads feed it too.
	timeout, anyRequest uint16

	active, expired bool
	owner           int // the connection that started it
	fedAt           rack.Instant
	lastKey         uint16
	atExpiry        Terminals
}

func newBeckhoff(m *Module) kind { return &beckhoff{module: m, timeout: 1000} }

func (b *beckhoff) powerUp() { b.active, b.expired = false, false }

func (b *beckhoff) expire() {
	b.expired, b.atExpiry = true, b.module.outputs
	b.module.setOutputs(0)
}

func (b *beckhoff) execute(q *server.Request) modbus.Exception {
	if forRegisters(q) {
		return b.register(q)
	}
	if b.expired && q.Writes() {
		return modbus.DeviceFailure
	}
	if q.Writes() && !b.active && b.timeout != 0 {
		b.active, b.owner = true, b.module.connection
	}
	feeds := q.Writes() || b.anyRequest == 1
	if feeds && b.active && !b.expired && b.owner == b.module.connection {
		b.fedAt = b.module.loop.Now()
		b.module.feed(time.Duration(b.timeout) * time.Millisecond)
	}
	return b.module.plainIO(q)
}

func (b *beckhoff) register(q *server.Request) modbus.Exception {
	value := &q.Values[0]
	switch {
	case len(q.Values) != 1:
		return modbus.IllegalAddress
	case q.Address == beckhoffTimeNow && !q.Writes():
		if b.active {
			*value = uint16(min(b.module.loop.Now().Sub(b.fedAt).Milliseconds(), int64(b.timeout)))
		}
	case q.Address == beckhoffReset && q.Writes():
		if b.expired && b.lastKey == 0xBECF && *value == 0xAFFE {
			b.active, b.expired = false, false
			b.module.setOutputs(b.atExpiry)
		}
		b.lastKey = *value
	case q.Address == beckhoffTimeout && q.Writes() && b.active:
		return modbus.DeviceFailure
	case q.Address == beckhoffTimeout:
		access(q, &b.timeout)
	case q.Address == beckhoffType:
		access(q, &b.anyRequest)
	default:
		return modbus.IllegalAddress
	}
	return 0
}

// access reads or writes one register.
func access(q *server.Request, register *uint16) {
	if q.Writes() {
		*register = q.Values[0]
	} else {
		q.Values[0] = *register
	}
}
