package logfile

import (
	"encoding/csv"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

// Each measured log must read as package csv reads it, and be refused once its sign is reversed.
func TestMeasuredLogs(t *testing.T) {
	for _, name := range []string{
		"station/charge-252-cells.csv", "cells/a123-26650/dyn_10_N05.csv", "cells/a123-26650/dyn_10_P45.csv",
		"cells/a123-26650/udds_P25.csv", "cells/berkeley-18650/flatzone_P25.csv",
	} {
		t.Run(name, func(t *testing.T) {
			path := testenv.Shared(t, "data/"+name)
			data, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			want, err := csv.NewReader(strings.NewReader(string(data))).ReadAll()
			if err != nil {
				t.Fatal(err)
			}
			rows, _, err := readAll(path, Options{})
			if err != nil || len(rows) != len(want)-1 {
				t.Fatalf("read %d rows of %d: %v", len(rows), len(want)-1, err)
			}
			volt := rack.Volt
			if strings.HasSuffix(want[0][2], "_mv") {
				volt = rack.Millivolt
			}
			for i, row := range rows {
				got := []float64{row.At.Seconds(), rack.In(row.Current.Value, rack.Ampere)}
				for _, v := range row.Cells {
					got = append(got, rack.In(v.Value, volt))
				}
				for _, c := range row.Temperatures {
					got = append(got, rack.In(c.Value, rack.Degree))
				}
				for k, x := range got {
					if w, _ := strconv.ParseFloat(want[i+1][k], 64); math.Abs(x-w) > 1e-9 {
						t.Fatalf("line %d, %s: got %v, want %v", i+2, want[0][k], x, w)
					}
				}
			}

			var reversed strings.Builder
			for i, fields := range want {
				if fields = slices.Clone(fields); i > 0 {
					fields[1] = strings.TrimPrefix("-"+fields[1], "--")
				}
				reversed.WriteString(strings.Join(fields, ",") + "\n")
			}
			if _, _, err := readAll(write(t, reversed.String()), Options{}); err == nil || !strings.Contains(err.Error(), "--flip-current") {
				t.Errorf("with the sign reversed: %v", err)
			}
		})
	}
}

func TestMeasuredCurves(t *testing.T) {
	points, err := ReadCurves(testenv.Shared(t, "data/cells/a123-26650/ocv_table.csv"), Options{})
	if err != nil {
		t.Fatal(err)
	}
	want := CurvePoint{
		Line: 3, SOC: rack.Percent / 2, Temperature: rack.Some(-15 * rack.Degree), Charge: rack.Some[rack.Voltage](2819900),
	}
	if len(points) != 7*201 || points[1] != want {
		t.Errorf("%d points, the second %+v", len(points), points[1])
	}
}

// Any stretch of a measured log must be taken with the right sign. A short one may be too little to refuse the wrong one.
func TestTheSignOfMeasuredStretches(t *testing.T) {
	refused, doubted := 0, 0
	for _, name := range []string{
		"faults/car1-seconds.csv", "faults/car1-minutes.csv", "faults/car2.csv", "station/charge-252-cells.csv",
		"cells/a123-26650/udds_P25.csv",
	} {
		rows, _, err := readAll(testenv.Shared(t, "data/"+name), Options{KeepCurrent: true})
		if err != nil {
			t.Fatal(err)
		}
		for _, parts := range []int{1, 3, 10, 30} {
			for stretch := range slices.Chunk(rows, len(rows)/parts+1) {
				var right, wrong signEvidence
				for _, row := range stretch {
					volts := slices.DeleteFunc(slices.Clone(row.Cells), func(v rack.Maybe[rack.Voltage]) bool { return !v.Valid })
					if !row.Current.Valid || len(volts) < len(row.Cells) {
						continue
					}
					p := point{at: row.At, amps: rack.In(row.Current.Value, rack.Ampere), soc: math.NaN()}
					for _, v := range volts {
						p.volts += rack.In(v.Value, rack.Volt) / float64(len(volts))
					}
					right.add(p)
					p.amps = -p.amps
					wrong.add(p)
				}
				if v := right.verdict(); v.proof && v.against || right.lacksSign() {
					t.Errorf("%s from %v to %v is refused: %s", name, stretch[0].At, stretch[len(stretch)-1].At, v.why)
				}
				if v := wrong.verdict(); v.proof && v.against {
					refused++
				} else if parts > 1 {
					doubted++
				} else {
					t.Errorf("all of %s is taken with the wrong sign", name)
				}
			}
		}
	}
	t.Logf("with the sign reversed, %d stretches are refused and %d doubted", refused, doubted)
}
