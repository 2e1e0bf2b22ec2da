package bq

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Chip is what is publicly known of one kind of chip. Do not change one.
type Chip struct {
	// Name is in lower case, such as "bq78706".
	Name string
	// Family is the name of the chip whose register map this one shares, which may be its own.
	Family string
	// PartIDs are the values that PARTID is known to read, the chip's own first. It is nil where they are not public.
	PartIDs []byte
	// Cells and GPIOs are the numbers of inputs. A bridge has none.
	Cells, GPIOs int
	// Registers are in the order of their addresses.
	Registers []Register
	Pings     Pings
	// WakeTime is the longest that the chip takes to come out of shutdown.
	WakeTime time.Duration
	// BalanceTimers[code] is how long a cell is balanced for that timer code.
	BalanceTimers []time.Duration
	// Turn is how long a ring with this chip as its base needs to change direction.
	Turn Turn
	// CellCount and Converter name the registers that have the field NUM_CELL, and the main ADC's MODE and GO.
	CellCount, Converter string
	// GPIOModes[code] says what a GPIO does in that mode.
	GPIOModes [8]string
	// Multiplexed is set if TI's boards for the chip read their thermistors through two multiplexers.
	Multiplexed bool
}

// Turn holds the waits before and after the reverse broadcast that turns a ring.
type Turn struct{ Before, After time.Duration }

// IsBridge reports whether the chip only joins a UART to the daisy chain, and measures nothing.
func (c *Chip) IsBridge() bool { return c.Cells == 0 }

// Cell returns the result register of a cell input, counted from 1, or nil if the chip has no such input.
func (c *Chip) Cell(n int) *Register {
	r, _ := c.Register("VCELL" + strconv.Itoa(n))
	return r
}

// GPIO returns the result register of a GPIO, counted from 1, or nil if the chip has no such pin.
func (c *Chip) GPIO(n int) *Register {
	r, _ := c.Register("GPIO" + strconv.Itoa(n))
	return r
}

// Pings are the times for which RX is held low to give each order. One that the chip lacks is zero.
type Pings struct {
	Clear, SleepToActive, Wake, Shutdown, Reset Span
	// Forwarded is set if wake and sleep-to-active go up the chain by themselves.
	Forwarded bool
}

// Span is a range of durations. Max is 0 where there is no upper bound.
type Span struct{ Min, Max time.Duration }

// Contains reports whether d lies in a span that is not zero.
func (s Span) Contains(d time.Duration) bool {
	return s.Min > 0 && d >= s.Min && (s.Max == 0 || d <= s.Max)
}

// Nominal returns a duration that is safely inside the span.
func (s Span) Nominal() time.Duration {
	if s.Max == 0 {
		return s.Min + s.Min/4
	}
	return (s.Min + s.Max) / 2
}

// Register returns a register by its name, in either case.
func (c *Chip) Register(name string) (*Register, bool) {
	for i := range c.Registers {
		if strings.EqualFold(c.Registers[i].Name, name) {
			return &c.Registers[i], true
		}
	}
	return nil, false
}

// At returns the register that one of its bytes belongs to.
func (c *Chip) At(a Address) (*Register, bool) {
	i, found := slices.BinarySearchFunc(c.Registers, a, func(r Register, a Address) int { return cmp.Compare(r.Address, a) })
	if !found {
		i--
	}
	if i < 0 || int(a-c.Registers[i].Address) >= c.Registers[i].Size {
		return nil, false
	}
	return &c.Registers[i], true
}

// Register is one byte of flags and fields, or a number of several bytes, high byte first.
type Register struct {
	Name    string
	Address Address
	Size    int
	Fields  []Field
	// Input is the cell input or GPIO, from 1, whose result or balancing timer this is, or 0.
	Input int
	// Reset is the value after a reset, where ResetKnown is set.
	Reset      uint32
	ResetKnown bool
	// Scale is set for a converter's result.
	Scale *Scale
	// Irreversible marks the bits that lead to one-time programming.
	Irreversible byte
}

// Scale turns a converter's result into a quantity.
type Scale struct {
	// Step is the size of one count, in Unit: "V", "C" or "%". It is 0 where the scale is not public.
	Step float64
	Unit string
	// Signed is set for two's complement.
	Signed bool
	// NoResult is what the register holds until the channel has been converted.
	NoResult uint16
}

// Count returns the result that the first two bytes of p hold, or false for "no result".
func (s *Scale) Count(p []byte) (int32, bool) {
	raw := uint16(p[0])<<8 | uint16(p[1])
	if s.Signed {
		return int32(int16(raw)), raw != s.NoResult
	}
	return int32(raw), raw != s.NoResult
}

// Value returns the quantity that p holds, in the scale's unit. It reports false
// for "no result", for too few bytes and where no scale is known.
func (r *Register) Value(p []byte) (float64, bool) {
	if r.Scale == nil || r.Scale.Step == 0 || len(p) < r.Size {
		return 0, false
	}
	n, ok := r.Scale.Count(p[r.Size-2:])
	if !ok {
		return 0, false
	}
	return float64(n) * r.Scale.Step, true
}

// Field returns a field by its name, in either case.
func (r *Register) Field(name string) (Field, bool) {
	for _, f := range r.Fields {
		if strings.EqualFold(f.Name, name) {
			return f, true
		}
	}
	return Field{}, false
}

// Field is a run of bits in a register of one byte.
type Field struct {
	Name         string
	Shift, Width uint8
	// Input is the cell input or GPIO, from 1, that the field is about, or 0.
	Input uint8
	// SelfClearing is set for an order, such as GO, which reads 0 once the chip has taken it.
	SelfClearing bool
}

// Mask returns the field's bits.
func (f Field) Mask() byte { return byte(1<<f.Width-1) << f.Shift }

// Get returns the field's value in a register's byte.
func (f Field) Get(b byte) byte { return b & f.Mask() >> f.Shift }

// Set returns b with the field set to the low bits of value.
func (f Field) Set(b, value byte) byte { return b&^f.Mask() | value<<f.Shift&f.Mask() }
