package thermistor

import (
	"fmt"
	"math"
)

const (
	zeroCelsius = 273.15           // in kelvins
	rated       = 25 + zeroCelsius // where an NTC has its nominal resistance
)

// NTC returns the curve of a sensor with a negative coefficient, from two
// figures in its data sheet: the resistance at 25 C and the beta value in kelvins.
func NTC(nominal Ohms, beta float64) (Curve, error) {
	if !(nominal >= 1 && nominal <= 1e8) {
		return nil, fmt.Errorf("an NTC cannot have %g Ohm at 25 C; 10 kOhm is usual", nominal)
	}
	if !(beta >= 1000 && beta <= 10_000) {
		return nil, fmt.Errorf("an NTC cannot have a beta value of %g; it lies between 1000 and 10000, and 3435 is usual", beta)
	}
	n := &ntc{nominal: float64(nominal), beta: beta}
	n.span = span{n.Resistance(Hottest), n.Resistance(Coldest)}
	return n, nil
}

type ntc struct {
	nominal, beta float64
	span
}

func (n *ntc) Temperature(r Ohms) (Celsius, error) {
	if err := n.check(r); err != nil {
		return 0, err
	}
	return Celsius(n.beta/(n.beta/rated+math.Log(float64(r)/n.nominal)) - zeroCelsius), nil
}

func (n *ntc) Resistance(t Celsius) Ohms {
	kelvins := max(0, float64(t)+zeroCelsius)
	return Ohms(n.nominal * math.Exp(n.beta*(1/kelvins-1/rated)))
}
