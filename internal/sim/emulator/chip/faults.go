package chip

import (
	"fmt"
	"slices"
	"strings"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
)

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

// SetDeadFET makes a channel's balancing switch one that will not close, or mends it.
func (c *Chip) SetDeadFET(channel int, dead bool) { c.deadFETs = withBit(c.deadFETs, channel, dead) }

// SetHeldWire breaks a sense wire whose input its capacitors hold where it was, so that only a check finds it.
func (c *Chip) SetHeldWire(channel int, open bool) { c.heldWires = withBit(c.heldWires, channel, open) }

// SetBars says which channels are wired across a bus bar, and no cell.
func (c *Chip) SetBars(channels uint32) { c.wiredBars = channels }

// SetDrift adds an error to a channel's main measuring path.
func (c *Chip) SetDrift(channel int, by rack.Voltage) {
	c.errors[channel-1] = c.offsets[channel-1] + by
}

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
	c.standing = slices.DeleteFunc(c.standing, func(g field) bool { return g == fieldOf(r, f) })
	if on {
		c.standing = append(c.standing, fieldOf(r, f))
	}
	return nil
}

// Upset changes the cell count behind the host's back, as a flipped bit would.
func (c *Chip) Upset() { c.set(c.cellCount, c.get(c.cellCount)^1) }
