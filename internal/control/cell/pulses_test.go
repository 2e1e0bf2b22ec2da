package cell

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
)

// bench makes a short, noiseless log of the made-up cell, so that a fit can be held to the truth closely.
type bench struct {
	start, amps, crossing float64
	// fast and slow are the time constants.
	fast, slow float64
	celsius    func(share float64) float64
	// bend is how far the cell lies from its table, on a branch.
	bend func(soc, branch float64) float64
}

func usualBench() bench {
	return bench{
		start: 0.85, amps: -3, crossing: 0.09, fast: 15, slow: 120,
		celsius: func(float64) float64 { return 25 }, bend: func(_, _ float64) float64 { return 0 },
	}
}

// log moves half of the capacity one way and back, in pulses. The resistances are 3, 2 and 4 mOhm at 25 C.
func (b bench) log() Log {
	const rows, step = 800, 15.0
	random, log := rand.New(rand.NewPCG(3, 4)), Log{Name: "bench.csv"}
	soc, branch, fast, slow, amps := b.start, min(max((b.start-0.5)/0.3, -1), 1), 0.0, 0.0, 0.0
	for n := range rows {
		before := amps
		if n%8 == 1 {
			amps = math.Copysign(1, rows/2-float64(n))*b.amps + []float64{-4, 4, 2, -2}[n/8%4] + random.NormFloat64()/4
		}
		mean, celsius := (amps+before)/2, b.celsius(float64(n)/rows)
		soc += mean * step / 36000
		branch = min(max(branch+2*mean*step/36000/b.crossing, -1), 1)
		fast += (mean - fast) * (1 - math.Exp(-step/b.fast))
		slow += (mean - slow) * (1 - math.Exp(-step/b.slow))
		drop := math.Exp(2700*(1/(celsius+273.15)-1/298.15)) * (0.003*amps + 0.002*fast + 0.004*1.5*math.Asinh(slow/1.5))
		volts := madeUpVolts(soc) + 0.2*soc + 0.02*branch + b.bend(soc, branch) + drop
		log.Samples = append(log.Samples, Sample{1000 + step*float64(n), amps, volts, celsius})
	}
	return log
}

func mustFit(t *testing.T, logs ...Log) (*Profile, []LogFit) {
	t.Helper()
	p, fits, err := Fit(madeUpCapacity, madeUpTable(), logs)
	if err != nil {
		t.Fatal(err)
	}
	return p, fits
}

func TestAFitFollowsACellThatWarms(t *testing.T) {
	b := usualBench()
	b.start, b.amps, b.crossing, b.fast, b.slow = 0.3, 3, 0.2, 30, 250
	b.celsius = func(share float64) float64 { return 5 + 20*share }
	log := b.log()
	p, fits := mustFit(t, log)
	m, colder := p.At(15), math.Exp(2700*(1/288.15-1/298.15))
	near(t, "the start", fits[0].From, 0.3, 0.007)
	near(t, "the charge that moved", fits[0].To-fits[0].From, 0.01, 0.001)
	near(t, "the temperature", fits[0].Celsius, 15, 0.02)
	near(t, "the error claimed, which is the least", fits[0].ErrorVolts, 0.002, 0)
	near(t, "how far that lies from the circuit's", m.Beyond, 0, 0)
	near(t, "r0", m.Ohms, 0.003*colder, 3e-5)
	near(t, "the fast lag", m.LagOhms[0], 0.002*colder, 6e-5)
	near(t, "the slow lags", m.LagOhms[1]+m.LagOhms[2], 0.004*colder, 2e-4)
	near(t, "the fast time constant", m.LagSeconds[0], 30, 0)
	near(t, "the crossing", p.Crossing(), 0.2, 0)
	// The pulses' root mean square is 4.4 A, about which 15 minutes of them waver.
	near(t, "the tested rate", p.TestedRate(), 0.46, 0.03)
	if len(p.curves) != 2 {
		t.Errorf("there are curves at %d temperatures, want the table's and the log's", len(p.curves))
	}
}

func TestALogCorrectsTheCurvesWhereItShowsThem(t *testing.T) {
	b := usualBench()
	bump := func(soc, at float64) float64 { return math.Exp(-(soc - at) * (soc - at) / (0.12 * 0.12)) }
	b.bend = func(soc, branch float64) float64 {
		return 0.003*bump(soc, 0.51)*(1-branch) - 0.003*bump(soc, 0.66)*(1+branch)
	}
	p, fits := mustFit(t, b.log())
	m := p.At(25)
	for _, branch := range []float64{-1, 1} {
		for _, soc := range []float64{0.1, 0.465, 0.51, 0.59, 0.66, 0.705} {
			want := madeUpVolts(soc) + 0.2*soc + 0.02*branch + b.bend(soc, branch)
			near(t, fmt.Sprint("the voltage at ", soc, " on branch ", branch), m.Rest(soc, branch), want, 0.0025)
		}
	}
	near(t, "the error claimed, which leaves the corrections out", fits[0].ErrorVolts, 0.0025, 0.00051)
}

func TestLogsOfNearlyOneTemperatureGiveOneCircuit(t *testing.T) {
	var runs []*run
	for _, celsius := range []float64{27, 40, 23, 24.06} {
		runs = append(runs, &run{Log: Log{Samples: make([]Sample, 1)}, celsius: celsius})
	}
	groups := groupRuns(LFP280(), runs)
	if len(groups) != 2 || groups[0].celsius != 24.7 || groups[1].celsius != 40 {
		t.Errorf("there are %d, the first at %g C", len(groups), groups[0].celsius)
	}
}

func TestNoResistanceIsFittedBelowZero(t *testing.T) {
	log := usualBench().log()
	fast := 0.0
	for i := 1; i < len(log.Samples); i++ {
		fast += ((log.Samples[i].Amps+log.Samples[i-1].Amps)/2 - fast) * (1 - 1/math.E)
		log.Samples[i].Volts -= 0.003 * fast // which leaves -1 mOhm
	}
	p, _, _ := Fit(madeUpCapacity, madeUpTable(), nil)
	p.knee = fitKnee
	r, err := newRun(p, log)
	if err != nil {
		t.Fatal(err)
	}
	s := r.plainFit(p, 0.85)
	near(t, "the fast lag", s.LagOhms[0], 0, 1e-9)
	near(t, "r0, which makes up for it", s.Ohms, 0.0023, 0.0003)
}

func TestALogThatBeginsAtRestAndFullShowsItsStart(t *testing.T) {
	p := LFP280()
	m := p.At(25)
	for amps, outright := range map[float64]bool{5: true, -6: false} {
		samples := []Sample{{0, amps, m.Rest(0.998, 0), 25}, {1, 0, 3.3, 25}}
		r := &run{Log: Log{Samples: samples}, celsius: 25, moved: []float64{0, 0}}
		if start := r.findStart(p, 0, 0.9); (math.Abs(start-0.998) < 1e-4) != outright {
			t.Errorf("at %g A it starts from %g", amps, start)
		}
	}
}

func TestWhichLogsCanBeFitted(t *testing.T) {
	p, _, _ := Fit(madeUpCapacity, madeUpTable(), nil)
	// pulses has so many rows so far apart, of a cell of 5 mOhm at half charge.
	pulses := func(rows int, step, amps, celsius float64, change func(n int, x *Sample)) string {
		var log Log
		for n := range rows {
			x := Sample{Seconds: 100 + step*float64(n), Amps: amps * float64(n%2), Celsius: celsius}
			change(n, &x)
			x.Volts += madeUpVolts(0.5) + 0.1 + 0.005*x.Amps
			log.Samples = append(log.Samples, x)
		}
		_, err := newRun(p, log)
		return fmt.Sprint(err)
	}
	plain := func(int, *Sample) {}
	gap := func(seconds float64) func(int, *Sample) {
		return func(n int, x *Sample) { x.Seconds += seconds * float64(min(n/50, 1)) }
	}
	for i, c := range [][2]string{
		{pulses(50, 13, 0.21, -49, plain), "<nil>"},
		{pulses(49, 13, 1, 25, plain), "at least 50 rows with a current and a temperature, over 10 minutes"},
		{pulses(51, 12, 1, 25, plain), "<nil>"},
		{pulses(51, 11.9, 1, 25, plain), "too short"},
		{pulses(50, 13, 0.19, 25, plain), "hardly changes"},
		{pulses(50, 13, 1, 298, plain), "298 is not a cell's temperature"},
		{pulses(50, 13, 1, -51, plain), "-51 is not a cell's temperature"},
		{pulses(100, 10, 0.5, 25, gap(1400)), "<nil>"},
		{pulses(100, 10, 0.5, 25, gap(1500)), "unknown from 590 to 2100 s"},
		{pulses(100, 10, 4, 25, gap(200)), "<nil>"},
		{pulses(101, 100, -8.64, 25, plain), "the log moves 12 Ah"},
		{pulses(100, 10, 1, 25, func(n int, x *Sample) { x.Volts = float64(n/2%2)/5 - 0.1 }), "the voltage stays 100 mV from"},
	} {
		if !strings.Contains(c[0], c[1]) {
			t.Errorf("log %d gives %q, want %q", i+1, c[0], c[1])
		}
	}
	nan := math.NaN()
	kept := completeRows([]Sample{{0, nan, 3, 25}, {10, 2, 3, 25}, {20, 1, 3, nan}, {50, nan, 3, 25}, {51, nan, 3, 25}})
	if fmt.Sprint(kept) != "[{10 2 3 25} {50 1 3 25}]" {
		t.Errorf("a current is held for 30 s, and the rows are %v", kept)
	}
}

func TestTheLastingRateIsARootMeanSquareOverAQuarterOfAnHour(t *testing.T) {
	var r run
	for n := range 400 {
		r.Samples = append(r.Samples, Sample{Seconds: 50 + 3*float64(n), Amps: -560 * float64(1-n/301)})
	}
	near(t, "2C for 15 minutes", r.lastingRate(LFP280()), math.Ceil(200*math.Sqrt(1-1/math.E))/100, 0.011)
}

func TestTheSearchKeepsOneFastLagAndTwoSlowOnesApart(t *testing.T) {
	for c, valid := range map[choice]bool{
		{[Lags]int{0, 4, 6}, 0}: true, {[Lags]int{3, 7, 9}, 9}: true, {[Lags]int{-1, 4, 6}, 0}: false, {[Lags]int{4, 6, 8},
			0}: false,
		{[Lags]int{0, 3, 6}, 0}: false, {[Lags]int{3, 4, 6}, 0}: false, {[Lags]int{0, 5, 6}, 0}: false, {[Lags]int{0, 4, 10},
			0}: false,
		{[Lags]int{0, 4, 6}, -1}: false, {[Lags]int{0, 4, 6}, 10}: false,
	} {
		if c.valid() != valid {
			t.Errorf("%v is valid: %v", c, c.valid())
		}
	}
}
