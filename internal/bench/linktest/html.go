package linktest

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/analysis/report"
	"github.com/rackbms/rackbms/wbms"
)

// Report returns the result as a page with plots.
func (r Result) Report(program string) *report.Report {
	rows := r.table()
	table := &report.Table{Rows: rows[1:]}
	for _, name := range rows[0] {
		table.Columns = append(table.Columns, report.Column{Name: name, Numeric: true})
	}
	return &report.Report{
		Title: "Wireless link test", Subtitle: r.summary(), Figures: r.figures(),
		Sections: []report.Section{
			{Heading: "Verdict", Text: append(append([]string{r.verdict()}, r.Failures...), r.Notes...), Table: table},
			{Heading: "When, where and how", Text: r.circumstances()},
			{Heading: "Nodes", Plots: r.nodePlots()},
			{Heading: "Latency to each packet's last reply", Plots: []report.Plot{r.latencies.plot(), r.timeline.latencyPlot()}},
			r.timeline.missed(),
			{Heading: "Method", Text: []string{
				"PDR is 1 - missed / NumTxSuccess. Path stability (PS) is 1 - retries / NumTxActual. The packet error rate (PER) is the share of a node's attempts that failed.",
				fmt.Sprintf("NumTxSuccess was %s and NumTxActual %s. A packet was due every %v ms.", orDash(r.TxSuccess), orDash(r.TxActual), r.PollMS),
			}},
		},
		Footer: "Made by " + program + ". The test and its pass marks are those of TI's TIDA-010976 design guide.",
	}
}

func (r Result) figures() []report.Figure {
	tone := map[bool]report.Tone{true: report.Good, false: report.Bad}
	verdict := report.Figure{Label: "Verdict", Value: map[bool]string{true: "Pass", false: "Fail"}[r.Pass], Tone: tone[r.Pass]}
	if r.Pass && !r.Complete {
		verdict.Value, verdict.Tone = "Partial pass", ""
	}
	pdr, ps := Percent(100), Percent(100)
	for _, n := range r.Nodes {
		pdr = min(pdr, n.PDR)
		if n.PS != nil {
			ps = min(ps, *n.PS)
		}
	}
	figures := []report.Figure{verdict, {Label: "Lowest PDR", Value: pdr.String() + " %", Tone: tone[pdr.beats(wbms.PassPDR)]}}
	if r.TxActual != nil {
		figures = append(figures, report.Figure{Label: "Lowest path stability", Value: ps.String() + " %", Tone: tone[ps.beats(wbms.PassStability)]})
	}
	if l := r.Latency; l != nil {
		figures = append(figures, report.Figure{Label: "Median latency", Value: fmt.Sprintf("%.1f ms", l.P50)},
			report.Figure{Label: "Longest latency", Value: fmt.Sprintf("%.1f ms", l.Max)})
	}
	return figures
}

func (r Result) nodePlots() []report.Plot {
	// series leaves out the nodes that lack the figure.
	series := func(name string, figure func(Node) (float64, bool)) report.Series {
		s := report.Series{Name: name, Style: report.Dots}
		for _, n := range r.Nodes {
			if y, ok := figure(n); ok {
				s.X, s.Y = append(s.X, float64(n.Node)), append(s.Y, y)
			}
		}
		return s
	}
	latency := func(name string, pick func(*Latency) float64) report.Series {
		return series(name, func(n Node) (float64, bool) {
			if n.Latency == nil {
				return 0, false
			}
			return pick(n.Latency), true
		})
	}
	plots := []report.Plot{{
		Title: "Packet delivery rate", X: "Node", Y: "PDR (%)", Limits: []report.Limit{{Name: "pass mark", At: 100 * wbms.PassPDR}},
		Series: []report.Series{series("", func(n Node) (float64, bool) { return float64(n.PDR), true })},
	}}
	if r.TxActual != nil {
		plots = append(plots, report.Plot{
			Title: "Path stability", X: "Node", Y: "PS (%)", Limits: []report.Limit{{Name: "pass mark", At: 100 * wbms.PassStability}},
			Series: []report.Series{series("", func(n Node) (float64, bool) { return float64(*n.PS), true })},
		})
	}
	return append(plots, report.Plot{Title: "Latency", X: "Node", Y: "Latency (ms)", Series: []report.Series{
		latency("shortest", func(l *Latency) float64 { return l.Min }),
		latency("median", func(l *Latency) float64 { return l.P50 }),
		latency("longest", func(l *Latency) float64 { return l.Max }),
	}})
}

func (h *histogram) plot() report.Plot {
	const bars = 150
	width := (h.most-h.least).Truncate(bars*time.Millisecond)/bars + time.Millisecond
	s := report.Series{Style: report.Bars}
	for bin, n := range h.bins {
		if n == 0 {
			continue
		}
		if centre := ms((time.Duration(bin) * binWidth).Truncate(width) + width/2); len(s.X) == 0 || s.X[len(s.X)-1] != centre {
			s.X, s.Y = append(s.X, centre), append(s.Y, 0)
		}
		s.Y[len(s.Y)-1] += float64(n)
	}
	return report.Plot{Title: "Distribution", X: "Latency (ms)", Y: "Packets", Series: []report.Series{s}}
}

func (t *timeline) series(name string, style report.Style, figure func(span) float64) report.Series {
	s := report.Series{Name: name, Style: style}
	for i, span := range t.spans {
		s.X, s.Y = append(s.X, float64(i*t.width+1)), append(s.Y, figure(span))
	}
	return s
}

func (t *timeline) latencyPlot() report.Plot {
	answered := func(figure func(span) float64) func(span) float64 {
		return func(s span) float64 {
			if s.answered == 0 {
				return math.NaN()
			}
			return figure(s)
		}
	}
	return report.Plot{Title: fmt.Sprintf("Through the test, in runs of %d", t.width), X: "Packet", Y: "Latency (ms)", Series: []report.Series{
		t.series("mean", report.Line, answered(func(s span) float64 { return ms(s.sum) / float64(s.answered) })),
		t.series("longest", report.Line, answered(func(s span) float64 { return ms(s.most) })),
	}}
}

func (t *timeline) missed() report.Section {
	section := report.Section{Heading: "Replies that did not reach the host", Text: []string{"None."}}
	s := t.series("", report.Bars, func(s span) float64 { return float64(s.missed) })
	if slices.ContainsFunc(s.Y, func(y float64) bool { return y > 0 }) {
		section.Text, section.Plots = nil, []report.Plot{{X: "Packet", Y: "Replies", Series: []report.Series{s}}}
	}
	return section
}
