package estimate

import (
	"encoding/csv"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/analysis/celllog"
	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

// measured is a run of a real cell, with the cycler's count of its charge.
// Neither the fit nor the estimator is shown that count.
type measured struct {
	cell.Log
	truth []float64
}

func readRun(tb testing.TB, name string) measured {
	tb.Helper()
	return readMeasured(tb, testenv.Shared(tb, "data/cells/"+name+".csv"))
}

func readMeasured(tb testing.TB, path string) measured {
	tb.Helper()
	name := strings.TrimSuffix(path, ".csv")
	log, err := celllog.ReadLog(path, celllog.Options{})
	if err != nil {
		tb.Fatal(err)
	}
	file, err := os.Open(path)
	if err != nil {
		tb.Fatal(err)
	}
	defer file.Close()
	records, err := csv.NewReader(file).ReadAll()
	if err != nil || len(records) != len(log.Samples)+1 {
		tb.Fatalf("%s has %d records for %d samples: %v", name, len(records), len(log.Samples), err)
	}
	run := measured{Log: cell.Log{Name: filepath.Base(name), Samples: log.Samples}}
	column := slices.Index(records[0], "soc_ref")
	for _, record := range records[1:] {
		soc, err := strconv.ParseFloat(record[column], 64)
		if err != nil {
			tb.Fatal(err)
		}
		run.truth = append(run.truth, soc)
	}
	return run
}

func readTable(tb testing.TB, folder string) cell.Table {
	tb.Helper()
	table, err := celllog.ReadTable(testenv.Shared(tb, "data/cells/"+folder+"/ocv_table.csv"), celllog.Options{})
	if err != nil {
		tb.Fatal(err)
	}
	return table
}

// fit returns a profile as a user has it, after a trip through its file.
func fit(tb testing.TB, ampereHours float64, table cell.Table, runs ...measured) *cell.Profile {
	tb.Helper()
	var logs []cell.Log
	for _, r := range runs {
		logs = append(logs, r.Log)
	}
	p, _, err := cell.Fit(rack.Of(ampereHours, rack.AmpereHour), table, logs)
	if err != nil {
		tb.Fatal(err)
	}
	path := filepath.Join(tb.TempDir(), "cell.toml")
	if err := os.WriteFile(path, p.File(), 0o600); err != nil {
		tb.Fatal(err)
	}
	if p, err = cell.Load(path); err != nil {
		tb.Fatal(err)
	}
	return p
}

func (r measured) part(from, to int) measured {
	return measured{cell.Log{Name: r.Name, Samples: r.Samples[from:to]}, r.truth[from:to]}
}

// thinned keeps the rows that keep picks.
func (r measured) thinned(keep func(row int) bool) (thin measured) {
	for i := range r.Samples {
		if keep(i) {
			thin.Samples, thin.truth = append(thin.Samples, r.Samples[i]), append(thin.truth, r.truth[i])
		}
	}
	return thin
}

// score is in points of charge. late is the RMSE after the first hour, counting
// that of plain counting, and within the percentage of rows whose truth lies within two sigma. sigma is its mean.
type score struct{ rmse, late, counting, within, sigma float64 }

func mean(scores ...score) (m score) {
	n := float64(len(scores))
	for _, s := range scores {
		m = score{m.rmse + s.rmse/n, m.late + s.late/n, m.counting + s.counting/n, m.within + s.within/n, m.sigma + s.sigma/n}
	}
	return m
}

// play estimates a run from a stated charge, or NaN, with an offset in units of 1C.
func (r measured) play(p *cell.Profile, stated, offset float64) (s score) {
	initial := rack.Maybe[rack.Share]{Value: rack.Of(stated, rack.Whole), Valid: !math.IsNaN(stated)}
	tracker := NewTracker(DefaultSettings(), p, initial)
	counted, lateRows, rows := stated, 0.0, float64(len(r.Samples))
	for i, x := range r.Samples {
		x.Amps += offset * p.Coulombs() / hour
		counted += x.Amps * (x.Seconds - r.Samples[max(i-1, 0)].Seconds) / p.Coulombs()
		soc, sigma := tracker.Add(x)
		miss := soc - r.truth[i]
		s.rmse += miss * miss
		s.sigma += 100 * sigma / rows
		s.counting += (counted - r.truth[i]) * (counted - r.truth[i])
		if x.Seconds-r.Samples[0].Seconds > hour {
			s.late, lateRows = s.late+miss*miss, lateRows+1
		}
		if math.Abs(miss) <= 2*sigma {
			s.within++
		}
	}
	points := func(squares, rows float64) float64 { return 100 * math.Sqrt(squares/rows) }
	return score{points(s.rmse, rows), points(s.late, lateRows), points(s.counting, rows), 100 * s.within / rows, s.sigma}
}

// sensorOffset is 0.5 % of 1C.
const sensorOffset = 0.005

func (r measured) withOffsets(p *cell.Profile, stated float64) score {
	return mean(r.play(p, stated, sensorOffset), r.play(p, stated, -sensorOffset))
}

// wrongStart is 30 points from the first charge, in the direction that has room.
func (r measured) wrongStart() float64 { return r.truth[0] + math.Copysign(0.3, 0.5-r.truth[0]) }

func (r measured) fromMidRun(p *cell.Profile) score {
	var scores []score
	for _, soc := range []float64{0.78, 0.65, 0.55, 0.40} {
		first := slices.IndexFunc(r.truth, func(x float64) bool { return x <= soc })
		scores = append(scores, r.part(first, len(r.truth)).play(p, math.NaN(), 0))
	}
	return mean(scores...)
}
