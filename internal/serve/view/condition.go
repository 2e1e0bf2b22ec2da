package view

import "github.com/rackbms/rackbms/internal/rack"

// Condition is the latest assessment of the cells' health.
type Condition struct {
	SOHPct   *float64        `json:"soh_pct"`
	Cells    []CellCondition `json:"cells" nullable:"false" doc:"Empty until the first assessment."`
	Findings []Finding       `json:"findings" nullable:"false" doc:"The most serious first."`
}

// CellCondition is what has been learnt about one cell.
type CellCondition struct {
	Cell           int      `json:"cell"`
	ResistanceMOhm *float64 `json:"resistance_mohm"`
	OffsetAh       *float64 `json:"offset_ah" doc:"The charge that the cell holds above the median cell."`
	CapacityAh     *float64 `json:"capacity_ah"`
	LeakMA         *float64 `json:"leak_ma" doc:"Self-discharge beyond the median cell's."`
	SOHPct         *float64 `json:"soh_pct"`
}

// Finding singles out a cell.
type Finding struct {
	Kind string `json:"kind" doc:"weak, unbalanced, leaking or hot."`
	Place
	Severity *float64 `json:"severity" doc:"1 at the threshold of being reported, and growing from there."`
	Evidence string   `json:"evidence"`
}

// NewCondition returns what a snapshot knows of its cells' health.
func NewCondition(s *rack.Snapshot) Condition {
	c := s.Condition
	if c == nil {
		c = new(rack.Condition)
	}
	v := Condition{known(c.SOH, rack.Percent), make([]CellCondition, len(c.Cells)), make([]Finding, len(c.Findings))}
	for i, x := range c.Cells {
		v.Cells[i] = CellCondition{
			Cell:           i + 1,
			ResistanceMOhm: known(x.Resistance, rack.Milliohm),
			OffsetAh:       known(x.Offset, rack.AmpereHour),
			CapacityAh:     known(x.Capacity, rack.AmpereHour),
			LeakMA:         known(x.Leak, rack.Milliampere),
			SOHPct:         known(x.SOH, rack.Percent),
		}
	}
	for i, f := range c.Findings {
		v.Findings[i] = Finding{f.Kind, NewPlace(f.Place), rounded(f.Severity), f.Evidence}
	}
	return v
}
