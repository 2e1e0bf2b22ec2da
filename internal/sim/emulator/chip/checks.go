package chip

import (
	"math/bits"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// auxConversion is what the auxiliary converter takes for a channel, once that has settled.
	auxConversion = 192 * us
	// fetSettling is how long a channel's filter takes to follow its FET.
	fetSettling = 200 * us
	// drainRate is how fast the weakest sink, of 380 uA, empties a pin's two capacitors of 1 uF.
	drainRate = 190 * rack.Millivolt // in each millisecond
)

// The current sinks that OW_SNK chooses.
const sinksOnCells, sinksOnFETs = 1, 2

// check is one of a chip's self-tests. It starts when its GO bit is written while selector holds selected.
type check struct {
	start, selector field
	selected        byte
	// takes is its length. With 0 that is one pass of the auxiliary converter.
	takes         time.Duration
	running, done []field
	result        group
	// finds returns the channels that fail. It is nil where no fault is modelled.
	finds func(*Chip, rack.Instant) uint32
	// refused says whether the chip will not run it as things stand. It may be nil.
	refused func(*Chip) bool
	// spoiled, if set, is asked after each change of the FETs or sinks while it runs, for what it will then report.
	spoiled func(c *Chip, found uint32) uint32
}

// checks is the part of a profile that tests itself.
type checks struct {
	selfTests []check
	// oneAtATime is set where any check's GO ends the others and clears their ready bits.
	oneAtATime bool
	aborted    field
	// declaredBars is BBVC_POSN.
	declaredBars group
	// pathLimit returns by how much a channel's two measuring paths may differ.
	pathLimit func(*Chip) rack.Voltage
	// A good chip's paths differ by between these.
	leastPathError, mostPathError rack.Voltage
	// sinks chooses the inputs that current sinks pull on, and openLevel the voltage below which one is open.
	sinks, openLevel field
	// switchFETs turns on the FETs in chosenFETs, for a check, and turns off the others.
	switchFETs field
	chosenFETs group
	pair       pair
}

// checking is the state of the checks.
type checking struct {
	// checkEnds[i] is when check i ends, or 0, and found[i] what it will report.
	checkEnds [8]rack.Instant
	found     [8]uint32
	// sinking is the choice of sinks, which have been on since sinkingFrom.
	sinking     byte
	sinkingFrom rack.Instant
	// testFETs were turned on for a check at testFETsFrom. No timer turns them off.
	testFETs     uint32
	testFETsFrom rack.Instant
}

func (c *Chip) controlChecks(at rack.Instant) {
	c.finishChecks(at)
	c.bleedTo(at)
	if sinks := c.get(c.sinks); sinks != c.sinking {
		c.sinking, c.sinkingFrom = sinks, at
	}
	if c.take(c.switchFETs) {
		before := c.switchedOn()
		c.testFETs, c.testFETsFrom = c.bits(c.chosenFETs, c.Cells), at
		c.startFading(before, at)
	}
	c.spoilChecks()
	if c.oneAtATime && c.get(c.selfTests[0].start) != 0 {
		for i := range c.selfTests {
			c.checkEnds[i] = 0
			c.flag(false, c.selfTests[i].done...)
		}
	}
	for i := range c.selfTests {
		if k := &c.selfTests[i]; c.get(k.start) != 0 && c.get(k.selector) == k.selected {
			c.startCheck(i, at)
		}
	}
}

func (c *Chip) startCheck(i int, at rack.Instant) {
	k := &c.selfTests[i]
	if k.refused != nil && k.refused(c) {
		// A refused check looks finished, with every channel failed.
		c.checkEnds[i] = 0
		c.flag(false, k.running...)
		c.flag(true, k.done...)
		c.set(c.aborted, 1)
		c.setBits(k.result, c.Cells, 1<<c.Cells-1)
		return
	}
	c.checkEnds[i] = at.Add(k.takes)
	if k.takes == 0 {
		c.checkEnds[i] = at.Add(c.auxPass)
	}
	c.flag(true, k.running...)
	c.flag(false, k.done...)
	if k.finds != nil {
		c.found[i] = k.finds(c, at)
	}
}

// spoilChecks lets the running checks see that the FETs or the sinks have changed.
func (c *Chip) spoilChecks() {
	for i := range c.selfTests {
		if spoiled := c.selfTests[i].spoiled; c.checkEnds[i] != 0 && spoiled != nil {
			c.found[i] = spoiled(c, c.found[i])
		}
	}
}

func (c *Chip) finishChecks(at rack.Instant) {
	for i := range c.selfTests {
		if k, ends := &c.selfTests[i], c.checkEnds[i]; ends != 0 && at >= ends {
			c.checkEnds[i] = 0
			c.flag(false, k.running...)
			c.flag(true, k.done...)
			c.latch(k.result, c.found[i]&(1<<c.channels-1))
		}
	}
}

func (c *Chip) converterStopped() bool { return !c.continuous }

// refusesComparison reports whether a check that compares the two measuring paths cannot run.
func (c *Chip) refusesComparison() bool {
	const firstCellCode = 2 // of AUX_CELL_SEL, which is 0 for all the channels and 1 for the BB pins
	bars := c.bits(c.declaredBars, c.Cells)
	badBars := bits.OnesCount32(bars) > 2 || hasNeighbours(bars) || bars&1 != 0
	auxStopped := c.auxiliary.start.exists() && !c.auxiliaryRuns
	inactive := int(c.get(c.auxiliary.channel))-firstCellCode >= c.channels
	return !c.continuous || auxStopped || inactive || badBars
}

func (c *Chip) refusesFETCheck() bool {
	chosen := c.bits(c.chosenFETs, c.Cells)
	balancing := c.pending != 0 && !c.paused
	return c.refusesComparison() || balancing || tooManyFETs(chosen) || chosen>>c.channels != 0
}

// disagreeing returns the channels whose two measuring paths differ. A closed FET makes them.
func (c *Chip) disagreeing(at rack.Instant) uint32 {
	if at < c.auxCellsFrom {
		return 1<<c.Cells - 1 // the second path has no results yet
	}
	channels, limit := c.closedFETs(), c.pathLimit(c)
	for i, offset := range c.offsets {
		drift := c.errors[i] - offset
		if difference := drift + c.pathError(i); max(difference, -difference) > limit {
			channels |= 1 << i
		}
	}
	return channels
}

// pathError returns by how much the paths of a good channel differ. It follows the channel's offset.
func (c *Chip) pathError(i int) rack.Voltage {
	share := float64(c.offsets[i]+offsetLimit) / float64(2*offsetLimit)
	return c.leastPathError + rack.Of(share, c.mostPathError-c.leastPathError)
}

// unclosedFETs returns those of the chosen FETs whose channels have not fallen. One that is stuck on passes.
func (c *Chip) unclosedFETs(at rack.Instant) uint32 {
	chosen := c.bits(c.chosenFETs, c.Cells)
	if at.Sub(c.testFETsFrom) < fetSettling {
		return chosen &^ c.stuckOn
	}
	return chosen &^ c.closedFETs()
}

// faultyFETsAndWires returns the channels with a faulty FET, and those on either side of an open wire.
func (c *Chip) faultyFETsAndWires(rack.Instant) uint32 {
	open := c.openWires | c.heldWires
	return c.stuckOn | c.deadFETs | open | open<<1
}

// belowOpenLevel returns the channels under the open-wire threshold, once some sinks have drained what they can.
func (c *Chip) belowOpenLevel(sinks byte, at rack.Instant) (channels uint32) {
	level := (500 + 300*rack.Voltage(c.get(c.openLevel))) * rack.Millivolt
	var drained rack.Voltage
	if c.sinking == sinks {
		drained = rack.Of(min(at.Sub(c.sinkingFrom).Seconds(), 0.1)*1000, drainRate)
	}
	var volts [maxChannels]rack.Voltage
	copy(volts[:], c.inputs.Channels(at))
	for i, v := range volts {
		if (c.openWires|c.heldWires)>>i&1 != 0 {
			v -= drained
		}
		if v < level {
			channels |= 1 << i
		}
	}
	return channels
}
