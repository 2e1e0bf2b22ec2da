package iomodule

import (
	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/server"
)

const moxaAlarmFlag = 4144

// moxa is a Moxa ioLogik E12xx with its watchdog enabled, every safe value off, and no auto-clear.
// A master that is connected and silent keeps the watchdog from expiring.
type moxa struct {
	module           *Module
	connected, alarm bool
}

func newMoxa(m *Module) kind { return &moxa{module: m} }

func (k *moxa) powerUp() { k.connected, k.alarm = false, false }

func (k *moxa) Hangup() {
	if k.connected && !k.module.Lost {
		k.module.feed(k.module.preset)
	}
	k.connected = false
}

func (k *moxa) expire() {
	if k.connected && !k.module.Lost {
		k.module.feed(k.module.preset)
		return
	}
	k.alarm = true
	k.module.setOutputs(0)
}

func (k *moxa) execute(q *server.Request) modbus.Exception {
	k.connected = true
	k.module.feed(k.module.preset)
	forFlag := q.Address == moxaAlarmFlag && len(q.Values) == 1
	switch {
	case forRegisters(q):
		return modbus.IllegalAddress
	case forFlag && q.Writes():
		k.alarm = k.alarm && q.Values[0] != 0
	case forFlag && q.Function == modbus.ReadCoils:
		if k.alarm {
			q.Values[0] = 1
		}
	case k.alarm && q.Writes() && within(q, 0):
		// It says yes, and does nothing.
	default:
		return k.module.plainIO(q)
	}
	return 0
}
