package meter

import (
	"errors"

	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// circutor is the Circutor DHC-96 CPM 1500, a panel meter for one voltage of up to 1500 V.
type circutor struct{}

const (
	circutorVolts = 0x06
	circutorModel = 0x104
	circutorScale = 0x80B

	circutorModelNumber = 530
	circutorScale1500   = 4
)

func (circutor) hasPort() bool { return true }

// circutorUnit is one meter on the line.
type circutorUnit struct {
	unit    int
	order   wordOrder
	voltage *rack.Reading[rack.Voltage]
}

func (circutor) start(loop *clock.Loop, from Sources, s Settings, r *rack.Readings) Points {
	if from.Port == nil {
		return Points{}
	}
	order := wordOrder{order: s.WordOrder}
	units := []circutorUnit{{s.BusUnit, order, &r.Bus}, {s.PackUnit, order, &r.Pack}}
	poller := modbus.Poller{
		Line: s.Line, Period: s.Poll, Device: "the voltage meter", Kind: s.Kind,
		Report: func(problem string) { r.Faults.Set(rack.MeterFault, problem) },
		Poll: func(c *modbus.Client, first bool) (err error) {
			for i := 0; err == nil && i < len(units); i++ {
				if units[i].unit != 0 {
					err = units[i].poll(c, first, loop.Now())
				}
			}
			return err
		},
	}
	loop.Go(func() { poller.Run(loop, from.Port) })
	return Points{Pack: s.PackUnit != 0, Bus: s.BusUnit != 0}
}

func (u *circutorUnit) poll(c *modbus.Client, first bool, now rack.Instant) error {
	c.Unit = u.unit
	if first {
		if err := u.identify(c); err != nil {
			return err
		}
	}
	registers, err := c.ReadRegisters(circutorVolts, 2)
	if err != nil {
		return err
	}
	volts, err := u.order.voltage(registers)
	if errors.Is(err, errUnclear) {
		return nil
	}
	if err != nil {
		*u.voltage = rack.Reading[rack.Voltage]{At: now, Status: rack.Faulty}
		return modbus.Problemf("(unit %d) %v", u.unit, err)
	}
	*u.voltage = rack.Measured(rack.Of(volts, rack.Volt), now)
	return nil
}

func (u *circutorUnit) identify(c *modbus.Client) error {
	model, err := c.ReadRegister(circutorModel)
	if err != nil {
		return err
	}
	if model != circutorModelNumber {
		return modbus.Problemf("(unit %d) gives %d as its model, and a DHC-96 CPM gives %d; check the kind and unit settings",
			u.unit, model, circutorModelNumber)
	}
	scale, err := c.ReadRegister(circutorScale)
	if err == nil && scale != circutorScale1500 {
		return modbus.Problemf("(unit %d) is not set to its 1500 V scale; set that in its menu", u.unit)
	}
	return err
}
