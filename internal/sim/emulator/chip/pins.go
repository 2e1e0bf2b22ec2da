package chip

import (
	"fmt"
	"math/bits"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
)

// pinRoles has a bit for each GPIO that is driven high, that is measured, and that is measured as a ratio.
type pinRoles struct{ high, measured, ratio uint16 }

// pinRegister sets the modes of up to two pins.
type pinRegister struct {
	at   bq.Address
	pins uint16
	// roles are what each value of the register makes of them.
	roles [256]pinRoles
}

// pins fills in the GPIOs.
func (p builder) pins() {
	var r *pinRegister
	for i := range p.GPIOs {
		name := fmt.Sprint("GPIO_CONF", i/2+1)
		mode := p.field(fmt.Sprint(name, ".GPIO", i+1))
		if i%2 == 0 {
			r = &pinRegister{at: mode.at}
			p.pinRegisters = append(p.pinRegisters, r.at)
			p.on(name, r.action())
		}
		r.add(1<<i, mode, p.ratioMode)
		p.pinModes = append(p.pinModes, mode)
		result := p.pin1.Address + bq.Address(2*i)
		p.placeResult(1<<i, result, result+2)
	}
}

func (r *pinRegister) add(pin uint16, modeField field, ratioMode byte) {
	r.pins |= pin
	for value := range r.roles {
		roles, mode := &r.roles[value], modeField.from(byte(value))
		if mode == pinHigh {
			roles.high |= pin
		}
		if mode == pinCompared || mode == pinAnalog || mode >= pinPulledUp {
			roles.measured |= pin
		}
		if mode == ratioMode {
			roles.ratio |= pin
		}
	}
}

// action takes the register's modes. Outputs follow at once, and analog modes wait for GO.
func (r *pinRegister) action() func(*Chip, rack.Instant) {
	return func(c *Chip, at rack.Instant) {
		w, to := &c.written, &r.roles[c.memory[r.at%memorySize]]
		w.measured, w.ratio = w.measured&^r.pins|to.measured, w.ratio&^r.pins|to.ratio
		if high := w.high&^r.pins | to.high; high != w.high {
			w.high = high
			c.inputs.Drive(high, at)
		}
	}
}

func (c *Chip) configureAllPins(at rack.Instant) {
	for _, a := range c.pinRegisters {
		c.writeRules[a].action(c, at)
	}
}

func (c *Chip) convertPins(at rack.Instant, pins uint16) {
	reference := c.referenceAt(at)
	for rest := uint32(pins); rest != 0; rest &= rest - 1 {
		i := bits.TrailingZeros32(rest)
		volts := float64(c.inputs.Pin(i+1, at)) * reference
		c.noise = c.noise.next()
		volts += rack.In(c.noise.voltage(), rack.Volt)
		if c.isStuck {
			volts = c.stuckPins[i]
		}
		voltsPerCount := c.pinVolts
		if c.roles.ratio&(1<<(i&15)) != 0 {
			voltsPerCount = referenceVolts / 100 * c.pin1.Scale.Step
		}
		c.store(c.pin1.Address+bq.Address(2*i), c.pin1.Scale, volts/voltsPerCount)
	}
}
