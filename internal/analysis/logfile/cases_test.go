package logfile

import (
	"fmt"
	"math"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// difference returns the first way in which two logs differ by more than rounding, or "".
func difference(got, want []Row) string {
	if len(got) != len(want) {
		return fmt.Sprintf("%d rows, want %d", len(got), len(want))
	}
	for i, g := range got {
		w := want[i]
		same := (g.At-w.At).Abs() < 10*time.Millisecond && near(g.Current, w.Current, rack.Milliampere) &&
			len(g.Cells) == len(w.Cells) && len(g.Temperatures) == len(w.Temperatures)
		for k := 0; same && k < len(g.Cells); k++ {
			same = near(g.Cells[k], w.Cells[k], rack.Millivolt/10)
		}
		for k := 0; same && k < len(g.Temperatures); k++ {
			same = near(g.Temperatures[k], w.Temperatures[k], rack.Degree/20)
		}
		if !same {
			return fmt.Sprintf("row %d is %s, want %s", i+1, show(got[i:i+1]), show(want[i:i+1]))
		}
	}
	return ""
}

func near[Q rack.Quantity](a, b rack.Maybe[Q], tolerance Q) bool {
	return a.Valid == b.Valid && max(a.Value-b.Value, b.Value-a.Value) <= tolerance
}

// The values in testdata are made up. Each file has the layout of an instrument, and a twin in the plain format.
func TestInstrumentsReadAsTheirPlainTwins(t *testing.T) {
	for name, want := range map[string]struct {
		rows, cells int
		seconds     float64
		told        string
	}{
		"biologic.mpt":       {60, 1, 1770, `time: "time/s" in seconds`},
		"maccor-minutes.txt": {76, 1, 4500, `"TestTime" in minutes, which agrees with "DPT Time"`},
		"maccor-days.002":    {58, 1, 102600, `current: "Amps" in A`},
		"neware.csv":         {70, 1, 4140, `time: "Cumulative Time"`},
		"novonix.csv":        {60, 1, 2124, `1 temperature: "Temperature (°C)"`},
		"leafspy.csv":        {24, 96, 345, "minus, which is taken for a mark and left out: 696"},
		"orion.csv":          {48, 4, 470, "positive when discharging, as an Orion BMS logs it"},
		"timedelta.csv":      {56, 4, 99000, "4 cells"},
		"long.csv":           {40, 4, 1170, `a row for each "cell_id"`},
		"newest-first.csv":   {48, 4, 2820, "the newest row comes first"},
	} {
		t.Run(name, func(t *testing.T) {
			rows, notices, err := readAll(filepath.Join("testdata", name), Options{})
			if err != nil {
				t.Fatal(err)
			}
			twin, _, err := readAll(filepath.Join("testdata", strings.TrimSuffix(name, filepath.Ext(name))+".clean.csv"), Options{})
			if d := difference(rows, twin); err != nil || d != "" {
				t.Errorf("%s, %v", d, err)
			}
			last := rows[len(rows)-1]
			if len(rows) != want.rows || len(last.Cells) != want.cells || last.At.Seconds() != want.seconds {
				t.Errorf("%d rows of %d cells over %v", len(rows), len(last.Cells), last.At)
			}
			if !strings.Contains(notices, want.told) {
				t.Errorf("want to be told %q in:\n%s", want.told, notices)
			}
		})
	}
}

func TestAFadingCurrentIsNotRefused(t *testing.T) {
	for name, want := range map[string]struct {
		ampereHours float64
		doubted     bool
	}{
		"sign-right.csv": {115, false}, "sign-wrong.clean.csv": {-115, false}, "sign-wrong.csv": {115, true},
	} {
		rows, notices, err := readAll(filepath.Join("testdata", name), Options{})
		if err != nil {
			t.Fatal(err)
		}
		moved := 0.0
		for i, row := range rows[1:] {
			moved += rack.In(row.Current.Value+rows[i].Current.Value, rack.Ampere) / 2 * (row.At - rows[i].At).Hours()
		}
		doubted := strings.Contains(notices, "cannot be told") && strings.Contains(notices, "the voltage suggests the opposite")
		if math.Abs(moved-want.ampereHours) > 1 || doubted != want.doubted {
			t.Errorf("%s: %.0f Ah\n%s", name, moved, notices)
		}
	}
}

func TestRelaxingUnderASensorsOffsetIsNoWrongSign(t *testing.T) {
	rows, notices, err := readAll("testdata/rest-after-full.csv", Options{})
	if err != nil || strings.Contains(notices, "sign") {
		t.Fatalf("%v\n%s", err, notices)
	}
	rest := "time_s,current_a,voltage_v\n"
	for _, row := range rows[11160/60:] {
		rest += fmt.Sprintf("%g,0.85,%g\n", row.At.Seconds(), rack.In(row.Cells[0].Value, rack.Volt))
	}
	if _, _, err := readAll(write(t, rest), Options{}); err != nil {
		t.Errorf("the rest alone: %v", err)
	}
}
