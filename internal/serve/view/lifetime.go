package view

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Lifetime is a battery's life record.
type Lifetime struct {
	Manufactured *string    `json:"manufactured" format:"date" doc:"From the settings."`
	InService    *string    `json:"in_service" format:"date" doc:"From the settings."`
	Since        *time.Time `json:"since" doc:"When the record began. It knows nothing of the time before."`
	RecordedS    float64    `json:"recorded_s" doc:"The time for which the controller has run."`
	UncountedS   float64    `json:"uncounted_s" doc:"The part of that time in which the throughput could not be measured."`

	ChargeInAh       *float64 `json:"charge_in_ah"`
	ChargeOutAh      *float64 `json:"charge_out_ah"`
	EnergyInWh       *float64 `json:"energy_in_wh"`
	EnergyOutWh      *float64 `json:"energy_out_wh"`
	EquivalentCycles *float64 `json:"equivalent_cycles" doc:"The charge drawn, over the rated capacity."`

	DeepDischarges    *int       `json:"deep_discharges"`
	LastDeepDischarge *time.Time `json:"last_deep_discharge"`
	Hot               Exposure   `json:"hot"`
	Cold              Exposure   `json:"cold"`

	CapacityAh           Trend `json:"capacity_ah" doc:"The remaining capacity of the smallest cell."`
	ResistanceMohm       Trend `json:"resistance_mohm" doc:"The sum of the cells' ohmic resistances, between 20 and 30 C."`
	SelfDischargePct     Trend `json:"self_discharge_pct" doc:"What the rack loses in 30 days of storage."`
	CellSelfDischargePct Trend `json:"cell_self_discharge_pct" doc:"What the worst cell loses in 30 days beyond the median cell."`
	EfficiencyPct        Trend `json:"round_trip_efficiency_pct" doc:"Of the cells' energy, without the inverter."`
}

// Exposure is the time spent beyond a temperature.
type Exposure struct {
	BeyondC   float64    `json:"beyond_c"`
	TimeS     *float64   `json:"time_s"`
	ChargingS *float64   `json:"charging_s" doc:"The part of time_s in which the rack was charged."`
	Last      *time.Time `json:"last"`
}

// Trend is the latest and the first measurement of a figure that changes with age.
type Trend struct {
	Value   *float64   `json:"value" doc:"Null until it has been measured."`
	At      *time.Time `json:"at"`
	First   *float64   `json:"first"`
	FirstAt *time.Time `json:"first_at"`
}

// LifeMonth is one calendar month of a life record: the cycles by its end, and what was measured in it.
type LifeMonth struct {
	Month                string   `json:"month"`
	EquivalentCycles     *float64 `json:"equivalent_cycles"`
	CapacityAh           *float64 `json:"capacity_ah"`
	ResistanceMohm       *float64 `json:"resistance_mohm"`
	SelfDischargePct     *float64 `json:"self_discharge_pct"`
	CellSelfDischargePct *float64 `json:"cell_self_discharge_pct"`
	EfficiencyPct        *float64 `json:"round_trip_efficiency_pct"`
}

// NewLifetime returns a life record. Of a rack that has none, every figure is unknown.
func NewLifetime(l *rack.Lifetime) Lifetime {
	if l == nil {
		return Lifetime{}
	}
	return Lifetime{
		Manufactured: day(l.Manufactured), InService: day(l.InService), Since: moment(l.Since),
		RecordedS: l.Recorded.Seconds(), UncountedS: l.Uncounted.Seconds(),
		ChargeInAh: known(l.ChargeIn, rack.AmpereHour), ChargeOutAh: known(l.ChargeOut, rack.AmpereHour),
		EnergyInWh: known(l.EnergyIn, rack.WattHour), EnergyOutWh: known(l.EnergyOut, rack.WattHour),
		EquivalentCycles: cycles(l.Cycles),
		DeepDischarges:   when(l.DeepDischarges.Valid, l.DeepDischarges.Value), LastDeepDischarge: moment(l.LastDeepDischarge),
		Hot: newExposure(l.Hot), Cold: newExposure(l.Cold),
		CapacityAh: newTrend(l.Capacity, rack.AmpereHour), ResistanceMohm: newTrend(l.Resistance, rack.Milliohm),
		SelfDischargePct:     newTrend(l.SelfDischarge, rack.Percent),
		CellSelfDischargePct: newTrend(l.CellSelfDischarge, rack.Percent),
		EfficiencyPct:        newTrend(l.Efficiency, rack.Percent),
	}
}

// NewLifeMonths returns the months of a life record.
func NewLifeMonths(months []rack.LifeMonth) []LifeMonth {
	list := make([]LifeMonth, len(months))
	for i, m := range months {
		list[i] = LifeMonth{
			Month: m.Start.Format("2006-01"), EquivalentCycles: cycles(m.Cycles),
			CapacityAh: known(m.Capacity, rack.AmpereHour), ResistanceMohm: known(m.Resistance, rack.Milliohm),
			SelfDischargePct:     known(m.SelfDischarge, rack.Percent),
			CellSelfDischargePct: known(m.CellSelfDischarge, rack.Percent),
			EfficiencyPct:        known(m.Efficiency, rack.Percent),
		}
	}
	return list
}

func newExposure(e rack.Exposure) Exposure {
	return Exposure{
		BeyondC: rack.In(e.Beyond, rack.Degree), Last: moment(e.Last),
		TimeS: known(e.Time, time.Second), ChargingS: known(e.Charging, time.Second),
	}
}

func newTrend[Q rack.Quantity](t rack.Trend[Q], unit Q) Trend {
	return Trend{Value: known(t.Latest, unit), At: moment(t.LatestAt), First: known(t.First, unit), FirstAt: moment(t.FirstAt)}
}

func cycles(c rack.Maybe[float64]) *float64 {
	if !c.Valid {
		return nil
	}
	return rounded(c.Value)
}

func moment(t time.Time) *time.Time { return when(!t.IsZero(), stamp(t)) }

func day(t time.Time) *string { return when(!t.IsZero(), t.Format(time.DateOnly)) }
