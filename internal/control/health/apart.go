package health

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// fewestInBand is the number of windows from which a band of a long log counts.
	fewestInBand = 10
	// apartVolts is the threshold when a log's cells are compared by voltage alone.
	apartVolts = 0.03
)

// band is a log's levels at one median voltage.
type band struct {
	*levelSums
	spread packSpread
}

// usableBands returns the bands that the log has spent some time in, the lowest first.
func (a *Assessor) usableBands() (bands []band) {
	for _, sums := range a.levels.bands {
		if sums.windows >= min(fewestInBand, (a.levels.windows+3)/4) {
			bands = append(bands, band{levelSums: sums})
		}
	}
	slices.SortFunc(bands, func(x, y band) int { return cmp.Compare(x.medianVolts(), y.medianVolts()) })
	for i := range bands {
		bands[i].spread = a.sorter.packSpread(len(a.filters), bands[i].level)
	}
	return bands
}

// apartByVoltage is all that can be said of a cell whose charge is unknown.
// One that is low when the pack is low, and high when it is high, is small.
func (a *Assessor) apartByVoltage(k int, bands []band) (small, unbalanced verdict) {
	var lowest, highest *band
	for i := range bands {
		b := &bands[i]
		level := b.level(k)
		if math.Abs(level) < apartVolts/2 || !b.spread.isApart(level, packSigmas) {
			continue
		}
		if level < 0 && (lowest == nil || level < lowest.level(k)) {
			lowest = b
		}
		if level > 0 && (highest == nil || level > highest.level(k)) {
			highest = b
		}
	}
	worst := cmp.Or(lowest, highest)
	if worst == nil {
		return verdict{}, verdict{}
	}
	if highest != nil && highest.level(k) > math.Abs(worst.level(k)) {
		worst = highest
	}
	severity := math.Abs(worst.level(k)) / apartVolts
	at := func(b *band) string { return fmt.Sprintf("%s at %.2f V", millivoltsOff(b.level(k)), b.medianVolts()) }
	if lowest != nil && highest != nil && lowest.medianVolts() < highest.medianVolts() {
		return verdict{severity: severity, evidence: fmt.Sprintf(
			"Its voltage swings further than the median cell's, as that of a cell with less capacity does: it lies %s, and %s.",
			at(lowest), at(highest))}, verdict{}
	}
	return verdict{}, verdict{severity: severity, evidence: fmt.Sprintf("Its voltage lies %s the median cell's, where that is %.2f V.",
		millivoltsOff(worst.level(k)), worst.medianVolts())}
}

// millivoltsOff spells a level as "27 mV below".
func millivoltsOff(level float64) string {
	if level < 0 {
		return fmt.Sprintf("%.0f mV below", -1e3*level)
	}
	return fmt.Sprintf("%.0f mV above", 1e3*level)
}

// voltageSpread describes the pack where it is widest, and counts the cells that lie far from the median there and are not named.
func (a *Assessor) voltageSpread(bands []band, named map[rack.Cell]bool) (string, int) {
	var widest []rack.Cell
	text := ""
	look := func(when string, level func(k int) float64) {
		var far []rack.Cell
		var low, high float64
		for k, place := range a.pack.Cells {
			if x := level(k); !named[place.Cell] && !math.IsNaN(x) {
				low, high = min(low, x), max(high, x)
				if math.Abs(x) >= apartVolts {
					far = append(far, place.Cell)
				}
			}
		}
		if len(far) > len(widest) {
			widest = far
			text = fmt.Sprintf("%s, the cells lie from %.0f mV below the median cell to %.0f mV above it. Beyond %.0f mV: %s.",
				when, math.Abs(1e3*low), 1e3*high, 1e3*apartVolts, cellRuns(far))
		}
	}
	for _, b := range bands {
		look(fmt.Sprintf("At %.2f V", b.medianVolts()), b.level)
	}
	look("At the end of the log", a.levels.latest)
	return text, len(widest)
}
