package lifetime

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// deepDischarges counts the times that a cell was taken too low.
type deepDischarges struct {
	Count int       `json:"count"`
	Last  time.Time `json:"last,omitzero"`
	// Owed is the share of the capacity that must be put back before another is counted.
	Owed float64 `json:"owed"`
}

func (r *Recorder) watchDeepDischarge(s *rack.Snapshot, step time.Duration) {
	x, deep := &s.Extremes, &r.state.Deep
	if x.LowCell == 0 {
		return
	}
	r.state.CellsSeen = true
	if x.LowVoltage >= r.settings.DeepDischarge {
		r.low = max(r.low-step, 0)
		if x.LowVoltage >= s.Rating.CellNominal {
			deep.Owed = 0 // the cell has been recharged, whether or not a sensor counted it
		}
		return
	}
	r.low = min(r.low+step, r.settings.Delay)
	if r.low < r.settings.Delay {
		return
	}
	if deep.Owed == 0 {
		deep.Count++
		deep.Last = dateOf(s)
	}
	deep.Owed = rack.In(r.settings.Recharge, rack.Whole)
}

// watchRecharge ends a deep discharge. A cell's rebound at rest does not, or every new load would count as another.
func (r *Recorder) watchRecharge(ampereHours float64) {
	if deep := &r.state.Deep; deep.Owed > 0 {
		deep.Owed = min(max(deep.Owed-ampereHours/r.ratedAh, 0), rack.In(r.settings.Recharge, rack.Whole))
	}
}

// exposure is the time spent beyond a temperature.
type exposure struct {
	BeyondC         float64   `json:"beyond_c"`
	Seconds         float64   `json:"seconds"`
	ChargingSeconds float64   `json:"charging_seconds"`
	Last            time.Time `json:"last,omitzero"`
}

func (e *exposure) add(elapsed time.Duration, charging bool, now time.Time) {
	e.Seconds += elapsed.Seconds()
	e.Last = now
	if charging {
		e.ChargingSeconds += elapsed.Seconds()
	}
}

func (r *Recorder) watchTemperature(s *rack.Snapshot, elapsed time.Duration) {
	x, st := &s.Extremes, &r.state
	if x.HotSensor == 0 {
		return
	}
	st.TemperatureSeen = true
	charging := st.Rate > rack.In(r.settings.ChargingAbove, rack.Whole)
	if x.Hottest > r.settings.Hot {
		st.Hot.add(elapsed, charging, dateOf(s))
	}
	if x.Coldest < r.settings.Cold {
		st.Cold.add(elapsed, charging, dateOf(s))
	}
}
