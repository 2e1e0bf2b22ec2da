package cell

import (
	"math"
	"os"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

const fixture = "testdata/version1.toml"

func near(tb testing.TB, what string, got, want, tolerance float64) {
	tb.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		tb.Errorf("%s is %.6g, want %.6g within %g", what, got, want, tolerance)
	}
}

func parse(text []byte) (*Profile, error) {
	source, err := tomlfile.Parse("cell.toml", text)
	if err != nil {
		return nil, err
	}
	return decode(source)
}

func TestVersion1(t *testing.T) {
	p, err := Load(fixture)
	if err != nil {
		t.Fatal(err)
	}
	if p.Capacity() != 100*rack.AmpereHour {
		t.Errorf("the capacity is %v", p.Capacity())
	}
	m := p.At(20)
	near(t, "the resistance midway between 4 and 1 mOhm", m.Ohms, 2e-3, 1e-9)
	near(t, "the discharge curve at 37.5 %", m.Rest(0.375, -1), 3.26, 1e-9)
	near(t, "the charge curve at 50 %", m.Rest(0.5, 1), 3.32, 1e-9)
	near(t, "the charge at 3.32 V between the curves", m.SOC(3.32, 0), 0.625, 1e-5)
	near(t, "the branch after 2.5 % of charge", p.Branch(-1, 0.025), -0.5, 1e-9)
	// asinh(1) is 0.8814, so 15 A at a knee of 15 A count as 13.22 A.
	m = p.At(30)
	near(t, "the lags' voltage at 15 A", m.LagVolts(&[Lags]float64{15, 15, 15}), 0.0075+0.01322, 1e-5)
	if cold := p.At(0); cold.Beyond != 10 || cold.Ohms < 5e-3 || cold.Ohms > 6e-3 {
		t.Errorf("10 degrees below the coldest circuit: %+v", cold.Circuit)
	}
}

func TestFileReadsBack(t *testing.T) {
	fitted, err := Load(fixture)
	if err != nil {
		t.Fatal(err)
	}
	builtIn, _ := Load("lfp-280ah")
	for _, p := range []*Profile{fitted, builtIn} {
		q, err := parse(p.File())
		if err != nil {
			t.Fatal(err)
		}
		a, b := p.At(17), q.At(17)
		amps := [Lags]float64{50, 50, 50}
		near(t, "the resistance", b.Ohms, a.Ohms, 1e-9)
		near(t, "the lags' voltage", b.LagVolts(&amps), a.LagVolts(&amps), 1e-6)
		near(t, "the crossing", q.Crossing(), p.Crossing(), 0)
		for soc := 0.0; soc <= 1; soc += 0.013 {
			near(t, "the voltage at rest", b.Rest(soc, 0.3), a.Rest(soc, 0.3), 1e-5)
		}
	}
}

func TestBadFiles(t *testing.T) {
	good, err := os.ReadFile(fixture)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ from, to, want string }{
		{"version = 1", "version = 2\nnovel = 1", "cell.toml:1: version: is 2, and this program reads cell profiles up to version 1"},
		{"version = 1", "", "version"},
		{`"100 Ah"`, `"0 Ah"`, "cell.toml:2: capacity: is 0 Ah"},
		{`"10 %"`, `"0 %"`, "cell.toml:3: crossing"},
		{`"15 %"`, `"-1 %"`, "cell.toml:4: knee"},
		{`"30 C"`, `"10 C"`, "circuit[2].temperature: is 10 C, after 10 C"},
		{`"25 C"`, `"298 C"`, "curves[1].temperature: is 298 C"},
		{"r0_mohm = 4", "r0_mohm = nan", "circuit[1].r0_mohm"},
		{"[1, 2]", "[1]", "circuit[1].lag_mohm: has 1 values and lag_s has 2"},
		{"[1, 2]", "[1, -2]", "circuit[1].lag_mohm: holds -2"},
		{"[15, 120]", "[120, 15]", "the shortest first"},
		{`"6 mV"`, `"6 V"`, "circuit[1].error"},
		{"2.80,", "2800,", "curves[1].discharge_v: holds 2800"},
		{"2.80, 3.24,", "", "discharge_v: needs at least 5"},
		{"3.28, 3.32, 3.36", "3.20, 3.22, 3.26", "charge_v: lies below discharge_v"},
	} {
		_, err := parse([]byte(strings.Replace(string(good), c.from, c.to, 1)))
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %s: got %v, want %q", c.to, err, c.want)
		}
	}
}

func FuzzFile(f *testing.F) {
	good, err := os.ReadFile(fixture)
	if err != nil {
		f.Fatal(err)
	}
	f.Add(good, 25.0)
	f.Fuzz(func(t *testing.T, text []byte, celsius float64) {
		p, err := parse(text)
		if err != nil || math.IsNaN(celsius) {
			return
		}
		m := p.At(celsius)
		if v := m.Rest(0.5, 1) + m.SettledOhms() + m.LagVolts(&[Lags]float64{1, 1, 1}); math.IsNaN(v) || math.IsInf(v, 0) {
			t.Errorf("the model gives %v", v)
		}
	})
}
