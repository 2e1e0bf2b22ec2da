package cell

import (
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
)

func TestBuiltInProfiles(t *testing.T) {
	const mV = rack.Millivolt
	// The ranges are those of the cells' data sheets.
	for chemistry, want := range map[string][2]rack.Voltage{"lfp": {2500 * mV, 3600 * mV}, "nmc": {2500 * mV, 4200 * mV}} {
		name := BuiltInFor(chemistry)
		p, err := Load(name)
		if err != nil || !IsBuiltIn(name) {
			t.Fatalf("%s has the profile %q: %v", chemistry, name, err)
		}
		empty, full := p.VoltageRange()
		if max(empty-want[0], want[0]-empty, full-want[1], want[1]-full) > 5*mV {
			t.Errorf("%s reaches from %v to %v, want %v", name, empty, full, want)
		}
		if got := p.Scaled(100 * rack.AmpereHour).Chemistry(); got != chemistry {
			t.Errorf("%s looks like %q", name, got)
		}
	}
	if BuiltInFor("lto") != "" || IsBuiltIn("cell.toml") {
		t.Error("only LFP and NMC cells are built in")
	}
}

func TestChemistryIsToldFromTheCurves(t *testing.T) {
	for _, c := range []struct {
		want  string
		volts []float64
	}{
		{"lfp", []float64{2.8, 3.25, 3.28, 3.3, 3.33, 3.55}},
		{"nmc", []float64{2.7, 3.55, 3.66, 3.8, 3.95, 4.12}},
		{"lto", []float64{1.5, 2.15, 2.23, 2.32, 2.45, 2.7}},
		{"sodium-ion", []float64{1.8, 2.55, 2.95, 3.25, 3.6, 3.95}},
		{"", []float64{1, 1.2, 1.25, 1.28, 1.3, 1.4}},
	} {
		knots := evenKnots(c.volts)
		p := &Profile{curves: []curves{newCurves(25, knots, knots)}, circuits: []Circuit{{Celsius: 25}}}
		if got := p.Chemistry(); got != c.want {
			t.Errorf("%v looks like %q, want %q", c.volts, got, c.want)
		}
	}
}
