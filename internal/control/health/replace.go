package health

import (
	"math"

	"github.com/rackbms/rackbms/internal/rack"
)

// Replace forgets all that has been learnt of a BMU's cells and sensors, and keeps the rest.
func (r *Rack) Replace(b rack.BMU) {
	a := r.assessor
	for k, place := range a.pack.Cells {
		if place.BMU == b {
			a.forgetCell(k)
		}
	}
	for i, place := range a.pack.Sensors {
		if place.BMU == b {
			a.heat.sensors[i] = sensor{}
		}
	}
	// No step is measured from an old cell's voltage to a new one's.
	a.steps.interrupt()
	a.steps.mean.valid = false
	a.condition = nil
}

func (a *Assessor) forgetCell(k int) {
	a.filters[k].reset()
	a.gauges[k], a.window.cells[k] = gauge{}, cellSums{}
	a.steps.cells[k], a.steps.warmth[k] = fit{}, fit{}
	a.jumps.cells[k], a.flats[k] = cellJump{}, flatWatch{}
	for _, period := range a.levels.periods {
		period.cells[k] = weightedSum{}
	}
	for _, window := range a.levels.recent {
		if k < len(window.levels) {
			window.levels[k] = math.NaN()
		}
	}
}
