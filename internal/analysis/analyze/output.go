package analyze

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/view"
	"github.com/rackbms/rackbms/internal/support/suggest"
)

// document is the JSON form of a Result.
type document struct {
	Cells        int                  `json:"cells"`
	Sensors      int                  `json:"sensors"`
	Rows         int                  `json:"rows"`
	DurationS    float64              `json:"duration_s"`
	ChargedAh    *float64             `json:"charged_ah"`
	DischargedAh *float64             `json:"discharged_ah"`
	SOHPct       *float64             `json:"soh_pct"`
	Findings     []view.Finding       `json:"findings"`
	Spread       *string              `json:"spread"`
	Notes        []string             `json:"notes"`
	Conditions   []view.CellCondition `json:"conditions"`
}

func (r *Result) document() document {
	c := view.NewCondition(&rack.Snapshot{Condition: r.condition})
	for k := range c.Cells {
		c.Cells[k].Cell = int(r.cells[k])
	}
	d := document{
		Cells: len(r.cells), Sensors: r.sensors, Rows: r.rows, DurationS: math.Round(r.seconds*1e3) / 1e3,
		SOHPct: c.SOHPct, Findings: c.Findings, Spread: c.Spread, Notes: append([]string{}, r.notes...), Conditions: c.Cells,
	}
	if r.charged.Valid {
		d.ChargedAh, d.DischargedAh = new(ampereHours(r.charged.Value)), new(ampereHours(r.discharged.Value))
	}
	return d
}

// WriteJSON writes the result as one object.
func (r *Result) WriteJSON(w io.Writer) error {
	e := json.NewEncoder(w)
	e.SetIndent("", "  ")
	e.SetEscapeHTML(false)
	return e.Encode(r.document())
}

// listed is how many findings the text shows, and the report before it folds the rest.
const listed = 20

// WriteText writes the result for a terminal.
func (r *Result) WriteText(w io.Writer) error {
	t := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(t, "%d cells and %s over %s", len(r.cells), suggest.Count(r.sensors, "temperature"), span(r.seconds))
	if r.charged.Valid {
		fmt.Fprintf(t, "; %s in, %s out", charge(r.charged), charge(r.discharged))
	}
	fmt.Fprintf(t, ".\nState of health: %s.\n\n", r.soh())
	findings := r.condition.Findings
	if len(findings) == 0 {
		fmt.Fprintln(t, "No findings.")
	} else {
		fmt.Fprintln(t, "CELL\tKIND\tSEVERITY\tEVIDENCE")
	}
	for _, f := range findings[:min(len(findings), listed)] {
		fmt.Fprintf(t, "%d\t%s\t%.1f\t%s\n", f.Place.Cell, f.Kind, f.Severity, f.Evidence)
	}
	if more := len(findings) - listed; more > 0 {
		fmt.Fprintf(t, "And %d more, which --json and --html list.\n", more)
	}
	if spread := r.condition.Spread; spread != "" {
		fmt.Fprintf(t, "\n%s\n", spread)
	}
	if len(r.notes) > 0 {
		fmt.Fprintf(t, "\n%s\n", strings.Join(r.notes, "\n"))
	}
	return t.Flush()
}

func (r *Result) soh() string {
	if !r.condition.SOH.Valid {
		return "unknown"
	}
	return fmt.Sprintf("%.0f %%", rack.In(r.condition.SOH.Value, rack.Percent))
}

func charge(c rack.Maybe[rack.Charge]) string {
	if !c.Valid {
		return "unknown"
	}
	if c.Value >= 100*rack.AmpereHour {
		return fmt.Sprintf("%.0f Ah", ampereHours(c.Value))
	}
	return fmt.Sprintf("%.3g Ah", math.Round(ampereHours(c.Value)*1e3)/1e3)
}

// timeUnit returns the unit that suits a span.
func timeUnit(seconds float64) (name string, size float64) {
	switch d := time.Duration(seconds * float64(time.Second)); {
	case d < 5*time.Minute:
		return "s", 1
	case d < 2*time.Hour:
		return "min", 60
	case d < 100*time.Hour:
		return "h", 3600
	}
	return "days", 86400
}

func span(seconds float64) string {
	name, size := timeUnit(seconds)
	return fmt.Sprint(math.Round(seconds/size*10)/10, " ", name)
}

func list(cells []rack.Cell) string {
	text := strings.ReplaceAll(strings.Trim(fmt.Sprint(cells[:min(len(cells), listed)]), "[]"), " ", ", ")
	if len(cells) > listed {
		text += fmt.Sprintf(" and %d more", len(cells)-listed)
	}
	return text
}
