package monitor

import (
	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
)

// cellVolts are one monitor's results, lowest channel first.
type cellVolts [maxChannels]rack.Voltage

// cellCoding turns results into voltages, just as rack.Step does, but without a division.
type cellCoding struct {
	noResult uint16
	signBit  int64
	// gain is the microvolts of one count, with gainPoint bits after the point. It is rounded up, so a half goes away from zero.
	gain int64
}

const gainPoint = 32

func newCellCoding(scale *bq.Scale, step rack.Step) cellCoding {
	c := cellCoding{noResult: scale.NoResult, gain: int64(step)<<gainPoint/1000 + 1}
	if scale.Signed {
		c.signBit = 1 << 15
	}
	return c
}

func (c cellCoding) voltage(result uint16) rack.Voltage {
	count := int64(result) ^ c.signBit - c.signBit
	return rack.Voltage((count*c.gain + 1<<(gainPoint-1)) >> gainPoint)
}

// read takes the results from a block that has the highest channel first. It returns the channels that are blank.
// It is not inlined, so that its loop has the registers to itself.
//
//go:noinline
func (c cellCoding) read(volts []rack.Voltage, data []byte) (absent uint32) {
	for i, at := 0, len(data)-1; i < len(volts) && at > 0; i, at = i+1, at-2 {
		result := uint16(data[at-1])<<8 | uint16(data[at])
		volts[i] = c.voltage(result)
		if result == c.noResult {
			absent |= 1 << i
		}
	}
	return absent
}
