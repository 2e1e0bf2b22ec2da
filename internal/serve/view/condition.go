package view

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Condition is the latest assessment of the cells' health.
type Condition struct {
	SOHPct   *float64        `json:"soh_pct"`
	Cells    []CellCondition `json:"cells" nullable:"false" doc:"Empty until the first assessment."`
	Findings []Finding       `json:"findings" nullable:"false" doc:"The most serious first."`
	Spread   *string         `json:"spread" doc:"What too many cells share to be findings, in sentences; null if the pack is even."`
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
	Kind string `json:"kind" doc:"sudden, flat, drifting, weak, unbalanced, leaking or hot."`
	Place
	Severity     *float64   `json:"severity" doc:"1 at the threshold of being reported, and growing from there."`
	Evidence     string     `json:"evidence"`
	Since        *time.Time `json:"since" doc:"When it began, if that is known."`
	SinceS       *float64   `json:"since_s,omitempty" doc:"For a log, the seconds from its first row to then."`
	RateMVPerDay *float64   `json:"rate_mv_per_day" doc:"How fast the cell's voltage moved away; negative if it fell."`
}

// NewCondition returns what a snapshot knows of its cells' health.
func NewCondition(s *rack.Snapshot) Condition {
	c := s.Condition
	if c == nil {
		c = new(rack.Condition)
	}
	v := Condition{SOHPct: known(c.SOH, rack.Percent), Cells: make([]CellCondition, len(c.Cells))}
	v.Findings = make([]Finding, len(c.Findings))
	if c.Spread != "" {
		v.Spread = new(c.Spread)
	}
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
		v.Findings[i] = newFinding(f)
	}
	return v
}

func newFinding(f rack.Finding) Finding {
	v := Finding{Kind: f.Kind, Place: NewPlace(f.Place), Severity: rounded(f.Severity), Evidence: f.Evidence}
	if f.Since.Valid {
		v.Since = new(f.Since.Value)
	}
	if f.Onset.Valid {
		v.SinceS = new(f.Onset.Value.Round(time.Second).Seconds())
	}
	if f.VoltsPerDay.Valid {
		v.RateMVPerDay = rounded(1e3 * f.VoltsPerDay.Value)
	}
	return v
}
