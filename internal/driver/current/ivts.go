package current

import (
	"encoding/binary"

	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
)

// ivtS is the Isabellenhuette IVT-S shunt. Each of its results is six bytes:
//
//	0      the result's number: 0 is the current in mA, and 1 to 3 are U1 to U3 in mV
//	1      a rolling counter in bits 0-3, and the flags below
//	2-5    the value, signed, high byte first
type ivtS struct{}

const (
	ivtLength        = 6
	ivtVoltageInputs = 3

	ivtCounter          = 0x0F
	ivtOvercurrent      = 0x10
	ivtResultFlagged    = 0x20
	ivtMeasurementError = 0x40
	ivtSystemError      = 0x80
)

func (ivtS) facts() facts { return facts{id: 0x521, voltageInputs: ivtVoltageInputs} }

func (ivtS) decode(f *can.Frame, id uint32, s *Settings) (result, bool) {
	number, state := f.Data[0], f.Data[1]
	if number > ivtVoltageInputs || !f.Is(id+uint32(number), ivtLength) {
		return result{}, false
	}
	value := int32(binary.BigEndian.Uint32(f.Data[2:]))
	if s.LittleEndian {
		value = int32(binary.LittleEndian.Uint32(f.Data[2:]))
	}
	r := result{input: int(number), counter: rack.Some(state & ivtCounter)}
	if number == 0 {
		r.current = rack.Current(value) * rack.Milliampere
	} else {
		r.voltage = rack.Voltage(value) * rack.Millivolt
	}
	switch {
	case state&ivtSystemError != 0:
		r.problem, r.unusable = "the sensor reports a system error; cycle its power, and replace it if the error stays", true
	case state&ivtResultFlagged != 0:
		r.problem, r.unusable = "the sensor reports that a result is out of range or imprecise; check that input's wiring and rating", true
	case state&ivtMeasurementError != 0:
		r.problem, r.unusable = "the sensor reports a measurement error; check the wiring of its inputs", true
	case state&ivtOvercurrent != 0:
		r.problem = "the sensor reports a current beyond the threshold set in it; check the load"
	}
	return r, true
}
