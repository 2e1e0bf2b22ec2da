package insulation

import (
	"math"

	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
)

// isoPV425 is Bender's isoPV425, for 1000 V. Each of its channels is four registers:
//
//	0-1    a float, high word first
//	2      the test's state in bits 14-15, the alarm's type in bits 8-10, and the value's validity in bits 6-7
//	3      a code that describes it
type isoPV425 struct{}

const (
	iso425Ohms        = 1000
	iso425SystemVolts = 1008
	iso425Counter     = 1032
	iso425Measuring   = 3026

	iso425TestBits    = 0xC000
	iso425AlarmBits   = 0x0700
	iso425DeviceError = 0x0200
	iso425Invalid     = 0x00C0
)

type iso425Channel struct {
	value               float64
	status, description uint16
}

func (isoPV425) facts() facts { return facts{unit: 3, parity: "even", ratedFor: 1000 * rack.Volt} }

func (isoPV425) read(c *modbus.Client) (result, error) {
	var channels [3]iso425Channel
	for i, address := range [...]int{iso425Counter, iso425SystemVolts, iso425Ohms} {
		r, err := c.ReadRegisters(address, 4)
		if err != nil {
			return result{}, err
		}
		channels[i] = iso425Channel{value: r.Float(0), status: r.Word(2), description: r.Word(3)}
		if channels[i].status&iso425AlarmBits == iso425DeviceError {
			return result{}, modbus.Problemf("reports a device error, with the code %d; check its earth and system connections, and its display",
				channels[i].description)
		}
	}
	counter, system, ohms := channels[0], channels[1], channels[2]
	const largestOhms, largestVolts = 1e12, 1e4
	switch {
	case ohms.status&iso425TestBits != 0 || ohms.status&iso425Invalid == iso425Invalid:
		return result{counter: rack.Some(counter.value)}, nil
	case !(ohms.value >= 0 && ohms.value < largestOhms && math.Abs(system.value) < largestVolts):
		return result{}, modbus.Problemf("gives %g Ohm at %g V, which no isoPV425 does; check the kind and unit settings", ohms.value, system.value)
	}
	// A value that is marked as beyond the range is that range's end, which is on the right side of any threshold.
	return result{
		resistance: rack.Some(rack.Of(ohms.value, rack.Ohm)), system: rack.Of(system.value, rack.Volt),
		counter: rack.Some(counter.value),
	}, nil
}

func (isoPV425) setMeasuring(c *modbus.Client, on bool) (changed bool, err error) {
	state, err := c.ReadRegister(iso425Measuring)
	if err != nil || (state != 0) == on {
		return false, err
	}
	value := 0
	if on {
		value = 1
	}
	// Its manual has function 16. Function 6 is tried in case that is refused.
	err = c.WriteRegisterAsRun(iso425Measuring, value)
	if e, refused := modbus.Refusal(err); refused && e == modbus.IllegalFunction {
		err = c.WriteRegister(iso425Measuring, value)
	}
	return true, err
}
