package emulator

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/chip"
)

const supplyPeriod = time.Second

// What TI measured on its boards.
const (
	microamp = rack.Microampere

	wirelessActive, wiredActive, wiredTop = 11_300 * microamp, 10_400 * microamp, 10_300 * microamp
	wirelessShutdown, wiredShutdown       = 3 * microamp, 4 * microamp
	wiredBaseShutdown                     = 3 * microamp // 3.4 uA
	// The wireless board's converter draws from all of its cells.
	railActive, railKeepAlive = 274 * microamp, 32 * microamp
	// With the cheaper supply, the base monitor's cells feed the radio.
	radioActive, radioKeepAlive = 2670 * microamp, 71 * microamp
	baseKeepAlive               = 32 * microamp

	// bleedOhms is two resistors of 17 Ohm and the FET: 98.23 mA at 3.509 V.
	bleedOhms = 3.509 / 0.09823
)

// Supply returns what a monitor's board draws from each of that monitor's cells, bleeding aside.
func (r *Rack) Supply(d rack.Device) rack.Current {
	monitor, b := r.chips[d-1], r.boards[d-1]
	active := monitor.Mode(r.loop.Now()) == chip.Active
	base := d == r.config.Topology.BaseOf(r.config.Topology.BMUOf(d))
	if r.radio == nil {
		switch {
		case !active && base:
			return wiredBaseShutdown
		case !active:
			return wiredShutdown
		case monitor.Top():
			return wiredTop
		}
		return wiredActive
	}

	draw, rail, radio := wirelessShutdown, railActive, radioActive
	if r.radio.KeepAlive() {
		rail, radio = railKeepAlive, radioKeepAlive
	}
	if active {
		draw = wirelessActive
	} else if base {
		draw = baseKeepAlive
	}
	switch pin := r.config.DummyLoadPin; {
	case pin == 0:
		return draw + rail
	case base:
		return draw + radio
	case b.high>>(pin-1)&1 != 0:
		return draw + radioActive
	}
	return draw
}

// drawSupply sets each cell's drain to its mean over the last period.
func (r *Rack) drawSupply(rack.Instant) {
	voltages := r.pack.Voltages()
	for d, b := range r.boards {
		supply, bled := r.Supply(rack.Device(d+1)), r.chips[d].Bled(r.loop.Now(), supplyPeriod)
		for channel, cell := range b.cellAt {
			if cell == 0 {
				continue
			}
			i := b.firstCell + cell - 1
			amps := rack.In(voltages[i], rack.Volt) / bleedOhms * float64(bled[channel]) / float64(supplyPeriod)
			r.pack.SetDrain(rack.Cell(i+1), supply+rack.Of(amps, rack.Ampere))
		}
	}
}
