// Package cell describes one kind of battery cell, for the estimator and the
// emulator alike. A cell's terminal voltage is
//
//	Rest(soc, branch) + R0*i + R1*i1 + R2*s(i2) + R3*s(i3)
//
// where i1 to i3 follow the current i with three time constants, s(x) is
// knee*asinh(x/knee), and branch runs from -1 on the discharge curve to +1 on
// the charge curve.
//
// The arithmetic is in floating point: volts, amperes, ohms, seconds and
// degrees Celsius, with the state of charge running from 0 to 1.
//
// It may import rack and support. Load, which reads a profile at start-up, is its only I/O.
package cell

import (
	"cmp"
	"math"
	"slices"

	"github.com/rackbms/rackbms/internal/rack"
)

// Lags is the number of resistor-capacitor pairs in a Circuit.
const Lags = 3

// Profile is one kind of cell. It is never changed once made.
type Profile struct {
	capacity rack.Charge
	// crossing is the share of the capacity that takes the cell from one curve to the other.
	crossing float64
	// knee is the current, in units of 1C, beyond which the slow lags grow ever less. At 0 they are linear.
	knee float64
	// testedRate is the highest lasting current of the tests behind the profile, in units of 1C. At 0 it is unknown.
	testedRate float64
	// borrowed is set if the profile was not made from the cells that it is used for, as far as can be told.
	borrowed bool
	// Both are sorted by temperature, and neither is empty.
	curves   []curves
	circuits []Circuit
}

// Circuit is the cell's answer to current at one temperature.
type Circuit struct {
	Celsius float64
	// Ohms answers at once; LagOhms[k] answers with the time constant LagSeconds[k].
	Ohms                float64
	LagOhms, LagSeconds [Lags]float64
	// ErrorVolts is the root mean square of what the model leaves unexplained.
	ErrorVolts float64
}

// Capacity returns the charge between empty and full.
func (p *Profile) Capacity() rack.Charge { return p.capacity }

// Coulombs returns the capacity in ampere-seconds.
func (p *Profile) Coulombs() float64 { return rack.In(p.capacity, rack.AmpereHour) * 3600 }

// TestedRate returns the highest lasting current at which the profile is known to hold, in units of 1C.
// If it does not say, that is 1.
func (p *Profile) TestedRate() float64 { return cmp.Or(p.testedRate, 1) }

// Borrowed reports whether the profile is likely to be another maker's: it is built in, or has been scaled to quite another size.
func (p *Profile) Borrowed() bool { return p.borrowed }

// Crossing returns the share of the capacity that must flow to take the cell
// from one curve to the other.
func (p *Profile) Crossing() float64 { return p.crossing }

// Branch returns where a cell stands between its curves after its state of
// charge has moved. A short pulse that is undone leaves it where it was.
func (p *Profile) Branch(branch, moved float64) float64 {
	branch += 2 * moved / p.crossing
	switch {
	case branch > 1:
		return 1
	case branch < -1:
		return -1
	}
	return branch
}

// Scaled returns the same kind of cell in another size, as if cells were put in parallel.
func (p *Profile) Scaled(capacity rack.Charge) *Profile {
	q := *p
	q.capacity, q.circuits = capacity, slices.Clone(p.circuits)
	factor := float64(p.capacity) / float64(capacity)
	q.borrowed = p.borrowed || factor > 1.5 || factor < 1/1.5
	for i := range q.circuits {
		q.circuits[i].scale(factor)
	}
	return &q
}

func (c *Circuit) scale(factor float64) {
	c.Ohms *= factor
	for k := range c.LagOhms {
		c.LagOhms[k] *= factor
	}
}

// SettledOhms returns the resistance to a small current that has flowed for a long time.
func (c *Circuit) SettledOhms() float64 {
	ohms := c.Ohms
	for _, r := range c.LagOhms {
		ohms += r
	}
	return ohms
}

// Model is a Profile at one temperature. Making one costs a few exponentials;
// its look-ups cost a few nanoseconds.
type Model struct {
	Circuit
	// Beyond is how many degrees the temperature lies outside those of the fitted circuits.
	Beyond float64

	cold, warm *curves
	warmth     float64
	kneeAmps   float64
}

// LagVolts returns the voltage across the lags, given the current that each has followed.
func (m *Model) LagVolts(amps *[Lags]float64) float64 {
	volts := m.LagOhms[0] * amps[0]
	for k := 1; k < Lags; k++ {
		volts += m.LagOhms[k] * m.saturate(amps[k])
	}
	return volts
}

func (m *Model) saturate(amps float64) float64 {
	if m.kneeAmps == 0 {
		return amps
	}
	return m.kneeAmps * math.Asinh(amps/m.kneeAmps)
}

// activationKelvin sets how resistance goes on beyond the fitted temperatures:
// by Arrhenius's law, about 3 % for each degree near 25 C.
const activationKelvin = 2700

// arrhenius returns the factor by which resistance changes from one temperature to another.
func arrhenius(from, to float64) float64 {
	return math.Exp(activationKelvin * (1/(to+273.15) - 1/(from+273.15)))
}

// A profile reaches from Coldest to Hottest, in degrees Celsius.
const (
	Coldest = -50
	Hottest = 100
)

// At returns the cell at a temperature.
func (p *Profile) At(celsius float64) Model {
	celsius = min(max(celsius, Coldest), Hottest)
	m := Model{kneeAmps: p.knee * p.Coulombs() / 3600}
	i, j, w := bracket(len(p.curves), func(i int) float64 { return p.curves[i].celsius }, celsius)
	m.cold, m.warm, m.warmth = &p.curves[i], &p.curves[j], w

	i, j, w = bracket(len(p.circuits), func(i int) float64 { return p.circuits[i].Celsius }, celsius)
	a, b := &p.circuits[i], &p.circuits[j]
	m.Circuit = *a
	m.Celsius = celsius
	if i == j {
		m.Beyond = math.Abs(celsius - a.Celsius)
		m.scale(arrhenius(a.Celsius, celsius))
		return m
	}
	m.Ohms = geometric(a.Ohms, b.Ohms, w)
	for k := range Lags {
		m.LagOhms[k] = geometric(a.LagOhms[k], b.LagOhms[k], w)
		m.LagSeconds[k] = linear(a.LagSeconds[k], b.LagSeconds[k], w)
	}
	m.ErrorVolts = geometric(a.ErrorVolts, b.ErrorVolts, w)
	return m
}

// bracket finds x among n rising values: it lies a share w of the way from i to j.
// Outside them, i and j are both the nearest.
func bracket(n int, value func(int) float64, x float64) (i, j int, w float64) {
	for j < n && value(j) < x {
		j++
	}
	switch j {
	case 0:
		return 0, 0, 0
	case n:
		return n - 1, n - 1, 0
	}
	return j - 1, j, (x - value(j-1)) / (value(j) - value(j-1))
}

func linear(a, b, w float64) float64 { return a + (b-a)*w }

func geometric(a, b, w float64) float64 {
	if a <= 0 || b <= 0 {
		return linear(a, b, w)
	}
	return a * math.Pow(b/a, w)
}
