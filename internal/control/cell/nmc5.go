package cell

import (
	"sync"

	"github.com/rackbms/rackbms/internal/rack"
)

// NMC5 returns the built-in profile of the LG M50, a 5 Ah 21700 cell of NMC 811 and graphite with silicon.
//
// It is not fitted by us to any measurement. It is computed from the parameters
// of C.-H. Chen and others, J. Electrochem. Soc. 167 080534 (2020),
// doi:10.1149/1945-7111/ab9050, as PyBaMM 24.11 gives them under the name
// Chen2020; the paper itself was not consulted. The curve is the difference of
// the electrodes' potentials from 2.5 to 4.2 V. The circuit follows that
// parameter set's Doyle-Fuller-Newman model to 4 mV RMS, over pulses of 0.5C at
// 25 C. The parameters have no hysteresis: it, the crossing and the change with
// temperature are assumed.
func NMC5() *Profile { return nmc5() }

var nmc5 = sync.OnceValue(func() *Profile {
	const halfGapMillivolts = 3
	var discharge, charge []knot
	for _, k := range nmc5Knots {
		discharge = append(discharge, knot{k.percent / 100, (k.millivolts - halfGapMillivolts) / 1000})
		charge = append(charge, knot{k.percent / 100, (k.millivolts + halfGapMillivolts) / 1000})
	}
	return &Profile{
		capacity:   5153 * rack.MilliampereHour,
		testedRate: 0.5,
		borrowed:   true,
		crossing:   usualCrossing,
		curves:     []curves{newCurves(25, discharge, charge)},
		circuits: []Circuit{{
			Celsius:    25,
			Ohms:       28.2e-3,
			LagOhms:    [Lags]float64{9.1e-3, 9.9e-3, 6.4e-3},
			LagSeconds: [Lags]float64{15, 120, 500},
			// Nickel cells of other makers differ from each other far more than LFP cells do.
			ErrorVolts: 0.025,
		}},
	}
})

var nmc5Knots = []struct{ percent, millivolts float64 }{
	{0, 2500.0}, {0.5, 2614.7}, {1, 2711.5}, {1.5, 2793.3}, {2, 2862.5}, {3, 2971.2}, {4, 3050.4}, {5, 3109.5},
	{6, 3155.3}, {7, 3193.3}, {8, 3227.6}, {10, 3295.9}, {12, 3363.7}, {14, 3415.7}, {16, 3448.0}, {18, 3468.7},
	{20, 3485.2}, {23, 3509.9}, {26, 3538.6}, {30, 3581.4}, {35, 3629.0}, {40, 3667.0}, {45, 3705.4}, {50, 3750.9},
	{55, 3798.3}, {60, 3840.6}, {63, 3867.3}, {66, 3902.0}, {70, 3947.9}, {74, 3985.0}, {78, 4023.0}, {81, 4051.2},
	{84, 4074.9}, {87, 4089.5}, {90, 4096.7}, {92, 4102.5}, {94, 4114.4}, {96, 4135.1}, {98, 4164.5}, {100, 4200.0},
}
