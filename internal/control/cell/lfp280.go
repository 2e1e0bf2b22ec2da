package cell

import (
	"sync"

	"github.com/rackbms/rackbms/internal/rack"
)

// LFP280 returns the built-in profile of a 280 Ah prismatic LFP cell.
//
// Its curves from 5 to 95 %, its resistance and its 45 s lag are fitted from
// measurements at 25 C by R. Gray and C. Vagg, University of Bath (2026),
// doi:10.5281/zenodo.20813753, CC BY 4.0. Those were taken under 28 A, and the
// circuit's drop at that current has been removed. The steep ends, the other
// two lags, the crossing and the change with temperature are assumed, after
// the shape of smaller LFP cells.
func LFP280() *Profile { return lfp280() }

var lfp280 = sync.OnceValue(func() *Profile {
	var discharge, charge []knot
	for _, k := range lfp280Knots {
		discharge = append(discharge, knot{k.percent / 100, k.dischargeMillivolts / 1000})
		charge = append(charge, knot{k.percent / 100, k.chargeMillivolts / 1000})
	}
	return &Profile{
		capacity:   280 * rack.AmpereHour,
		testedRate: 0.5,
		borrowed:   true,
		crossing:   0.12,
		curves:     []curves{newCurves(25, discharge, charge)},
		circuits: []Circuit{{
			Celsius:    25,
			Ohms:       0.42e-3,
			LagOhms:    [Lags]float64{0.12e-3, 0.15e-3, 0.20e-3},
			LagSeconds: [Lags]float64{45, 300, 1500},
			// No log of this cell was fitted, and racks hold other makers' cells.
			ErrorVolts: 0.008,
		}},
	}
})

var lfp280Knots = []struct{ percent, dischargeMillivolts, chargeMillivolts float64 }{
	{0, 2500, 2600}, {0.5, 2680, 2770}, {1, 2800, 2880}, {2, 2940, 3010}, {3, 3030, 3090}, {4, 3090, 3145},
	{5, 3129.8, 3181.3}, {6, 3159.6, 3212.8}, {7, 3172.8, 3226.3}, {8, 3178.8, 3228.8}, {10, 3185.1, 3232.6},
	{13, 3191.8, 3242.4}, {16, 3210.3, 3258.9}, {20, 3229.6, 3281.2}, {22, 3237.7, 3289.5}, {25, 3246.2, 3302.4},
	{28, 3253.7, 3309.4}, {31, 3260.8, 3312.6}, {35, 3267.7, 3313.6}, {40, 3273.6, 3314.9}, {45, 3277.8, 3316.8},
	{50, 3280.9, 3319.7}, {55, 3283.7, 3324.3}, {58, 3285.7, 3329.0}, {60, 3287.6, 3333.8}, {62, 3290.8, 3340.8},
	{64, 3296.4, 3347.9}, {66, 3303.8, 3351.3}, {68, 3310.0, 3352.6}, {71, 3315.8, 3354.2}, {75, 3319.9, 3356.0},
	{80, 3323.0, 3357.8}, {85, 3324.9, 3360.7}, {90, 3326.3, 3365.7}, {93, 3326.8, 3370.7}, {95, 3327.0, 3376.1},
	{96, 3327.5, 3380}, {97, 3329, 3386}, {98, 3335, 3398}, {98.5, 3345, 3412}, {99, 3367, 3440},
	{99.5, 3420, 3495}, {100, 3550, 3600},
}
