package analyze

import (
	"fmt"
	"math"
	"slices"

	"github.com/rackbms/rackbms/internal/analysis/report"
	"github.com/rackbms/rackbms/internal/control/health"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/view"
	"github.com/rackbms/rackbms/internal/support/suggest"
)

// traced is how many cells with findings get a line of their own.
const traced = 6

// Report returns the result with plots. maker names the program in the footer.
func (r *Result) Report(maker string) *report.Report {
	findings := r.condition.Findings
	tone := report.Good
	if len(findings) > 0 {
		tone = report.Bad
	}
	subtitle := r.name + ", " + suggest.Count(r.rows, "row")
	if r.start.Valid {
		subtitle += r.start.Value.Format(", from 2 January 2006")
	}
	page := &report.Report{
		Title: "Cell health", Subtitle: subtitle,
		Figures: []report.Figure{
			{Label: "Findings", Value: fmt.Sprint(len(findings)), Tone: tone},
			{Label: "Cells", Value: fmt.Sprint(len(r.cells))},
			{Label: "Duration", Value: span(r.seconds)},
			{Label: "Charged", Value: charge(r.charged)},
			{Label: "Discharged", Value: charge(r.discharged)},
			{Label: "State of health", Value: r.soh()},
		},
		Footer: fmt.Sprintf("Made by %s. Each cell is judged against the median cell and the pack's own spread. A finding takes %v more resistance, %v less capacity, "+
			"%v of imbalance, a loss of %v in 30 days, %v more heat, a drift of %v or a sudden change of %v.",
			maker, r.settings.WeakResistance, r.settings.WeakCapacity, r.settings.Unbalanced, r.settings.Leak, r.settings.Hot,
			r.settings.Drift, r.settings.Sudden),
	}
	first := report.Section{Heading: "Findings", Text: []string{"No cell stands out in what this log can show."}}
	if len(findings) > 0 {
		first.Text = []string{"Sudden faults come first, the earliest at the top; then flat cells, those that are getting worse, and the rest. " +
			"Severity is 1 at the threshold of being reported."}
		first.Table = findingsTable(findings[:min(len(findings), listed)])
	}
	page.Sections = append(page.Sections, first)
	if len(findings) > listed {
		rest := findingsTable(findings[listed:])
		rest.Folded = suggest.Count(len(findings)-listed, "more finding")
		page.Sections = append(page.Sections, report.Section{Table: rest})
	}
	if spread := r.condition.Spread; spread != "" {
		page.Sections = append(page.Sections, report.Section{Heading: "The pack as a whole", Text: []string{spread}})
	}
	if len(r.notes) > 0 {
		page.Sections = append(page.Sections, report.Section{Heading: "Assumed and unknown", Text: r.notes})
	}
	page.Sections = append(page.Sections, report.Section{Heading: "Over time", Plots: r.timePlots()}, r.cellSection())
	return page
}

func findingsTable(findings []rack.Finding) *report.Table {
	t := &report.Table{Columns: []report.Column{{Name: "Cell", Numeric: true}, {Name: "Kind"}, {Name: "Severity", Numeric: true}, {Name: "Evidence"}}}
	for _, f := range findings {
		t.Rows = append(t.Rows, []string{fmt.Sprint(f.Place.Cell), f.Kind, fmt.Sprintf("%.1f", f.Severity), f.Evidence})
	}
	return t
}

// flagged returns the indexes of the cells that findings other than heat name, the most serious first.
func (r *Result) flagged() (indexes []int) {
	for _, f := range r.condition.Findings {
		if k, _ := slices.BinarySearch(r.cells, f.Place.Cell); f.Kind != health.Hot && !slices.Contains(indexes, k) {
			indexes = append(indexes, k)
		}
	}
	return indexes
}

func (r *Result) timePlots() []report.Plot {
	t := r.traces
	unit, size := timeUnit(r.seconds)
	times := t.series(1/size, func(b *bucket) float64 { return b.since.value() })
	plot := func(title, y, all, middle string, factor float64, of func(*bucket) *envelope) report.Plot {
		p := report.Plot{Title: title, X: "Time (" + unit + ")", Y: y, Series: []report.Series{{
			Name: all, Style: report.Band, Muted: true, X: times,
			Low: t.series(factor, func(b *bucket) float64 { return of(b).known(of(b).low) }),
			Y:   t.series(factor, func(b *bucket) float64 { return of(b).known(of(b).high) }),
		}}}
		if middle != "" {
			means := t.series(factor, func(b *bucket) float64 { return of(b).value() })
			p.Series = append(p.Series, report.Series{Name: middle, X: times, Y: means})
		}
		return p
	}
	apart := plot("Cells against the median cell", "Difference (mV)", "all cells", "", 1e3, func(b *bucket) *envelope { return &b.deviation })
	flagged := r.flagged()
	for _, k := range flagged[:min(len(flagged), traced)] {
		millivolts := t.series(1e3, func(b *bucket) float64 { return b.deviations[k].value() })
		apart.Series = append(apart.Series, report.Series{Name: fmt.Sprint("cell ", r.cells[k]), X: times, Y: millivolts})
	}
	plots := []report.Plot{apart, plot("Cell voltage", "Voltage (V)", "all cells", "median", 1, func(b *bucket) *envelope { return &b.volts })}
	if r.charged.Valid {
		plots = append(plots, plot("Current, positive when charging", "Current (A)", "range", "mean", 1, func(b *bucket) *envelope { return &b.amps }))
	}
	if r.sensors > 0 {
		plots = append(plots, plot("Temperature", "Temperature (°C)", "all sensors", "median", 1, func(b *bucket) *envelope { return &b.celsius }))
	}
	return plots
}

// cellFigures are the figures of one cell, as plots and as columns.
var cellFigures = []struct {
	name, unit string
	of         func(*view.CellCondition) *float64
}{
	{"Charge offset", "Ah", func(c *view.CellCondition) *float64 { return c.OffsetAh }},
	{"Resistance", "mΩ", func(c *view.CellCondition) *float64 { return c.ResistanceMOhm }},
	{"Capacity", "Ah", func(c *view.CellCondition) *float64 { return c.CapacityAh }},
	{"Extra self-discharge", "mA", func(c *view.CellCondition) *float64 { return c.LeakMA }},
	{"State of health", "%", func(c *view.CellCondition) *float64 { return c.SOHPct }},
}

func (r *Result) cellSection() report.Section {
	cells, flagged := r.document().Conditions, r.flagged()
	table := &report.Table{Folded: "Every cell's figures", Columns: []report.Column{{Name: "Cell", Numeric: true}}}
	for _, c := range cells {
		table.Rows = append(table.Rows, []string{fmt.Sprint(c.Cell)})
	}
	s := report.Section{Heading: "Cell by cell", Table: table}
	for _, figure := range cellFigures {
		series := []report.Series{{Name: "other cells", Style: report.Dots, Muted: true}, {Name: "with a finding", Style: report.Dots}}
		largest := 0.0
		for k := range cells {
			if x := figure.of(&cells[k]); x != nil {
				to := &series[0]
				if slices.Contains(flagged, k) {
					to = &series[1]
				}
				to.X, to.Y = append(to.X, float64(cells[k].Cell)), append(to.Y, *x)
				largest = max(largest, math.Abs(*x))
			}
		}
		series = slices.DeleteFunc(series, func(s report.Series) bool { return s.X == nil })
		if len(series) == 0 {
			continue
		}
		label := figure.name + " (" + figure.unit + ")"
		s.Plots = append(s.Plots, report.Plot{Title: figure.name, X: "Cell", Y: label, Series: series})
		table.Columns = append(table.Columns, report.Column{Name: label, Numeric: true})
		decimals := int(min(max(2-math.Floor(math.Log10(largest)), 0), 4))
		for k := range cells {
			text := "unknown"
			if x := figure.of(&cells[k]); x != nil {
				text = fmt.Sprintf("%.*f", decimals, *x)
			}
			table.Rows[k] = append(table.Rows[k], text)
		}
	}
	if s.Plots == nil {
		s.Text, s.Table = []string{"This log gives no figures for single cells."}, nil
	}
	return s
}
