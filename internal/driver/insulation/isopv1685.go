package insulation

import (
	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
)

// isoPV1685 is Bender's isoPV1685RTU, for 1500 V. No register is known that stops it.
type isoPV1685 struct {
	// inParts is set once it has refused one read of all its registers, some of which are not known to exist.
	inParts   bool
	registers [iso1685Count]uint16
}

// Its registers, counted from the first.
const (
	iso1685First = 0x2000

	iso1685Ohms        = 0x0
	iso1685Prewarning  = 0x4
	iso1685Alarm       = 0x5
	iso1685SystemVolts = 0x6
	iso1685EarthLost   = 0xD
	iso1685DeviceError = 0xE
	iso1685Testing     = 0xF
	iso1685Count       = 0x10

	// iso1685Raised is the only value of an alarm but 0.
	iso1685Raised = 4
)

func (*isoPV1685) facts() facts { return facts{unit: 2, parity: "none", ratedFor: 1590 * rack.Volt} }

func (k *isoPV1685) read(c *modbus.Client) (result, error) {
	if err := k.fetch(c); err != nil {
		return result{}, err
	}
	r := &k.registers
	isAlarmState := func(value uint16) bool { return value == 0 || value == iso1685Raised }
	switch {
	case r[iso1685Testing] != 0:
		return result{}, nil
	case !isAlarmState(r[iso1685Prewarning]) || !isAlarmState(r[iso1685Alarm]):
		return result{}, modbus.Problemf("gives %d and %d as its alarms, and an isoPV1685RTU gives 0 or 4; check the kind and unit settings",
			r[iso1685Prewarning], r[iso1685Alarm])
	case r[iso1685DeviceError] != 0:
		return result{}, modbus.Problemf("reports the device error %d; look that up in its manual", r[iso1685DeviceError])
	case r[iso1685EarthLost] != 0:
		return result{}, modbus.Problem("has lost its connection to earth; check the wires at E and KE")
	}
	ohms := rack.Resistance(r[iso1685Ohms])<<16 | rack.Resistance(r[iso1685Ohms+1])
	return result{resistance: rack.Some(ohms * rack.Ohm), system: rack.Voltage(int16(r[iso1685SystemVolts])) * rack.Volt}, nil
}

func (k *isoPV1685) fetch(c *modbus.Client) error {
	if !k.inParts {
		err := k.fetchRun(c, 0, iso1685Count)
		if _, k.inParts = modbus.Refusal(err); !k.inParts {
			return err
		}
	}
	// The test's state comes last, so that it covers the value before it.
	if err := k.fetchRun(c, 0, iso1685SystemVolts+1); err != nil {
		return err
	}
	return k.fetchRun(c, iso1685EarthLost, iso1685Count)
}

func (k *isoPV1685) fetchRun(c *modbus.Client, from, to int) error {
	run, err := c.ReadRegisters(iso1685First+from, to-from)
	for i := from; err == nil && i < to; i++ {
		k.registers[i] = run.Word(i - from)
	}
	return err
}
