package chip

import (
	"math"
	"math/bits"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// A bleeding cell of 3.509 V read 3.448 V on TI's board. Each of its two
	// sense wires carries half of that drop, which its neighbour gains.
	bleedDrop = 1 - 3.448/3.509
	// The drop fades with the input filter, or with the digital one if that is on and has not been frozen.
	inputFade, filterFade = 40 * us, 4 * ms
	mostManual            = 8
	timerTolerance        = 0.05
	// A die above hotDie pauses the balancing until it is below cooledDie.
	hotDie, cooledDie = 105 * rack.Degree, 95 * rack.Degree
	oddChannels       = 0x15555
)

var swapTimes = [...]time.Duration{
	5 * time.Second, 10 * time.Second, 30 * time.Second, time.Minute,
	5 * time.Minute, 10 * time.Minute, 20 * time.Minute, 30 * time.Minute,
}

// balancer is the part of a profile that bleeds cells.
type balancer struct {
	balanceGo, automatic, pause, afterwards field
	pwm, swap, noNeighbours                 field
	finished, switches                      group

	timer1                 bq.Address
	isRunning, isPaused    field
	isHot, ignoresHeat     field
	isDone, isInvalid      field
	stopAtFault, isAborted field
	// floorCode, from 1, counts steps of 25 mV from lowestFloor. A cell below that stops bleeding.
	floorCode                       field
	lowestFloor                     rack.Voltage
	askTime, askedChannel, timeLeft field
}

func (p builder) balancing() {
	p.timer1 = p.register("CB_CELL1_CTRL").Address
	p.isRunning, p.isPaused = p.field("BAL_STAT.CB_RUN"), p.field("BAL_STAT.CB_INPAUSE")
	p.isHot = p.field("BAL_STAT.OT_PAUSE_DET")
	p.isDone, p.isInvalid = p.field("BAL_STAT.CB_DONE"), p.field("BAL_STAT.INVALID_CBCONF")
	p.stopAtFault, p.isAborted = p.field("BAL_CTRL2.FLTSTOP_EN"), p.field("BAL_STAT.ABORTFLT")
	p.askTime, p.askedChannel, p.timeLeft = p.field("BAL_CTRL3.GO"), p.field("BAL_CTRL3.CHANNEL"), p.field("BAL_TIME")
	p.on("BAL_CTRL2", (*Chip).controlBalancing)
	p.on("BAL_CTRL3", (*Chip).reportTimeLeft)
}

// bleeding is the state of the balancing switches, as of bledTo.
type bleeding struct {
	bledTo rack.Instant
	// pending has the channels with time left.
	pending uint32
	left    [maxChannels]time.Duration
	// paused is set by the host, and dieIsHot by the temperature.
	paused, dieIsHot bool
	// timerError is the share by which the timers run long.
	timerError float64
	// What GO sampled. thenEnter is the mode in which the chip is left.
	duty         float64
	floor        rack.Voltage
	stopsAtFault bool
	thenEnter    Mode
	// swapEvery is 0 unless odd and even channels take turns.
	swapEvery, elapsed time.Duration
	// faded has the channels that were switched off at fadedAt.
	faded   uint32
	fadedAt rack.Instant
	fade    time.Duration
	// bled is each channel's time switched on, since Bled was last called.
	bled [maxChannels]time.Duration
}

// switchedOn returns the channels that the chip is driving.
func (c *Chip) switchedOn() uint32 {
	switch {
	case c.paused || c.pending == 0:
		return c.testFETs
	case c.pausedByHeat():
		return 0
	case c.swapEvery == 0:
		return c.pending
	}
	return c.pending & (oddChannels << (c.elapsed / c.swapEvery % 2))
}

func (c *Chip) pausedByHeat() bool { return c.dieIsHot && c.get(c.ignoresHeat) == 0 }

// closedFETs returns the channels whose FETs really are closed.
func (c *Chip) closedFETs() uint32 { return c.switchedOn()&^c.deadFETs | c.stuckOn }

// conducting returns those of some closed FETs that carry current. The cell above a bar needs the bar's FET too.
func (c *Chip) conducting(closed uint32) uint32 { return closed &^ ((c.wiredBars &^ closed) << 1) }

// countBleeding adds a span of time to the channels that carry current now.
func (c *Chip) countBleeding(span time.Duration) {
	for rest := c.conducting(c.closedFETs()) &^ c.stuckOn; rest != 0; rest &= rest - 1 {
		c.bled[bits.TrailingZeros32(rest)] += span
	}
}

// SetDieTemperature sets the temperature of the die beside the balancing FETs.
func (c *Chip) SetDieTemperature(at rack.Instant, t rack.Temperature) {
	c.bleedTo(at)
	c.dieIsHot = t > hotDie || c.dieIsHot && t >= cooledDie
}

// SetTimerError makes the balancing timers long by a share, such as 0.05, in place of the error that was drawn.
func (c *Chip) SetTimerError(share float64) { c.timerError = share }

// bleedTo runs the timers up to a moment.
func (c *Chip) bleedTo(at rack.Instant) {
	for c.bledTo < at && c.pending != 0 && !c.paused && !c.pausedByHeat() {
		on, span := c.switchedOn(), at.Sub(c.bledTo)
		if c.swapEvery > 0 {
			span = min(span, c.swapEvery-c.elapsed%c.swapEvery)
		}
		for rest := on; rest != 0; rest &= rest - 1 {
			span = min(span, c.left[bits.TrailingZeros32(rest)])
		}
		c.countBleeding(time.Duration(float64(span) * c.duty))
		var ended uint32
		for rest := on; rest != 0; rest &= rest - 1 {
			i := bits.TrailingZeros32(rest)
			c.left[i] -= span
			if c.left[i] == 0 {
				ended |= 1 << i
			}
		}
		c.elapsed, c.bledTo = c.elapsed+span, c.bledTo.Add(span)
		c.finish(ended)
	}
	if c.testFETs != 0 && at > c.bledTo {
		c.countBleeding(at.Sub(c.bledTo))
	}
	c.bledTo = max(c.bledTo, at)
}

// finish ends the bleeding of some channels that have time left.
func (c *Chip) finish(channels uint32) {
	c.latch(c.finished, channels)
	c.pending &^= channels
	if channels != 0 && c.pending == 0 {
		c.set(c.isDone, 1)
		if c.thenEnter != Active {
			c.enter(c.thenEnter, c.bledTo)
		}
	}
}

// stopEarly ends the bleeding that a fault or a low cell rules out. The faults must be up to date.
func (c *Chip) stopEarly(at rack.Instant) {
	if c.pending != 0 && c.stopsAtFault && c.faulted() {
		c.pending = 0
		c.set(c.isAborted, 1)
	}
	if c.pending == 0 || c.floor == 0 || !c.comparesCells {
		return
	}
	var low uint32
	for i, v := range c.inputs.Channels(at) {
		if v < c.floor {
			low |= 1 << i
		}
	}
	c.finish(low & c.pending)
}

func (c *Chip) reportTimeLeft(at rack.Instant) {
	const short, long, invalid, longUnit = 5 * time.Second, 5 * time.Minute, 0x7F, 0x80
	if !c.take(c.askTime) {
		return
	}
	c.bleedTo(at)
	switch i := int(c.get(c.askedChannel)); {
	case i >= c.Cells:
		c.set(c.timeLeft, invalid)
	case c.pending>>i&1 == 0:
		c.set(c.timeLeft, 0)
	case c.left[i] < invalid*short:
		c.set(c.timeLeft, byte(c.left[i]/short))
	default:
		c.set(c.timeLeft, longUnit|byte(c.left[i]/long))
	}
}

func (c *Chip) stopBalancing(at rack.Instant) {
	c.bleedTo(at)
	c.pending, c.paused = 0, false
}

func (c *Chip) controlBalancing(at rack.Instant) {
	c.finishChecks(at)
	c.bleedTo(at)
	before := c.switchedOn()
	c.paused = c.get(c.pause) != 0
	if c.take(c.balanceGo) {
		c.startBalancing()
	}
	c.startFading(before, at)
	c.spoilChecks()
}

// startFading notes which of the FETs that were on before have been turned off.
func (c *Chip) startFading(before uint32, at rack.Instant) {
	if off := c.conducting(before&^c.deadFETs) &^ c.switchedOn(); off != 0 {
		c.faded, c.fadedAt, c.fade = off, at, inputFade
		if c.filtered && c.get(c.freezeFilter) == 0 {
			c.fade = filterFade
		}
	}
}

func (c *Chip) startBalancing() {
	var wanted uint32
	for i := range c.activeChannels() {
		nominal := c.BalanceTimers[c.memory[int(c.timer1)-i]&0x1F]
		c.left[i] = nominal + time.Duration(float64(nominal)*c.timerError)
		if c.left[i] > 0 {
			wanted |= 1 << i
		}
	}
	c.duty, c.swapEvery, c.elapsed, c.floor = 1, 0, 0, 0
	c.stopsAtFault = c.get(c.stopAtFault) != 0
	c.thenEnter = [...]Mode{Active, Sleep, Shutdown, Active}[c.get(c.afterwards)]
	c.forgetPath()
	if code := rack.Voltage(c.get(c.floorCode)); code > 0 {
		c.floor = min(c.lowestFloor+25*rack.Millivolt*(code-1), 5*rack.Volt)
	}
	if c.pwm.exists() {
		c.duty = float64(c.get(c.pwm)+1) / 64
	}
	invalid := false
	if c.get(c.automatic) != 0 {
		c.swapEvery = swapTimes[c.get(c.swap)]
	} else {
		invalid = tooManyFETs(wanted) || hasNeighbours(wanted) && c.get(c.noNeighbours) != 0
	}
	c.pending = wanted
	if invalid {
		c.pending = 0
	}
	c.flag(invalid, c.isInvalid)
	c.flag(false, c.isDone, c.isAborted)
	c.setBits(c.finished, c.Cells, 0)
}

func hasNeighbours(channels uint32) bool { return channels&(channels>>1) != 0 }

// tooManyFETs reports whether over eight FETs, or three in a row, would be on together.
func tooManyFETs(channels uint32) bool {
	return bits.OnesCount32(channels) > mostManual || channels&(channels>>1)&(channels>>2) != 0
}

func (c *Chip) balancerStatus(at rack.Instant) {
	c.bleedTo(at)
	c.stopEarly(at)
	c.flag(c.pending != 0, c.isRunning)
	c.flag(c.pending != 0 && (c.paused || c.pausedByHeat()), c.isPaused)
	c.flag(c.pending != 0 && c.pausedByHeat(), c.isHot)
	c.setBits(c.switches, c.Cells, c.switchedOn())
}

func (c *Chip) addBleedDrops(at rack.Instant, seen []rack.Voltage) {
	if !c.mayBleed() {
		return
	}
	c.bleedTo(at)
	flowing, duty := c.conducting(c.closedFETs()), c.duty
	if c.testFETs != 0 || duty == 0 {
		duty = 1
	}
	on := flowing &^ c.stuckOn
	addDrops(seen, flowing&c.stuckOn, 1)
	addDrops(seen, on, duty)
	// A result can be a whole round old.
	if since := at.Sub(c.fadedAt) - c.cellRound; since < 12*c.fade {
		addDrops(seen, c.faded&^on&^c.stuckOn, duty*math.Exp(-float64(max(since, 0))/float64(c.fade)))
	} else {
		c.faded = 0
	}
}

func (c *Chip) mayBleed() bool { return c.pending|c.stuckOn|c.faded|c.testFETs != 0 }

func addDrops(seen []rack.Voltage, channels uint32, share float64) {
	for rest := channels & (1<<len(seen) - 1); rest != 0; rest &= rest - 1 {
		i := bits.TrailingZeros32(rest)
		drop := rack.Voltage(float64(seen[i]) * bleedDrop * share)
		seen[i] -= drop
		if i > 0 {
			seen[i-1] += drop / 2
		}
		if i+1 < len(seen) {
			seen[i+1] += drop / 2
		}
	}
}

// Bled returns for how long each channel has bled since the last call, which was a period ago.
func (c *Chip) Bled(at rack.Instant, period time.Duration) [maxChannels]time.Duration {
	c.bleedTo(at)
	if c.pending != 0 && (c.stopsAtFault || c.floor != 0) {
		c.updateStatus(at)
	}
	bled := c.bled
	clear(c.bled[:])
	for rest := c.conducting(c.stuckOn); rest != 0; rest &= rest - 1 {
		bled[bits.TrailingZeros32(rest)] = period
	}
	return bled
}

// Bleeding reports whether any balancing switch is driven at a moment.
func (c *Chip) Bleeding(at rack.Instant) bool {
	c.bleedTo(at)
	return c.switchedOn() != 0
}
