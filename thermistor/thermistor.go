// Package thermistor turns a monitor's ratiometric reading into a temperature.
//
// The sensor lies between the input and ground, under a pull-up to the
// reference. So there are two steps, a ratio to a resistance and that to a
// temperature:
//
//	r := thermistor.Ratio(0.5046).Resistance(10_000) // 10185.71 Ohm
//	t, err := thermistor.TMP61Wireless().Temperature(r) // 28.1 C
//
// A Curve never converts a resistance that its sensor cannot have. It returns
// ErrOpen or ErrShort instead, because the TMP61 polynomials fold back and
// would give a broken wire a believable temperature.
//
// Curve.Resistance and Ohms.Ratio go the other way, for emulators and for
// working out comparator thresholds. Conversions allocate nothing.
//
// The package imports only the standard library.
package thermistor

import (
	"errors"
	"math"
)

type (
	// Ratio is an input's voltage as a share of the reference, from 0 to 1.
	Ratio float64
	// Ohms is a resistance.
	Ohms float64
	// Celsius is a temperature.
	Celsius float64
)

// Every Curve converts this range: the sensors' -40 to 150 C, with room for
// their tolerance and for noise.
const (
	Coldest Celsius = -45
	Hottest Celsius = 155
)

// A resistance outside a Curve's range gives one of these, unwrapped.
var (
	ErrOpen  = errors.New("the resistance is too high for the sensor; look for an open circuit")
	ErrShort = errors.New("the resistance is too low for the sensor; look for a short circuit")
)

// Curve relates one kind of sensor's resistance to its temperature.
type Curve interface {
	// Temperature returns ErrOpen or ErrShort unless r lies between the
	// resistances at Coldest and at Hottest.
	Temperature(r Ohms) (Celsius, error)
	// Resistance is the inverse of Temperature. It carries on in the same
	// direction outside the range.
	Resistance(t Celsius) Ohms
}

// Resistance returns what lies under the pull-up. It is infinite for a ratio
// of 1 or more, and 0 for a ratio of 0 or less.
func (x Ratio) Resistance(pullUp Ohms) Ohms {
	switch {
	case x >= 1:
		return Ohms(math.Inf(1))
	case x <= 0:
		return 0
	}
	return Ohms(x/(1-x)) * pullUp
}

// Ratio returns what r reads under the pull-up.
func (r Ohms) Ratio(pullUp Ohms) Ratio {
	if math.IsInf(float64(r), 1) {
		return 1
	}
	return Ratio(r / (r + pullUp))
}

// span is the resistances that a curve converts.
type span struct{ low, high Ohms }

func (s span) check(r Ohms) error {
	switch {
	case r < s.low:
		return ErrShort
	case r <= s.high:
		return nil
	}
	return ErrOpen // NaN too
}
