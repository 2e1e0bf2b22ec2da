package chip

import (
	"encoding/binary"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
)

// respond fills a frame of the right length with the chip's answer, and reports whether its CRC is good.
func (c *Chip) respond(frame []byte, at rack.Instant, read *command) (good bool) {
	const headerSize, crcSize = 4, 2
	if read.status {
		c.updateStatus(at)
	}
	if read.converts {
		c.convert(at, read.results)
	}
	checked := frame[:len(frame)-crcSize]
	binary.BigEndian.PutUint32(checked, read.header|uint32(c.address())<<16)
	if read.inMemory {
		copy(checked[headerSize:], c.memory[read.Register:])
	} else {
		c.copyKnown(checked[headerSize:], read.Register)
	}
	if c.spikes != 0 {
		c.addSpike(read.Register, checked[headerSize:])
	}
	if c.heldAt != 0 || read.splitsResult {
		c.holdLowByte(read, checked[headerSize:])
	}
	crc := bq.CRC(checked)
	good = !c.isSet(c.flipCRC)
	if !good {
		crc = ^crc
	}
	binary.LittleEndian.PutUint16(frame[len(checked):], crc)
	return good
}

// copyKnown reads 0 where the chip has no register.
func (c *Chip) copyKnown(data []byte, first bq.Address) {
	clear(data)
	for i := range data {
		if a := first + bq.Address(i); c.has(a) {
			data[i] = c.memory[a%memorySize]
		}
	}
}

// holdLowByte keeps the halves of a result together when they are read one by one.
func (c *Chip) holdLowByte(read *command, data []byte) {
	if c.heldAt != 0 && read.Register == c.heldAt {
		data[0], c.heldAt = c.heldByte, 0
	}
	if read.splitsResult {
		c.heldAt, c.heldByte = read.end, c.memory[read.end]
	}
}

// updateStatus brings the status and fault registers up to a moment.
func (c *Chip) updateStatus(at rack.Instant) {
	if !c.IsBridge() {
		c.converterStatus(at)
		c.finishChecks(at)
		c.compare(at)
	}
	c.faultStatus()
	if !c.IsBridge() {
		c.balancerStatus(at)
	}
}
