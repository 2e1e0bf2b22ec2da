package report

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func render(t interface{ Fatal(...any) }, r Report) string {
	var b strings.Builder
	if err := r.Write(&b); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

func TestTextIsEscapedAndNothingIsLoaded(t *testing.T) {
	const name = `<img src="a.png">`
	figures := []Figure{{name, name, Bad}}
	html := render(t, Report{Title: name, Subtitle: name, Footer: name, Figures: figures, Sections: []Section{{
		Heading: name, Text: []string{name},
		Table: &Table{Columns: []Column{{Name: name}}, Rows: [][]string{{name, name}}, Folded: name},
		Plots: []Plot{{name, name, name, []Series{{Name: name, X: []float64{1}, Y: []float64{1}}}, []Limit{{Name: name}}}},
	}}})
	for _, banned := range []string{"<img", "<script", "<link", "http:", "https:", "url(", "ZgotmplZ"} {
		if strings.Contains(html, banned) {
			t.Errorf("the page has %q", banned)
		}
	}
}

func TestAGapBreaksTheLineAndASpikeSurvives(t *testing.T) {
	var s Series
	for i := range 100_000 {
		s.X, s.Y = append(s.X, float64(i)), append(s.Y, 0)
	}
	s.Y[31_337], s.Y[60_000] = 100, math.NaN()
	d := draw(Plot{Series: []Series{s}})
	path, peak := d.Shapes[0].Path, d.YTicks[len(d.YTicks)-1]
	if peak.Label != "100" || !strings.Contains(path, fmt.Sprintf(",%g ", peak.At)) {
		t.Errorf("the line does not reach the tick %+v", peak)
	}
	if runs := strings.Count(path, "M"); runs != 2 || len(path) > 30_000 {
		t.Errorf("%d runs in %d bytes", runs, len(path))
	}
}

func TestTicksAreRound(t *testing.T) {
	for want, values := range map[string][]float64{
		"3.28 3.29 3.30 3.31 3.32": {3.275, 3.325}, "1 2 3": {1, 3}, "-200 -100 0": {-290.5, 80},
	} {
		a := newAxis(0, 1)
		a.include(values[0])
		a.include(values[1])
		var labels []string
		for _, tick := range a.ticks(7) {
			labels = append(labels, tick.Label)
		}
		if got := strings.Join(labels, " "); got != want {
			t.Errorf("%v gave %s, want %s", values, got, want)
		}
	}
}

func TestAnyValuesGiveFiniteCoordinates(t *testing.T) {
	values := rapid.SliceOfN(rapid.SampledFrom([]float64{0, 1, -1, 3.3, 3.3000000001, 1e12, math.NaN(), math.Inf(1)}), 0, 4)
	rapid.Check(t, func(t *rapid.T) {
		s := Series{
			Style: rapid.SampledFrom([]Style{Line, Dots, Bars, Band}).Draw(t, "style"),
			X:     values.Draw(t, "x"), Y: values.Draw(t, "y"), Low: values.Draw(t, "low"),
		}
		html := render(t, Report{Sections: []Section{{Plots: []Plot{{Series: []Series{s}}}}}})
		if strings.Contains(html, "NaN") || strings.Contains(html, "Inf") {
			t.Fatal(html)
		}
	})
}
