package iomodule

import (
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/server"
)

const (
	wagoTimeout     = 0x1000
	wagoFeedMask    = 0x1001
	wagoTrigger     = 0x1003
	wagoStatus      = 0x1006
	wagoRestart     = 0x1007
	wagoStop        = 0x1008
	wagoAlternative = 0x100A

	wagoOutputs = 512
)

// The values of wagoStatus.
const (
	wagoOff = iota
	wagoRunning
	wagoExpired
)

// wago is a WAGO 750 coupler. No manual says what the outputs do when a fault
// is cleared, so this one does the worst: they come back as they were.
type wago struct {
	module                         *Module
	timeout, mask, trigger, status uint16
	alternative                    bool
	atExpiry                       Terminals
}

func newWago(m *Module) kind {
	w := &wago{module: m}
	w.powerUp()
	return w
}

func (w *wago) powerUp() { *w = wago{module: w.module, timeout: 100, alternative: w.alternative} }

func (w *wago) expire() {
	if !w.alternative {
		w.status, w.atExpiry = wagoExpired, w.module.outputs
	}
	w.module.setOutputs(0)
}

func (w *wago) feed() { w.module.feed(time.Duration(w.timeout) * 100 * time.Millisecond) }

func (w *wago) execute(q *server.Request) modbus.Exception {
	inMask := w.mask>>(q.Function-1)&1 != 0
	if w.status == wagoRunning && (inMask || w.alternative) {
		w.feed()
	}
	switch {
	case forRegisters(q) && len(q.Values) != 1:
		return modbus.IllegalAddress
	case forRegisters(q) && q.Writes():
		return w.write(q.Address, q.Values[0])
	case forRegisters(q):
		return w.read(q)
	case w.status == wagoExpired:
		return modbus.DeviceFailure
	case q.Function == modbus.ReadCoils && q.Address < wagoOutputs:
		return readTerminals(q, 0, w.module.field.Inputs())
	case q.Function == modbus.ReadCoils:
		return readTerminals(q, wagoOutputs, w.module.outputs)
	case q.Writes() && q.Address >= wagoOutputs:
		return w.module.writeOutputs(q, wagoOutputs)
	}
	return w.module.plainIO(q)
}

func (w *wago) read(q *server.Request) modbus.Exception {
	value := &q.Values[0]
	switch q.Address {
	case wagoTimeout:
		*value = w.timeout
	case wagoFeedMask:
		*value = w.mask
	case wagoTrigger:
		*value = w.trigger
	case wagoStatus:
		*value = w.status
	case wagoAlternative:
		if w.alternative {
			*value = 1
		}
	default:
		return modbus.IllegalAddress
	}
	return 0
}

func (w *wago) write(register int, value uint16) modbus.Exception {
	switch {
	case register == wagoStop && (value == 0xAA55 || value == 0x55AA):
		w.leaveFault(wagoOff)
		w.module.feed(0)
	case register == wagoRestart && value == 1 && w.status == wagoExpired:
		w.leaveFault(wagoRunning)
		w.feed()
	case w.status == wagoExpired:
		return modbus.DeviceFailure
	case register == wagoTrigger:
		if value != 0 && value != w.trigger && w.timeout != 0 {
			w.status = wagoRunning
			w.feed()
		}
		w.trigger = value
	case register == wagoAlternative:
		w.alternative = value == 1
	case register != wagoTimeout && register != wagoFeedMask:
		return modbus.IllegalAddress
	case w.status == wagoRunning:
		return modbus.IllegalValue
	case register == wagoTimeout:
		w.timeout = value
	default:
		w.mask = value
	}
	return 0
}

func (w *wago) leaveFault(status uint16) {
	if w.status == wagoExpired {
		w.module.setOutputs(w.atExpiry)
	}
	w.status = status
}
