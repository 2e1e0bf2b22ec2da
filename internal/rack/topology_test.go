package rack

import (
	"math/rand/v2"
	"testing"
)

// The places are held against a count along the string.
func TestPlacesWhereBMUsDiffer(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		monitors := 1 + random.IntN(4)
		draw := func() (counts []int) {
			for range monitors {
				counts = append(counts, 6+random.IntN(13))
			}
			return counts
		}
		shape := Topology{BMUs: 1 + random.IntN(8), DeviceCells: draw(), DeviceSensors: 18}
		var boards [][]int
		for b := range shape.BMUs {
			boards = append(boards, shape.DeviceCells)
			if random.IntN(3) == 0 {
				boards[b] = draw()
				shape.Differing = append(shape.Differing, BMUCells{BMU(b + 1), boards[b]})
			}
		}
		var at Place
		for _, counts := range boards {
			at.BMU++
			if first, count := shape.CellsOn(at.BMU); first != at.Cell+1 || count != sum(counts) {
				t.Fatalf("%+v: BMU %d has %d cells from %d", shape, at.BMU, count, first)
			}
			for _, cells := range counts {
				at.Device++
				if first, count := shape.CellsOf(at.Device); first != at.Cell+1 || count != cells {
					t.Fatalf("%+v: device %d has %d cells from %d", shape, at.Device, count, first)
				}
				for n := range cells {
					at.Cell++
					if got := shape.AtCell(at.Cell); got != at || shape.SensorNear(at.Cell) != shape.SensorOf(at.Device, n+1) {
						t.Fatalf("%+v: %v is put at %v, near sensor %d", shape, at, got, shape.SensorNear(at.Cell))
					}
				}
			}
		}
		if shape.Cells() != int(at.Cell) {
			t.Fatalf("%+v has %d cells, not %d", shape, at.Cell, shape.Cells())
		}
	}
}
