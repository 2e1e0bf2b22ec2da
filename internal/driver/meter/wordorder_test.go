package meter

import (
	"errors"
	"math"
	"testing"

	"github.com/rackbms/rackbms/internal/driver/port/modbus"
)

func registersOf(bits uint32, order string) modbus.Registers {
	if order == lowFirst {
		bits = bits<<16 | bits>>16
	}
	return modbus.Registers{byte(bits >> 24), byte(bits >> 16), byte(bits >> 8), byte(bits)}
}

// 0x3500 begins a number of half a microvolt. With its halves swapped, it is every size of number in turn.
func TestNoiseThatComesVeryNearToZeroDoesNotTeachTheWrongOrder(t *testing.T) {
	for _, order := range []string{highFirst, lowFirst} {
		for last := uint32(0); last <= math.MaxUint16; last += 7 {
			w := wordOrder{order: autoOrder}
			volts, err := w.voltage(registersOf(0x3500<<16|last, order))
			if math.Abs(volts) > 1 || err != nil && !errors.Is(err, errUnclear) {
				t.Fatalf("0x3500%04X with %s first reads as %v, %v", last, order, volts, err)
			}
			if volts, err := w.voltage(registersOf(math.Float32bits(1372.5), order)); volts != 1372.5 {
				t.Fatalf("after 0x3500%04X with %s first, 1372.5 V reads as %v, %v", last, order, volts, err)
			}
		}
	}
}

// 0x44AB3500 is 1369.7 V, which in the wrong order would pass for a dead bus.
func TestATinyNumberIsADeadBusUnlessTheOtherOrderIsALiveOne(t *testing.T) {
	for bits, dead := range map[uint32]bool{0x350044AB: false, 0x35007000: true, 0x35003C00: true} {
		w := wordOrder{order: highFirst}
		if volts, err := w.voltage(registersOf(bits, highFirst)); (err == nil) != dead {
			t.Errorf("%#X reads as %v, %v", bits, volts, err)
		}
	}
}
