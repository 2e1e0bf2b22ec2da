package chip

import (
	"github.com/rackbms/rackbms/internal/rack"
)

// Levels are where a chip's own comparators trip. A zero never does.
type Levels struct {
	Over, Under rack.Voltage
	// A pin trips below Hot and above Cold, as shares of the reference.
	Hot, Cold rack.Share
}

type comparator struct {
	start, mode, running field
	// high and low have the inputs that are over and under the voltage or the temperature.
	high, low group
}

func (p builder) comparator(control, running, high, low string) comparator {
	p.on(control, (*Chip).startComparators)
	return comparator{p.field(control + ".GO"), p.field(control + ".MODE"), p.field(running), p.group(high), p.group(low)}
}

// comparators is the part of a profile that watches limits by itself.
type comparators struct {
	voltage, temperature comparator
	// uvDisabled has the channels with undervoltage disabled.
	uvDisabled                  group
	cellsCompared, pinsCompared field
	// decode reads the thresholds. It is nil where the codes are not public.
	decode func(*Chip) Levels
}

type watching struct {
	comparesCells, comparesPins bool
	levels                      Levels
}

// SetLevels says what the host's threshold codes mean, on a chip whose codes are not public.
func (c *Chip) SetLevels(l Levels) { c.levels = l }

func (c *Chip) startComparators(at rack.Instant) {
	const roundRobin = 1
	c.compare(at)
	levels := c.levels
	if c.decode != nil {
		levels = c.decode(c)
	}
	if c.take(c.voltage.start) {
		c.comparesCells = c.get(c.voltage.mode) == roundRobin
		c.levels.Over, c.levels.Under = levels.Over, levels.Under
	}
	if c.take(c.temperature.start) {
		c.comparesPins = c.get(c.temperature.mode) == roundRobin
		c.levels.Hot, c.levels.Cold = levels.Hot, levels.Cold
		if c.comparesPins && c.get(c.reference) == 0 {
			c.latch(c.temperature.high, 1<<c.GPIOs-1)
			c.latch(c.temperature.low, 1<<c.GPIOs-1)
		}
	}
	c.flag(c.comparesCells, c.voltage.running, c.cellsCompared)
	c.flag(c.comparesPins, c.temperature.running, c.pinsCompared)
}

func (c *Chip) compare(at rack.Instant) {
	if c.comparesCells {
		var seen [maxChannels]rack.Voltage
		c.sense(at, &seen)
		c.compareCells(&seen)
	}
	if !c.comparesPins {
		return
	}
	for i, f := range c.pinModes {
		if c.get(f) != pinCompared {
			continue
		}
		share, unreferenced := rack.Of(float64(c.inputs.Pin(i+1, at)), rack.Whole), c.get(c.reference) == 0
		if unreferenced || share < c.levels.Hot {
			c.latch(c.temperature.high, 1<<i)
		}
		if unreferenced || c.levels.Cold > 0 && share > c.levels.Cold {
			c.latch(c.temperature.low, 1<<i)
		}
	}
}

func (c *Chip) compareCells(seen *[maxChannels]rack.Voltage) {
	if !c.comparesCells {
		return
	}
	uvDisabled := c.bits(c.uvDisabled, c.Cells)
	for i, v := range seen[:c.activeChannels()] {
		if c.levels.Over > 0 && v > c.levels.Over {
			c.latch(c.voltage.high, 1<<i)
		}
		if c.levels.Under > 0 && v < c.levels.Under && uvDisabled>>i&1 == 0 {
			c.latch(c.voltage.low, 1<<i)
		}
	}
}
