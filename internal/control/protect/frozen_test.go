package protect_test

import (
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
)

// motion gives a cell's offset, in counts, at a step.
type motion func(step, cell int) int

func flicker(step, cell int) int { return (step + cell) % 2 }

// stir moves the cells of the first monitors for so many steps.
func (r *rig) stir(monitors, steps int, m motion) {
	for step := range steps {
		for cell := range 6 * monitors {
			r.volts[cell] = 3300*mV + rack.Voltage(m(step, cell))*100*rack.Microvolt
		}
		r.step()
	}
}

func TestOnlyAConverterThatHasFlickeredCanBeFrozen(t *testing.T) {
	for name, c := range map[string]struct {
		steps  int
		motion motion
		frozen bool
	}{
		"noise":                     {9, flicker, true},
		"too little of it":          {8, flicker, false},
		"all rising together":       {20, func(step, _ int) int { return step }, false},
		"all following a load":      {20, func(step, _ int) int { return step % 2 }, false},
		"drifting apart":            {20, func(step, cell int) int { return step * (cell - 3) }, false},
		"one of six turning around": {20, func(step, cell int) int { return []int{step, -step, step % 2, 0, 0, 0}[cell] }, true},
	} {
		r := connected(t, fiveMonitors)
		r.stir(1, c.steps, c.motion)
		r.run(150 * ms)
		want(t, "frozen at the third repeat after "+name, r.Frozen(1), false)
		r.step()
		want(t, "frozen after "+name, [2]bool{r.Frozen(1), r.AnyFrozen()}, [2]bool{c.frozen, c.frozen})
	}
}

func TestAMonitorThatNeverMovesAmongNoisyOnesTrips(t *testing.T) {
	r := connected(t, shaped(rack.Topology{BMUs: 1, DeviceCells: []int{6, 6}, DeviceSensors: 1}))
	r.stir(1, 12, flicker)
	want(t, "the frozen monitors", [4]bool{r.Frozen(0), r.Frozen(1), r.Frozen(2), r.Frozen(3)}, [4]bool{2: true})
	r.wantLimits(0, 0)
	// Its multiplexer only seems stuck, and the other's is.
	r.readings.Faults.Raise(rack.MuxFault, r.topology.AtDevice(2), "")
	r.stir(1, 100, flicker)
	want(t, "the monitor", r.raises(rack.ReadingsFrozen, rack.Trip, 0).Place.Device, 2)
	want(t, "the multiplexer's level", r.worst(rack.MuxFault), 0)
	r.readings.Faults.Raise(rack.MuxFault, r.topology.AtDevice(1), "")
	r.stir(1, 2, flicker)
	want(t, "the stuck multiplexer", r.alarm(rack.MuxFault).Place.Device, 1)

	r.stir(2, 2, flicker)
	want(t, "frozen once it moves", r.AnyFrozen(), false)
}

func TestReadingsThatAreNotRenewedAreNotFrozen(t *testing.T) {
	for name, tamper := range map[string]func(*rig){
		"silent":      func(r *rig) { r.silentCells[6] = true },
		"unconverted": func(r *rig) { r.tamper = func(in *rack.Readings) { in.Cells[5].Status = rack.NoResult } },
	} {
		r := connected(t, shaped(rack.Topology{BMUs: 1, DeviceCells: []int{6}, DeviceSensors: 1}))
		r.stir(1, 12, flicker)
		tamper(r)
		r.run(sec)
		want(t, "frozen while "+name, r.AnyFrozen(), false)
	}
}
