package table

import (
	"fmt"
	"math/bits"

	"github.com/rackbms/rackbms/internal/serve/inverter/battery"
)

var algorithms = map[string]struct {
	bits int
	sum  func([]byte) uint16
}{
	"crc16-modbus": {16, crc{width: 16, polynomial: 0x8005, initial: 0xFFFF, reflected: true}.sum},
	"crc16-ccitt":  {16, crc{width: 16, polynomial: 0x1021, initial: 0xFFFF}.sum},
	"crc8-j1850":   {8, crc{width: 8, polynomial: 0x1D, initial: 0xFF, finalXOR: 0xFF}.sum},
	"sum8":         {8, sum8},
	"xor8":         {8, xor8},
}

// crc has the parameters by which catalogues describe one.
type crc struct {
	width                         int
	polynomial, initial, finalXOR uint16
	reflected                     bool
}

func (c crc) sum(data []byte) uint16 {
	// The register is kept at the top of 16 bits, whatever its width.
	spare := 16 - c.width
	register := c.initial << spare
	for _, b := range data {
		if c.reflected {
			b = bits.Reverse8(b)
		}
		register ^= uint16(b) << 8
		for range 8 {
			carry := register&0x8000 != 0
			register <<= 1
			if carry {
				register ^= c.polynomial << spare
			}
		}
	}
	if c.reflected {
		return bits.Reverse16(register) ^ c.finalXOR
	}
	return (register >> spare) ^ c.finalXOR
}

func sum8(data []byte) uint16 {
	var sum byte
	for _, b := range data {
		sum += b
	}
	return uint16(sum)
}

func xor8(data []byte) uint16 {
	var sum byte
	for _, b := range data {
		sum ^= b
	}
	return uint16(sum)
}

// checksumField covers the bytes from one to another, both included.
type checksumField struct {
	place
	name     string
	sum      func([]byte) uint16
	from, to int
}

func (c *checksumField) of(data *payload) int64 { return int64(c.sum(data[c.from : c.to+1])) }

func (c *checksumField) encode(data *payload, _ *battery.Battery, _ uint64) *Overflow {
	c.put(data, c.of(data))
	return nil
}

func (c *checksumField) decode(data *payload) (Value, bool) {
	v := Value{Name: c.name, Text: "holds"}
	if want := c.of(data); c.get(data) != want {
		v.Text, v.wrong = fmt.Sprintf("should be 0x%0*X", c.bits/4, want), true
	}
	return v, true
}
