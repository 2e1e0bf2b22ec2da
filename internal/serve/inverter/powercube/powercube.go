// Package powercube lays a rack or a bank out in the Modbus registers of Pylontech's
// Powercube, as OpenEMS reads them. It may import rack and battery.
package powercube

import (
	"fmt"
	"math"

	"github.com/rackbms/rackbms/internal/serve/inverter/battery"
)

// Addresses, and the values of the sleep register. They are the reverse of those on CAN.
const (
	SleepRegister = 0x1090
	WakeValue     = 0x55
	SleepValue    = 0xAA

	deviceBlock, deviceBlockSize = 0x1000, 0x0D
	versionOffset, racksOffset   = 0x0A, 0x0C

	bankBlock, blockSize = 0x1100, 0x50
	// Rack n, counted from 1, has its block at rackBlocks + n x rackStride.
	rackBlocks, rackStride = 0x0D00, 0x700

	maxRacks = 32
	version  = 0x0100
)

// Source gives the whole battery for 0, and otherwise that rack of it.
type Source func(rack int) *battery.Battery

// Read returns registers of one block, or nil if the map lacks any of them.
func Read(source Source, racks, address, count int) []uint16 {
	within := func(start, size int) bool { return address >= start && address+count <= start+size }
	switch {
	case within(deviceBlock, deviceBlockSize):
		block := make([]uint16, deviceBlockSize)
		block[versionOffset], block[racksOffset] = version, uint16(racks)
		return block[address-deviceBlock:][:count]
	case within(SleepRegister, 1):
		return []uint16{0}
	case within(bankBlock, blockSize):
		block, _ := encode(source(0))
		return block[address-bankBlock:][:count]
	}
	n := (address - rackBlocks) / rackStride
	if start := rackBlocks + n*rackStride; n >= 1 && n <= racks && within(start, blockSize) {
		block, _ := encode(source(n))
		return block[address-start:][:count]
	}
	return nil
}

// HasLimits reports whether a read takes in the whole battery's discharge limit, which is the last of the four.
func HasLimits(address, count int) bool {
	const dischargeLimit = bankBlock + 0x0D
	return address <= dischargeLimit && dischargeLimit < address+count
}

// Fit says which register cannot hold one of these batteries' values.
func Fit(extremes ...*battery.Battery) error {
	for _, b := range extremes {
		if b.Racks > maxRacks {
			return fmt.Errorf("the map has blocks for %d racks, not %d", maxRacks, b.Racks)
		}
		if _, overflow := encode(b); overflow != nil {
			return overflow
		}
	}
	return nil
}

// encode returns a block. A value that its register cannot hold stands at the end of the range, and is the error.
func encode(b *battery.Battery) (block [blockSize]uint16, overflow error) {
	for i := range numbers {
		n := &numbers[i]
		x := n.quantity.Of(b)
		steps := n.unknown
		if x.Valid {
			steps = n.quantity.Steps(x.Value, math.Abs(n.step)) * math.Copysign(1, n.step)
		}
		held := min(max(steps, n.format.lowest), n.format.highest)
		if held != steps && overflow == nil && !n.quantity.HasNoCeiling() {
			overflow = fmt.Errorf("register 0x%X cannot hold a %s of %.6g %s", bankBlock+n.offset, n.quantity.Name, x.Value, n.quantity.Unit)
		}
		raw := uint32(int64(held))
		if n.format.wide {
			block[n.offset], block[n.offset+1] = uint16(raw>>16), uint16(raw)
		} else {
			block[n.offset] = uint16(raw)
		}
	}
	for _, f := range flags {
		if f.test(b) {
			block[f.offset] |= f.bits
		}
	}
	return block, overflow
}
