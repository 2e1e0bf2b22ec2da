package thermistor_test

import (
	"errors"
	"fmt"
	"math"
	"testing"

	"github.com/rackbms/rackbms/thermistor"
)

// The worked example of the guide to TIDA-010976.
func ExampleTMP61Wireless() {
	r := thermistor.Ratio(0.5046).Resistance(10_000)
	t, err := thermistor.TMP61Wireless().Temperature(r)
	fmt.Printf("%.2f Ohm, %.1f C, %v\n", r, t, err)
	// Output: 10185.71 Ohm, 28.1 C, <nil>
}

// The worked example of the guide to TIDA-010279, which misprints the ratio as 47.79 %.
func ExampleTMP61Wired() {
	r := thermistor.Ratio(0.4979).Resistance(10_000)
	t, err := thermistor.TMP61Wired().Temperature(r)
	fmt.Printf("%.2f Ohm, %.1f C, %v\n", r, t, err)
	// Output: 9916.35 Ohm, 22.8 C, <nil>
}

func curves(tb testing.TB) map[string]thermistor.Curve {
	ntc, err := thermistor.NTC(10_000, 3435)
	if err != nil {
		tb.Fatal(err)
	}
	return map[string]thermistor.Curve{"wireless": thermistor.TMP61Wireless(), "wired": thermistor.TMP61Wired(), "ntc": ntc}
}

func TestNTCFollowsItsBetaValue(t *testing.T) {
	// Beta is defined between 25 and 85 C: 10 kOhm and 3435 K give 1451 Ohm there.
	for r, want := range map[thermistor.Ohms]float64{10_000: 25, 1451: 85} {
		if got, err := curves(t)["ntc"].Temperature(r); err != nil || math.Abs(float64(got)-want) > 0.02 {
			t.Errorf("%v Ohm is %v C, %v; want %v C", r, got, err, want)
		}
	}
}

func TestImpossibleNTCsAreRefused(t *testing.T) {
	nan := math.NaN()
	for _, c := range [][2]float64{{0, 3435}, {-1, 3435}, {nan, 3435}, {10_000, 0}, {10_000, 34350}, {10_000, nan}} {
		if _, err := thermistor.NTC(thermistor.Ohms(c[0]), c[1]); err == nil {
			t.Errorf("%v Ohm with beta %v was accepted", c[0], c[1])
		}
	}
}

func TestTemperaturesSurviveTheRoundTrip(t *testing.T) {
	for name, curve := range curves(t) {
		for want := thermistor.Coldest; want <= thermistor.Hottest; want += 0.25 {
			r := curve.Resistance(want)
			if want > thermistor.Coldest && want < thermistor.Hottest {
				r = r.Ratio(10_000).Resistance(10_000)
			}
			if got, err := curve.Temperature(r); err != nil || math.Abs(float64(got-want)) > 1e-6 {
				t.Fatalf("%s: %v C came back as %v C, %v", name, want, got, err)
			}
		}
	}
}

func TestFaultsAreNeverTemperatures(t *testing.T) {
	all := curves(t)
	for _, c := range []struct {
		curve string
		r     thermistor.Ohms
		want  error
	}{
		{"wireless", 34_000, thermistor.ErrOpen}, // the polynomial gives 69 C
		{"wired", 30_000, thermistor.ErrOpen},
		{"wireless", 1000, thermistor.ErrShort}, // the reference resistor
		{"wired", thermistor.Ratio(1.01).Resistance(10_000), thermistor.ErrOpen},
		{"wired", thermistor.Ratio(-0.01).Resistance(10_000), thermistor.ErrShort},
		{"wired", thermistor.Ohms(math.NaN()), thermistor.ErrOpen},
		{"ntc", 1e6, thermistor.ErrOpen},
		{"ntc", 50, thermistor.ErrShort},
		{"wireless", all["wireless"].Resistance(400), thermistor.ErrOpen},
		{"wireless", all["wireless"].Resistance(-273), thermistor.ErrShort},
		{"ntc", all["ntc"].Resistance(-300), thermistor.ErrOpen},
	} {
		if got, err := all[c.curve].Temperature(c.r); !errors.Is(err, c.want) {
			t.Errorf("%s: %v Ohm gave %v C, %v; want %v", c.curve, c.r, got, err, c.want)
		}
	}
	if got := thermistor.Ohms(math.Inf(1)).Ratio(10_000); got != 1 {
		t.Errorf("an open input reads %v", got)
	}
}

func BenchmarkTemperature(b *testing.B) {
	for name, curve := range curves(b) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				_, _ = curve.Temperature(thermistor.Ratio(0.5046).Resistance(10_000))
			}
		})
	}
}
