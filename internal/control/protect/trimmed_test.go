package protect

import (
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
)

func TestStrayCellsDoNotMoveTheMeanThatTheCurrentIsHeldAgainst(t *testing.T) {
	for name, millivolts := range map[string][]rack.Voltage{
		"two at each end of ten":  {3300, 3290, 3900, 3310, 2500, 3280, 3000, 3500, 3320, 3300},
		"the same in other order": {3900, 2500, 3500, 3000, 3300, 3290, 3310, 3280, 3320, 3300},
		"one at each end of nine": {3300, 3900, 3240, 3310, 2500, 3310, 3310, 3320, 3310},
	} {
		cells := make([]rack.Reading[rack.Voltage], len(millivolts))
		for i, mV := range millivolts {
			cells[i].Value = mV * rack.Millivolt
		}
		p := Protector{frozen: newFrozenCheck(rack.Topology{BMUs: 1, DeviceCells: []int{len(cells)}})}
		if got, _ := p.trimmedMean(cells); got != 3300*rack.Millivolt {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
