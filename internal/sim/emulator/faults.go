package emulator

import (
	"slices"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/battery"
	"github.com/rackbms/rackbms/internal/sim/emulator/chip"
)

// override holds one element of a pack's slice at a value, and remembers what the pack had put there.
type override[T comparable] struct {
	index         int
	value, hidden T
}

type overrides[T comparable] []override[T]

func (list overrides[T]) apply(values []T) []T {
	for i := range list {
		if o := &list[i]; values[o.index] != o.value {
			o.hidden, values[o.index] = values[o.index], o.value
		}
	}
	return values
}

func (list *overrides[T]) set(values []T, index int, to rack.Maybe[T]) {
	list.apply(values)
	if i := slices.IndexFunc(*list, func(o override[T]) bool { return o.index == index }); i >= 0 {
		values[index] = (*list)[i].hidden
		*list = slices.Delete(*list, i, i+1)
	}
	if to.Valid {
		*list = append(*list, override[T]{index, to.Value, values[index]})
	}
}

// forcedPack is a pack with some of its values forced.
type forcedPack struct {
	battery.Pack
	voltages     overrides[rack.Voltage]
	temperatures overrides[rack.Temperature]
}

func (p *forcedPack) Voltages() []rack.Voltage { return p.voltages.apply(p.Pack.Voltages()) }

func (p *forcedPack) Temperatures() []rack.Temperature {
	return p.temperatures.apply(p.Pack.Temperatures())
}

// ForceVoltage holds a cell at a voltage, or lets it go if that is unknown.
func (r *Rack) ForceVoltage(c rack.Cell, v rack.Maybe[rack.Voltage]) {
	r.pack.voltages.set(r.pack.Pack.Voltages(), int(c)-1, v)
}

// ForceTemperature holds a sensor at a temperature, or lets it go if that is unknown.
func (r *Rack) ForceTemperature(s rack.Sensor, t rack.Maybe[rack.Temperature]) {
	r.pack.temperatures.set(r.pack.Pack.Temperatures(), int(s)-1, t)
}

// SetWiring breaks, shorts or mends a thermistor.
func (r *Rack) SetWiring(s rack.Sensor, w Wiring) { r.probe(s).wiring = w }

// StickMux holds multiplexer 1 or 2 of a monitor at a channel from 0 to 7, or frees it with -1.
func (r *Rack) StickMux(d rack.Device, mux, channel int) {
	r.boards[d-1].muxes[mux-1].stuckAt = channel
}

// Input returns the monitor that measures a cell, and its channel.
func (r *Rack) Input(c rack.Cell) (monitor *chip.Chip, channel int) {
	d := r.config.Topology.AtCell(c).Device
	b := r.boards[d-1]
	return r.chips[d-1], b.channelOf(int(c) - b.firstCell)
}

// SetCut breaks the daisy chain above a monitor, or above the bridge with 0.
func (r *Rack) SetCut(above rack.Device, cut bool) {
	i := r.linkAbove(above)
	r.chain.SetCut(i, cut || r.config.Open && i == r.missingCable())
}

// SetBMULost takes a board out of reach, or brings it back. On a chain that is two cuts.
func (r *Rack) SetBMULost(b rack.BMU, lost bool) {
	switch t := r.config.Topology; r.config.Link {
	case rack.Wireless:
		r.radio.SetNodeLost(int(b), lost)
	case rack.Chain:
		r.SetCut(t.BaseOf(b)-1, lost)
		r.SetCut(t.BaseOf(b+1)-1, lost)
	case rack.CAN:
		r.firmware[b-1].lost = lost
	}
}

// SetNoise corrupts that share of the bytes on the way to the monitors. A CAN bus drops those frames.
func (r *Rack) SetNoise(rate float64) {
	if r.bus != nil {
		r.bus.SetNoise(rate)
	} else {
		r.line.SetNoise(rate)
	}
}
