package monitor

import (
	"errors"
	"fmt"
	"math/bits"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
)

// mostDeclaredBars is how many bars BBVC_POSN takes, and sharedPlaces how many inputs BB_PIN_LOC can name.
const mostDeclaredBars, sharedPlaces = 2, 4

// barsIn returns the inputs that have a bus bar to themselves.
func barsIn(cellAt []int) (mask uint32) {
	for i, cell := range cellAt {
		if cell == 0 {
			mask |= 1 << i
		}
	}
	return mask
}

// declaredBars returns those that the chip is told of. It refuses its self-tests with over two, or with neighbours.
func (at *position) declaredBars() (mask uint32) {
	for rest := at.bars; rest != 0 && bits.OnesCount32(mask) < mostDeclaredBars; rest &= rest - 1 {
		if bar := rest & -rest; mask&(bar>>1) == 0 {
			mask |= bar
		}
	}
	return mask
}

// checkBusBars makes sure that the bars fit every BMU.
func (s Settings) checkBusBars(chip *bq.Chip, t rack.Topology) error {
	if err := s.checkBarsOn(chip, t.DeviceCells); err != nil {
		return err
	}
	for _, other := range t.Differing {
		if bad, ok := errors.AsType[*rack.SettingError](s.checkBarsOn(chip, other.Cells)); ok {
			return rack.BadSetting(bad.Key, "every BMU has the same bars, and on BMU %d %s", other.BMU, bad.Problem)
		}
	}
	return nil
}

func (s Settings) checkBarsOn(chip *bq.Chip, counts []int) error {
	p := profileOf(chip)
	firstShared, lastShared := s.Assumed.FirstSharedInput, s.Assumed.FirstSharedInput+sharedPlaces-1
	for i, bar := range s.BusBars {
		key := fmt.Sprintf("bus_bar[%d]", i+1)
		if bar.Monitor < 1 || bar.Monitor > len(counts) {
			return rack.BadSetting(key+".monitor", "a BMU has monitors 1 to %d, not %d", len(counts), bar.Monitor)
		}
		cellAt, _ := rack.Channels(bar.Monitor, counts[bar.Monitor-1], s.BusBars)
		switch {
		case len(cellAt) > chip.Cells:
			return rack.BadSetting(key, "with its bars, monitor %d needs %d inputs, and a %s has %d",
				bar.Monitor, len(cellAt), chip.Name, chip.Cells)
		case bar.Channel < 2 || bar.Channel > len(cellAt):
			return rack.BadSetting(key+".channel", "a bar lies between two cells, so its input is from 2 to %d, not %d", len(cellAt), bar.Channel)
		case bar.Shared && p.barResult == nil && (bar.Channel < firstShared || bar.Channel > lastShared):
			return rack.BadSetting(key+".channel", "a %s's BB pin can share inputs %d to %d, not %d",
				chip.Name, firstShared, lastShared, bar.Channel)
		}
		if err := s.checkAgainstEarlierBars(p, i, key); err != nil {
			return err
		}
	}
	return nil
}

func (s Settings) checkAgainstEarlierBars(p *profile, i int, key string) error {
	const otherwise = `, or set diagnostics = "0s"`
	bar, ownInputs := s.BusBars[i], 1
	// Where the limits are only inferred, such bars are left out of BBVC_POSN and of the self-tests instead.
	limited := p.limitsBars && s.Diagnostics != 0 && !bar.Shared
	for _, other := range s.BusBars[:i] {
		switch {
		case other.Monitor != bar.Monitor:
		case other.Channel == bar.Channel || other.Shared && bar.Shared:
			return rack.BadSetting(key, "monitor %d has that input, or its one BB pin, in use already", bar.Monitor)
		case !limited || other.Shared:
		case other.Channel == bar.Channel-1 || other.Channel == bar.Channel+1:
			return rack.BadSetting(key+".channel", "a %s refuses its self-tests with bars on the adjacent inputs %d and %d; "+
				"wire one input across both"+otherwise, p.Name, other.Channel, bar.Channel)
		case ownInputs == mostDeclaredBars:
			return rack.BadSetting(key, "a %s refuses its self-tests with more than two bars on inputs of their own; "+
				"put the third on the BB pins with shared = true"+otherwise, p.Name)
		default:
			ownInputs++
		}
	}
	return nil
}
