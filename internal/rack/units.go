package rack

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// Instant is a moment on a monotonic clock, counted from that clock's start.
type Instant int64

// Never is later than any moment that a clock reaches.
const Never Instant = math.MaxInt64

// Add returns the moment d after t.
func (t Instant) Add(d time.Duration) Instant { return t + Instant(d) }

// Sub returns the time from u to t.
func (t Instant) Sub(u Instant) time.Duration { return time.Duration(t - u) }

// Seconds returns the time since the clock's start.
func (t Instant) Seconds() float64 { return time.Duration(t).Seconds() }

func (t Instant) String() string { return time.Duration(t).String() }

// The quantities are integers, so that they add and compare exactly.
type (
	// Voltage is in microvolts.
	Voltage int64
	// Current is in microamperes, positive when charging.
	Current int64
	// Temperature is in hundredths of a degree Celsius.
	Temperature int32
	// Charge is in microampere-hours.
	Charge int64
	// Resistance is in micro-ohms.
	Resistance int64
	// Power is in milliwatts, positive when charging.
	Power int64
	// Energy is in milliwatt-hours.
	Energy int64
	// Share is a part of a whole, in millionths.
	Share int32
)

// Units, to be multiplied as those of package time are.
const (
	Microvolt Voltage = 1
	Millivolt Voltage = 1e3
	Volt      Voltage = 1e6

	Microampere Current = 1
	Milliampere Current = 1e3
	Ampere      Current = 1e6

	Degree Temperature = 100

	MilliampereHour Charge = 1e3
	AmpereHour      Charge = 1e6

	Milliohm Resistance = 1e3
	Ohm      Resistance = 1e6

	Watt     Power  = 1e3
	WattHour Energy = 1e3

	Percent Share = 1e4
	Whole   Share = 1e6
)

// Quantity is any of the unit types.
type Quantity interface{ ~int32 | ~int64 }

// Of returns x units, rounded to the nearest step: Of(3.65, Volt).
func Of[Q Quantity](x float64, unit Q) Q { return Q(math.Round(x * float64(unit))) }

// Abs returns a quantity's size.
func Abs[Q Quantity](q Q) Q { return max(q, -q) }

// Part returns a share of a quantity.
func Part[Q Quantity](whole Q, share Share) Q { return Of(In(share, Whole), whole) }

// In returns q as a number of units: In(v, Millivolt).
func In[Q Quantity](q, unit Q) float64 { return float64(q) / float64(unit) }

func (v Voltage) String() string     { return format(v, Volt, "V") }
func (c Current) String() string     { return format(c, Ampere, "A") }
func (t Temperature) String() string { return format(t, Degree, "C") }
func (c Charge) String() string      { return format(c, AmpereHour, "Ah") }
func (r Resistance) String() string  { return format(r, Ohm, "Ohm") }
func (p Power) String() string       { return format(p, Watt, "W") }
func (e Energy) String() string      { return format(e, WattHour, "Wh") }
func (s Share) String() string       { return format(s, Percent, "%") }

// UnmarshalText reads a voltage such as "3.65 V" or "20mV".
func (v *Voltage) UnmarshalText(b []byte) error { return parse(v, b, Volt, "3.65 V", "V") }

// UnmarshalText reads a current such as "140 A" or "50mA".
func (c *Current) UnmarshalText(b []byte) error { return parse(c, b, Ampere, "140 A", "A") }

// UnmarshalText reads a temperature such as "60 C" or "-5°C".
func (t *Temperature) UnmarshalText(b []byte) error { return parse(t, b, Degree, "60 C", "°C", "C") }

// UnmarshalText reads a charge such as "280 Ah" or "2500mAh".
func (c *Charge) UnmarshalText(b []byte) error { return parse(c, b, AmpereHour, "280 Ah", "Ah") }

// UnmarshalText reads a resistance such as "10 kOhm" or "0.4mΩ".
func (r *Resistance) UnmarshalText(b []byte) error { return parse(r, b, Ohm, "10 kOhm", "Ohm", "Ω") }

// UnmarshalText reads a share such as "50 %".
func (s *Share) UnmarshalText(b []byte) error { return parse(s, b, Percent, "50 %", "%") }

func format[Q Quantity](q, unit Q, symbol string) string {
	return strconv.FormatFloat(In(q, unit), 'f', -1, 64) + " " + symbol
}

var prefixes = map[string]float64{"": 1, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6}

func parse[Q Quantity](dst *Q, text []byte, unit Q, example string, symbols ...string) error {
	s := strings.TrimSpace(string(text))
	for _, symbol := range symbols {
		cut := len(s) - len(symbol)
		if cut < 0 || !strings.EqualFold(s[cut:], symbol) {
			continue
		}
		number := strings.TrimRight(s[:cut], "kmuµ")
		scale, known := prefixes[s[len(number):cut]]
		x, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
		if !known || err != nil {
			break
		}
		steps := math.Round(x * scale * float64(unit))
		if !(math.Abs(steps) < 1<<62) || float64(Q(int64(steps))) != steps {
			return fmt.Errorf("%q is out of range; write a value such as %q", s, example)
		}
		*dst = Q(steps)
		return nil
	}
	return fmt.Errorf("cannot read %q; write a number with its unit, such as %q", s, example)
}
