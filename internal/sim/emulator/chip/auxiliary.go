package chip

import (
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
)

// auxiliary is the part of a profile that has a second converter. Of its results, only the stack's voltage is given.
type auxiliary struct {
	start, mode, running field
	ready                []field
	// settle chooses each channel's settling time, channel which of them are measured, and cellsReady shows a whole pass.
	settle, channel, cellsReady field
	stack                       *bq.Register
}

// auxSettling is what the codes of AUX_SETTLE mean. The last is reserved.
var auxSettling = [...]time.Duration{4300 * us, 2300 * us, 1300 * us, 4300 * us}

func (c *Chip) startAuxiliary(at rack.Instant) {
	if !c.take(c.auxiliary.start) {
		return
	}
	mode := c.get(c.auxiliary.mode)
	c.auxiliaryRuns, c.auxiliaryFrom, c.auxCellsFrom = mode == adcContinuous, 0, 0
	if mode != 0 {
		c.auxPass = time.Duration(c.activeChannels()) * (auxSettling[c.get(c.auxiliary.settle)] + auxConversion)
		c.auxiliaryFrom, c.auxCellsFrom = at.Add(c.pinRound), at.Add(c.auxPass)
	}
	if mode != 0 && !c.auxiliaryRuns {
		c.convertStack(at)
	}
}

func (c *Chip) convertStack(at rack.Instant) {
	var sum rack.Voltage
	for _, v := range c.inputs.Channels(at) {
		sum += v
	}
	r := c.auxiliary.stack
	c.store(r.Address, r.Scale, rack.In(sum, rack.Volt)/r.Scale.Step)
}

// pair is the part of a profile that measures one channel by two paths. With
// the BB pin in use, they differ by the bus bar's drop.
type pair struct {
	start, channel, ready, location field
	enabled                         []field
	results                         bq.Address
}

func (c *Chip) measurePair(at rack.Instant) {
	const firstSharedChannel = 7
	channel := int(c.get(c.pair.channel))
	if !c.take(c.pair.start) || !c.continuous || channel < 1 || channel > c.channels {
		return
	}
	var seen [maxChannels]rack.Voltage
	c.sense(at, &seen)
	whole := seen[channel-1] + c.offsets[channel-1]
	if c.isStuck {
		whole = rack.Of(c.stuckCells[channel-1]*c.cell1.Scale.Step, rack.Volt)
	}
	drop, shared := c.bar()
	if channel != shared || firstSharedChannel+int(c.get(c.pair.location)) != shared {
		drop = 0
	}
	for _, f := range c.pair.enabled {
		drop *= rack.Voltage(c.get(f))
	}
	for i, v := range [...]rack.Voltage{whole - drop, whole} {
		c.store(c.pair.results+bq.Address(3*i+1), c.cell1.Scale, rack.In(v, rack.Volt)/c.cell1.Scale.Step)
	}
	c.pairedAt = at.Add(c.cellRound)
}
