package current

import (
	"encoding/binary"
	"fmt"

	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
)

// cab500 is the LEM CAB 500 fluxgate sensor with its standard frame, which has no counter:
//
//	0-3    the current in mA plus 0x80000000, high byte first
//	4      an error flag in bit 0, and the error's code in bits 1-7
type cab500 struct{}

const (
	cabShortest    = 6
	cabZero        = 0x8000_0000
	cabError       = 0x01
	cabOvercurrent = 0x41
	// cabBeyondRange is twice what the sensor can measure.
	cabBeyondRange = 1100 * rack.Ampere
)

var cabProblems = map[byte]string{
	0x40: cabFault("its memory"),
	0x42: cabFault("its fluxgate, which has stopped"),
	0x44: cabFault("its temperature or its clock"),
	0x46: "the sensor reports that its supply is out of range; check that supply",
	0x47: cabFault("its ADC"),
	0x49: cabFault("its measuring, which gives no new data"),
	0x4A: cabFault("its DAC"),
	0x4B: cabFault("its reference"),
	0x4C: cabFault("its two channels, which disagree"),
}

func cabFault(part string) string {
	return "the sensor reports a fault in " + part + "; cycle its power, and replace it if the fault stays"
}

func (cab500) facts() facts { return facts{id: 0x3C2} }

func (cab500) decode(f *can.Frame, id uint32, _ *Settings) (result, bool) {
	length := len(f.Payload())
	if length < cabShortest || !f.Is(id, length) {
		return result{}, false
	}
	current := rack.Current(int64(binary.BigEndian.Uint32(f.Data[:]))-cabZero) * rack.Milliampere
	flagged, code := f.Data[4]&cabError != 0, f.Data[4]>>1
	switch {
	case flagged && code == cabOvercurrent:
		const why = "the current is beyond the sensor's range of about 500 A; look for a short circuit or an overload"
		return result{problem: why, unusable: true, overcurrent: true}, true
	case flagged && cabProblems[code] != "":
		return result{problem: cabProblems[code], unusable: true}, true
	case flagged:
		return result{problem: cabFault(fmt.Sprintf("itself, with the code 0x%02X", code)), unusable: true}, true
	case max(current, -current) > cabBeyondRange:
		// The SP1 uses the same identifier, with a counter where this frame has its highest byte.
		return result{problem: "the frames are not a standard CAB 500's; the CAB-SF 500-C/SP1 has another layout, and cannot be used", unusable: true}, true
	}
	return result{current: current}, true
}
