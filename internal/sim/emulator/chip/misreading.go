package chip

import (
	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
)

// misreading holds the faults that put wrong results into good frames.
type misreading struct {
	// While isStuck, every conversion gives these counts again.
	isStuck    bool
	stuckCells [maxChannels]float64
	stuckPins  [maxPins]float64
	stuckBar   rack.Voltage
	// spikes has the channels whose next reply carries spikeVolts.
	spikes     uint32
	spikeVolts [maxChannels]rack.Voltage
}

// FreezeReadings has the chip go on answering with the results of this moment, or frees it.
func (c *Chip) FreezeReadings(at rack.Instant, frozen bool) {
	if !frozen || c.isStuck {
		c.isStuck = frozen
		return
	}
	var seen [maxChannels]rack.Voltage
	c.sense(at, &seen)
	for i := range seen {
		c.stuckCells[i] = rack.In(seen[i]+c.errors[i], rack.Volt) / c.cell1.Scale.Step
	}
	for i := range c.GPIOs {
		c.stuckPins[i] = float64(c.inputs.Pin(i+1, at)) * referenceVolts
	}
	c.stuckBar, _ = c.inputs.Bar()
	c.isStuck = true
}

// bar is Inputs.Bar as the converter has it.
func (c *Chip) bar() (drop rack.Voltage, shared int) {
	if drop, shared = c.inputs.Bar(); c.isStuck {
		drop = c.stuckBar
	}
	return drop, shared
}

// Spike has the next reply with a channel's result carry a voltage in its place, under a good CRC.
func (c *Chip) Spike(channel int, v rack.Voltage) {
	c.spikes = withBit(c.spikes, channel, true)
	c.spikeVolts[channel-1] = v
}

func (c *Chip) addSpike(first bq.Address, data []byte) {
	for i := 0; c.spikes>>i != 0; i++ {
		offset := int(c.cell1.Address) - 2*i - int(first)
		if c.spikes>>i&1 == 0 || offset < 0 || offset+2 > len(data) {
			continue
		}
		if _, converted := c.cell1.Scale.Count(data[offset:]); converted {
			n := clampCounts(c.cell1.Scale, rack.In(c.spikeVolts[i], rack.Volt)/c.cell1.Scale.Step)
			data[offset], data[offset+1] = byte(n>>8), byte(n)
			c.spikes &^= 1 << i
		}
	}
}
