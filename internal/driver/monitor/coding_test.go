package monitor

import (
	"testing"

	"github.com/rackbms/rackbms/bq"
)

func TestEveryResultIsDecodedAsItsStepSays(t *testing.T) {
	for _, chip := range bq.Chips() {
		if chip.IsBridge() {
			continue
		}
		scale, step := chip.Cell(1).Scale, CellStep(chip)
		coding := newCellCoding(scale, step)
		for result := range 1 << 16 {
			data := []byte{byte(result >> 8), byte(result)}
			count, converted := scale.Count(data)
			var volts cellVolts
			absent := coding.read(volts[:1], data)
			if volts[0] != step.Voltage(count) || (absent == 0) != converted {
				t.Fatalf("%s: %04X is %v, absent %b; want %v", chip.Name, result, volts[0], absent, step.Voltage(count))
			}
		}
	}
}
