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

	ivtCounter       = 0x0F
	ivtResultFlagged = 0x20
	ivtSystemError   = 0x80
)

func (ivtS) facts() facts {
	return facts{id: 0x521, voltageInputs: ivtVoltageInputs, insulatedFor: 1000 * rack.Volt}
}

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
	r.problem = ivtProblem(state, &r, s.Range)
	r.unusable, r.coarse = r.problem != "", state&ivtResultFlagged != 0
	return r, true
}

// ivtProblem says why a result is no value, if it is none.
//
// Two flags do not matter by themselves. The overcurrent signal (0x10) comes with a good current, which
// protection judges. "Any result has an error" (0x40) is set for an unused voltage input that is left open.
func ivtProblem(state byte, r *result, nominalRange rack.Current) string {
	flagged := state&ivtResultFlagged != 0
	// Above its nominal range the sensor still measures, to 3 %, and flags the result as less precise.
	overrange := max(r.current, -r.current) >= nominalRange-nominalRange/20
	switch {
	case state&ivtSystemError != 0:
		return "the sensor reports a system error; cycle its power, and replace it if the error stays"
	case !flagged:
		return ""
	case r.input != 0:
		return "the sensor reports that a voltage is out of range or in error; check that input's wiring, and that it sees at most 1000 V"
	case !overrange:
		return "the sensor reports an error in a current that is not out of range; check the range setting, and cycle its power"
	}
	return ""
}
