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
	// The drop fades with the input filter, or with the digital one if that is on.
	inputFade, filterFade = 40 * us, 4 * ms
	mostManual            = 8
	oddChannels           = 0x15555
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

	timer1              bq.Address
	isRunning, isPaused field
	isDone, isInvalid   field
}

func (p builder) balancing() {
	p.timer1 = p.register("CB_CELL1_CTRL").Address
	p.isRunning, p.isPaused = p.field("BAL_STAT.CB_RUN"), p.field("BAL_STAT.CB_INPAUSE")
	p.isDone, p.isInvalid = p.field("BAL_STAT.CB_DONE"), p.field("BAL_STAT.INVALID_CBCONF")
	p.on("BAL_CTRL2", (*Chip).controlBalancing)
}

// bleeding is the state of the balancing switches, as of bledTo.
type bleeding struct {
	bledTo rack.Instant
	// pending has the channels with time left.
	pending uint32
	left    [maxChannels]time.Duration
	paused  bool
	duty    float64
	// swapEvery is 0 unless odd and even channels take turns.
	swapEvery, elapsed time.Duration
	// faded has the channels that were switched off at fadedAt.
	faded   uint32
	fadedAt rack.Instant
	// bled is each channel's time switched on, since Bled was last called.
	bled [maxChannels]time.Duration
}

// switchedOn returns the channels that the chip is driving.
func (c *Chip) switchedOn() uint32 {
	switch {
	case c.paused:
		return 0
	case c.swapEvery == 0:
		return c.pending
	}
	return c.pending & (oddChannels << (c.elapsed / c.swapEvery % 2))
}

// bleedTo runs the timers up to a moment.
func (c *Chip) bleedTo(at rack.Instant) {
	for c.bledTo < at && c.pending != 0 && !c.paused {
		on, span := c.switchedOn(), at.Sub(c.bledTo)
		if c.swapEvery > 0 {
			span = min(span, c.swapEvery-c.elapsed%c.swapEvery)
		}
		for rest := on; rest != 0; rest &= rest - 1 {
			i := bits.TrailingZeros32(rest)
			used := min(span, c.left[i])
			c.bled[i] += time.Duration(float64(used) * c.duty)
			if c.left[i] -= used; c.left[i] == 0 {
				c.pending &^= 1 << i
				c.latch(c.finished, 1<<i)
			}
		}
		c.elapsed, c.bledTo = c.elapsed+span, c.bledTo.Add(span)
		if c.pending == 0 {
			c.set(c.isDone, 1)
			if action := c.get(c.afterwards); action == 1 || action == 2 {
				c.enter([...]Mode{1: Sleep, 2: Shutdown}[action], c.bledTo)
			}
		}
	}
	c.bledTo = max(c.bledTo, at)
}

func (c *Chip) stopBleeding(at rack.Instant) {
	c.bleedTo(at)
	c.pending, c.paused = 0, false
}

func (c *Chip) controlBalancing(at rack.Instant) {
	c.bleedTo(at)
	before := c.switchedOn()
	c.paused = c.get(c.pause) != 0
	if c.take(c.balanceGo) {
		c.startBalancing()
	}
	if off := before &^ c.switchedOn(); off != 0 {
		c.faded, c.fadedAt = off, at
	}
}

func (c *Chip) startBalancing() {
	var wanted uint32
	for i := range min(6+int(c.get(c.cellCount)), c.Cells) {
		if c.left[i] = c.BalanceTimers[c.memory[int(c.timer1)-i]&0x1F]; c.left[i] > 0 {
			wanted |= 1 << i
		}
	}
	c.duty, c.swapEvery, c.elapsed = 1, 0, 0
	if c.pwm.exists() {
		c.duty = float64(c.get(c.pwm)+1) / 64
	}
	invalid := false
	if c.get(c.automatic) != 0 {
		c.swapEvery = swapTimes[c.get(c.swap)]
	} else {
		pairs := wanted & (wanted >> 1)
		invalid = bits.OnesCount32(wanted) > mostManual || pairs&(wanted>>2) != 0 || pairs != 0 && c.get(c.noNeighbours) != 0
	}
	if c.pending = wanted; invalid {
		c.pending = 0
	}
	c.flag(invalid, c.isInvalid)
	c.set(c.isDone, 0)
	c.setBits(c.finished, c.Cells, 0)
}

func (c *Chip) balancerStatus(at rack.Instant) {
	c.bleedTo(at)
	c.flag(c.pending != 0, c.isRunning)
	c.flag(c.pending != 0 && c.paused, c.isPaused)
	c.setBits(c.switches, c.Cells, c.switchedOn())
}

func (c *Chip) addBleedDrops(at rack.Instant, seen []rack.Voltage) {
	if c.pending|c.stuck|c.faded == 0 {
		return
	}
	c.bleedTo(at)
	on := c.switchedOn() &^ c.stuck
	addDrops(seen, c.stuck, 1)
	addDrops(seen, on, c.duty)
	fade := inputFade
	if c.filtered {
		fade = filterFade
	}
	// A result can be a whole round old.
	if since := at.Sub(c.fadedAt) - c.cellRound; since < 12*fade {
		addDrops(seen, c.faded&^on&^c.stuck, c.duty*math.Exp(-float64(max(since, 0))/float64(fade)))
	} else {
		c.faded = 0
	}
}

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
	bled := c.bled
	clear(c.bled[:])
	for rest := c.stuck; rest != 0; rest &= rest - 1 {
		bled[bits.TrailingZeros32(rest)] = period
	}
	return bled
}
