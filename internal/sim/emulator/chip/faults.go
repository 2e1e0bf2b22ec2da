package chip

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
)

// check is one of a chip's self-tests. It starts when its GO bit is written while selector holds selected.
type check struct {
	start, selector field
	selected        byte
	takes           time.Duration
	running, done   []field
	result          group
	// withoutConverter is set if it runs while the converter is stopped.
	withoutConverter bool
	// finds returns the channels that fail. It is nil where no fault is modelled.
	finds func(*Chip, rack.Instant) uint32
}

// checks is the part of a profile that tests itself.
type checks struct {
	selfTests []check
	// pathThreshold is in millivolts. Without it the threshold is 6.
	pathThreshold field
	// sinks chooses the inputs that current sinks pull on, to show an open wire.
	sinks field
	pair  pair
}

// drainTime is how long a sink takes to empty the capacitor of an open input.
const drainTime = 1500 * us

func (c *Chip) startChecks(at rack.Instant) {
	c.finishChecks(at)
	if sinks := c.get(c.sinks); sinks != c.sinking {
		c.sinking, c.drainedBy = sinks, at.Add(drainTime)
	}
	for i := range c.selfTests {
		k := &c.selfTests[i]
		ordered := c.get(k.start) != 0 && c.get(k.selector) == k.selected
		if ordered && (c.continuous || k.withoutConverter) {
			c.checkEnds[i] = at.Add(k.takes)
			c.flag(true, k.running...)
			c.flag(false, k.done...)
			// What a check sees is decided as it starts: the host may resume balancing before it asks.
			if k.finds != nil {
				c.bleedTo(at)
				c.found[i] = k.finds(c, at) & (1<<c.channels - 1)
			}
		}
	}
}

func (c *Chip) finishChecks(at rack.Instant) {
	for i, ends := range c.checkEnds {
		if k := &c.selfTests[i]; ends != 0 && at >= ends {
			c.checkEnds[i] = 0
			c.flag(false, k.running...)
			c.flag(true, k.done...)
			c.latch(k.result, c.found[i])
		}
	}
}

// disagreeing returns the channels whose two measuring paths differ. A closed switch makes them.
func (c *Chip) disagreeing(rack.Instant) uint32 {
	threshold := 6 * rack.Millivolt
	if c.pathThreshold.exists() {
		threshold = rack.Voltage(c.get(c.pathThreshold)) * rack.Millivolt
	}
	channels := c.switchedOn() | c.stuckOn
	for i, drift := range c.drift {
		if max(drift, -drift) > threshold {
			channels |= 1 << i
		}
	}
	return channels
}

// faultyFETsAndWires returns the channels with a faulty FET, and those on either side of an open wire.
func (c *Chip) faultyFETsAndWires(rack.Instant) uint32 {
	return c.stuckOn | c.openWires | c.openWires<<1
}

func (c *Chip) resetFaults(at rack.Instant) {
	if !c.IsBridge() {
		c.finishChecks(at)
	}
	for i := range c.faults {
		if g := &c.faults[i]; c.get(g.reset) != 0 {
			c.flag(false, g.members...)
		}
	}
	for i := range c.faults {
		c.memory[c.faults[i].reset.at%memorySize] = 0
	}
}

// faultStatus raises the faults whose cause persists, and sums up those that are not masked.
func (c *Chip) faultStatus() {
	c.flag(true, c.standing...)
	for i, f := range c.watchedSettings {
		if c.get(f) != c.accepted[i] {
			c.set(c.settingsChanged, 1)
		}
	}
	if c.settingsCRC != nil {
		crc := bq.CRC(c.memory[:c.settingsCRC.Address])
		want := [2]byte{byte(crc), byte(crc >> 8)}
		copy(c.memory[c.settingsCRCResult.Address:], want[:])
		if [2]byte(c.memory[c.settingsCRC.Address:]) != want {
			c.set(c.settingsCRCFault, 1)
		}
	}
	c.memory[c.faults[0].summary.at%memorySize] = 0
	for i := range c.faults {
		g := &c.faults[i]
		for _, member := range g.members {
			if c.get(member) != 0 && c.get(g.mask) == 0 {
				c.set(g.summary, 1)
			}
		}
	}
}

func (c *Chip) acceptSettings() {
	for i, f := range c.watchedSettings {
		c.accepted[i] = c.get(f)
	}
}

// faulted reports whether the summary showed a fault when it was last brought up to date.
func (c *Chip) faulted() bool { return c.memory[c.faults[0].summary.at%memorySize] != 0 }

func withBit(mask uint32, channel int, on bool) uint32 {
	if on {
		return mask | 1<<(channel-1)
	}
	return mask &^ (1 << (channel - 1))
}

// SetOpenWire breaks the sense wire at the top of a channel, or mends it.
func (c *Chip) SetOpenWire(channel int, open bool) { c.openWires = withBit(c.openWires, channel, open) }

// SetStuckFET shorts a channel's balancing switch, or mends it.
func (c *Chip) SetStuckFET(channel int, stuck bool) { c.stuckOn = withBit(c.stuckOn, channel, stuck) }

// SetDrift adds an error to a channel's main measuring path.
func (c *Chip) SetDrift(channel int, by rack.Voltage) { c.drift[channel-1] = by }

// SetFault makes the cause of a fault bit, such as FAULT_PWR1.AVDD_OV, persist or go.
func (c *Chip) SetFault(path string, on bool) error {
	name, bit, _ := strings.Cut(path, ".")
	r, found := c.Register(name)
	var f bq.Field
	if found {
		f, found = r.Field(bit)
	}
	if !found || !strings.HasPrefix(r.Name, "FAULT_") || !isStatus(r.Address) {
		return fmt.Errorf("the %s has no fault bit %q; name one such as FAULT_PWR1.AVDD_OV", c.Name, path)
	}
	c.standing = slices.DeleteFunc(c.standing, func(g field) bool { return g == field{r.Address, f} })
	if on {
		c.standing = append(c.standing, field{r.Address, f})
	}
	return nil
}

// Upset changes the cell count behind the host's back, as a flipped bit would.
func (c *Chip) Upset() { c.set(c.cellCount, c.get(c.cellCount)^1) }
