package rack

// BusBar is a bar between two cells that one monitor of every BMU measures.
type BusBar struct {
	Monitor int  `toml:"monitor,required" help:"The monitor on each BMU that has the bar, from 1 at the bottom."`
	Channel int  `toml:"channel,required" help:"The monitor's input that the bar lies across, from 1."`
	Shared  bool `toml:"shared" help:"True if the bar shares that input with a cell and the BB pin measures it."`
}

// Channels says what lies across each input of a monitor: the cell, counted
// from 1 within the monitor, or 0 for a bus bar with an input of its own. It
// also returns the input that shares a bar on the BB pin, or 0.
func Channels(monitor, cells int, bars []BusBar) (cellAt []int, shared int) {
	own := map[int]bool{}
	for _, bar := range bars {
		switch {
		case bar.Monitor != monitor:
		case bar.Shared:
			shared = bar.Channel
		default:
			own[bar.Channel] = true
		}
	}
	for cell := 1; cell <= cells; cell++ {
		for own[len(cellAt)+1] {
			cellAt = append(cellAt, 0)
		}
		cellAt = append(cellAt, cell)
	}
	return cellAt, shared
}
