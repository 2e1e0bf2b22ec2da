package chip

import (
	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
)

// auxiliary is the part of a profile that has a second converter. Of its results, only the stack's voltage is given.
type auxiliary struct {
	start, mode, running field
	ready                []field
	stack                *bq.Register
}

func (c *Chip) startAuxiliary(at rack.Instant) {
	if !c.take(c.auxiliary.start) {
		return
	}
	mode := c.get(c.auxiliary.mode)
	c.auxiliaryRuns, c.auxiliaryFrom = mode == adcContinuous, 0
	if mode != 0 {
		c.auxiliaryFrom = at.Add(c.pinRound)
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
	drop, shared := c.inputs.Bar()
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
