package emulator

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/chip"
)

// ForceVoltage holds a cell at a voltage, or lets it go if that is unknown.
func (r *Rack) ForceVoltage(c rack.Cell, v rack.Maybe[rack.Voltage]) {
	r.pack.voltages.set(r.pack.ownVoltages, int(c)-1, v)
}

// ShortCell makes a cell's true voltage fall by so much, evenly over a time. Shorts of one cell add up.
func (r *Rack) ShortCell(c rack.Cell, fall rack.Voltage, over time.Duration) (mend func()) {
	added := &short{index: int(c) - 1, fall: fall, began: r.loop.Now(), over: over}
	r.pack.shorts = append(r.pack.shorts, added)
	return func() { r.pack.shorts = slices.DeleteFunc(r.pack.shorts, func(s *short) bool { return s == added }) }
}

// ForceTemperature holds a sensor at a temperature, or lets it go if that is unknown.
func (r *Rack) ForceTemperature(s rack.Sensor, t rack.Maybe[rack.Temperature]) {
	r.pack.temperatures.set(r.pack.ownTemperatures, int(s)-1, t)
}

// SetWiring breaks, shorts or mends a thermistor.
func (r *Rack) SetWiring(s rack.Sensor, w Wiring) { r.probe(s).wiring = w }

// NotStuck frees a multiplexer.
const NotStuck = -1

// StickMux holds multiplexer 1 or 2 of a monitor at a channel from 0 to 7, or frees it with NotStuck.
func (r *Rack) StickMux(d rack.Device, mux, channel int) {
	r.boards[d-1].stickMux(mux-1, channel)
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
	neverCabled := r.config.Open && i == r.missingCable()
	r.chain.SetCut(i, cut || neverCabled)
}

// SetBMULost takes a board out of reach, or brings it back. On a chain that is two cuts.
func (r *Rack) SetBMULost(b rack.BMU, lost bool) {
	t := r.config.Topology
	switch r.config.Link {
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
