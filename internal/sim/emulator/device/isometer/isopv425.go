package isometer

import (
	"math"

	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/server"
)

// isoPV425 is Bender's isoPV425, with Modbus turned on.
type isoPV425 struct{}

const (
	iso425Channels  = 1000
	iso425Measuring = 3026
	iso425Test      = 8005
	iso425TestKey   = 0x5445
)

// Bits of a channel's status.
const (
	iso425InTest      = 0x4000
	iso425Alarm       = 0x0500
	iso425DeviceError = 0x0200
	iso425Higher      = 0x0080
)

func (k isoPV425) execute(m *Monitor, q *server.Request) modbus.Exception {
	single := len(q.Values) == 1
	switch {
	case q.Function == modbus.WriteRegisters && single && q.Address == iso425Measuring:
		m.stopped = q.Values[0] == 0
	case q.Function == modbus.WriteRegisters && single && q.Address == iso425Test && q.Values[0] == iso425TestKey:
		m.SelfTest()
	case q.Function == modbus.WriteRegisters:
		return modbus.IllegalAddress
	case q.Function != modbus.ReadRegisters:
		return modbus.IllegalFunction
	case single && q.Address == iso425Measuring:
		if !m.stopped {
			q.Values[0] = 1
		}
	default:
		channels := k.channels(m)
		return copyOut(q, iso425Channels, channels[:])
	}
	return 0
}

func (isoPV425) channels(m *Monitor) (r [36]uint16) {
	put := func(address int, value float64, status uint16) {
		bits, at := math.Float32bits(float32(value)), address-iso425Channels
		r[at], r[at+1], r[at+2] = uint16(bits>>16), uint16(bits), status
	}
	shown := m.result()
	var status uint16
	switch {
	case m.testing():
		status = iso425InTest | iso425Alarm
	case m.EarthLost:
		status = iso425DeviceError
	case shown.ToEarth < 5000*rack.Ohm:
		status = iso425Alarm
	case shown.ToEarth < m.shown.Value.ToEarth:
		status = iso425Higher
	}
	put(1000, rack.In(shown.ToEarth, rack.Ohm), status)
	put(1008, rack.In(shown.System, rack.Volt), 0)
	put(1016, rack.In(shown.PlusToEarth, rack.Volt), 0)
	put(1020, rack.In(shown.PlusToEarth-shown.System, rack.Volt), 0)
	put(1032, float64(m.results%100), 0)
	return r
}
