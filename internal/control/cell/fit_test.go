package cell

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
)

// The made-up cell holds 10 Ah. Its table was measured under load, so its
// curves lie 50 mV apart, where the cell at rest shows 40 mV.
const madeUpCapacity = 10 * rack.AmpereHour

func madeUpVolts(soc float64) float64 { return 3.2 + 0.2*soc + 0.05*math.Sin(7*soc) }

func madeUpTable() (table Table) {
	for i := range 101 {
		soc := float64(i) / 100
		mid := madeUpVolts(soc) + 0.2*soc
		table.Rows = append(table.Rows, TableRow{25, soc, mid - 0.025, mid + 0.025})
	}
	return table
}

// madeUpLog cycles the cell from 85 % with random pulses. Its resistances are 3, 2 and 4 mOhm times a factor.
func madeUpLog(celsius, factor float64) Log {
	random := rand.New(rand.NewPCG(1, 2))
	log := Log{Name: "made-up.csv"}
	soc, branch, fast, slow, amps, drift := 0.85, 1.0, 0.0, 0.0, 0.0, -3.0
	for second := range 20000 {
		before := amps
		if soc < 0.2 || soc > 0.85 {
			drift = math.Copysign(drift, 0.5-soc)
		}
		if second > 0 && random.IntN(60) == 0 {
			amps = (drift + 5*random.NormFloat64()) * float64(min(random.IntN(4), 1))
		}
		mean := (amps + before) / 2
		soc += mean / 36000
		branch = min(max(branch+2*mean/36000/0.09, -1), 1)
		fast += (mean - fast) * (1 - math.Exp(-1.0/15))
		slow += (mean - slow) * (1 - math.Exp(-1.0/120))
		volts := madeUpVolts(soc) + 0.2*soc + 0.02*branch + factor*(0.003*amps+0.002*fast+0.004*1.5*math.Asinh(slow/1.5))
		log.Samples = append(log.Samples, Sample{float64(second), amps, volts + 0.0005*random.NormFloat64(), celsius})
	}
	return log
}

func changed(log Log, change func(*Sample)) []Log {
	log.Samples = slices.Clone(log.Samples)
	for i := range log.Samples {
		change(&log.Samples[i])
	}
	return []Log{log}
}

func TestFitFindsTheCell(t *testing.T) {
	patchy := changed(madeUpLog(5, 2), func(x *Sample) {
		switch int(x.Seconds) % 500 {
		case 0:
			x.Amps = math.NaN()
		case 1:
			x.Volts = math.NaN()
		}
	})
	p, fits, err := Fit(madeUpCapacity, madeUpTable(), append(patchy, madeUpLog(30, 1)))
	if err != nil {
		t.Fatal(err)
	}
	if len(fits) != 2 {
		t.Fatalf("the logs are reported as %+v", fits)
	}
	near(t, "the start that was found", fits[0].From, 0.85, 0.01)
	near(t, "the crossing", p.Crossing(), 0.09, 0)
	for celsius, factor := range map[float64]float64{5: 2, 30: 1} {
		m := p.At(celsius)
		_, half := m.Curves(0.5)
		near(t, "half the gap", half, 0.02, 0.001)
		near(t, "r0", m.Ohms, 0.003*factor, 0.0001)
		near(t, "the first lag", m.LagOhms[0], 0.002*factor, 0.0002)
		near(t, "the second lag", m.LagOhms[1], 0.004*factor, 0.0004)
		near(t, "the first time constant", m.LagSeconds[0], 15, 0)
		near(t, "the second time constant", m.LagSeconds[1], 120, 0)
	}
	if _, err := parse(p.File()); err != nil {
		t.Error(err)
	}
}

func TestFitWithoutLogs(t *testing.T) {
	p, _, err := Fit(madeUpCapacity, madeUpTable(), nil)
	if err != nil {
		t.Fatal(err)
	}
	m, large := p.At(25), LFP280().At(25)
	near(t, "r0", m.Ohms, 28*0.42e-3, 1e-9)
	near(t, "the middle of the curves", m.Rest(0.5, 0), madeUpVolts(0.5)+0.1, 1e-6)
	if m.ErrorVolts <= large.ErrorVolts || large.ErrorVolts != 0.008 {
		t.Errorf("an assumed circuit claims an error of %g V, and the built-in one %g V", m.ErrorVolts, large.ErrorVolts)
	}
}

func TestFitRefusesLogs(t *testing.T) {
	good := madeUpLog(25, 1)
	for want, logs := range map[string][]Log{
		"too short":                   {{Name: good.Name, Samples: good.Samples[:300]}},
		"the current hardly changes":  changed(good, func(x *Sample) { x.Amps = -1 }),
		"more than the cell's 10 Ah":  changed(good, func(x *Sample) { x.Amps *= 1000 }),
		"unknown from 2999 to 9000 s": {{good.Name, slices.Concat(good.Samples[:3000], good.Samples[9000:])}},
		"both are of the same cell":   changed(good, func(x *Sample) { x.Volts += 0.4 }),
		"has no voltage":              changed(good, func(x *Sample) { x.Volts = math.NaN() }),
		"the current's sign":          changed(good, func(x *Sample) { x.Amps = -x.Amps }),
	} {
		_, _, err := Fit(madeUpCapacity, madeUpTable(), logs)
		if err == nil || !strings.Contains(err.Error(), want) || !strings.HasPrefix(err.Error(), good.Name) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestFitRefusesTables(t *testing.T) {
	for want, change := range map[string]func(*TableRow){
		"swap the two columns":       func(r *TableRow) { r.Charge, r.Discharge = r.Discharge, r.Charge },
		"not the depth of discharge": func(r *TableRow) { r.SOC = 1 - r.SOC },
		"outside 0 to 100 %":         func(r *TableRow) { r.SOC *= 2 },
		"has two rows":               func(r *TableRow) { r.SOC = math.Round(r.SOC*10) / 10 },
		"not the voltage of one":     func(r *TableRow) { r.Charge *= 4 },
		"v_charge needs at least 5":  func(r *TableRow) { r.Charge = math.NaN() },
		"not a cell's temperature":   func(r *TableRow) { r.Celsius = 298.15 },
	} {
		table := madeUpTable()
		for i := range table.Rows {
			change(&table.Rows[i])
		}
		if _, _, err := Fit(madeUpCapacity, table, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestRising(t *testing.T) {
	values := []float64{1, 4, 3, 2, 5, 7, 6}
	if rising(values); !slices.Equal(values, []float64{1, 3, 3, 3, 5, 6.5, 6.5}) {
		t.Errorf("got %v", values)
	}
}
