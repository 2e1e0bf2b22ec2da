package health

import (
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

func TestReplaceForgetsOneBMUOnly(t *testing.T) {
	// BMU 2 has cells 10 to 22.
	b := newRig(rack.Topology{
		BMUs: 3, DeviceCells: []int{13}, Differing: []rack.BMUCells{{BMU: 1, Cells: []int{9}}}, DeviceSensors: 14,
	}, 9, 50*rack.Percent)
	b.cells.Degrade(9, 1, 1.6, 0)
	b.cells.Degrade(10, 1, 1.6, 0)
	b.run(140, 20*time.Minute)
	b.run(-140, 20*time.Minute)
	b.tamper = func() { b.in.Cells[21].Value -= 80 * rack.Millivolt }
	b.run(-140, 3*time.Minute)
	named := func(want ...rack.Cell) {
		t.Helper()
		var cells []rack.Cell
		for _, f := range b.health.Condition().Findings {
			cells = append(cells, f.Place.Cell)
		}
		if slices.Sort(cells); !slices.Equal(slices.Compact(cells), want) {
			t.Fatalf("found %s, and not the cells %v", b.found(), want)
		}
	}
	named(9, 10, 22)
	before := b.health.Condition()

	b.tamper = nil
	b.cells.Degrade(10, 1, 1, 0)
	b.health.Replace(2)
	for k, got := range b.health.Condition().Cells {
		want := before.Cells[k]
		if k+1 >= 10 && k+1 <= 22 {
			want = rack.CellCondition{}
		}
		if got != want {
			t.Errorf("cell %d is %+v, not %+v", k+1, got, want)
		}
	}
	named(9)
	b.restartAfter(t, time.Minute)
	named(9)
	b.run(140, 20*time.Minute)
	b.run(-140, 20*time.Minute)
	named(9)
	if !b.health.Condition().Cells[9].Resistance.Valid {
		t.Error("the new cell's resistance is not learnt")
	}
}
