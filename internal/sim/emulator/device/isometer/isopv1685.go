package isometer

import (
	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/server"
)

// isoPV1685 is Bender's isoPV1685RTU. It cannot be told to stop.
type isoPV1685 struct{}

func (isoPV1685) execute(m *Monitor, q *server.Request) modbus.Exception {
	if q.Function != modbus.ReadRegisters {
		return modbus.IllegalFunction
	}
	const raised, earthLost, testing = 4, 2, 1
	shown := m.result()
	volts := func(v rack.Voltage) uint16 { return uint16(int16(v / rack.Volt)) }
	ohms := uint32(shown.ToEarth / rack.Ohm)
	r := [0x10]uint16{
		0x0: uint16(ohms >> 16), 0x1: uint16(ohms),
		0x6: volts(shown.System), 0x7: volts(shown.PlusToEarth), 0x8: volts(shown.PlusToEarth - shown.System),
	}
	if ohms < 10_000 {
		r[0x4], r[0x5] = raised, raised
	}
	if m.EarthLost {
		r[0xD] = earthLost
	}
	if m.testing() {
		r[0xF] = testing
	}
	return copyOut(q, 0x2000, r[:])
}
