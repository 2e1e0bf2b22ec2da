package plant

import (
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/battery"
	"github.com/rackbms/rackbms/internal/sim/emulator/device/iomodule"
)

// Wiring says which of the I/O module's channels leads where.
type Wiring struct {
	Minus, Precharge, Plus ContactorWiring
	Interlock              int
	Inputs                 []rack.SafetyInput
	// These are outputs. InsulationRelay connects the insulation monitor, which is always connected without one.
	Fan, Heater, InsulationRelay rack.Maybe[int]
}

// ContactorWiring is the output of a contactor's coil, and the input of its auxiliary contact.
type ContactorWiring struct {
	Coil, Input    int
	NormallyClosed bool
}

// DefaultWiring gives each contactor the output and the input of its number.
func DefaultWiring() Wiring {
	return Wiring{
		Minus: ContactorWiring{Coil: 0, Input: 0}, Precharge: ContactorWiring{Coil: 1, Input: 1},
		Plus: ContactorWiring{Coil: 2, Input: 2}, Interlock: 3,
	}
}

// Mistake is a wiring fault, as it is made when a rack is built.
type Mistake uint16

// The mistakes.
const (
	// CoilsSwapped and FeedbackSwapped are between minus and plus.
	CoilsSwapped Mistake = 1 << iota
	FeedbackSwapped
	// CoilOpen, FeedbackOpen and FeedbackInverted are at the plus contactor.
	CoilOpen
	FeedbackOpen
	FeedbackInverted
	// PrechargeAndPlusSwapped swaps both their coils and their feedback, which is as if the resistor were in the wrong branch.
	PrechargeAndPlusSwapped
	// ResistorOpen lets the precharge contactor move, and no current through it.
	ResistorOpen
	InterlockBridged
	// The others are at the voltage measurement. PackSenseHalved is a divider that the settings lack.
	SenseSwapped
	PackSenseReversed
	PackSenseHalved
	BusSenseOpen
	BusSenseReversed
)

// Harness is the wires between the devices and the plant, and the small things at their ends.
type Harness struct {
	plant     *Plant
	wiring    Wiring
	onClimate func(battery.Climate)

	outputs                 iomodule.Terminals
	mistakes                Mistake
	activeInputs            rack.InputSet
	warmerBy                rack.Temperature
	fanFailed, heaterFailed bool
	fanRan, heaterRan       bool
}

func (h *Harness) init(p *Plant, c Devices) {
	h.plant, h.wiring, h.onClimate = p, DefaultWiring(), c.OnClimate
	if c.Wiring != nil {
		h.wiring = *c.Wiring
	}
	h.updateClimate()
}

// SetMistake makes a mistake, or mends it.
func (h *Harness) SetMistake(m Mistake, made bool) {
	h.mistakes &^= m
	if made {
		h.mistakes |= m
	}
	h.SetOutputs(h.outputs)
}

func (h *Harness) has(m Mistake) bool { return h.mistakes&m != 0 }

// SetInput makes the safety input of a name active, or not.
func (h *Harness) SetInput(name string, active bool) {
	for i, in := range h.wiring.Inputs {
		if bit := rack.InputSet(0).With(i); in.Name == name && active {
			h.activeInputs |= bit
		} else if in.Name == name {
			h.activeInputs &^= bit
		}
	}
}

// SetAirWarmerBy sets how much warmer the air around the cells is than at the start.
func (h *Harness) SetAirWarmerBy(by rack.Temperature) {
	h.warmerBy = by
	h.updateClimate()
}

// SetFanFailed keeps the fan from turning.
func (h *Harness) SetFanFailed(failed bool) {
	h.fanFailed = failed
	h.updateClimate()
}

// SetHeaterFailed keeps the heater cold.
func (h *Harness) SetHeaterFailed(failed bool) {
	h.heaterFailed = failed
	h.updateClimate()
}

func (h *Harness) isOn(output rack.Maybe[int]) bool {
	return output.Valid && h.outputs.On(output.Value)
}

// updateClimate leaves a rack that switches neither a fan nor a heater in forced air.
func (h *Harness) updateClimate() {
	w := &h.wiring
	fanTurns, heated := h.isOn(w.Fan) && !h.fanFailed, h.isOn(w.Heater) && !h.heaterFailed
	h.fanRan, h.heaterRan = h.fanRan || fanTurns, h.heaterRan || heated
	if h.onClimate != nil {
		h.onClimate(battery.Climate{WarmerBy: h.warmerBy, StillAir: (w.Fan.Valid || w.Heater.Valid) && !fanTurns, Heated: heated})
	}
}

// HaveRun reports whether the fan has ever turned, and the heater ever been warm.
func (h *Harness) HaveRun() (fan, heater bool) { return h.fanRan, h.heaterRan }

// coils returns the contactors that have their supply.
func (h *Harness) coils() rack.Contactors {
	w, on := &h.wiring, h.outputs.On
	c := rack.Contactors{Minus: on(w.Minus.Coil), Precharge: on(w.Precharge.Coil), Plus: on(w.Plus.Coil)}
	if h.has(CoilsSwapped) {
		c.Minus, c.Plus = c.Plus, c.Minus
	}
	if h.has(PrechargeAndPlusSwapped) {
		c.Precharge, c.Plus = c.Plus, c.Precharge
	}
	c.Plus = c.Plus && !h.has(CoilOpen)
	return c
}

// SetOutputs implements iomodule.Field.
func (h *Harness) SetOutputs(outputs iomodule.Terminals) {
	h.outputs = outputs
	coils := h.coils()
	coils.Precharge = coils.Precharge && !h.has(ResistorOpen) // to the circuit, it never closes
	h.plant.energise(coils)
	h.updateClimate()
}

// Inputs implements iomodule.Field.
func (h *Harness) Inputs() (inputs iomodule.Terminals) {
	c, w := h.plant.feedback(), &h.wiring
	if h.has(ResistorOpen) {
		c.Precharge = h.coils().Precharge
	}
	if h.has(FeedbackSwapped) {
		c.Minus, c.Plus = c.Plus, c.Minus
	}
	if h.has(PrechargeAndPlusSwapped) {
		c.Precharge, c.Plus = c.Plus, c.Precharge
	}
	plusContact := c.Plus != w.Plus.NormallyClosed
	if h.has(FeedbackInverted) {
		plusContact = !plusContact
	}
	inputs.Set(w.Minus.Input, c.Minus != w.Minus.NormallyClosed)
	inputs.Set(w.Precharge.Input, c.Precharge != w.Precharge.NormallyClosed)
	inputs.Set(w.Plus.Input, plusContact && !h.has(FeedbackOpen))
	inputs.Set(w.Interlock, c.Interlock || h.has(InterlockBridged))
	for i := range w.Inputs {
		inputs.Set(w.Inputs[i].Input, h.activeInputs.Has(i) != w.Inputs[i].NormallyClosed)
	}
	return inputs
}

// sense returns the voltages that reach the measuring inputs.
func (h *Harness) sense(pack, bus rack.Voltage) (rack.Voltage, rack.Voltage) {
	if h.has(SenseSwapped) {
		pack, bus = bus, pack
	}
	if h.has(PackSenseReversed) {
		pack = -pack
	}
	if h.has(PackSenseHalved) {
		pack /= 2
	}
	if h.has(BusSenseReversed) {
		bus = -bus
	}
	if h.has(BusSenseOpen) {
		bus = 0
	}
	return pack, bus
}
