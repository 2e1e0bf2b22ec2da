package rack

import "time"

// Lifetime is a battery's life record. It is never changed once published. A date that is unknown is the zero time.
type Lifetime struct {
	// Manufactured and InService are from the settings, and Since is when the record began.
	Manufactured, InService, Since time.Time
	// Recorded is the time for which the controller has run, and Uncounted the part of it without a current or a voltage.
	Recorded, Uncounted time.Duration

	// The throughputs are positive, and unknown until a current has been measured.
	ChargeIn, ChargeOut Maybe[Charge]
	EnergyIn, EnergyOut Maybe[Energy]
	// Cycles is the equivalent full cycles: the charge drawn, over the rated capacity.
	Cycles Maybe[float64]

	DeepDischarges    Maybe[int]
	LastDeepDischarge time.Time
	Hot, Cold         Exposure

	// Capacity is the smallest cell's, and Resistance the sum of the cells' near room temperature.
	Capacity   Trend[Charge]
	Resistance Trend[Resistance]
	// SelfDischarge is the share of the capacity that the rack loses in 30 days of storage,
	// and CellSelfDischarge what its worst cell loses beyond the median cell.
	SelfDischarge, CellSelfDischarge Trend[Share]
	// Efficiency is the round-trip efficiency of the cells' energy.
	Efficiency Trend[Share]
}

// Exposure is the time spent beyond a temperature.
type Exposure struct {
	Beyond Temperature
	// Charging is the part of Time in which the rack was charged.
	Time, Charging Maybe[time.Duration]
	Last           time.Time
}

// Trend is the first and the latest measurement of a figure that changes with age.
type Trend[Q Quantity] struct {
	First, Latest     Maybe[Q]
	FirstAt, LatestAt time.Time
}

// LifeMonth is one calendar month of a life record: the cycles by its end, and what was measured in it.
type LifeMonth struct {
	Start                                        time.Time
	Cycles                                       Maybe[float64]
	Capacity                                     Maybe[Charge]
	Resistance                                   Maybe[Resistance]
	SelfDischarge, CellSelfDischarge, Efficiency Maybe[Share]
}
