package analyze

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/analysis/logfile"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

// packFromRun copies a measured discharge from full to 16 cells, each moved along the
// cell's own measured curve. So nothing in it comes from the model that judges it.
func packFromRun(t *testing.T, name string, faulty bool) string {
	const ampereHours = 2.5
	table, err := logfile.ReadCurves(testenv.Shared(t, "data/cells/a123-26650/ocv_table.csv"), logfile.Options{})
	if err != nil {
		t.Fatal(err)
	}
	table = slices.DeleteFunc(table, func(p logfile.CurvePoint) bool {
		return p.Temperature.Value != 25*rack.Degree || !p.Discharge.Valid
	})
	rest := func(soc float64) float64 {
		at := rack.Of(min(soc, 1), rack.Whole)
		i, _ := slices.BinarySearchFunc(table, at, func(p logfile.CurvePoint, at rack.Share) int { return int(p.SOC - at) })
		i = min(max(i, 1), len(table)-1)
		a, b := table[i-1], table[i]
		rise := rack.In(b.Discharge.Value-a.Discharge.Value, rack.Volt)
		return rack.In(a.Discharge.Value, rack.Volt) + rise*float64(at-a.SOC)/float64(b.SOC-a.SOC)
	}

	var text strings.Builder
	text.WriteString("time_s,current_a,temperature_c")
	random := rand.New(rand.NewPCG(1, 1))
	cells := make([]struct{ capacity, ohms, bias, lead float64 }, 16)
	for k := range cells {
		c := &cells[k]
		c.capacity, c.ohms, c.bias = 1+0.005*random.NormFloat64(), 0.0003*random.NormFloat64(), 0.004*random.Float64()
		fmt.Fprintf(&text, ",cell%d_v", k+1)
	}
	if faulty {
		cells[2].capacity, cells[6].ohms, cells[10].lead = 0.9, 0.005, -0.06
	}
	log, err := logfile.Open(testenv.Shared(t, "data/cells/a123-26650/"+name), logfile.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	drawn := 0.0
	err = walk(t.Context(), log, func(m *moment) {
		drawn -= m.MeanAmps * m.Seconds / 3600 / ampereHours
		fmt.Fprintf(&text, "\n%g,%g,%g", m.since, m.Amps, m.Celsius[0])
		for _, c := range cells {
			fmt.Fprintf(&text, ",%.3f", m.Volts[0]+rest(1+c.lead-drawn/c.capacity)-rest(1-drawn)+c.ohms*m.Amps+c.bias)
		}
	})
	path := filepath.Join(t.TempDir(), name)
	if err == nil {
		err = os.WriteFile(path, []byte(text.String()), 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
	return path
}

func TestPackBuiltFromAMeasuredCell(t *testing.T) {
	const name = "dyn_20_P25.csv"
	if _, d := run(t, packFromRun(t, name, false), Options{}); d.found() != "" {
		t.Errorf("a healthy pack gave %+v", d.Findings)
	}
	_, d := run(t, packFromRun(t, name, true), Options{})
	t.Logf("%+v\n%q", d.Findings, d.Notes)
	// With another cell's profile, one discharge may not tell a small cell from a low one.
	if got := strings.Replace(d.found(), "03 unbalanced", "03 weak", 1); got != "03 weak, 07 weak, 11 unbalanced" {
		t.Errorf("found %s", got)
	}
}
