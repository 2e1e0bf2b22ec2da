package cell

import (
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
)

// edited reads the fixture with some of its text replaced.
func edited(t *testing.T, fromTo ...string) (*Profile, error) {
	t.Helper()
	text, err := os.ReadFile(fixture)
	if err != nil {
		t.Fatal(err)
	}
	return parse([]byte(strings.NewReplacer(fromTo...).Replace(string(text))))
}

func TestAProfileBetweenAndBeyondItsPoints(t *testing.T) {
	const warmer = "[[curves]]\ntemperature = \"5 C\"\ndischarge_v = [2.7, 3.2, 3.2, 3.3, 3.5]\ncharge_v = [2.9, 3.3, 3.32, 3.4, 3.6]\n[[curves]]"
	p, err := edited(t, "[[curves]]", warmer, "[1, 2]\nlag_s = [15, 120]", "[0, 4]\nlag_s = [25, 200]", `knee = "15 %"`, `tested_rate = "40 %"`)
	if err != nil {
		t.Fatal(err)
	}
	m := p.At(20)
	near(t, "the discharge curve, three quarters of the way to 25 C", m.Rest(0.5, -1), 3.26, 1e-9)
	near(t, "a resistance, by the geometric mean", m.LagOhms[1], 2e-3, 1e-12)
	near(t, "one that starts from nothing", m.LagOhms[0], 0.25e-3, 1e-12)
	near(t, "a time constant", m.LagSeconds[1], 160, 1e-9)
	near(t, "the error", m.ErrorVolts, math.Sqrt(0.006*0.003), 1e-9)
	near(t, "the settled resistance", m.SettledOhms(), 4.25e-3, 1e-12)
	near(t, "the lags' voltage with no knee", m.LagVolts(&[Lags]float64{100, 200, 300}), 0.425, 1e-9)
	near(t, "the tested rate", p.TestedRate(), 0.4, 0)

	m = p.At(25)
	near(t, "a percent past full", m.Rest(1.01, 1), 3.8, 1e-9)
	near(t, "a percent past empty", m.Rest(-0.01, -1), 2.6, 1e-9)
	near(t, "the mean voltage of the second and third quarters", m.MeanVolts(0.25, 0.75, -1), 3.28, 1e-9)
	near(t, "the mean of the last quarter", m.MeanVolts(1, 0.75, 1), 3.48, 1e-9)
	near(t, "the branch after a long charge", p.Branch(0.9, 0.1), 1, 0)
	near(t, "and after a long discharge", p.Branch(-0.9, -0.1), -1, 0)
	near(t, "the fall of resistance for a degree", 1-p.At(31).Ohms/p.At(30).Ohms, 0.03, 0.002)
	near(t, "the resistance far beyond the hottest", p.At(500).Ohms, p.At(100).Ohms, 0)

	q, err := parse(p.File())
	if err != nil || q.TestedRate() != 0.4 || strings.Contains(string(p.File()), "knee") ||
		strings.Contains(string(LFP280().File()), `"0 %"`) {
		t.Fatalf("%v from\n%s", err, p.File())
	}
	near(t, "the error, read back", q.At(10).ErrorVolts, 0.006, 1e-9)
	if text := string(p.File()); !strings.Contains(text, "3.20000, # from 25 %") || !strings.Contains(text, "\n  3.50000, # from 100 %") {
		t.Errorf("the curves are written as\n%s", text)
	}
}

func TestAProfileScaledToQuiteAnotherSizeIsBorrowed(t *testing.T) {
	p, _ := edited(t)
	for ampereHours, borrowed := range map[rack.Charge]bool{66: true, 67: false, 150: false, 151: true} {
		q := p.Scaled(ampereHours * rack.AmpereHour)
		if q.Borrowed() != borrowed || q.Scaled(p.Capacity()).Borrowed() != borrowed {
			t.Errorf("at %d Ah borrowed is %v", int(ampereHours), q.Borrowed())
		}
		m := q.At(10)
		near(t, "the settled resistance", m.SettledOhms(), 7e-3*100/float64(ampereHours), 1e-12)
	}
	if m := NMC5().At(25); m.Rest(0.5, 1) <= m.Rest(0.5, -1)+0.001 || !NMC5().Borrowed() {
		t.Error("the NMC cell has no hysteresis, or counts as the user's own")
	}
}

func TestAFileIsTakenUpToItsLimits(t *testing.T) {
	for from, values := range map[string]struct{ taken, refused []string }{
		`"100 Ah"`:      {[]string{`"1 mAh"`, `"100 kAh"`}, []string{`"101 kAh"`}},
		`"10 %"`:        {[]string{`"0.1 %"`, `"100 %"`}, []string{`"101 %"`}},
		`"25 C"`:        {[]string{`"-50 C"`, `"100 C"`}, []string{`"-51 C"`}},
		`r0_mohm = 4`:   {[]string{`r0_mohm = 1e6`}, []string{`r0_mohm = 0`, `r0_mohm = 2e6`}},
		`"6 mV"`:        {[]string{`"500 mV"`}, []string{`"0 mV"`}},
		`[1, 2]`:        {[]string{`[0, 1e6]`}, []string{`[0, 2e6]`}},
		`[15, 120]`:     {[]string{`[0.1, 1e6]`}, []string{`[15, 15]`, `[0.09, 1]`, `[1, 2e6]`}},
		`2.80,`:         {[]string{`0.5,`}, []string{`0.49,`, `3.50,`}},
		`3.60]`:         {[]string{`5.5]`}, []string{`5.6]`}},
		`knee = "15 %"`: {nil, []string{`tested_rate = "-1 %"`}},
	} {
		for _, to := range slices.Concat(values.taken, values.refused) {
			if _, err := edited(t, from, to); (err == nil) != slices.Contains(values.taken, to) {
				t.Errorf("with %s: %v", to, err)
			}
		}
	}
}

func TestCurvesThatWaverAreMadeToRiseAndNotToCross(t *testing.T) {
	p, err := edited(t, "3.24, 3.28, 3.32, 3.50", "3.30, 3.26, 3.32, 3.62", "3.28, 3.32, 3.36", "3.36, 3.32, 3.36")
	if err != nil {
		t.Fatal(err)
	}
	m := p.At(25)
	for soc := 0.0; soc < 0.995; soc += 0.005 {
		if m.Rest(soc+0.005, -1) < m.Rest(soc, -1)-1e-12 || m.Rest(soc+0.005, 1) < m.Rest(soc, 1)-1e-12 ||
			m.Rest(soc, 1) < m.Rest(soc, -1) {
			t.Fatalf("the curves fall or cross at %g", soc)
		}
	}
	near(t, "the full cell on both curves", m.Rest(1, 0), 3.62, 1e-9)
	values := []float64{4, 5, 6, 1, 9, 8, 7, 0}
	if rising(values); !slices.Equal(values, []float64{4, 4, 4, 4, 6, 6, 6, 6}) {
		t.Errorf("pooling gives %v", values)
	}
}

func TestATableIsTakenUpToItsLimits(t *testing.T) {
	rows := func(celsius float64, socs ...float64) (rows []TableRow) {
		for _, soc := range socs {
			rows = append(rows, TableRow{celsius, soc, 0.5 + 5*soc, 0.5 + 5*soc})
		}
		return rows
	}
	five := []float64{1, 0.75, 0.5, 0.25, 0}
	for i, c := range []struct {
		rows []TableRow
		says string
	}{
		{slices.Concat(rows(100, five...), rows(-50, five...)), "<nil>"},
		{rows(25, 0.25, 0.3, 0.4, 0.5, 0.75), "<nil>"},
		{rows(25, 0.26, 0.3, 0.4, 0.5, 0.75), "span half of the capacity"},
		{rows(25, five[1:]...), "at least 5 voltages"},
		{nil, "has no rows"},
		{rows(-51, five...), "at -51 C: that is not a cell's temperature"},
		{rows(25, 0, 0.5, 1.25), "a state of charge of 125 % lies outside"},
		{rows(25, 0, 0.5, 0.5), "50 % has two rows"},
		{[]TableRow{{25, 0.3, 0.4, 3}}, "0.4 V at 30 % is not"},
		{append(rows(25, five[1:]...), TableRow{25, 1, 0.5, 5}), "v_discharge does not rise"},
	} {
		if _, err := tableCurves(c.rows); !strings.Contains(fmt.Sprint(err), c.says) {
			t.Errorf("table %d gives %v, want %q", i+1, err, c.says)
		}
	}
	p, _, _ := Fit(madeUpCapacity, Table{Rows: slices.Concat(rows(40, five...), madeUpTable().Rows)}, nil)
	m := p.At(25)
	_, half := m.Curves(0.5)
	near(t, "the share of a table's gap that is taken to remain at rest", half/0.025, 0.8, 1e-6)
	m = p.At(40)
	near(t, "the curve of another temperature", m.Rest(0.3, 0), 2, 1e-9)
}

func TestASlopeAloneDoesNotMakeSodium(t *testing.T) {
	knots := evenKnots([]float64{2.8, 2.9, 3, 3.1, 3.2})
	if got := (&Profile{curves: []curves{newCurves(25, knots, knots)},
		circuits: []Circuit{{Celsius: 25}}}).Chemistry(); got != "" {
		t.Errorf("it looks like %q", got)
	}
}
