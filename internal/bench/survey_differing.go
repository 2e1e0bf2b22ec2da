package bench

import (
	"math/bits"
	"slices"

	"github.com/rackbms/rackbms/internal/rack"
)

// findDiffering settles the usual cell counts, and lists the BMUs that have others. A board with its top
// wires off looks like a smaller one, so a difference that the user has not declared is always a problem.
func (v *survey) findDiffering(wired map[rack.Device]uint32) {
	t := &v.Topology
	var boards []rack.BMUCells
	for b := rack.BMU(1); int(b) <= t.BMUs; b++ {
		if counts, whole := v.countsOn(b, wired); whole {
			boards = append(boards, rack.BMUCells{BMU: b, Cells: counts})
		}
	}
	if len(boards) == 0 {
		return
	}
	t.DeviceCells = v.usualCounts(boards)
	usual := joinCounts(t.DeviceCells, " + ")
	for _, board := range boards {
		switch {
		case slices.Equal(board.Cells, t.DeviceCells):
		case v.isDeclared(board):
			t.Differing = append(t.Differing, board)
		case lacksOneCell(board.Cells, t.DeviceCells):
			v.note("BMU %d lacks one monitor's top cell, which is taken for a fault. If it is built so, add bmu_cells with bmu = %d and cells = [%s].",
				board.BMU, board.BMU, joinCounts(board.Cells, ", "))
		default:
			t.Differing = append(t.Differing, board)
			v.problem(rack.Place{BMU: board.BMU}, "it has %s cells where others have %s; count them, since wires that are off look the same, "+
				"and if it is built so, keep these settings and scan again with --settings", joinCounts(board.Cells, " + "), usual)
		}
	}
}

// countsOn returns the cells of a board's monitors, and whether each has enough to be working.
func (v *survey) countsOn(b rack.BMU, wired map[rack.Device]uint32) (counts []int, whole bool) {
	for i := range v.Topology.BMUDevices() {
		top := bits.Len32(wired[v.Topology.BaseOf(b)+rack.Device(i)])
		cells := top
		for _, bar := range v.Monitor.BusBars {
			if bar.Monitor == i+1 && bar.Channel <= top {
				cells--
			}
		}
		if cells < fewestChannels {
			return nil, false
		}
		counts = append(counts, cells)
	}
	return counts, true
}

// usualCounts returns the commonest counts of the boards that are not declared to differ, and of two as common the larger.
func (v *survey) usualCounts(boards []rack.BMUCells) []int {
	boards = slices.DeleteFunc(slices.Clone(boards), v.isDeclared)
	usual, most := v.Topology.DeviceCells, 0
	for _, board := range boards {
		alike := 0
		for _, other := range boards {
			if slices.Equal(other.Cells, board.Cells) {
				alike++
			}
		}
		if alike > most || alike == most && total(board.Cells) > total(usual) {
			usual, most = board.Cells, alike
		}
	}
	return usual
}

func (v *survey) isDeclared(board rack.BMUCells) bool {
	return slices.ContainsFunc(v.Differing, func(told rack.BMUCells) bool {
		return told.BMU == board.BMU && slices.Equal(told.Cells, board.Cells)
	})
}

func lacksOneCell(counts, usual []int) bool {
	for i := range counts {
		if counts[i] > usual[i] {
			return false
		}
	}
	return total(usual)-total(counts) == 1
}

func total(counts []int) (cells int) {
	for _, n := range counts {
		cells += n
	}
	return cells
}
