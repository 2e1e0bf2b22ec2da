package estimate

import (
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

func TestAnyRowsGiveACharge(t *testing.T) {
	nan := math.NaN()
	rapid.Check(t, func(t *rapid.T) {
		pick := func(label string, values ...float64) float64 { return rapid.SampledFrom(values).Draw(t, label) }
		stated := rack.Maybe[rack.Share]{Value: rack.Of(pick("stated", 0, 0.5, 1), rack.Whole), Valid: rapid.Bool().Draw(t, "known")}
		tracker := NewTracker(DefaultSettings(), cell.LFP280().Scaled(rack.Of(pick("Ah", 0.001, 280), rack.AmpereHour)), stated)
		seconds := 0.0
		for range 20 {
			seconds += pick("step", 0, 1e-6, 1, 11, 59, 3000, 1e8)
			soc, sigma := tracker.Add(cell.Sample{
				Seconds: seconds, Amps: pick("A", nan, 0, 1e-3, 140, -140, 1e5, -1e5),
				Volts: pick("V", nan, 0, 2.5, 3.3, 3.31, 3.6, 6), Celsius: pick("C", nan, -70, 25, 200),
			})
			if !(soc >= 0 && soc <= 1 && sigma >= leastSigma && sigma <= 0.5) {
				t.Fatalf("the charge is %v +/- %v", soc, sigma)
			}
		}
	})
}

func TestGapsAreToldFromSlowLogs(t *testing.T) {
	for _, c := range []struct {
		name  string
		steps []float64
		gaps  int
	}{
		{"a row every quarter of an hour", []float64{900, 900, 900}, 0},
		{"a burst among slow rows", []float64{300, 0.1, 0.1, 0, 0.1, 300}, 0},
		{"a row that is late", []float64{1, 1, 50, 1}, 0},
		{"two stops of the logger", []float64{1, 1, 600, 1, 600, 1}, 2},
		{"a night", []float64{40000}, 1},
	} {
		tracker := NewTracker(DefaultSettings(), cell.LFP280(), rack.Maybe[rack.Share]{})
		x := cell.Sample{Volts: 3.3, Celsius: 25}
		tracker.Add(x)
		for _, step := range c.steps {
			x.Seconds += step
			tracker.Add(x)
		}
		if tracker.Gaps != c.gaps {
			t.Errorf("%s: %d gaps, want %d", c.name, tracker.Gaps, c.gaps)
		}
	}
}

// discharged returns sigma after a known cell has given 40 % of its charge, with the voltage that its profile gives.
func discharged(s Settings, p *cell.Profile, celsius, rate float64) (sigma float64) {
	tracker, model := NewTracker(s, p, rack.Some(90*rack.Percent)), p.At(celsius)
	var lagAmps [cell.Lags]float64
	amps, branch := -rate*p.Coulombs()/hour, 0.0
	for moved, seconds := 0.0, 0.0; moved < 0.4; moved, seconds = moved+rate*10/hour, seconds+10 {
		for k := range lagAmps {
			lagAmps[k] = -amps * math.Expm1(-seconds/model.LagSeconds[k])
		}
		volts := model.Rest(0.9-moved, p.Branch(branch, -moved)) + model.Ohms*amps + model.LagVolts(&lagAmps)
		_, sigma = tracker.Add(cell.Sample{Seconds: seconds, Amps: amps, Volts: volts, Celsius: celsius})
	}
	return sigma
}

func TestSigmaGrowsWithWhatIsUnknown(t *testing.T) {
	usual, unsure := DefaultSettings(), DefaultSettings()
	unsure.CapacitySigma = 15 * rack.Percent
	within := discharged(usual, cell.LFP280(), 25, 0.5)
	for name, sigma := range map[string]float64{
		"25 degrees colder":     discharged(usual, cell.LFP280(), 0, 0.5),
		"four times as fast":    discharged(usual, cell.LFP280(), 25, 2),
		"an uncertain capacity": discharged(unsure, cell.LFP280(), 25, 0.5),
	} {
		if sigma < 1.1*within {
			t.Errorf("sigma is %.4f within the profile, and %.4f with %s", within, sigma, name)
		}
	}
}
