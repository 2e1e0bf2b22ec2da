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
	first, second        group
}

// comparators is the part of a profile that watches limits by itself.
type comparators struct {
	voltage, temperature comparator
	// unwatched has the channels with undervoltage disabled.
	unwatched                   group
	cellsCompared, pinsCompared field
	// decode reads the thresholds. It is nil where the codes are not public.
	decode func(*Chip) Levels
}

type watching struct {
	cells, pins bool
	levels      Levels
	// found[i] is what check i will report.
	found [8]uint32
	// The inputs that sinking chooses are empty from drainedBy, if their wires are open.
	sinking   byte
	drainedBy rack.Instant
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
		c.cells = c.get(c.voltage.mode) == roundRobin
		c.levels.Over, c.levels.Under = levels.Over, levels.Under
	}
	if c.take(c.temperature.start) {
		c.pins = c.get(c.temperature.mode) == roundRobin
		c.levels.Hot, c.levels.Cold = levels.Hot, levels.Cold
		if c.pins && c.get(c.reference) == 0 {
			c.latch(c.temperature.first, 1<<c.GPIOs-1)
			c.latch(c.temperature.second, 1<<c.GPIOs-1)
		}
	}
	c.flag(c.cells, c.voltage.running, c.cellsCompared)
	c.flag(c.pins, c.temperature.running, c.pinsCompared)
}

func (c *Chip) compare(at rack.Instant) {
	if c.cells {
		var seen [maxChannels]rack.Voltage
		c.sense(at, &seen)
		c.compareCells(&seen)
	}
	if !c.pins {
		return
	}
	for i, f := range c.pinModes {
		if c.get(f) != pinWatched {
			continue
		}
		share, unreferenced := rack.Of(float64(c.inputs.Pin(i+1, at)), rack.Whole), c.get(c.reference) == 0
		if unreferenced || share < c.levels.Hot {
			c.latch(c.temperature.first, 1<<i)
		}
		if unreferenced || c.levels.Cold > 0 && share > c.levels.Cold {
			c.latch(c.temperature.second, 1<<i)
		}
	}
}

func (c *Chip) compareCells(seen *[maxChannels]rack.Voltage) {
	if !c.cells {
		return
	}
	unwatched := c.bits(c.unwatched, c.Cells)
	for i, v := range seen[:min(6+int(c.get(c.cellCount)), c.Cells)] {
		if c.levels.Over > 0 && v > c.levels.Over {
			c.latch(c.voltage.first, 1<<i)
		}
		if c.levels.Under > 0 && v < c.levels.Under && unwatched>>i&1 == 0 {
			c.latch(c.voltage.second, 1<<i)
		}
	}
}
