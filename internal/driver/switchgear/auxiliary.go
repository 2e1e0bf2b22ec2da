package switchgear

import (
	"github.com/rackbms/rackbms/internal/driver/port/modbus"
	"github.com/rackbms/rackbms/internal/rack"
)

// Output is an output of the module that drives no contactor, such as a fan's.
// Like the contactors, it is off while Drive is not called, and after Shutdown.
type Output struct {
	coil    int
	wanted  bool
	written rack.Maybe[bool]
}

// Set says what the output should be from the next poll on.
func (o *Output) Set(on bool) { o.wanted = on }

// On reports whether the module has confirmed the output on.
func (o *Output) On() bool { return o.written.Value }

// AddOutput takes an output into use, as off. Call it before the loop runs.
func (c *Contactors) AddOutput(coil int) *Output {
	o := &Output{coil: coil}
	c.outputs = append(c.outputs, o)
	return o
}

// WatchInputs has Readings.Inputs say which of these are active. Call it before the loop runs.
func (c *Contactors) WatchInputs(inputs []rack.SafetyInput) {
	c.inputs = inputs
	for _, in := range inputs {
		c.module.lowInput = min(c.module.lowInput, in.Input)
		c.module.highInput = max(c.module.highInput, in.Input)
	}
}

func (c *Contactors) writeOutputs() error {
	for _, o := range c.outputs {
		if opening := c.mayBeOn && c.target() == allOpen; opening {
			return nil // the contactors come first
		}
		on := o.wanted && c.driven() && !c.stopping
		if o.written == rack.Some(on) {
			continue
		}
		if err := c.module.writeCoil(o.coil, on); err != nil {
			return err
		}
		o.written = rack.Some(on)
	}
	return nil
}

func (c *Contactors) activeIn(bits modbus.Bits) (active rack.InputSet) {
	for i, in := range c.inputs {
		if bits.On(in.Input) != in.NormallyClosed {
			active = active.With(i)
		}
	}
	return active
}

// Use is an input or an output that other settings claim, under a key.
type Use struct {
	Key     string
	Address int
}

// ValidateUses names a further input or output that the module cannot have, or that is taken.
// The settings must be valid, and are named by the key of their table.
func (s Settings) ValidateUses(table string, inputs, outputs []Use) error {
	addresses := s.inputs()
	keys := []string{table + ".minus.input", table + ".precharge.input", table + ".plus.input", table + ".interlock_input"}
	for _, use := range inputs {
		addresses, keys = append(addresses, use.Address), append(keys, use.Key)
	}
	if err := validateBits(addresses, keys...); err != nil {
		return err
	}
	addresses = s.coils()
	keys = []string{table + ".minus.coil", table + ".precharge.coil", table + ".plus.coil"}
	for _, use := range outputs {
		addresses, keys = append(addresses, s.Output(use.Address)), append(keys, use.Key)
	}
	return validateBits(addresses, keys...)
}
