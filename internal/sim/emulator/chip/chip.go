// Package chip emulates TI's cell monitors and their bridge at register level,
// and the daisy chain between them.
//
// Nothing here has a timer. Each call carries its moment, and a chip works out
// then what has happened since it was last asked.
//
// The package may import the public codecs, rack, support and the emulator's line.
package chip

import (
	"math/rand/v2"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/thermistor"
)

// Inputs is the board around a monitor. Channels and pins count from 1, and bit 0 of a mask is the first.
type Inputs interface {
	// Channels returns the true voltage across each cell input that is wired.
	Channels(at rack.Instant) []rack.Voltage
	// Bar returns the drop across the bus bar on the BB pin, and the channel that shares it, or 0.
	Bar() (rack.Voltage, int)
	// Pin returns a GPIO's level as a share of the reference.
	Pin(pin int, at rack.Instant) thermistor.Ratio
	// Drive says which GPIOs are now driven high.
	Drive(high uint16, at rack.Instant)
}

// The registers and bits that all the chips share.
const (
	regAddress0 bq.Address = 0x0306
	regAddress1 bq.Address = 0x0307
	regRole     bq.Address = 0x0308
	regControl  bq.Address = 0x0309
	regControl2 bq.Address = 0x030A

	roleTop = 1
)

// The bits of regControl. All but the first and last clear themselves.
const (
	addressWrite = 1 << iota
	softReset
	gotoSleep
	gotoShutdown
	sendSleepToActive
	sendWake
	sendShutdown
	southbound
)

// A monitor converts at least fewestChannels cell inputs, and none has more than maxChannels.
const fewestChannels, maxChannels = 6, 18

// Chip is one monitor or bridge. It starts in shutdown.
type Chip struct {
	*profile
	inputs Inputs
	stack  *Stack

	power
	conversions
	bleeding
	watching
	checking
	pairedAt rack.Instant
	// accepted holds the watched settings as they should be.
	accepted [2]byte

	// wiredBars has the channels that the board puts across a bus bar.
	wiredBars uint32

	// What is physically wrong, which outlasts a reset.
	openWires, heldWires uint32
	stuckOn, deadFETs    uint32
	misreading
	standing []field

	memory [memorySize]byte
}

// New returns a chip with converter errors drawn from random. A bridge needs no inputs.
func New(kind *bq.Chip, inputs Inputs, random *rand.Rand) *Chip {
	p := profiles()[kind]
	c := &Chip{profile: p, inputs: inputs}
	c.memory = p.initial
	c.trim(random)
	return c
}

func (c *Chip) get(f field) byte { return f.from(c.memory[f.at%memorySize]) }

func (c *Chip) isSet(f field) bool { return c.memory[f.at%memorySize]&f.mask != 0 }

func (c *Chip) set(f field, value byte) {
	c.memory[f.at%memorySize] = f.into(c.memory[f.at%memorySize], value)
}

func (c *Chip) flag(on bool, fields ...field) {
	var value byte
	if on {
		value = 1
	}
	for _, f := range fields {
		c.set(f, value)
	}
}

// take reports whether a bit that clears itself was set.
func (c *Chip) take(f field) bool {
	was := c.isSet(f)
	c.memory[f.at%memorySize] &^= f.mask
	return was
}

// bits reads a group of n inputs.
func (c *Chip) bits(g group, n int) (mask uint32) {
	for k := 0; 8*k < n; k++ {
		mask |= uint32(c.memory[int(g)-k]) << (8 * k)
	}
	return mask
}

// setBits writes a group of n inputs, if the chip has it.
func (c *Chip) setBits(g group, n int, mask uint32) {
	for k := 0; g != 0 && 8*k < n; k++ {
		c.memory[int(g)-k] = byte(mask >> (8 * k))
	}
}

// latch sets bits of a group.
func (c *Chip) latch(g group, mask uint32) {
	for k := 0; mask>>(8*k) != 0; k++ {
		c.memory[int(g)-k] |= byte(mask >> (8 * k))
	}
}

// activeChannels returns the cell count that the registers hold now.
func (c *Chip) activeChannels() int { return min(fewestChannels+int(c.get(c.cellCount)), c.Cells) }

func (c *Chip) listensSouth() bool { return c.memory[regControl]&southbound != 0 }

// chainError notes a frame on the chain that the chip cannot take.
func (c *Chip) chainError(goingSouth bool) {
	if goingSouth {
		c.set(c.highError, 1)
	} else {
		c.set(c.lowError, 1)
	}
}

func (c *Chip) address() uint8 {
	if c.listensSouth() {
		return c.memory[regAddress1] & bq.MaxDevice
	}
	return c.memory[regAddress0] & bq.MaxDevice
}

func (p *profile) has(a bq.Address) bool { return int(a) < len(p.known) && p.known[a] }

// isStatus reports whether an address lies in the pages that only the chip writes.
func isStatus(a bq.Address) bool { return a>>8 == 0x05 || a>>8 == 0x21 }

// reset loads every register with its default.
func (c *Chip) reset(at rack.Instant) {
	c.forgetPath()
	c.stopBalancing(at)
	c.memory = c.initial
	c.converting, c.watching = converting{}, watching{levels: c.levels}
	c.pairedAt, c.countedChannels = 0, c.activeChannels()
	c.acceptSettings()
	c.checking = checking{}
	c.set(c.wasReset, 1)
	if !c.IsBridge() {
		c.configureAllPins(at)
	}
}
